"""Projected Levenberg-Marquardt."""

import os
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._engine.arrays import total
from rndjax._engine.descent import Objective, Point
from rndjax._engine.feasible import Chart
from rndjax._engine.problem import Local

E = lambda k, d: type(d)(os.environ.get(k, d))


def solve(matrix: Array, right: Array) -> Array:
    """Solve a positive definite system in every lane. Batched LAPACK can deadlock threads."""
    row_number = jnp.arange(len(right))[:, None, None]

    def eliminate(pivot: Array, system: Array) -> Array:
        row, column = lax.optimization_barrier((system[pivot], system[:, pivot]))
        row = lax.optimization_barrier(row * (1 / column[pivot]))
        return jnp.where(row_number == pivot, row, system - column[:, None] * row)

    system = jnp.concatenate([matrix, right[:, None]], 1)
    return lax.fori_loop(0, len(right), eliminate, system)[:, -1]


def _bounded_step(chart: Chart, local: Local, damping: Array) -> Array:
    """The damped Gauss-Newton step, solved again with what crosses a bound held on it."""
    size = len(local.gradient)
    identity = jnp.eye(size, dtype=damping.dtype)[:, :, None]
    diagonal = jnp.stack([local.curvature[i, i] for i in range(size)])
    ridge = (
        damping
        * (
            E("DIAG", 1.0) * diagonal
            + E("RIDGE", 1e-3) / size * total(diagonal)
            + E("CR", 0.0) * local.cost
        )
        + 1e-30
    )
    damped = local.curvature + identity * lax.optimization_barrier(ridge)

    def attempt(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        held, step = state
        wanted = solve(
            jnp.where(held[:, None] > 0, identity, damped),
            jnp.where(held > 0, step, -local.gradient),
        )
        step = jnp.clip(wanted, -chart.position, 1 - chart.position)
        return jnp.where(step != wanted, 1, held), step

    held = chart.pressed(local.gradient).astype(damping.dtype)
    return lax.fori_loop(0, min(size, E("PASSES", 2)), attempt, (held, jnp.zeros_like(held)))[1]


class _Memory(NamedTuple):
    damping: Array
    cost: Array  # where the last step began
    promised: Array  # the fall that the linear model expected of it


@dataclass(frozen=True)
class LevenbergMarquardt:
    first_pace = E("LAM", 1e-2)

    def begin(self, theta: Array, pace: Array) -> _Memory:
        return _Memory(pace, jnp.full_like(pace, jnp.inf), jnp.ones_like(pace))

    def pace(self, memory: _Memory) -> Array:
        return memory.damping

    def resumed(self, pace: np.ndarray) -> np.ndarray:
        return np.minimum(pace, E("RES", 1e-4))

    def propose(
        self, memory: _Memory, objective: Objective, best: Point, last: Point, tolerance: Array
    ) -> tuple[Array, _Memory, Array]:
        cost, gradient, curvature = best.local
        rounding = float(jnp.finfo(cost.dtype).eps)
        first, failed = jnp.isinf(memory.cost), ~(cost < memory.cost)
        gain = (memory.cost - cost) / jnp.maximum(memory.promised, 1e-30)
        factor = jnp.where(
            failed, E("UP", 4.0), jnp.maximum(E("DOWN", 0.2), 1 - (2 * gain - 1) ** 3)
        )
        damping = jnp.where(first, 1, factor) * memory.damping
        damping = lax.optimization_barrier(jnp.clip(damping, E("FL", 4.0) * rounding, 1e12))

        chart = lax.optimization_barrier(objective.problem.feasible.chart(best.theta))
        step = _bounded_step(chart, best.local, damping)
        bend = lax.optimization_barrier(total(c * s for c, s in zip(curvature, step, strict=True)))
        promised = -total(lax.optimization_barrier(step * (2 * gradient + bend)))

        # Damping hides the gain along a flat valley, so a small promise counts only without it.
        negligible = tolerance * cost + (8 * rounding) ** 2
        hidden = jnp.where(failed, 1, 1 + damping / E("FLAT", 1e-6))
        converged = (jnp.abs(promised) * hidden <= negligible) | (damping >= 1e12)
        return best.theta + chart.move(step), _Memory(damping, cost, promised), converged
