"""Figures of seasonal, forecast, implied and realised variance."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rndjax._axes import BLUE, COLOURS, ORANGE, finished, new_or
from rndjax._errors import InputError
from rndjax.history._calendar import MONTH_NAMES, Day, as_day, as_month, mid_month
from rndjax.history._monthly import SCALE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rndjax.history._forecast import VarianceForecast
    from rndjax.history._regression import VarianceRegression

STYLES: dict[str, dict] = {
    "regression": {"color": BLUE, "linestyle": "-", "label": "Regression"},
    "arima": {"color": ORANGE, "linestyle": "--", "label": "ARIMA"},
    "naive": {"color": COLOURS[2], "linestyle": ":", "label": "Naive"},
}


def plot_seasons(regression: "VarianceRegression", ax: "Axes | None") -> "Axes":
    terms = [f"S{season}" for season in range(1, 13)]
    effect = regression.params.reindex(terms)
    margin = regression.ols.conf_int()[1].reindex(terms) - effect
    base = regression.base_season - 1
    effect.iloc[base] = margin.iloc[base] = 0.0

    ax = new_or(ax)
    drawn = len(ax.containers)
    first, last = regression.years
    ax.errorbar(
        np.arange(1, 13) + 0.08 * ((drawn + 1) // 2) * (-1) ** drawn,  # overlaid bars stay apart
        effect.to_numpy(),
        yerr=margin.to_numpy(),
        marker="osD^v<>"[drawn % 7],
        markersize=4,
        elinewidth=0.7,
        label=f"{MONTH_NAMES[regression.month - 1]} contracts, {first}–{last}"
        + (f" (against {MONTH_NAMES[base]})" if base else ""),
    )
    ax.axhline(0, color="0.4", linewidth=0.8, zorder=1)
    ax.set_xticks(range(1, 13), MONTH_NAMES)
    title = f"{regression.underlying}: seasonal variance, with 95% intervals"
    return finished(ax, title=title, x="Calendar month", y="Daily variance × 10⁵ above January's")


def plot_forecast(forecast: "VarianceForecast", ax: "Axes | None") -> "Axes":
    def days(months: pd.Index) -> pd.DatetimeIndex:
        return pd.DatetimeIndex([mid_month(as_month(label, "month")) for label in months])

    ax = new_or(ax)
    life: Any = forecast.origin, forecast.expiry
    ax.axvspan(*life, facecolor="0.95", edgecolor="0.7", zorder=0, label="The option's life")
    observed = forecast.observed.tail(18) * SCALE
    ax.plot(days(observed.index), observed, "o-", color="black", markersize=4, label="Observed")
    for name, path in forecast.monthly.dropna(axis=1).items():
        joined = pd.concat([observed.tail(1), path * SCALE]) if len(path) else observed.tail(1)
        ax.plot(days(joined.index), joined, **STYLES[name])
    ax.set_ylim(bottom=0)
    _dates_along(ax)
    title = f"{forecast.underlying} {forecast.contract}: forecasts on {forecast.origin.date()}"
    return finished(ax, title=title, x="", y="Daily variance × 10⁵")


def plot_backtest(table: pd.DataFrame, underlying: str | None, ax: "Axes | None") -> "Axes":
    rows, name = _of_underlying(table[table["status"] == "ok"], underlying)
    tau = (rows["expiry"] - rows["origin"]).dt.days / 365
    # A year's contracts would draw the seasons as a comb, and hide the differences.
    yearly = rows[["actual", *STYLES]].div(tau, axis=0).groupby(rows["contract"].str[:4]).mean()
    volatility = np.sqrt(yearly.set_axis(yearly.index.astype(int)))

    ax = new_or(ax)
    ax.plot(volatility["actual"], "o-", color="black", markersize=3, linewidth=0.8, label="Actual")
    for method in STYLES:
        ax.plot(volatility[method], marker="." if len(yearly) < 3 else "", **STYLES[method])
    ax.locator_params(axis="x", integer=True)
    _percent_up(ax)
    title = f"{name}: forecasts of each year's contracts"
    return finished(ax, title=title, x="Contract year", y="Annual volatility")


def plot_premium(
    premium: pd.DataFrame,
    *,
    underlying: str | None = None,
    date: Day | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Implied, forecast and realised volatility by expiry, from `variance_premium`'s table.

    `date` is by default the latest.
    """
    if not {"implied", "regression", "realised"} <= set(getattr(premium, "columns", ())):
        raise InputError("plot_premium needs the table that variance_premium returns")
    rows, name = _of_underlying(premium.dropna(subset="implied"), underlying)
    dates = pd.to_datetime(rows["date"])
    day = dates.max() if date is None else as_day(date, "date")
    if not (dates == day).any():
        first, last = dates.min().date(), dates.max().date()
        raise InputError(f"no chain is dated {day.date()}: choose from {first} to {last}")
    rows = rows.assign(expiry=pd.to_datetime(rows["expiry"]))[dates == day].sort_values("expiry")

    ax = new_or(ax)
    for column, label, colour, line in (
        ("implied", "Option-implied", ORANGE, "s-"),
        ("regression", "Seasonal forecast", BLUE, "^--"),
        ("realised", "Realised", "black", "o:"),
    ):
        if rows[column].notna().any():
            volatility = np.sqrt(rows[column] / rows["tau"])
            ax.plot(rows["expiry"], volatility, line, color=colour, markersize=4, label=label)
    _percent_up(ax)
    _dates_along(ax)
    title = f"{name or 'Options'} on {day.date()}"
    return finished(ax, title=title, x="Expiry", y="Annual volatility")


def _of_underlying(table: pd.DataFrame, underlying: str | None) -> tuple[pd.DataFrame, str]:
    names = table["underlying"].fillna("").astype(str)
    if table.empty:
        raise InputError("there is nothing to plot: see the table's status column")
    if underlying is None and names.nunique() == 1:
        return table, names.iloc[0]
    if underlying is None or not (names == underlying).any():
        raise InputError(f"name one of {', '.join(names.unique())} as the underlying")
    return table[names == underlying], underlying


def _percent_up(ax: "Axes") -> None:
    from matplotlib.ticker import PercentFormatter

    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_ylim(0, ax.get_ylim()[1] * 1.05)


def _dates_along(ax: "Axes") -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
