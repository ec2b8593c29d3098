"""Forecast every contract as it could have been forecast then, and score the forecasts."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from rndjax._errors import InputError
from rndjax.history._calendar import Years, mid_month, month_label
from rndjax.history._closes import CONTRACT, checked_prices, chosen
from rndjax.history._forecasters import (
    FORECASTERS,
    USABLE,
    ForecastSettings,
    NoForecast,
    as_settings,
    flags_of,
    forecast_paths,
    integrate,
)
from rndjax.history._moves import monthly_table, reported_moves
from rndjax.history._plots import plot_backtest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["underlying", "contract", "origin", "expiry", "status", "flags", "actual", *FORECASTERS]
LONGEST_HORIZON = 36


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """Three forecasts of integrated variance for each contract, beside the actual one."""

    table: pd.DataFrame
    """A row per contract. Those whose `status` is not `"ok"` say why, and are not scored."""

    @property
    def scores(self) -> pd.DataFrame:
        """A row per underlying and forecast, over the contracts that all three could forecast.

        `rmse`, `mae` and `bias` (forecast − actual) are in integrated variance. `qlike`, the mean
        of a/f − ln(a/f) − 1, does not let a few wild years decide. `closest` is the share of
        contracts won. `p_worse` is a paired t-test of QLIKE against the best forecast (1 for that
        one), on yearly means because one year's contracts share their weather; NaN under 3 years.
        """
        scored = self.table[self.table["status"] == "ok"]
        by_underlying = {name: _score(rows) for name, rows in scored.groupby("underlying")}
        return pd.concat(by_underlying, names=["underlying", "forecast"])

    def plot(self, *, underlying: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Forecast and actual volatility through time."""
        return plot_backtest(self.table, underlying, ax)

    def __repr__(self) -> str:
        scored = (self.table["status"] == "ok").sum()
        return f"<Backtest: {scored} of {len(self.table)} contracts scored>\n{self.scores}"


def _score(rows: pd.DataFrame) -> pd.DataFrame:
    forecasts = rows[list(FORECASTERS)]
    errors = forecasts.sub(rows["actual"], axis=0)
    ratio = forecasts.rdiv(rows["actual"], axis=0)
    qlike = ratio - np.log(ratio) - 1
    yearly = qlike.groupby(rows["contract"].str[:4]).mean()
    excess = yearly.sub(yearly[qlike.mean().idxmin()], axis=0)
    return pd.DataFrame(
        {
            "contracts": len(rows),
            "rmse": np.sqrt((errors**2).mean()),
            "mae": errors.abs().mean(),
            "bias": errors.mean(),
            "qlike": qlike.mean(),
            "closest": errors.abs().eq(errors.abs().min(axis=1), axis=0).mean(),
            "p_worse": excess.apply(_p_value),
        }
    )


def _p_value(excess: pd.Series) -> float:
    if not excess.any():
        return 1.0
    return float(stats.ttest_1samp(excess, 0).pvalue) if len(excess) >= 3 else np.nan


def backtest(
    futures: pd.DataFrame,
    *,
    month: int | None = None,
    years: Years | None = None,
    horizon: int = 5,
    settings: ForecastSettings | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Backtest:
    """Refit the three forecasts for every contract, on what was known at its origin.

    Each option expires on the 15th of the month before delivery and starts `horizon` months
    earlier: mid-May to mid-October for November. The actual variance is the same integral, through
    the monthly variances that followed. `month` and `years` choose the contracts to forecast;
    earlier years still teach the models. `progress` is called with (done, total).
    """
    settings = as_settings(settings)
    if not isinstance(horizon, Integral) or not 1 <= horizon <= LONGEST_HORIZON:
        raise InputError(f"horizon must be 1 to {LONGEST_HORIZON} whole months, not {horizon!r}")
    prices = chosen(checked_prices(futures), month=month)
    contracts = chosen(prices, years=years)[CONTRACT].drop_duplicates()
    months = monthly_table(reported_moves(prices))
    histories = dict(iter(months.groupby(["underlying", months["delivery"] % 12])))

    rows = []
    for underlying, delivery in contracts.itertuples(index=False):
        history = histories.get((underlying, delivery % 12), months[:0])
        rows.append({"underlying": underlying} | _trial(history, delivery, horizon, settings))
        if progress:
            progress(len(rows), len(contracts))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    if not (table["status"] == "ok").any():
        counts = ", ".join(f"{n} × {why}" for why, n in table["status"].value_counts().items())
        raise InputError(
            f"no contract can be scored ({counts}): the backtest needs over {settings.min_years} "
            f"years of contracts, each with its last {horizon + 2} months, and a converging ARIMA"
        )
    return Backtest(table)


def _trial(
    months: pd.DataFrame, delivery: int, horizon: int, settings: ForecastSettings
) -> dict[str, Any]:
    first, last = delivery - 1 - horizon, delivery - 1
    span = mid_month(first), mid_month(last), settings.trading_days
    row: dict[str, Any]
    row = {"contract": month_label(delivery), "origin": span[0], "expiry": span[1], "flags": ""}
    own = months[months["delivery"] == delivery].set_index("month")["variance"]
    followed = own.reindex(range(first, last + 1))
    if followed.isna().any() or not followed.any():
        return row | {"status": "no_actual_variance"}
    row["actual"] = integrate(followed, *span)
    try:
        paths = forecast_paths(months, delivery, first - 1, settings)
    except NoForecast as failure:
        return row | {"status": str(failure)}
    failures = [state for state in paths.status.values() if state not in USABLE]
    row |= {"status": failures[0] if failures else "ok", "flags": flags_of(paths.status)}
    return row | {str(name): integrate(path, *span) for name, path in paths.monthly.items()}
