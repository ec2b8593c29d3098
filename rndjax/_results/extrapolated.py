"""The bands of horizons that rest on one expiry, whose draws cannot show a change of shape."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy

from rndjax._results.intervals import Intervals
from rndjax._results.labelled import Measure

# Standard deviations of the change in shape as the life grows e-fold.
_SKEWNESS_DOUBT, _LOG_KURTOSIS_DOUBT = 1.0, 0.8
_SCORE_DOUBT = 0.1  # of the normal score of a chance, and so of the median in sds
_CHANCE = re.compile(r"fall|rise|(above|below)_.*")
_Map = Callable[[np.ndarray], np.ndarray]


def _doubt(name: str, sd: Any) -> tuple[Any, _Map, _Map]:
    """A figure's doubt, and the maps to and from the scale on which that is measured."""
    if _CHANCE.fullmatch(name):
        return _SCORE_DOUBT, scipy.special.ndtri, scipy.special.ndtr
    if name.endswith("kurtosis"):
        excess = 3 * (name != "kurtosis")
        return _LOG_KURTOSIS_DOUBT, lambda x: np.log(x + excess), lambda x: np.exp(x) - excess
    doubts = {"skewness": _SKEWNESS_DOUBT} | dict.fromkeys(["p50", "median"], _SCORE_DOUBT * sd)
    return doubts.get(name, 0), np.positive, np.positive


@dataclass(frozen=True)
class ExtrapolatedIntervals(Intervals):
    """Intervals whose tables widen the figures of shape.

    Attributes:
        stretch: For each row, the log ratio of its horizon and its only expiry; 0 if it has two.
    """

    stretch: np.ndarray = field(kw_only=True)

    def table(self, *measures: Measure, **options: Any) -> pd.DataFrame:
        table = super().table(*measures, **options)
        reach = scipy.special.ndtri((1 + self.level) / 2)
        for name in (name for measure in measures for name in measure.columns):
            doubt, there, back = _doubt(name, np.asarray(table.get("sd_high", 0)))
            with np.errstate(all="ignore"):
                low, high = there(table[ends := [f"{name}_low", f"{name}_high"]].to_numpy().T)
                half = (high - low) / 2
                more = np.hypot(half, reach * doubt * self.stretch) - half
                wider = back(np.c_[low - more, high + more])
            table[ends] = np.where((more > 0)[:, None], wider, table[ends])
        return table
