"""Rashid's (2001) description of futures price changes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rndjax._errors import InputError
from rndjax.history._calendar import MONTH_NAMES, Years
from rndjax.history._moves import LONGEST_STEP_DAYS
from rndjax.history._prices import CONTRACT, checked_prices, chosen
from rndjax.history._problems import reported_moves
from rndjax.history._shape import SHAPE_COLUMNS, sample_status, shape

SAMPLES = ("whole_life", "last_six_months", "six_month_change")
TRIMMED = 0.05  # from each end
_COLUMNS = [
    *("underlying", "sample", "delivery_month", "status", "contracts", "left_out", "count"),
    *("mean", "median", "trimmed_mean", "sd", "min", "q1", "q3", "max"),
    *SHAPE_COLUMNS,
    "p_mean",
]


def changes_in(moves: pd.DataFrame, sample: str) -> pd.DataFrame:
    """The `underlying, delivery, change` rows of one of Rashid's three samples."""
    if sample not in SAMPLES:
        raise InputError(f"sample {sample!r} is unknown: choose from {', '.join(SAMPLES)}")
    if sample == "whole_life":
        return moves[[*CONTRACT, "change"]].dropna()

    priced = moves.dropna(subset="price")
    last = priced.groupby(CONTRACT)[["date", "month", "price"]].transform("last")
    # Some contracts (Brent) stop two months before delivery. One that stops sooner is cut short.
    finished = last["month"] >= priced["delivery"] - 2
    days_before = (last["date"] - pd.DateOffset(months=6) - priced["date"]).dt.days
    if sample == "last_six_months":
        return priced.loc[finished & (days_before < 0), [*CONTRACT, "change"]].dropna()
    whole = priced[CONTRACT].assign(change=last["price"] - priced["price"])
    near = finished & days_before.between(0, LONGEST_STEP_DAYS)
    return whole[near].drop_duplicates(CONTRACT, keep="last")


def change_statistics(
    futures: pd.DataFrame, *, month: int | None = None, years: Years | None = None
) -> pd.DataFrame:
    """Statistics of price changes, with tests of zero mean, skewness and excess kurtosis.

    A row per underlying, `sample` and `delivery_month` (`"all"` pools them). The samples are daily
    changes over each contract's `whole_life` and its `last_six_months`, and one `six_month_change`
    per contract. `left_out` counts contracts that are unfinished or too short for the sample.
    Unless `status` is `"ok"`, the tests are NaN. `month` and `years` choose contracts by delivery.
    """
    moves = reported_moves(chosen(checked_prices(futures), month=month, years=years))
    rows = []
    for underlying, own in moves.groupby("underlying"):
        contracts = own["delivery"].unique()
        groups = {"all": contracts}
        for number in np.unique(contracts % 12):
            groups[MONTH_NAMES[number]] = contracts[contracts % 12 == number]
        for sample in SAMPLES:
            changes = changes_in(own, sample)
            for name in ["all"] if sample == "six_month_change" else groups:
                group = changes[changes["delivery"].isin(groups[name])]
                used = group["delivery"].nunique()
                rows.append(
                    {"underlying": underlying, "sample": sample, "delivery_month": name}
                    | {"contracts": used, "left_out": len(groups[name]) - used}
                    | _describe(group["change"])
                )
    return pd.DataFrame(rows, columns=_COLUMNS)


def _describe(changes: pd.Series) -> dict[str, Any]:
    sample = changes.to_numpy()
    row = {"status": sample_status(sample), "count": len(sample)}
    if len(sample):
        quartiles = np.quantile(sample, [0, 0.25, 0.5, 0.75, 1])
        row |= dict(zip(("min", "q1", "median", "q3", "max"), quartiles, strict=True))
        row |= {"mean": changes.mean(), "sd": changes.std()}
        row["trimmed_mean"] = stats.trim_mean(sample, TRIMMED)
    if row["status"] == "ok":
        row |= shape(sample) | {"p_mean": stats.ttest_1samp(sample, 0).pvalue}
    return row
