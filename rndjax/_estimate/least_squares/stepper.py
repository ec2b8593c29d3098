"""Steps lanes that the host holds, a round at a time."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np
from jax import Device

from rndjax._distributions.arrays import Values
from rndjax._distributions.schedule import Round
from rndjax._estimate.least_squares.descent import Solver
from rndjax._estimate.least_squares.kernels import PackedPoints, stepping_kernel
from rndjax._estimate.least_squares.lanes import Lanes
from rndjax._estimate.least_squares.levenberg import LEVENBERG
from rndjax._estimate.least_squares.objective import Problem
from rndjax._runtime.compiler import compiled
from rndjax._runtime.devices import Shape, padded
from rndjax._runtime.fusing import fusing


def _fuse(problem: Problem, dtype: type) -> Callable[..., None] | None:
    from rndjax._estimate.least_squares.fused_stepping import fused_kernel

    return fused_kernel(problem, dtype)


def _fusing(problem: Problem, solver: Solver, dtype: type) -> Future | None:
    return fusing(_fuse, problem, dtype) if solver == LEVENBERG else None


def prepare_stepping(
    device: Device, problem: Problem, solver: Solver, shape: Shape, dtype: type
) -> None:
    """Start compiling what a `Stepper` will need."""
    if not _fusing(problem, solver, dtype):
        compiled(device, stepping_kernel, problem, solver, shape, dtype)


@dataclass(frozen=True)
class Stepper:
    """Steps the lanes of one problem, on points and settings that a device holds."""

    device: Device
    shape: Shape
    packed: PackedPoints
    counts: np.ndarray  # of each chain's points
    settings: Values
    problem: Problem
    solver: Solver

    def advance(self, lanes: Lanes, order: Round) -> Lanes:
        """Take a round of steps in the live lanes of the shape (start, chain), perhaps in place."""
        rows = np.ascontiguousarray(lanes.rows, np.float64)
        # Lanes of like width step together, so that little of the work is padding.
        by_width = np.argsort(self.counts, kind="stable")
        place, start = np.nonzero(lanes.live.T[by_width])
        chain = by_width[place]
        lane, flat = start * len(self.counts) + chain, rows.reshape(len(rows), -1)
        started = _fusing(self.problem, self.solver, order.dtype)
        if kernel := started and started.result():
            kernel(flat, lane, chain, self.settings, self.packed, order)
        else:
            self._advance_in_tiles(flat, lane, chain, order)
        return Lanes(rows)

    def _advance_in_tiles(
        self, flat: np.ndarray, lane: np.ndarray, chain: np.ndarray, order: Round
    ) -> None:
        shape = self.shape
        kernel = compiled(
            self.device, stepping_kernel, self.problem, self.solver, shape, order.dtype
        ).result()
        count, tile = shape.tiled(order.dtype)
        for first in range(0, len(lane), shape.lanes):
            some = slice(first, first + shape.lanes)
            used = -(-len(lane[some]) // tile)
            # The last tile is filled up with copies of the last lane.
            tiles: np.ndarray = np.empty((count, len(flat), tile), order.dtype)
            taken = flat.take(padded(lane[some], used * tile, np.intp).reshape(used, tile), 1)
            tiles[:used] = taken.swapaxes(0, 1)
            owners = padded(chain[some], shape.lanes, np.int32).reshape(count, tile)
            orders = *map(np.int32, (used, order.steps, order.points)), order.dtype(order.tolerance)
            stepped = np.asarray(kernel(tiles, owners, self.settings, self.packed, *orders))[:used]
            flat[:, lane[some]] = stepped.swapaxes(0, 1).reshape(len(flat), -1)[
                :, : len(lane[some])
            ]


# It is shown each round before it is run, with a stepper that can run it again.
Observer = Callable[[Stepper, Lanes, Round], None]
