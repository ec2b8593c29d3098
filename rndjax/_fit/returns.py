"""The drift and volatility of a price history, for Cheng's bounds."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rndjax._errors import InputError

TRADING_DAYS = 260
_FEWEST = 20  # returns
_UNDATED = -(10**9)
# By underlying ("" for all): days since 1970, and the log return of each. Lists, to be stored.
Returns = dict[str, list[list[float]]]
History = pd.DataFrame | ArrayLike


def _as_frame(history: History) -> pd.DataFrame:
    if isinstance(history, pd.DataFrame):
        if not {"date", "close"} <= set(history.columns):
            raise InputError("the history needs the columns date and close: add or rename them")
        return history
    closes = history if isinstance(history, pd.Series) else pd.Series(np.ravel(history))
    dated = closes.index.dtype.kind not in "iuf"
    return pd.DataFrame({"close": closes.to_numpy(), **({"date": closes.index} if dated else {})})


def daily_returns(history: History) -> Returns:
    """From prices in order, a Series by date, or a frame of date, close, underlying, contract.

    No return spans two contracts, and each day's is that of the nearest one.
    """
    given = _as_frame(history).reset_index(drop=True)
    try:
        frame = pd.DataFrame({"close": given["close"].astype(float)})
        if "date" in given:
            dates = pd.to_datetime(given["date"]).dt.tz_localize(None).to_numpy("datetime64[D]")
            frame["day"] = np.where(np.isnat(dates), np.nan, dates.astype(int))
        else:
            frame["day"] = _UNDATED + frame.index
    except (TypeError, ValueError) as error:
        raise InputError(f"the history is unreadable ({error}): give dates and prices") from None
    for name in ("underlying", "contract"):
        frame[name] = given[name].astype(str) if name in given else ""
    frame = frame.dropna().sort_values(["underlying", "day", "contract"])
    if not ((frame["close"] > 0) & (frame["close"] < np.inf)).all():
        raise InputError("the history has a price of zero or less, so no log return: remove it")
    frame["change"] = (
        np.log(frame["close"]).groupby([frame["underlying"], frame["contract"]]).diff()
    )
    frame = frame.dropna().drop_duplicates(["underlying", "day"])
    if len(frame) < _FEWEST:
        raise InputError(f"the history has {len(frame)} daily returns: give {_FEWEST} or more")
    several = frame["underlying"].nunique() > 1
    return {
        str(name) if several else "": [rows["day"].tolist(), rows["change"].tolist()]
        for name, rows in frame.groupby("underlying")
    }


def trailing_moments(returns: Returns, chains: Mapping[str, np.ndarray]) -> np.ndarray:
    """Annual drift and volatility over the year to each chain's date; NaN if it is too short."""
    moments = np.full((2, len(chains["date"])), np.nan)
    today = chains["date"].astype("datetime64[D]").astype(int)
    for name, (days, changes) in returns.items():
        year = pd.Series([np.nan, *changes]).rolling(TRADING_DAYS, min_periods=_FEWEST)
        annual = np.stack([year.mean() * TRADING_DAYS, year.std() * TRADING_DAYS**0.5])
        rows = (chains["underlying"] == name) | (not name)
        moments[:, rows] = annual[:, np.searchsorted(days, today[rows], side="right")]
    return moments
