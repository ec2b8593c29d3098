"""A family, an exercise style and a treatment of the mean: together, one least-squares problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._engine.arrays import Points, Rows, Setting, between, namespace, share_between, total
from rndjax._engine.exercise import EUROPEAN, Exercise
from rndjax._engine.feasible import Feasible
from rndjax._engine.loops import entry, repeat
from rndjax._engine.models.family import Family, touches

# A free mean stays this far inside the limits on component means, so both simplices keep a size.
_MARGIN = 1e-4


class Terms(NamedTuple):
    family: Any
    mean: Array
    exercise: Any


class Local(NamedTuple):
    """The sum of squares near a point, in the free coordinates of its chart.

    All of it is in AᵀA, for A the Jacobian with the errors as a last column. One array makes one
    loop for XLA to compile and run where three would make three.
    """

    products: Array

    @property
    def cost(self) -> Array:
        return self.products[-1, -1]

    @property
    def gradient(self) -> Array:
        return self.products[-1, :-1]

    @property
    def curvature(self) -> Array:
        return self.products[:-1, :-1]


class Blocks(NamedTuple):
    """Points in blocks of a fixed size, of which only the first `filled` are read."""

    points: Array  # (block, field of Points, point, lane)
    filled: Array | int


@dataclass(frozen=True)
class Problem:
    """Rows of parameters: the family's, then the mean if it is free, then the exercise style's."""

    family: Family
    exercise: Exercise = EUROPEAN
    mean: str = "forward"

    @property
    def feasible(self) -> Feasible:
        return Feasible(self.family.simplex)

    @property
    def free_mean(self) -> bool:
        return self.mean != "forward"

    @property
    def rows(self) -> int:
        return self.family.rows + self.free_mean + self.exercise.rows

    @property
    def degrees_of_freedom(self) -> int:
        return self.rows - 2 * bool(self.family.simplex)

    @property
    def shape_parameters(self) -> int:
        return self.degrees_of_freedom - self.exercise.rows - self.free_mean

    def mean_of(self, theta: Rows, setting: Setting) -> Rows:
        if not self.free_mean:
            return namespace(theta).ones_like(theta[0])
        share = _MARGIN + (1 - 2 * _MARGIN) * theta[self.family.rows]
        return between(setting.mean_low, setting.mean_high, share)

    def exercise_rows(self, theta: Rows) -> Rows:
        return theta[self.rows - self.exercise.rows :]

    def complete(
        self, family_rows: Rows, mean: Rows, exercise_rows: Rows, setting: Setting
    ) -> Rows:
        """All rows of each start, of shape (row, start, chain)."""
        xp, shape = namespace(family_rows), family_rows.shape[1:]
        share = share_between(setting.mean_low, setting.mean_high, mean)
        mean_row = [xp.clip((share - _MARGIN) / (1 - 2 * _MARGIN), 0, 1)] * self.free_mean
        others = (xp.broadcast_to(row, (1, *shape)) for row in (*mean_row, *exercise_rows))
        return xp.concatenate([family_rows, *others])

    def at_bound(self, theta: Rows) -> Rows:
        rows = self.family.rows
        return self.family.at_bound(theta[:rows]) | (self.free_mean and touches(theta[rows]))

    def terms(self, theta: Array, setting: Setting) -> Terms:
        mean = self.mean_of(theta, setting)
        family = self.family.terms(theta[: self.family.rows], mean, setting)
        return Terms(family, mean, self.exercise.terms(self.exercise_rows(theta), family, setting))

    def prices(self, terms: Terms, points: Points) -> Array:
        value = self.family.value(terms.family, points)
        return self.exercise.price(value, terms.mean, terms.exercise, points)

    def linearise(self, theta: Array, setting: Setting, blocks: Blocks) -> Local:
        basis = self.feasible.chart(theta).basis
        terms, change = lax.optimization_barrier(
            _push(lambda x: self.terms(x, setting), theta, basis)
        )

        def add_block(index: Array, products: Array) -> Array:
            # A dynamic slice that is fused into a formula stops XLA from vectorising it.
            points = Points(*lax.optimization_barrier(entry(blocks.points, index)))

            def errors(terms: Terms) -> Array:
                return (self.prices(terms, points) - points.price) * points.root_weight

            return products + _products(*_push(errors, terms, change))

        products = jnp.zeros((len(basis), len(basis), theta.shape[1]), theta.dtype)
        if self.mean == "penalty":
            growth = jnp.exp(setting.rate * setting.tau)
            products = _products((terms.mean[None] - 1) * growth, change.mean[:, None] * growth)
        return Local(repeat(blocks.filled, add_block, products))


def _push(function: Callable[[Any], Any], at: Any, directions: Any) -> tuple[Any, Any]:
    """A function's value, and its derivative along each direction."""
    along = jax.vmap(lambda direction: jax.jvp(function, (at,), (direction,)), out_axes=(None, 0))
    return along(directions)


def _products(errors: Array, jacobian: Array) -> Array:
    """The errors take the place of the derivative along the chart's last direction, which is 0."""
    is_last = (np.arange(len(jacobian)) == len(jacobian) - 1).astype(errors.dtype)[:, None, None]
    table = lax.optimization_barrier(jacobian + is_last * lax.optimization_barrier(errors))
    return total(table[:, None, point] * table[:, point] for point in range(len(errors)))
