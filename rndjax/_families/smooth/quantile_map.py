"""A quantile map: the log price as a rising function T of a standard normal score z.

The slope T′ is a quadratic spline with positive coefficients, and is constant beyond the outermost
knots. So T is a cubic in each cell between two knots, and both tails are lognormal.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._pricing.black import normal_cdf, normal_pdf
from rndjax._pricing.quadrature import NORMAL_REACH
from rndjax._solver.arrays import total
from rndjax._solver.loops import repeat

# The farthest S&P puts lie near a score of −4.3, and quotes resolve no detail under half a score.
EDGE, CELLS = 4.25, 34
WIDTH = 2 * EDGE / CELLS
KNOTS = np.linspace(-EDGE, EDGE, CELLS + 1)
# The score at which each coefficient of the spline counts most.
SCORES = np.linspace(-EDGE - WIDTH / 2, EDGE + WIDTH / 2, CELLS + 2)
FARTHEST = 1e3  # the score that stands for an endless range
_TAIL_CELLS = 8
_FIRST_STRIDE = 32  # of a binary search among the cells
_NEWTON_STEPS = 5  # enough for rounding error where the slope doubles from knot to knot
# Gauss and Legendre's rule on 0 to 1. Five points integrate a cell to about twelve digits.
_POINTS, _WEIGHTS = np.add(np.polynomial.legendre.leggauss(5), [[1], [0]]) / 2
# Row i says which cells lie below knot i. A product is faster than XLA's cumulative sum.
_BELOW = np.tri(CELLS + 1, CELLS, -1)


def _take(table: Array, index: Array) -> Array:
    """An entry from the last axis of `table`, whose other axes broadcast against `index`."""
    rank = max(table.ndim, index.ndim + 1)
    table, index = (lax.broadcast_to_rank(each, rank) for each in (table, index[..., None]))
    return jnp.take_along_axis(table, index, -1, mode="promise_in_bounds")[..., 0]


def _place(z: Array) -> tuple[Array, Array, Array]:
    """The cell of each score, the share of the way across it, and any excess beyond the knots."""
    inner = jnp.where(jnp.abs(z) > EDGE, jnp.sign(z) * EDGE, z)
    position = (inner + EDGE) / WIDTH
    index = jnp.clip(position.astype(np.int32), 0, CELLS - 1)
    return index, position - index, z - inner


def piece_index(z: Array, sign: Array) -> Array:
    """Which of a map's `pieces` serves the scores beyond z."""
    return _place(z)[0] + CELLS * (sign > 0)


class Cubic(NamedTuple):
    """T within a cell, as a polynomial in the share u of the way across it."""

    start: Array
    first: Array
    second: Array
    third: Array

    def value(self, u: Array) -> Array:
        return self.start + u * (self.first + u * (self.second + u * self.third))

    def slope(self, u: Array) -> Array:
        return self.first + u * (2 * self.second + 3 * u * self.third)

    def moment(self, order: Array, knot: Array, low: Array | float, high: Array | float) -> Array:
        """The integral of exp(order T) φ(z) from u = low to high, in the cell that has `knot`."""
        shape = (-1, *[1] * max(map(jnp.ndim, (*self, order, knot, low, high))))
        u = low + (high - low) * _POINTS.reshape(shape)
        heights = jnp.exp(order * self.value(u) - 0.5 * (knot + WIDTH * u) ** 2)
        return (
            total(_WEIGHTS.reshape(shape) * heights) * (high - low) * (WIDTH / np.sqrt(2 * np.pi))
        )


class Tails(NamedTuple):
    """T and T′ at the lowest knot, and at the highest."""

    low: Array
    low_slope: Array
    high: Array
    high_slope: Array

    def moments(self, order: Array, sign: Array, excess: Array) -> Array:
        """E[exp(order T)] in both tails, beyond a score that is `excess` outside the knots."""
        lower, upper = (self.low, -self.low_slope), (self.high, self.high_slope)
        (near, near_lean), (far, far_lean) = (
            [order * jnp.where(side > 0, *pair) for pair in zip(upper, lower, strict=True)]
            for side in (sign, -sign)
        )
        start, end = (EDGE + jax.nn.relu(side * excess) for side in (sign, -sign))
        # One call, because each is slow to compile.
        scores = jnp.broadcast_arrays(near_lean - start, end - far_lean, EDGE - far_lean)
        beyond, to_end, to_edge = lax.optimization_barrier(normal_cdf(jnp.stack(scores)))

        def whole(edge: Array, lean: Array) -> Array:
            return jnp.exp(edge + lean * (lean / 2 - EDGE))

        return whole(near, near_lean) * beyond + whole(far, far_lean) * (to_end - to_edge)


class Piece(NamedTuple):
    """A cell, and the moment of the whole cells to one side of it."""

    cell: Cubic
    beyond: Array

    def moment_beyond(self, tails: Tails, order: Array, z: Array, sign: Array) -> Array:
        """Every term is summed from the side of `sign`, so a far tail keeps all its digits."""
        (index, u, excess), upward = _place(z), sign > 0
        part = self.cell.moment(
            order, WIDTH * index - EDGE, jnp.where(upward, u, 0), jnp.where(upward, 1, u)
        )
        return tails.moments(order, sign, excess) + self.beyond + part


class QuantileMap(NamedTuple):
    """A batch of maps. Scores and log prices broadcast against the batch."""

    cells: Cubic  # with the cells on a last axis

    @classmethod
    def of(cls, median: Array, sigma: Array) -> Self:
        """From T(0), and the coefficients of T′ on a last axis."""
        left, middle, right = sigma[..., :-2], sigma[..., 1:-1], sigma[..., 2:]
        terms = (left + middle) / 2, (middle - left) / 2, (left - 2 * middle + right) / 6
        first, second, third = (WIDTH * term for term in terms)
        rise = (first + second + third) @ (_BELOW[:-1] - _BELOW[CELLS // 2]).T
        return cls(Cubic(median[..., None] + rise, first, second, third))

    def _cell(self, index: Array) -> Cubic:
        return Cubic(*(_take(table, index) for table in self.cells))

    def tails(self) -> Tails:
        low, high = (Cubic(*(table[..., at] for table in self.cells)) for at in (0, -1))
        one = jnp.ones(())
        return Tails(low.start, low.first / WIDTH, high.value(one), high.slope(one) / WIDTH)

    def at(self, z: Array) -> tuple[Array, Array]:
        """T(z) and T′(z)."""
        index, u, excess = _place(z)
        cell = self._cell(index)
        slope = cell.slope(u) / WIDTH
        return cell.value(u) + slope * excess, slope

    def score(self, log_price: Array) -> tuple[Array, Array]:
        """The z at which T(z) is this log price, and T′ there."""
        z = _score(self, log_price)
        return z, self.at(z)[1]

    def _cell_moments(self, order: Array) -> Array:
        return self.cells.moment(order[..., None], jnp.asarray(KNOTS[:-1]), 0.0, 1.0)

    def moment(self, order: Array) -> Array:
        """E[exp(order T)]."""
        tails = self.tails().moments(order, jnp.ones(()), jnp.asarray(-FARTHEST))
        return tails + self._cell_moments(order).sum(-1)

    def pieces(self, order: Array) -> Piece:
        """On a last axis, every cell with what lies below it, and then with what lies above it."""
        sums = self._cell_moments(order) @ np.concatenate([_BELOW[:-1], 1 - _BELOW[1:]]).T
        return Piece(Cubic(*(jnp.concatenate([each, each], -1) for each in self.cells)), sums)

    def moment_beyond(self, order: Array, z: Array, sign: Array) -> Array:
        """E[exp(order T)] over the scores above z for sign 1, and below it for sign −1."""
        piece = jax.tree.map(lambda table: _take(table, piece_index(z, sign)), self.pieces(order))
        return piece.moment_beyond(self.tails(), order, z, sign)

    def nodes(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Log prices and probabilities, on a new first axis, for the scores from low to high."""
        _, lower, _, upper = lax.stop_gradient(self.tails())
        shape = (-1, *[1] * max(low.ndim, high.ndim, lower.ndim))
        knots = np.r_[[-EDGE] * _TAIL_CELLS, KNOTS, [EDGE] * _TAIL_CELLS].reshape(shape)
        out = np.r_[np.linspace(1, 0, _TAIL_CELLS + 1) ** 1.5, [0] * (len(knots) - _TAIL_CELLS - 1)]
        # A fourth power moves the hump by four sigmas.
        far = NORMAL_REACH - EDGE + 4 * jnp.maximum(lower, upper)
        edges = jnp.clip(knots + (out[::-1] - out).reshape(shape) * far, low, high)
        length = (edges[1:] - edges[:-1])[:, None]
        z, weight = (
            each.reshape(-1, *edges.shape[1:])
            for each in (
                edges[:-1, None] + length * _POINTS.reshape(shape),
                length * _WEIGHTS.reshape(shape),
            )
        )
        return self.at(z)[0], weight * normal_pdf(z)


@jax.custom_jvp
def _score(maps: QuantileMap, log_price: Array) -> Array:
    def halve(turn: Array, index: Array) -> Array:
        tried = jnp.minimum(index + (_FIRST_STRIDE >> turn), CELLS - 1)
        return jnp.where(_take(maps.cells.start, tried) <= log_price, tried, index)

    def newton(_: Array, u: Array) -> Array:
        # Beyond the outermost knots T is straight, so a step from the knot is exact.
        inner = jnp.clip(u, 0, 1)
        return inner + (log_price - cell.value(inner)) / cell.slope(inner)

    shape = np.broadcast_shapes(maps.cells.start.shape[:-1], log_price.shape)
    index = repeat(_FIRST_STRIDE.bit_length(), halve, jnp.zeros(shape, np.int32))
    cell = maps._cell(index)
    chord = (log_price - cell.start) / (cell.first + cell.second + cell.third)
    return WIDTH * (index + repeat(_NEWTON_STEPS, newton, chord)) - EDGE


@_score.defjvp
def _score_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    z = _score(*primals)
    (_, slope), (moved, _) = jax.jvp(lambda maps: maps.at(z), primals[:1], tangents[:1])
    return z, (tangents[1] - moved) / slope
