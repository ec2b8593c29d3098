"""How far price changes (Rashid, 2001) and returns (Hauser and Andersen, 1984) are from normal."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rndjax._errors import InputError
from rndjax.history._calendar import MONTH_NAMES, Years
from rndjax.history._closes import CONTRACT, checked_prices, chosen
from rndjax.history._moves import LONGEST_STEP_DAYS, before_delivery, reported_moves

# Below this the normal approximation behind the kurtosis test fails.
FEWEST_TO_TEST = 20
SHAPE_COLUMNS = ["skewness", "excess_kurtosis", "p_skewness", "p_kurtosis"]
SAMPLES = ("whole_life", "last_six_months", "six_month_change")
TRIMMED = 0.05  # from each end
_CHANGE_COLUMNS = [
    *("underlying", "sample", "delivery_month", "status", "contracts", "left_out", "count"),
    *("mean", "median", "trimmed_mean", "sd", "min", "q1", "q3", "max"),
    *SHAPE_COLUMNS,
    *("p_mean", "standard_error", "t"),
]
RETURNS = ("raw", "standardised")
_TESTS = ("kurtosis", "skewness", "kolmogorov")
_COLUMNS = [
    *("underlying", "contract", "returns", "status", "count"),
    *SHAPE_COLUMNS,
    *("kolmogorov_d", "p_kolmogorov"),
]


def changes_in(moves: pd.DataFrame, sample: str, days: int | None = None) -> pd.DataFrame:
    """The `underlying, delivery, change` rows of one of Rashid's three samples.

    `days` takes the place of his six months.
    """
    if sample not in SAMPLES:
        raise InputError(f"sample {sample!r} is unknown: choose from {', '.join(SAMPLES)}")
    if sample == "whole_life":
        return moves[[*CONTRACT, "change"]].dropna()

    priced = moves.dropna(subset="price")
    last = priced.groupby(CONTRACT)[["date", "month", "price"]].transform("last")
    # Some contracts (Brent) stop two months before delivery. One that stops sooner is cut short.
    finished = last["month"] >= priced["delivery"] - 2
    span = pd.DateOffset(months=6) if days is None else pd.DateOffset(days=days)
    days_before = (last["date"] - span - priced["date"]).dt.days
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
    `standard_error` and `t` are those of the mean. Unless `status` is `"ok"`, they and the tests
    are NaN. `month` and `years` choose contracts by delivery.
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
    return pd.DataFrame(rows, columns=_CHANGE_COLUMNS)


def _describe(changes: pd.Series) -> dict[str, Any]:
    sample = changes.to_numpy()
    row = {"status": sample_status(sample), "count": len(sample)}
    if len(sample):
        quartiles = np.quantile(sample, [0, 0.25, 0.5, 0.75, 1])
        row |= dict(zip(("min", "q1", "median", "q3", "max"), quartiles, strict=True))
        row |= {"mean": changes.mean(), "sd": changes.std()}
        row["trimmed_mean"] = stats.trim_mean(sample, TRIMMED)
    if row["status"] == "ok":
        row |= shape(sample) | {"standard_error": stats.sem(sample)}
        row["t"], row["p_mean"] = stats.ttest_1samp(sample, 0)
    return row


def returns_before_delivery(moves: pd.DataFrame) -> pd.DataFrame:
    """Log returns, `raw` and `standardised` by the contract's standard deviation that month."""
    moves = before_delivery(moves)
    raw = moves["log_return"]
    sd = moves.groupby([*CONTRACT, "month"])["log_return"].transform("std")
    # A month of equal returns has no scale but rounding error.
    return moves[["underlying", "contract"]].assign(
        raw=raw, standardised=raw / sd.where(sd > 1e-12)
    )


def normality_tests(
    futures: pd.DataFrame, *, month: int | None = None, years: Years | None = None
) -> pd.DataFrame:
    """Kurtosis, skewness and Kolmogorov tests of each contract's daily log returns.

    Two rows per contract: `returns` is `"raw"`, or `"standardised"` by the standard deviation of
    that contract in that month. The delivery month is left out. Kolmogorov's D has Lilliefors's
    p-value, which allows for the estimated mean and variance and is cut to 0.001-0.99. Unless
    `status` is `"ok"`, the tests are NaN. `month` and `years` choose contracts by delivery.
    """
    moves = reported_moves(chosen(checked_prices(futures), month=month, years=years))
    by_contract = dict(iter(returns_before_delivery(moves).groupby(["underlying", "contract"])))
    rows = []
    for key in moves[["underlying", "contract"]].drop_duplicates().itertuples(index=False):
        for kind in RETURNS:
            sample = (
                by_contract[key][kind].dropna().to_numpy() if key in by_contract else np.empty(0)
            )
            rows.append({"underlying": key[0], "contract": key[1], "returns": kind} | _test(sample))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _test(sample: np.ndarray) -> dict[str, Any]:
    from statsmodels.stats.diagnostic import lilliefors

    row = {"status": sample_status(sample), "count": len(sample)}
    if row["status"] == "ok":
        distance, p_value = lilliefors(sample)
        row |= shape(sample) | {"kolmogorov_d": distance, "p_kolmogorov": p_value}
    return row


def count_rejections(tests: pd.DataFrame, *, level: float = 0.1) -> pd.DataFrame:
    """Of the contracts in `normality_tests`' table, how many each test rejects at `level`."""
    if not 0.001 < level < 0.99:
        raise InputError(f"level must lie between 0.001 and 0.99 (0.1 is 10%), not {level!r}")
    if not set(_COLUMNS) <= set(getattr(tests, "columns", ())):
        raise InputError("count_rejections needs the table that normality_tests returns")
    counts = tests[["underlying", "returns"]].assign(
        tested=tests["status"] == "ok",
        untested=tests["status"] != "ok",
        **{name: tests[f"p_{name}"] < level for name in _TESTS},
    )
    return counts.groupby(["underlying", "returns"]).sum()


def sample_status(sample: np.ndarray) -> str:
    if len(sample) < FEWEST_TO_TEST:
        return "too_few_observations"
    # Equal changes differ by rounding, so compare with their size.
    return "ok" if np.ptp(sample) > 1e-9 * np.abs(sample).max() else "no_variation"


def shape(sample: np.ndarray) -> dict[str, float]:
    """Skewness and excess kurtosis, with D'Agostino's and Anscombe and Glynn's two-sided tests."""
    figures = (
        stats.skew(sample, bias=False),
        stats.kurtosis(sample, bias=False),
        stats.skewtest(sample).pvalue,
        stats.kurtosistest(sample).pvalue,
    )
    return dict(zip(SHAPE_COLUMNS, map(float, figures), strict=True))
