"""The compiled functions. Their shapes are fixed, so that a new panel compiles nothing."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._engine.arrays import Points, Rows, Setting
from rndjax._engine.descent import Objective, Solver, descend
from rndjax._engine.loops import entry, repeat, with_entry
from rndjax._engine.problem import Blocks, Problem

BLOCK = 8  # points that are priced together


class Shape(NamedTuple):
    """The fixed sizes of a call."""

    tile: int  # lanes that step together: on a CPU, few enough to stay in its cache
    lanes: int
    chains: int
    points: int
    widest: int  # points in one chain

    def tiled(self, dtype: type) -> tuple[int, int]:
        """Tiles, and lanes in each: twice as many in float32, where they take half the room."""
        tile = min(self.tile * 8 // np.dtype(dtype).itemsize, self.lanes)
        return self.lanes // tile, tile


class Pool(NamedTuple):
    """The points of many chains, end to end."""

    points: Rows  # (point, field of Points)
    first: Rows
    size: Rows


def _gather(scratch: Array, pool: Pool, chain: Array, limit: Array) -> Blocks:
    """Lay each lane's points out along the lanes; at most `limit` of them, evenly spread."""
    first, size = _rows(pool.first, chain), _rows(pool.size, chain)
    taken = jnp.minimum(size, limit)
    stride = size.astype(scratch.dtype) / taken.astype(scratch.dtype)

    def fill(index: Array, scratch: Array) -> Array:
        place = index * BLOCK + np.arange(BLOCK, dtype=np.int32)[:, None]
        source = first + ((place.astype(stride.dtype) + 0.5) * stride).astype(np.int32)
        # The pool's first point has no weight.
        block = _rows(pool.points, lax.optimization_barrier(jnp.where(place < taken, source, 0)))
        return with_entry(scratch, index, jnp.moveaxis(block, -1, 0).astype(scratch.dtype))

    blocks = lax.div(taken.max() + BLOCK - 1, jnp.int32(BLOCK))
    return Blocks(repeat(blocks, fill, scratch), blocks)


def _rows(table: Array, index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def advance(
    problem: Problem,
    solver: Solver,
    shape: Shape,
    state: Array,
    chain: Array,
    settings: Array,
    pool: Pool,
    tiles: Array,
    steps: Array,
    limit: Array,
    tolerance: Array,
) -> Array:
    """Step the first `tiles` of `state` (tile, row, lane), on at most `limit` points a chain.

    A lane's rows are its parameters, then its cost, its pace and whether it is done.
    """

    def run_tile(index: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        state, scratch = carried
        rows, owner = entry(state, index), entry(chain, index)
        setting = Setting(*lax.optimization_barrier(_rows(settings, owner).T.astype(state.dtype)))
        blocks = _gather(scratch, pool, owner, limit)
        objective = Objective(problem, setting, blocks)
        end = descend(objective, solver, rows[:-3], rows[-2], steps, tolerance)
        rows = jnp.vstack([end.theta, end.cost, end.pace, end.done.astype(state.dtype)])
        return with_entry(state, index, rows), blocks.points

    blocks = shape.widest // BLOCK, len(Points._fields), BLOCK, state.shape[2]
    return repeat(tiles, run_tile, (state, jnp.zeros(blocks, state.dtype)))[0]


def describe(
    problem: Problem, theta: Array, settings: Array, quotes: Array, chain: Array
) -> tuple[Array, Any, Array]:
    """The fitted price of every quote, and every chain's distribution and moments."""
    setting = Setting(*settings.T)
    terms = lax.optimization_barrier(problem.terms(theta, setting))
    by_quote = lax.optimization_barrier(jax.tree.map(lambda x: x[..., chain], terms))
    strike, sign = quotes[:, None]
    prices = problem.prices(by_quote, Points(strike, jnp.log(strike), sign, None, None))
    fitted = problem.family.distribution(terms.family, setting.forward)
    moments = jnp.stack([fitted.mean(), fitted.sd(), fitted.skewness(), fitted.kurtosis()])
    return prices[0], jax.tree.leaves(fitted), moments
