"""The compiled functions. Their shapes are fixed, so that a new panel compiles nothing."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rndjax._engine.arrays import Points, Rows, Setting
from rndjax._engine.descent import Objective, Solver, descend
from rndjax._engine.problem import Blocks, Problem

BLOCK = 8  # points that are priced together


class Shape(NamedTuple):
    """The fixed sizes of a call."""

    tile: int  # lanes that step together: on a CPU, few enough to stay in its cache
    lanes: int
    chains: int
    points: int
    widest: int  # points in one chain


class Pool(NamedTuple):
    """The points of many chains, end to end."""

    points: Rows  # (point, field of Points)
    first: Rows
    size: Rows


def _gather(scratch: Array, pool: Pool, chain: Array, limit: Array) -> Blocks:
    """Lay each lane's points out along the lanes; at most `limit` of them, evenly spread."""
    first, count = pool.first[chain], pool.size[chain]
    taken = jnp.minimum(count, limit)
    stride = count.astype(scratch.dtype) / taken.astype(scratch.dtype)

    def fill(index: Array, scratch: Array) -> Array:
        place = index * BLOCK + jnp.arange(BLOCK, dtype=count.dtype)[:, None]
        source = first + ((place.astype(stride.dtype) + 0.5) * stride).astype(count.dtype)
        # The pool's first point has no weight.
        source = lax.optimization_barrier(jnp.where(place < taken, source, 0))
        block = pool.points.at[source].get(mode="promise_in_bounds")
        return scratch.at[index].set(jnp.moveaxis(block, -1, 0).astype(scratch.dtype))

    blocks = (taken.max() + BLOCK - 1) // BLOCK
    return Blocks(lax.fori_loop(jnp.zeros_like(blocks), blocks, fill, scratch), blocks)


def advance(
    problem: Problem,
    solver: Solver,
    shape: Shape,
    state: Array,
    chain: Array,
    settings: Array,
    pool: Pool,
    orders: Array,
) -> Array:
    """Step the first lanes of `state`, whose rows are the parameters, cost, pace and done.

    `orders` holds the number of lanes, the steps, the limit on points and the tolerance.
    """
    lanes, steps, limit = orders[:3].astype(jnp.int32)
    tolerance = orders[3].astype(state.dtype)

    def run_tile(index: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        state, scratch = carried
        rows = lax.dynamic_slice_in_dim(state, index * shape.tile, shape.tile, 1)
        owner = lax.dynamic_slice_in_dim(chain, index * shape.tile, shape.tile)
        setting = Setting(*lax.optimization_barrier(settings[owner].T.astype(state.dtype)))
        blocks = _gather(scratch, pool, owner, limit)
        objective = Objective(problem, setting, blocks)
        end = descend(objective, solver, rows[:-3], rows[-2], steps, tolerance)
        rows = jnp.vstack([end.theta, end.cost, end.pace, end.done.astype(state.dtype)])
        return lax.dynamic_update_slice_in_dim(state, rows, index * shape.tile, 1), blocks.points

    scratch = jnp.zeros(
        (shape.widest // BLOCK, len(Points._fields), BLOCK, shape.tile), state.dtype
    )
    return lax.fori_loop(0, (lanes + shape.tile - 1) // shape.tile, run_tile, (state, scratch))[0]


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
