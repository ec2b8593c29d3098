"""A family, an exercise style and a treatment of the mean: together, one least-squares problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rndjax._engine.arrays import Points, Rows, Setting, between, namespace, share_between, total
from rndjax._engine.exercise import EUROPEAN, Exercise
from rndjax._engine.feasible import Feasible
from rndjax._engine.models.family import Family, touches

# A free mean stays this far inside the limits on component means, so both simplices keep a size.
_MARGIN = 1e-4


class Terms(NamedTuple):
    family: Any
    mean: Array
    exercise: Any


class Local(NamedTuple):
    """The sum of squares at a point, with Jᵀr and JᵀJ in the free coordinates of its chart."""

    cost: Array
    gradient: Array
    curvature: Array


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
        terms, change = _push(lambda rows: self.terms(rows, setting), theta, basis)

        def add_block(index: Array, sums: Local) -> Local:
            # A dynamic slice that is fused into a formula stops XLA from vectorising it.
            points = Points(*lax.optimization_barrier(blocks.points[index]))

            def errors(terms: Terms) -> Array:
                return (self.prices(terms, points) - points.price) * points.root_weight

            return _add_squares(sums, *_push(errors, terms, change))

        zeros = jnp.zeros_like(basis[:, 0])
        sums = Local(zeros[0], zeros, zeros[:, None] * zeros)
        if self.mean == "penalty":
            growth = jnp.exp(setting.rate * setting.tau)
            sums = _add_squares(
                sums, (terms.mean[None] - 1) * growth, change.mean[:, None] * growth
            )
        return lax.fori_loop(0, blocks.filled, add_block, sums)


def _push(function: Callable[[Any], Any], at: Any, directions: Any) -> tuple[Any, Any]:
    """A function's value, and its derivative along each direction, each worked out once."""
    along = jax.vmap(lambda direction: jax.jvp(function, (at,), (direction,)), out_axes=(None, 0))
    return lax.optimization_barrier(along(directions))


def _add_squares(sums: Local, errors: Array, jacobian: Array) -> Local:
    rows = [jacobian[:, point] for point in range(len(errors))]
    return Local(
        sums.cost + total(error * error for error in errors),
        sums.gradient + total(row * error for row, error in zip(rows, errors, strict=True)),
        sums.curvature + total(row[:, None] * row for row in rows),
    )
