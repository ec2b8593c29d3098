"""Hauser and Andersen's (1984) tests of normal returns, contract by contract."""

from typing import Any

import numpy as np
import pandas as pd

from rndjax._errors import InputError
from rndjax.history._calendar import Years
from rndjax.history._moves import before_delivery
from rndjax.history._prices import CONTRACT, checked_prices, chosen
from rndjax.history._problems import reported_moves
from rndjax.history._shape import SHAPE_COLUMNS, sample_status, shape

RETURNS = ("raw", "standardised")
_TESTS = ("kurtosis", "skewness", "kolmogorov")
_COLUMNS = [
    *("underlying", "contract", "returns", "status", "count"),
    *SHAPE_COLUMNS,
    *("kolmogorov_d", "p_kolmogorov"),
]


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
