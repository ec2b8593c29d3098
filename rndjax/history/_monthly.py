"""Each contract's variance in each calendar month, and the integral through those figures."""

import numpy as np
import pandas as pd

from rndjax._errors import InputError
from rndjax.history._calendar import Day, as_day, as_month, month_label, month_position
from rndjax.history._moves import before_delivery
from rndjax.history._prices import ACTIVITY, CONTRACT

# Hauser and Andersen's unit. It also keeps the optimiser's numbers near one.
SCALE = 1e5
TRADING_DAYS = 250


def monthly_table(moves: pd.DataFrame) -> pd.DataFrame:
    """A row per contract and month before delivery; `variance` is NaN under two returns."""
    activity = {name: (name, "mean") for name in ACTIVITY if name in moves}
    table = (
        before_delivery(moves)
        .groupby([*CONTRACT, "month"])
        .agg(returns=("log_return", "count"), variance=("log_return", "var"), **activity)
        .reset_index()
    )
    table.insert(3, "maturity", table["delivery"] - table["month"])
    return table


def integrate(variances: pd.Series, start: pd.Timestamp, end: pd.Timestamp, days: float) -> float:
    """The area under daily variances indexed by month number, in a year of `days` trading days."""
    months = variances.index.to_numpy(float)
    low, high = month_position(start), month_position(end)
    knots = np.r_[low, months[(months > low) & (months < high)], high]
    heights = np.interp(knots, months, variances.to_numpy(float))
    return float(np.trapezoid(heights, knots)) * days / 12


def integrated_variance(
    variances: pd.Series, *, start: Day, end: Day, trading_days: float = TRADING_DAYS
) -> float:
    """The variance of the log price from `start` to `end`: σ²τ in Black's formula.

    `variances` holds variances of daily returns, indexed by month (`"1976-05"`). Each stands on
    its month's 15th, variance is linear between them and level beyond the outermost, and a month
    has `trading_days / 12` days.

    >>> flat = pd.Series(1e-4, index=["1976-05", "1976-06", "1976-07", "1976-08"])
    >>> round(integrated_variance(flat, start="1976-05-15", end="1976-08-15"), 8)
    0.00625
    """
    first, last = as_day(start, "start"), as_day(end, "end")
    if last <= first:
        raise InputError(f"end {last.date()} is not after start {first.date()}: give a later end")
    if not isinstance(variances, pd.Series):
        raise InputError("variances must be a Series indexed by month, such as 1976-05")
    check_trading_days(trading_days)
    known = variances.set_axis([as_month(label, "index") for label in variances.index])
    if known.index.has_duplicates:
        raise InputError("variances repeat a month: give those of one contract")
    known = known[known >= 0].sort_index()
    for month in range(as_month(first, "start"), as_month(last, "end") + 1):
        if month not in known.index:
            raise InputError(
                f"there is no variance for {month_label(month)}: supply one, or change the dates"
            )
    return integrate(known, first, last, trading_days)


def check_trading_days(days: float) -> None:
    if not 100 <= days <= 366:
        raise InputError(f"trading_days counts a year's, from 100 to 366, not {days!r}")
