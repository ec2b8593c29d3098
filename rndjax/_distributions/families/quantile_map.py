"""A quantile map: the log price as a rising function T of a standard normal score z.

The slope T′ is a quadratic spline with positive coefficients, and is constant beyond the outermost
knots. So T is a cubic in each cell between two knots, and both tails are lognormal.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._distributions.arrays import Values, namespace
from rndjax._distributions.pricers.black import normal_cdf, normal_pdf
from rndjax._distributions.quadrature import NORMAL_REACH
from rndjax._runtime.loops import repeat

# The farthest S&P puts lie near a score of −4.3, and quotes resolve no detail under half a score.
EDGE, CELLS = 4.25, 34
WIDTH = 2 * EDGE / CELLS
KNOTS = np.linspace(-EDGE, EDGE, CELLS + 1)
# The score at which each coefficient of the spline counts most.
SCORES = np.linspace(-EDGE - WIDTH / 2, EDGE + WIDTH / 2, CELLS + 2)
FARTHEST = 1e3  # the score that stands for an endless range
_TAIL_CELLS = 8
_NEWTON_STEPS = 5  # enough for rounding error where the slope doubles from knot to knot
# Gauss and Legendre's rule on 0 to 1. Five points integrate a cell to about twelve digits.
_POINTS, _WEIGHTS = np.add(np.polynomial.legendre.leggauss(5), [[1], [0]]) / 2
# The two tails count as cells, the first and the last. Each cell is measured from its lower knot,
# but the first from its upper one.
_LAST = CELLS + 1
_ORIGINS = np.append(-EDGE, KNOTS)


# What the three coefficients of T′ that act in a cell add to each term of its `Cubic`.
_LOCAL = WIDTH / 6 * np.array([[5.0, 1, 0], [3, 3, 0], [-3, 3, 0], [1, -2, 1]])


def by_coefficient(by_term: Values, cell: Values) -> Values:
    """Turn derivatives in the four terms of these cells into derivatives in T′'s coefficients."""
    xp, start, local = namespace(by_term), by_term[..., :1], by_term @ _LOCAL
    place, first = np.arange(len(SCORES), dtype=np.int32), xp.maximum(cell - 1, 0)[..., None]
    found = xp.where(place < first, WIDTH * start, 0)
    for step in range(3):
        found = xp.where(place - step == first, local[..., step, None], found)
    # T is measured from the middle knot.
    return found - start * np.r_[[WIDTH] * (CELLS // 2), _LOCAL[0], [0] * (CELLS // 2 - 1)]


def _cubics() -> np.ndarray:
    """What each coefficient of T′ adds to each cell's `Cubic`: (coefficient, cell, term)."""
    terms = np.tile(np.eye(4), (_LAST + 1, 1, 1))
    terms[::_LAST, 2:] = 0  # the tails are straight
    return by_coefficient(terms, np.arange(_LAST + 1)[:, None]).transpose(2, 0, 1).copy()


def lies_beyond(cell: Values, sign: Values) -> Values:
    """On a new last axis, which cells lie above each cell for sign 1, and below it for sign −1."""
    xp = namespace(cell)
    # In a tail, `beyond` takes away what lies farther out.
    edge = xp.where(cell == xp.where(sign > 0, 0, _LAST), cell - sign, cell)
    return sign[..., None] * (np.arange(_LAST + 1.0) - edge[..., None]) > 0


CUBICS = _cubics()
# A product with this beats XLA's cumulative sum.
_SUMS_BEYOND = 1.0 * np.vstack(lies_beyond(np.arange(_LAST + 1), np.array([[-1], [1]]))).T
# Quadrature cuts each tail into stretches that lengthen outwards. These are their edges: the knot,
# and the share of the tail's reach that is added to it; and then the cell of each stretch.
_OUTWARDS = np.r_[np.linspace(1, 0, _TAIL_CELLS + 1) ** 1.5, [0] * (CELLS + _TAIL_CELLS)]
_EDGES = np.r_[[-EDGE] * _TAIL_CELLS, KNOTS, [EDGE] * _TAIL_CELLS], _OUTWARDS[::-1] - _OUTWARDS
_STRETCH_CELLS = np.r_[[0] * _TAIL_CELLS, 1:_LAST, [_LAST] * _TAIL_CELLS]


def _fixed_nodes() -> tuple[np.ndarray, np.ndarray]:
    """For scores that cover the whole line, what each coefficient adds to T, and their weights."""
    edges = _EDGES[0] + _EDGES[1] * (NORMAL_REACH + 2 - EDGE)
    length = np.diff(edges)[:, None]
    z = edges[:-1, None] + length * _POINTS
    powers = ((z - _ORIGINS[_STRETCH_CELLS, None]) / WIDTH)[..., None] ** np.arange(4)
    rises = np.einsum("cst,spt->spc", CUBICS[:, _STRETCH_CELLS], powers)
    weights = length * _WEIGHTS * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return rises.reshape(-1, len(SCORES)), weights.ravel()


NODE_RISES, NODE_WEIGHTS = _fixed_nodes()


def _take(table: Array, index: Array) -> Array:
    """A row of a batch of tables, which broadcasts against `index`."""
    *batch, rows, size = table.shape
    firsts = rows * np.arange(math.prod(batch), dtype=np.int32).reshape(batch)
    chosen = table.reshape(-1, size).at[firsts + index]
    return chosen.get(mode="promise_in_bounds", wrap_negative_indices=False)


def _place(z: Array) -> tuple[Array, Array]:
    """The cell of each score, and the knot from which that is measured."""
    index = jnp.clip(jnp.floor((lax.stop_gradient(z) + EDGE) * (1 / WIDTH)) + 1, 0, _LAST)
    return index.astype(np.int32), WIDTH * jnp.maximum(index - 1, 0) - EDGE


class Cubic(NamedTuple):
    """T within a cell, as a polynomial in the share u of the way across it."""

    start: Array
    first: Array
    second: Array
    third: Array

    @classmethod
    def of(cls, terms: Array) -> Self:
        return cls(*(terms[..., term] for term in range(4)))

    def value(self, u: Array) -> Array:
        return self.start + u * (self.first + u * (self.second + u * self.third))

    def slope(self, u: Array) -> Array:
        return self.first + u * (2 * self.second + 3 * u * self.third)

    def moment(self, order: Array, knot: Values, low: Values, high: Values) -> Array:
        """The integral of exp(order T) φ(z) from u = low to high, in the cell that has `knot`."""
        shape = (-1, *[1] * max(map(np.ndim, (*self, order, knot, low, high))))
        u = low + (high - low) * _POINTS.reshape(shape)
        heights = jnp.exp(order * self.value(u) - 0.5 * (knot + WIDTH * u) ** 2)
        return jnp.tensordot(_WEIGHTS * (WIDTH / np.sqrt(2 * np.pi)), heights, 1) * (high - low)

    def tail_moment(self, order: Array, side: Values, z: Values) -> tuple[Array, Array]:
        """In the tail on this side, the same integral from z outwards is the first × N(second)."""
        lean = order * self.first * (side / WIDTH)
        return jnp.exp(order * self.start + lean * (lean / 2 - EDGE)), lean - side * z


def beyond(cell: Cubic, order: Array, z: Array, sign: Array) -> tuple[Array, Array]:
    """The part of E[exp(order T)] beyond z that lies in z's own cell, and the whole probability.

    Every term is summed from the side of `sign`, so a far tail keeps all its digits.
    """
    index, knot = _place(z)
    side = (index == _LAST).astype(z.dtype) - (index == 0)
    u, end = (jnp.where(side == 0, each, 0) for each in ((z - knot) * (1 / WIDTH), sign > 0))
    size, score = cell.tail_moment(order, side, z)
    # One call, because each is slow to compile.
    share, chance = lax.optimization_barrier(
        normal_cdf(jnp.stack(jnp.broadcast_arrays(score, -sign * z)))
    )
    return sign * (cell.moment(order, knot, u, end) + side * size * share), chance


class QuantileMap(NamedTuple):
    """A batch of maps. Scores and log prices broadcast against the batch."""

    cells: Array  # (..., cell, term of its `Cubic`)

    @classmethod
    def of(cls, median: Array, sigma: Array) -> Self:
        """From T(0), and the coefficients of T′ on a last axis."""
        return cls(jnp.tensordot(sigma, CUBICS, 1)).shifted(median)

    def shifted(self, change: Array) -> Self:
        return type(self)(self.cells + change[..., None, None] * np.eye(4)[0])

    def at(self, z: Array) -> tuple[Array, Array]:
        """T(z) and T′(z)."""
        index, knot = _place(z)
        cell, u = Cubic.of(_take(self.cells, index)), (z - knot) * (1 / WIDTH)
        return cell.value(u), cell.slope(u) * (1 / WIDTH)

    def score(self, log_price: Array) -> Array:
        """The z at which T(z) is this log price."""
        return _score(self, log_price)

    def cell_moments(self, order: Array) -> Array:
        """What each cell, on a last axis, adds to E[exp(order T)]."""
        order, sides = order[..., None], np.array([-1.0, 1.0])
        inner = Cubic.of(self.cells[..., 1:-1, :]).moment(order, KNOTS[:-1], 0.0, 1.0)
        size, score = Cubic.of(self.cells[..., ::_LAST, :]).tail_moment(order, sides, sides * EDGE)
        tails = size * normal_cdf(score)
        return jnp.concatenate([tails[..., :1], inner, tails[..., 1:]], -1)

    def around(self, cell_moments: Array, z: Array, sign: Array) -> tuple[Array, Cubic, Array]:
        """The position and the terms of the cell of z, and the moment of the cells beyond that."""
        index, sums = _place(z)[0], (cell_moments @ _SUMS_BEYOND)[..., None]
        rest = _take(sums, index + np.int32(_LAST + 1) * (sign > 0))[..., 0]
        return index, Cubic.of(_take(self.cells, index)), rest

    def beyond(self, order: Array, z: Array, sign: Array) -> tuple[Array, Array]:
        """E[exp(order T)] and the probability, above z for sign 1 and below it for sign −1."""
        _, cell, rest = self.around(self.cell_moments(order), z, sign)
        within, chance = beyond(cell, order, z, sign)
        return rest + within, chance

    def nodes(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Log prices and probabilities, on a new first axis, for the scores from low to high."""
        steepest = lax.stop_gradient(self.cells[..., ::_LAST, 1]).max(-1) / WIDTH
        shape = (-1, *[1] * max(low.ndim, high.ndim, steepest.ndim))
        knots, outwards = (each.reshape(shape) for each in _EDGES)
        # A fourth power moves the hump by four sigmas.
        edges = jnp.clip(knots + outwards * (NORMAL_REACH - EDGE + 4 * steepest), low, high)
        # A stretch between two edges lies in a known cell, unless it is empty.
        cells = jnp.moveaxis(lax.broadcast_to_rank(self.cells, len(shape) + 1), -2, 0)
        cells = cells[_STRETCH_CELLS]
        length = (edges[1:] - edges[:-1])[:, None]
        z = edges[:-1, None] + length * _POINTS.reshape(shape)
        u = (z - _ORIGINS[_STRETCH_CELLS].reshape(shape)[:, None]) * (1 / WIDTH)
        log_x = Cubic.of(cells[:, None]).value(u)
        # The nodes of an empty stretch have no weight, but must still lie within the range.
        log_x = jnp.clip(log_x, self.at(edges[0])[0], self.at(edges[-1])[0])
        weight = length * _WEIGHTS.reshape(shape) * normal_pdf(z)
        return log_x.reshape(-1, *log_x.shape[2:]), weight.reshape(-1, *weight.shape[2:])


@jax.custom_jvp
@jax.jit
def _score(maps: QuantileMap, log_price: Array) -> Array:
    def newton(_: Array, u: Array) -> Array:
        # Beyond the outermost knots T is straight, so a step from within is exact.
        inner = jnp.clip(u, 0, 1)
        return inner + (log_price - cell.value(inner)) / cell.slope(inner)

    index = (maps.cells[..., 1:, 0] <= log_price[..., None]).sum(-1, np.int32)
    cell = Cubic.of(_take(maps.cells, index))
    chord = (log_price - cell.start) / (cell.first + cell.second + cell.third)
    return WIDTH * (jnp.maximum(index - 1, 0) + repeat(_NEWTON_STEPS, newton, chord)) - EDGE


@_score.defjvp
def _score_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    z = _score(*primals)
    # T is linear in the cells' terms.
    return z, (tangents[1] - tangents[0].at(z)[0]) / primals[0].at(z)[1]
