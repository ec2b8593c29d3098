"""Name everything in a futures history that the statistics leave out or should doubt."""

import warnings

import numpy as np
import pandas as pd

from rndjax.history._calendar import Years, month_labels
from rndjax.history._monthly import monthly_table
from rndjax.history._moves import LONGEST_STEP_DAYS, daily_moves
from rndjax.history._prices import CONTRACT, checked_prices, chosen

# Each is also a column of the daily moves.
FAULTS = {
    "gap": f"over {LONGEST_STEP_DAYS} days since the last close; the move across is left out",
    "duplicate_date": "the same close more than once; counted once",
    "conflicting_closes": "different closes on one date; the moves to and from it are left out",
    "missing_price": "no close; the moves to and from it are left out",
    "nonpositive_price": "zero or negative close; the returns to and from it are left out",
}
TREATMENTS = FAULTS | {
    "thin_month": "fewer than two returns; the month has no variance",
    "spike": "a leap undone the next day, perhaps a misprint; kept",
}
SPIKE_SIZE = 15  # times the contract's mean absolute return


class HistoryWarning(UserWarning):
    """Part of a futures history was left out, or a forecast could not be made."""


def problem_table(moves: pd.DataFrame) -> pd.DataFrame:
    found = [moves[moves[name]].assign(problem=name) for name in FAULTS]
    found.append(moves[_spikes(moves)].assign(problem="spike"))
    months = monthly_table(moves)
    thin = months.loc[months["returns"] < 2, [*CONTRACT, "month"]]
    found.append(
        moves.merge(thin).drop_duplicates([*CONTRACT, "month"]).assign(problem="thin_month")
    )
    table = pd.concat(found)[["underlying", "contract", "date", "close", "problem"]]
    table["treatment"] = table["problem"].map(TREATMENTS)
    return table.sort_values(["underlying", "contract", "date"], kind="stable", ignore_index=True)


def _spikes(moves: pd.DataFrame) -> pd.Series:
    there, back = moves["log_return"], moves["log_return"].shift(-1)
    usual = there.abs().groupby([moves[name] for name in CONTRACT]).transform("mean")
    return (there.abs() > SPIKE_SIZE * usual) & ((there + back).abs() < there.abs() / 4)


def reported_moves(prices: pd.DataFrame) -> pd.DataFrame:
    """The daily moves, with one warning to the caller of a public function if any are faulty."""
    moves = daily_moves(prices)
    notes = []
    for name in FAULTS:
        if count := moves[name].sum():
            first = moves[moves[name]].iloc[0]
            notes.append(
                f"{count} × {name} (first: {first['underlying']} {first['contract']} "
                f"on {first['date'].date()})"
            )
    if notes:
        message = f"{'; '.join(notes)}: rndjax.history.find_problems lists each, and its treatment"
        warnings.warn(message, HistoryWarning, stacklevel=3)
    return moves


def find_problems(futures: pd.DataFrame) -> pd.DataFrame:
    """A row per fault: `underlying, contract, date, close, problem, treatment`.

    The problems are `gap`, `duplicate_date`, `conflicting_closes`, `missing_price`,
    `nonpositive_price`, `thin_month` and `spike`.
    """
    return problem_table(daily_moves(checked_prices(futures)))


def monthly_variances(
    futures: pd.DataFrame, *, month: int | None = None, years: Years | None = None
) -> pd.DataFrame:
    """The variance of daily log returns, for each contract and calendar month before delivery.

    A return belongs to the month of its later day, and variance divides by n − 1. `maturity` is
    in whole months. `status` is `"thin_month"` where under two returns leave `variance` NaN.
    `month` and `years` choose contracts by delivery.
    """
    table = monthly_table(reported_moves(chosen(checked_prices(futures), month=month, years=years)))
    table["status"] = np.where(table["variance"].notna(), "ok", "thin_month")
    labelled = table.assign(
        delivery=month_labels(table["delivery"]), month=month_labels(table["month"])
    )
    return labelled.rename(columns={"delivery": "contract"})
