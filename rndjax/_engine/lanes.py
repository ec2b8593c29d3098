"""A chunk of chains on a device, and the calls that step and describe its lanes."""

from typing import Any, NamedTuple

import jax
import numpy as np

from rndjax._engine.arrays import Points, Setting
from rndjax._engine.compiler import advance_call, compiled, describe_call
from rndjax._engine.descent import Solver
from rndjax._engine.kernels import Pool, Shape
from rndjax._engine.problem import Problem

COST, PACE, DONE = -3, -2, -1  # the rows of a lane's state that follow its parameters
ALL_POINTS = 1 << 30


class Round(NamedTuple):
    """One call's worth of steps."""

    dtype: type
    steps: int
    tolerance: float
    points: int = ALL_POINTS


def padded(rows: np.ndarray, size: int, dtype: type) -> np.ndarray:
    """Repeat the last entry of the last axis up to `size`."""
    out: np.ndarray = np.empty((*rows.shape[:-1], size), dtype)
    out[..., : rows.shape[-1]], out[..., rows.shape[-1] :] = rows, rows[..., -1:]
    return out


def setting_table(setting: Setting | np.ndarray, shape: Shape) -> np.ndarray:
    return np.ascontiguousarray(padded(np.asarray(setting), shape.chains, np.float64).T)


class Chunk:
    def __init__(self, device: Any, shape: Shape, points: Points, offsets: np.ndarray) -> None:
        self.device, self.shape, self.counts = device, shape, np.diff(offsets)
        # Lanes of like width share a tile, so that little of it is padding.
        self.by_width = np.argsort(self.counts, kind="stable")
        table = np.zeros((shape.points, len(points)))
        table[0] = Points(strike=1, log_strike=0, sign=1, price=0, root_weight=0)
        np.stack(points, axis=1, out=table[1 : offsets[-1] + 1])
        first, count = padded(np.stack([offsets[:-1] + 1, self.counts]), shape.chains, np.int32)
        self._pool = jax.device_put(Pool(table, first, count), device)

    def use(self, setting: Setting) -> None:
        self.setting = setting
        self._settings = jax.device_put(setting_table(setting, self.shape), self.device)

    def advance(
        self, problem: Problem, solver: Solver, state: np.ndarray, live: np.ndarray, order: Round
    ) -> None:
        """Step, in place, the lanes of `state` (row, start, chain) that are `live`."""
        shape = self.shape
        place, start = np.nonzero(live.T[self.by_width])
        chain = self.by_width[place]
        lane, flat = start * len(self.counts) + chain, state.reshape(len(state), -1)
        kernel = compiled(self.device, advance_call, problem, solver, shape, order.dtype).result()
        tiles, tile = shape.tiled(order.dtype)
        for first in range(0, len(lane), shape.lanes):
            some = slice(first, first + shape.lanes)
            count = len(lane[some])
            used = -(-count // tile)
            # The last tile is filled up with copies of the last lane.
            rows: np.ndarray = np.empty((tiles, len(state), tile), order.dtype)
            taken = flat.take(padded(lane[some], used * tile, np.intp).reshape(used, tile), 1)
            rows[:used] = taken.swapaxes(0, 1)
            owners = padded(chain[some], shape.lanes, np.int32).reshape(tiles, tile)
            orders = *map(np.int32, (used, order.steps, order.points)), order.dtype(order.tolerance)
            stepped = np.asarray(kernel(rows, owners, self._settings, self._pool, *orders))
            flat[:, lane[some]] = stepped[:used].swapaxes(0, 1).reshape(len(state), -1)[:, :count]


class Description(NamedTuple):
    prices: np.ndarray  # over the discounted forward
    parameters: list[np.ndarray]  # the leaves of the batch of distributions
    moments: np.ndarray  # (chain, mean sd skewness kurtosis)


def describe(
    device: Any,
    shape: Shape,
    problem: Problem,
    theta: np.ndarray,
    setting: Setting | np.ndarray,
    quotes: np.ndarray,
    owner: np.ndarray,
) -> Description:
    """Price `quotes` (scaled strike, and sign), each on the chain that owns it."""
    size = theta.shape[1]
    prices, parameters, moments = compiled(device, describe_call, problem, shape).result()(
        padded(theta, shape.chains, np.float64),
        setting_table(setting, shape),
        padded(quotes, shape.points, np.float64),
        padded(owner, shape.points, np.int32),
    )
    return Description(
        np.asarray(prices)[: len(owner)],
        [np.asarray(leaf)[:size] for leaf in parameters],
        np.asarray(moments).T[:size],
    )
