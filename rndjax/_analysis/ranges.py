"""What lies above, below and between levels: probability, conditional mean and variance."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from rndjax._analysis.rows import Question, Rows
from rndjax._analysis.scales import SCALES, Scale, difference, scale_of
from rndjax._errors import InputError
from rndjax._pricing.distribution import Distribution
from rndjax._results.evaluate import levels, over_rows

Ranges = dict[str, tuple[float, float]]
_Measure = Callable[[Scale, Distribution, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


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


def named_ranges(above: Any, below: Any, between: Any) -> Ranges:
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


def _over_ranges(measure: _Measure, ranges: Ranges, of: Any) -> Question:
    scale, edges = scale_of(of), np.array(list(ranges.values())).T[..., None]

    def answer(batch: Distribution, forward: np.ndarray) -> np.ndarray:
        scale.check(batch, forward)
        # A falling function turns a range around.
        low, high = np.sort([scale.prices(edge, batch, forward) for edge in edges], axis=0)
        return measure(scale, batch, forward, low, high)

    return Question(list(ranges), answer, scale.width * len(ranges))


def _mass(scale: Scale, batch: Distribution, forward: Any, low: Any, high: Any) -> np.ndarray:
    return difference(lambda x, above: batch.sf(x) if above else batch.cdf(x), low, high)


def _mean(scale: Scale, batch: Distribution, forward: Any, low: Any, high: Any) -> np.ndarray:
    mass, first, _ = scale.within(batch, forward, low, high)
    return np.where(mass > 0, first / mass, np.nan)


def _variance(scale: Scale, batch: Distribution, forward: Any, low: Any, high: Any) -> np.ndarray:
    mass, first, second = scale.within(batch, forward, low, high)
    mean = scale.moments(batch, forward)[0]
    return np.maximum(second - 2 * mean * first + mean**2 * mass, 0)


def probabilities(above: Any, below: Any, between: Any, of: Any) -> Question:
    return _over_ranges(_mass, named_ranges(above, below, between), of)


def tail_means(above: Any, below: Any, between: Any, of: Any) -> Question:
    ranges = named_ranges(above, below, between)
    return _over_ranges(_mean, {f"mean_{name}": ends for name, ends in ranges.items()}, of)


def variance_by_range(edges: Any, of: Any) -> Question:
    cuts = np.unique(levels("edges", edges))
    ranges = named_ranges(cuts[-1], cuts[0], list(pairwise(cuts)) or None)
    return _over_ranges(_variance, {f"variance_{name}": ends for name, ends in ranges.items()}, of)


def beyond_strikes(rows: Rows) -> pd.DataFrame:
    def answer(batch: Distribution, forward: Any, lowest: Any, highest: Any) -> np.ndarray:
        low, high = np.stack([0 * lowest, highest]), np.stack([lowest, highest + np.inf])
        mass, first, _ = SCALES["price"].within(batch, forward, low, high)
        return np.stack([lowest, highest, *mass, mass.sum(0), *(first / mass)])

    with np.errstate(all="ignore"):
        figures = over_rows(answer, rows.distribution, rows.forward, *rows.strike_range(), width=64)
    masses = "below_strikes", "above_strikes", "beyond_strikes"
    columns = "lowest_strike", "highest_strike", *masses, *(f"mean_{n}" for n in masses[:2])
    return rows.labelled(list(columns), figures)
