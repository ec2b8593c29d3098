"""Steps lanes that the host holds, a round at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jax import Device

from rndjax._runtime.compiler import compiled
from rndjax._runtime.devices import padded
from rndjax._runtime.kernels import Pool, Shape, stepping_kernel
from rndjax._solver.arrays import Lanes, Values
from rndjax._solver.descent import Solver
from rndjax._solver.objective import Problem
from rndjax._solver.schedule import Round


def prepare_stepping(
    device: Device, problem: Problem, solver: Solver, shape: Shape, dtype: type
) -> None:
    """Start compiling what a `Stepper` will need."""
    compiled(device, stepping_kernel, problem, solver, shape, dtype)


class Stepper(NamedTuple):
    """Steps the lanes of one problem, on points and settings that a device holds."""

    device: Device
    shape: Shape
    pool: Pool
    counts: np.ndarray  # of each chain's points
    settings: Values
    problem: Problem
    solver: Solver

    def advance(self, lanes: Lanes, order: Round) -> Lanes:
        """Step the live ones among lanes of the shape (start, chain), in place where it can."""
        shape, rows = self.shape, np.ascontiguousarray(lanes.rows)
        # Lanes of like width share a tile, so that little of it is padding.
        by_width = np.argsort(self.counts, kind="stable")
        place, start = np.nonzero(lanes.live.T[by_width])
        chain = by_width[place]
        lane, flat = start * len(self.counts) + chain, rows.reshape(len(rows), -1)
        kernel = compiled(
            self.device, stepping_kernel, self.problem, self.solver, shape, order.dtype
        ).result()
        count, tile = shape.tiled(order.dtype)
        for first in range(0, len(lane), shape.lanes):
            some = slice(first, first + shape.lanes)
            used = -(-len(lane[some]) // tile)
            # The last tile is filled up with copies of the last lane.
            tiles: np.ndarray = np.empty((count, len(rows), tile), order.dtype)
            taken = flat.take(padded(lane[some], used * tile, np.intp).reshape(used, tile), 1)
            tiles[:used] = taken.swapaxes(0, 1)
            owners = padded(chain[some], shape.lanes, np.int32).reshape(count, tile)
            orders = *map(np.int32, (used, order.steps, order.points)), order.dtype(order.tolerance)
            stepped = np.asarray(kernel(tiles, owners, self.settings, self.pool, *orders))[:used]
            flat[:, lane[some]] = stepped.swapaxes(0, 1).reshape(len(rows), -1)[
                :, : len(lane[some])
            ]
        return Lanes(rows)
