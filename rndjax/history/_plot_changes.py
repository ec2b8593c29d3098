"""Price changes and returns against the normal distribution."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from rndjax._axes import BLUE, ORANGE, finished, new_or
from rndjax._errors import InputError
from rndjax.history._calendar import MONTH_NAMES, Years
from rndjax.history._changes import changes_in
from rndjax.history._normality import returns_before_delivery
from rndjax.history._prices import checked_prices, chosen, of_one_underlying
from rndjax.history._problems import reported_moves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "whole_life": "Daily price change",
    "last_six_months": "Daily price change, last six months",
    "six_month_change": "Price change over the last six months",
    "raw": "Daily log return",
    "standardised": "Daily log return / that month's standard deviation",
}
_SHOWN_SDS = 5
_MOST_POINTS = 3000


def _sample(moves: pd.DataFrame, sample: str) -> tuple[np.ndarray, str]:
    """The values, and a title that says whose they are."""
    if sample not in _LABELS:
        raise InputError(f"sample {sample!r} is unknown: choose from {', '.join(_LABELS)}")
    if sample in ("raw", "standardised"):
        values = returns_before_delivery(moves)[sample].dropna().to_numpy()
    else:
        values = changes_in(moves, sample)["change"].to_numpy()
    if len(np.unique(values)) < 2:
        raise InputError(f"sample {sample} has under two distinct values: give a longer history")
    months, years = (moves["delivery"] % 12).unique(), moves["delivery"] // 12
    which = MONTH_NAMES[months[0]] if len(months) == 1 else "all"
    span = "–".join(map(str, sorted({years.min(), years.max()})))
    return values, f"{moves['underlying'].iloc[0]}, {which} contracts of {span}"


def plot_histogram(
    futures: pd.DataFrame,
    *,
    sample: str = "whole_life",
    underlying: str | None = None,
    month: int | None = None,
    years: Years | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A histogram under the normal curve of the same mean and standard deviation.

    `sample` is one of `change_statistics`' (`"whole_life"`, `"last_six_months"`,
    `"six_month_change"`) or of `normality_tests`' (`"raw"`, `"standardised"`).
    """
    prices = of_one_underlying(checked_prices(futures), underlying)
    values, title = _sample(reported_moves(chosen(prices, month=month, years=years)), sample)
    mean, sd = values.mean(), values.std(ddof=1)
    reach = min(_SHOWN_SDS * sd, max(np.abs(values - mean).max() * 1.05, 3 * sd))
    edges = _edges(values, mean - reach, mean + reach)
    counts = np.histogram(values, edges)[0]
    beyond = len(values) - counts.sum()

    ax = new_or(ax)
    label = f"{len(values):,} observed" + (f"\n({beyond:,} beyond the axis)" if beyond else "")
    ax.stairs(counts / len(values) / np.diff(edges), edges, fill=True, color="#9CC7E0", label=label)
    x = np.linspace(edges[0], edges[-1], 400)
    ax.plot(x, stats.norm.pdf(x, mean, sd), color=ORANGE, label="Normal")
    return finished(ax, title=title, x=_LABELS[sample], y="Density")


def _edges(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Bins centred on zero. Where prices move by ticks, each holds the same number of ticks."""
    width = (high - low) / np.clip(np.sqrt(len(values)) * 1.5, 8, 70)
    sizes = np.abs(values[np.abs(values) > 1e-6 * width])
    tick = sizes.min()
    if tick > width / 20:
        width = tick * (2 * np.floor(width / tick / 2) + 1)
    return (np.arange(np.floor(low / width), np.ceil(high / width) + 2) - 0.5) * width


def plot_normal_probability(
    futures: pd.DataFrame,
    *,
    sample: str = "whole_life",
    underlying: str | None = None,
    month: int | None = None,
    years: Years | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Ordered values against normal quantiles. The options are `plot_histogram`'s."""
    prices = of_one_underlying(checked_prices(futures), underlying)
    values, title = _sample(reported_moves(chosen(prices, month=month, years=years)), sample)
    scores, ordered = stats.probplot(values, fit=False)
    if len(values) > _MOST_POINTS:  # even steps along the axis keep every point of the tails
        steps = np.linspace(scores[0], scores[-1], _MOST_POINTS)
        kept = np.unique(np.searchsorted(scores, steps))
        scores, ordered = scores[kept], ordered[kept]

    ax = new_or(ax)
    ax.plot(scores, ordered, ".", color=BLUE, markersize=4, label=f"{len(values):,} observed")
    ends = scores[[0, -1]]
    ax.plot(ends, values.mean() + values.std(ddof=1) * ends, color=ORANGE, label="Normal")
    return finished(
        ax, title=title, x="Standard normal quantile", y=_LABELS[sample].replace(" / ", " /\n")
    )
