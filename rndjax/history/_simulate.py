"""A generated futures history whose seasonal variance is known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rndjax._errors import InputError
from rndjax.history._calendar import (
    Years,
    as_years,
    check_calendar_month,
    mid_month,
    month_label,
)
from rndjax.history._moves import TRADING_DAYS

CROP_VOLATILITY = (0.17, 0.16, 0.17, 0.19, 0.21, 0.28, 0.34, 0.28, 0.22, 0.20, 0.18, 0.17)
LIFE_MONTHS = 15  # over a year, so that maturity and season can be told apart


def simulate_futures(
    *,
    volatility: Sequence[float] = CROP_VOLATILITY,
    months: Sequence[int] = (3, 7, 11),
    years: Years = (1990, 2014),
    seed: int = 0,
) -> pd.DataFrame:
    """Daily closes of driftless lognormal futures, in the layout of `read_futures`.

    `volatility` gives January to December, annualised over 250 days; the default peaks in July,
    like a northern crop. There is a contract for each of `months` in each of `years`. All share
    their daily shocks, start at 500, and live for 15 months.
    """
    by_season = np.asarray(volatility, float)
    if by_season.shape != (12,) or not (np.isfinite(by_season) & (by_season > 0)).all():
        raise InputError("volatility must be twelve positive decimals, January to December")
    if not len(months):
        raise InputError("months is empty: give delivery months such as (3, 7, 11)")
    for month in months:
        check_calendar_month(month, "each of months")
    deliveries = sorted({12 * y + month - 1 for y in as_years(years, "years") for month in months})

    days = pd.bdate_range(mid_month(deliveries[0] - LIFE_MONTHS), mid_month(deliveries[-1]))
    sd = by_season[days.month - 1] / np.sqrt(TRADING_DAYS)
    shocks = np.random.default_rng(seed).standard_normal(len(days))
    walk = pd.Series(np.cumsum(sd * shocks - sd**2 / 2), index=days)
    contracts = []
    for delivery in deliveries:
        life = walk[mid_month(delivery - LIFE_MONTHS) : mid_month(delivery)]
        columns = {"underlying": "generated", "contract": month_label(delivery), "date": life.index}
        contracts.append(
            pd.DataFrame(columns | {"close": 500 * np.exp(life - life.iloc[0]).to_numpy()})
        )
    return pd.concat(contracts, ignore_index=True)
