"""Percentile intervals of any figure, over many draws of each distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from rndjax._distributions.distribution import Distribution
from rndjax._distributions.family import Family
from rndjax._estimate.batch import Progress
from rndjax._results.labelled import Labelled, Measure
from rndjax._runtime.devices import (
    Devices,
    confined,
    find_devices,
    on_devices,
    rows_at_a_time,
    size_class,
)

Models = str | Family | Sequence[str | Family]
ENDS = "low", "high"
_FEWEST_ROWS = 32  # in a block that could hold more
_KEPT_BYTES = 128 << 20  # of draws that are kept for the next question; the rest are made again


class BandOptions(NamedTuple):
    """The arguments of `Distributions.bands`.

    Attributes:
        follow_on: Whether each draw is to go with that of the date before, as for their difference.
    """

    level: float
    draws: int
    noise: str = "errors"
    models: Models = ()
    seed: int = 0
    device: Devices = None
    follow_on: bool = False


# Gives one model's draws of the rows at some positions, as a batch of the shape (row, draw).
Draws = Callable[[np.ndarray], Distribution]


def flattened(batch: Distribution) -> Distribution:
    """A batch of the shape (row, draw, ...) as one that holds each row's draws in turn."""
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), batch)


def by_row(flat: Distribution, rows: int) -> Distribution:
    """The inverse of `flattened`."""
    return jax.tree.map(lambda leaf: leaf.reshape(rows, -1, *leaf.shape[1:]), flat)


def percentiles(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The quantiles along the last axis, ignoring NaN, far faster than `numpy.nanquantile`.

    The k-th of n draws stands at k/(n + 1), so that few draws do not narrow an interval.
    """
    ordered, count = np.sort(values), (~np.isnan(values)).sum(-1, keepdims=True)
    place = np.clip(shares * (count + 1) - 1, 0, np.maximum(count - 1, 0))
    below, above = (
        np.take_along_axis(ordered, side(place).astype(int), -1) for side in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, below + place % 1 * (above - below))


@dataclass(frozen=True)
class Intervals:
    """The draws of one or more models, whose central share `level` makes each interval.

    Draws are made a block of rows at a time, and only of rows that are ok, so memory stays bounded.
    """

    rows: Labelled
    models: list[Draws]
    level: float
    draws: int
    follow_on: bool = False  # as in `BandOptions`
    _kept: dict[bytes, list[Distribution]] = field(init=False, default_factory=dict, repr=False)

    def _batches(self, rows: np.ndarray) -> list[Distribution]:
        if (batches := self._kept.get(key := rows.tobytes())) is None:
            batches = [flattened(model(rows)) for model in self.models]
            size = sum(leaf.nbytes for leaf in jax.tree.leaves(batches))
            if size * len(self._kept) < _KEPT_BYTES:
                self._kept[key] = batches
        return batches

    def _figures(self, measures: Sequence[Measure], rows: np.ndarray, calls: int) -> np.ndarray:
        """The measures of the rows' draws under all models, of the shape (column, row, draw)."""
        forward = np.repeat(self.rows.forward[rows], self.draws)
        figures = [
            np.concatenate([measure.of(batch, forward, calls) for measure in measures])
            for batch in self._batches(rows)
        ]
        return np.concatenate([each.reshape(-1, len(rows), self.draws) for each in figures], -1)

    def _in_blocks(
        self,
        figures: Callable[[np.ndarray, int], np.ndarray],
        served: np.ndarray,
        columns: int,
        progress: Progress | None,
    ) -> np.ndarray:
        """The ends (column, end, row) of `figures(rows, calls)`; NaN but for the rows `served`."""
        # A block gets as many components as any of its rows has, so like rows go together.
        weights = getattr(self.rows.distribution, "weights", np.ones((len(self.rows.labels), 1)))
        served = served[np.argsort(-(weights[served] > 0).sum(1), kind="stable")]
        shares = (1 + np.array([-1, 1]) * self.level) / 2
        with confined(self.rows.device):
            devices, most = find_devices(), max(rows_at_a_time() // self.draws, 1)
        size = min(most, size_class(len(served), _FEWEST_ROWS))
        firsts = range(0, len(served), size)

        def of_block(_: Any, first: int) -> np.ndarray:
            # The last block is filled up, so that one compiled shape serves all.
            rows = served[np.minimum(np.arange(first, first + size), len(served) - 1)]
            return percentiles(figures(rows, len(firsts)), shares).swapaxes(1, 2)

        ends = np.full((columns, len(ENDS), len(self.rows.labels)), np.nan)
        for first, block in zip(firsts, on_devices(of_block, firsts, devices), strict=True):
            rows = served[first : first + size]
            ends[..., rows] = block[..., : len(rows)]
            if progress:
                progress(first + len(rows), len(served))
        return ends

    def _ends(self, measures: Sequence[Measure], progress: Progress | None) -> np.ndarray:
        """The intervals' ends for measures on one scale, of the shape (column, end, row)."""
        served = np.flatnonzero(self.rows.on(measures[0].scale).ok)
        columns = sum(len(measure.columns) for measure in measures)
        return self._in_blocks(partial(self._figures, measures), served, columns, progress)

    def changes(
        self, earlier: "Intervals", measure: Measure, before: np.ndarray, units: np.ndarray
    ) -> np.ndarray:
        """The ends (column, end, row) of each figure less that of the row `before`, if not -1.

        These draws must follow on from the `earlier` ones. Figures are in `units` (column, row).
        """

        def differences(rows: np.ndarray, calls: int) -> np.ndarray:
            new, old = (
                draws._figures([measure], at, 2 * calls) / units[:, at, None]
                for draws, at in ((self, rows), (earlier, before[rows]))
            )
            return new - old

        # The draws of an extrapolated row cannot show how its shape has changed.
        sound = self.rows.ok & ~self.rows.has_flag("extrapolated")
        served = np.flatnonzero((before >= 0) & sound & sound[before])
        return self._in_blocks(differences, served, len(measure.columns), None)

    def table(self, *measures: Measure, progress: Progress | None = None) -> pd.DataFrame:
        """The labels, and both ends of each column of the measures."""
        names = [f"{name}_{end}" for each in measures for name in each.columns for end in ENDS]
        ends = np.concatenate(self._ends(measures, progress))
        return self.rows.on(measures[0].scale).labelled(names, ends)

    def grid(self, measure: Measure) -> pd.DataFrame:
        columns = pd.MultiIndex.from_product([ENDS, measure.columns])
        figures = np.concatenate(self._ends([measure], None).swapaxes(0, 1))
        return pd.DataFrame(figures.T, self.rows.index, columns)
