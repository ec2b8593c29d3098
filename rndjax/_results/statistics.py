"""The figures that are measured of distributions: their shape, and what lies within ranges."""

import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rndjax._arguments import number
from rndjax._distributions.distribution import Distribution
from rndjax._errors import InputError
from rndjax._results.labelled import Labelled, Measure, at_points, in_standard_length, levels
from rndjax._results.scales import Of, Scale, difference, name_of_scale, scale_of

Levels = ArrayLike | None
Ranges = dict[str, tuple[float, float]]
_OfRange = Callable[[Scale, Distribution, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
_FAR_OUTSIDE = 1e-9  # a probability of six sd in a normal, which nobody asks for on purpose
_LEVELS_ARE = {
    "price": "prices",
    "relative": "shares of the forward",
    "log_return": "log returns",
    "rate": "rates",
}
_OPEN_TAIL = 0.02  # the most probability that even ranges leave beyond each end
_MOST_RANGES = 200
_PERCENTS = 10, 25, 50, 75, 90
BRIEF = ["mean", "sd", "skewness", "kurtosis", "p10", "p50", "p90"]
_OF_MOMENTS = {"mean", "sd", "dispersion", "skewness", "kurtosis", "excess_kurtosis"}
FULL = [
    *("mean", "median", "mode", "mean_over_median", "mean_over_mode", "median_over_mode"),
    *("median_over_mean", "mode_over_mean", "mode_over_median"),  # as Cheng (2010) has them
    *("sd", "dispersion", "iqr", "skewness", "kurtosis", "excess_kurtosis"),
    *(f"p{percent}" for percent in _PERCENTS),
]


def statistics(of: Of, columns: list[str] = FULL) -> Measure:
    scale, wanted = scale_of(of), [0, 2, 4] if set(columns) <= set(BRIEF) else [0, 1, 2, 3, 4]
    wanted *= not set(columns) <= _OF_MOMENTS  # of the percentiles, which cost the most

    def compute(batch: Distribution, forward: np.ndarray) -> np.ndarray:
        scale.check(batch, forward)
        mean, variance, skewness, kurtosis = scale.moments(batch, forward)
        ends = np.full((len(_PERCENTS), len(mean)), np.nan)
        if wanted:
            shares = np.outer(_PERCENTS, np.ones(len(mean)))[wanted] / 100
            # The levels are symmetric, so sorting serves a falling function too.
            ends[wanted] = np.sort(
                scale.values(np.asarray(batch.quantile(shares)), forward), axis=0
            )
        p10, p25, p50, p75, p90 = ends
        sd = np.sqrt(variance)
        mode = scale.mode(batch, forward) if "mode" in columns else np.nan * mean
        ratios = mean / p50, mean / mode, p50 / mode, p50 / mean, mode / mean, mode / p50
        shape = sd, sd / mean, p75 - p25, skewness, kurtosis, kurtosis - 3
        values = mean, p50, mode, *ratios, *shape, p10, p25, p50, p75, p90
        figures = dict(zip(FULL, values, strict=True))
        return np.stack([figures[name] for name in columns])

    return Measure(columns, compute, scale.width, scale)


def with_volatility(table: pd.DataFrame, rows: Labelled) -> pd.DataFrame:
    """Add to the rows' statistics of the log return the annual `volatility`, and any band of it."""
    table, ends = (
        table.copy(deep=False),
        [end for end in ("", "_low", "_high") if "sd" + end in table],
    )
    for end in ends[::-1]:
        place = list(table).index("sd" + ends[-1]) + 1
        table.insert(place, "volatility" + end, table["sd" + end] / np.sqrt(rows.years))
    return table


def _pairs(between: Any) -> np.ndarray:
    try:
        pairs = np.atleast_2d(np.asarray(between, float))
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.shape[1:] != (2,) or not len(pairs) or not (pairs[:, 0] < pairs[:, 1]).all():
        raise InputError(
            f"between is {between!r}: give two levels, the lower first, or a list of such pairs"
        )
    return pairs


def named_ranges(above: Levels, below: Levels, between: Levels) -> Ranges:
    ranges: Ranges = {}
    if below is not None:
        ranges |= {f"below_{x:.12g}": (-np.inf, x) for x in levels("below", below)}
    if between is not None:
        ranges |= {f"between_{x:.12g}_{y:.12g}": (x, y) for x, y in _pairs(between)}
    if above is not None:
        ranges |= {f"above_{x:.12g}": (x, np.inf) for x in levels("above", above)}
    if not ranges:
        raise InputError("no level was given: name one with above=, below= or between=")
    return ranges


def even_edges(rows: Labelled, step: float, of: Of) -> np.ndarray:
    """The multiples of `step` that enclose the bulk of every distribution."""
    step, ends = number("step", step), bulk(rows, of)
    first, last = np.floor(ends[0] / step), np.ceil(ends[1] / step)
    if last - first > _MOST_RANGES:
        raise InputError(
            f"steps of {step:g} cut these distributions into {last - first:,.0f} ranges: give a "
            "larger step, choose fewer chains, or see of= (--of) for another scale"
        )
    return np.round(np.arange(first, max(last, first + 1) + 1) * step, 12) + 0.0


def bulk(rows: Labelled, of: Of) -> tuple[float, float]:
    """The lowest and the highest value that any distribution is fairly likely to reach."""
    ends = rows.grid(at_points("quantile", "p", [_OPEN_TAIL, 1 - _OPEN_TAIL], of)).dropna()
    return (ends.min(axis=None), ends.max(axis=None)) if len(ends) else (0.0, 0.0)  # type: ignore[return-value]


def ranges_between(edges: np.ndarray) -> dict[str, Any]:
    """The keywords for the ranges that rising edges cut out, with an open one at each end."""
    return {"above": edges[-1], "below": edges[0], "between": list(pairwise(edges)) or None}


def _over_ranges(measure: _OfRange, ranges: Ranges, of: Of) -> Measure:
    scale, edges = scale_of(of), in_standard_length(np.array(list(ranges.values()))).T[..., None]

    def compute(batch: Distribution, forward: np.ndarray) -> np.ndarray:
        scale.check(batch, forward)
        # A falling function turns a range around.
        low, high = np.sort([scale.prices(edge, batch, forward) for edge in edges], axis=0)
        return measure(scale, batch, forward, low, high)

    return Measure(list(ranges), compute, scale.width * edges.shape[1], scale)


def _mass(scale: Scale, batch: Distribution, forward: Any, low: Any, high: Any) -> np.ndarray:
    return difference(lambda x, above: batch.sf(x) if above else batch.cdf(x), low, high).clip(0)


def _mean(scale: Scale, batch: Distribution, forward: Any, low: Any, high: Any) -> np.ndarray:
    mass, first, _ = scale.within(batch, forward, low, high)
    return np.where(mass > 0, first / mass, np.nan)


def _variance(scale: Scale, batch: Distribution, forward: Any, low: Any, high: Any) -> np.ndarray:
    mass, first, second = scale.within(batch, forward, low, high)
    mean = scale.moments(batch, forward)[0]
    return np.maximum(second - 2 * mean * first + mean**2 * mass, 0)


def caution_if_far(rows: Labelled, ranges: Ranges, of: Of) -> None:
    """Warn of a level far outside all of an underlying's distributions, as if on a wrong scale."""
    for level in sorted({end for ends in ranges.values() for end in ends if np.isfinite(end)}):
        sides = rows.figures(probabilities(level, level, None, of))
        tail = pd.Series(sides.min(0))[rows.ok]
        most = tail.groupby(rows.labels["underlying"].to_numpy()[rows.ok]).max()
        if len(far := most.index[most < _FAR_OUTSIDE]):
            meant = _LEVELS_ARE.get(name_of_scale(of), "values of your function")
            warnings.warn(
                f"{level:g} is far outside the distribution of {far[0] or 'the underlying'}"
                f"{f' and {len(far) - 1:,} more' if len(far) > 1 else ''}, and levels are {meant}: "
                "of= (--of) chooses price, relative, log_return or rate",
                stacklevel=4,
            )


def probabilities(above: Levels, below: Levels, between: Levels, of: Of) -> Measure:
    return _over_ranges(_mass, named_ranges(above, below, between), of)


def tail_means(above: Levels, below: Levels, between: Levels, of: Of) -> Measure:
    ranges = named_ranges(above, below, between)
    return _over_ranges(_mean, {f"mean_{name}": ends for name, ends in ranges.items()}, of)


def variance_by_range(edges: ArrayLike, of: Of) -> Measure:
    ranges = named_ranges(**ranges_between(np.unique(levels("edges", edges))))
    return _over_ranges(_variance, {f"variance_{name}": ends for name, ends in ranges.items()}, of)


def beyond_strikes(rows: Labelled, of: Of = "price") -> pd.DataFrame:
    scale = scale_of(of)

    def compute(batch: Distribution, forward: Any, lowest: Any, highest: Any) -> np.ndarray:
        scale.check(batch, forward)
        low, high = np.stack([lowest - np.inf, highest]), np.stack([lowest, highest + np.inf])
        mass, first, _ = scale.within(batch, forward, low, high)
        sides = np.stack([scale.values(np.stack([lowest, highest]), forward), mass, first / mass])
        # A falling function turns the two sides around.
        ends, mass, mean = np.where(scale.slope(forward, forward) < 0, sides[:, ::-1], sides)
        return np.stack([*ends, *mass, mass.sum(0), *mean])

    batches = rows.distribution, rows.forward, *rows.strike_range()
    masses = "below_strikes", "above_strikes", "beyond_strikes"
    columns = "lowest_strike", "highest_strike", *masses, *(f"mean_{n}" for n in masses[:2])
    return rows.on(scale).labelled(
        list(columns), rows.compute(compute, *batches, width=scale.width)
    )
