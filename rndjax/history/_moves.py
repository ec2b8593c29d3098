"""Daily price changes and log returns within each contract, and the faults met on the way."""

import numpy as np
import pandas as pd

from rndjax._errors import InputError
from rndjax.history._calendar import month_numbers
from rndjax.history._prices import CONTRACT

# A week spans any Western exchange's holidays. A move over longer is not one day's.
LONGEST_STEP_DAYS = 7


def daily_moves(prices: pd.DataFrame) -> pd.DataFrame:
    """One row per contract and date, with the `change` and `log_return` that end on it.

    A move is NaN when either of its closes is unusable or a gap parts them. The columns
    `duplicate_date`, `conflicting_closes`, `missing_price`, `nonpositive_price` and `gap` say why.
    """
    moves = _one_row_a_day(prices)
    close = moves["close"]
    moves["missing_price"] = ~np.isfinite(close)
    moves["nonpositive_price"] = (close <= 0) & ~moves["missing_price"]

    continues = (moves[CONTRACT] == moves[CONTRACT].shift()).all(axis=1)
    moves["days"] = moves["date"].diff().dt.days.where(continues)
    _require_daily(moves)
    moves["gap"] = moves["days"] > LONGEST_STEP_DAYS
    one_day = continues & ~moves["gap"]

    # Vendors write 0 for "no price". A negative price is real, but has no logarithm.
    unusable = moves["missing_price"] | moves["conflicting_closes"] | (close == 0)
    moves["price"] = close.mask(unusable)
    moves["log_price"] = np.log(moves["price"].where(close > 0))
    moves["change"] = moves["price"].diff().where(one_day)
    moves["log_return"] = moves["log_price"].diff().where(one_day)
    moves["month"] = month_numbers(moves["date"])
    return moves


def before_delivery(moves: pd.DataFrame) -> pd.DataFrame:
    """Without the delivery month, whose thin trade and squeezes say little about options."""
    return moves[moves["month"] < moves["delivery"]]


def _one_row_a_day(prices: pd.DataFrame) -> pd.DataFrame:
    day = [*CONTRACT, "date"]
    repeated = prices.duplicated(day, keep=False)
    conflicting = pd.Series(False, index=prices.index)
    if repeated.any():
        closes = prices[repeated].groupby(day)["close"]
        conflicting = (closes.transform("nunique") > 1).reindex(prices.index, fill_value=False)
        prices = prices.copy()
        prices.loc[repeated, "close"] = closes.transform("first")  # a blank twin hides no price
    marked = prices.assign(duplicate_date=repeated & ~conflicting, conflicting_closes=conflicting)
    return marked.drop_duplicates(day, ignore_index=True)


def _require_daily(moves: pd.DataFrame) -> None:
    """Weekly returns would pass for daily ones with five times the variance."""
    for underlying, days in moves.groupby("underlying")["days"]:
        if days.count() >= 5 and days.median() > 4:
            raise InputError(
                f"the closes of {underlying} are typically {days.median():.0f} days apart: "
                "give daily closes"
            )
