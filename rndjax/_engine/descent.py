"""The one loop that every solver runs in."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._engine.arrays import Setting
from rndjax._engine.problem import Blocks, Local, Problem


class Objective(NamedTuple):
    problem: Problem
    setting: Setting
    blocks: Blocks

    def __call__(self, theta: Array) -> Local:
        return self.problem.linearise(theta, self.setting, self.blocks)


class Point(NamedTuple):
    theta: Array
    local: Local


class Solver(Protocol):
    """Proposes points. The loop projects them, prices them and remembers the best.

    A solver's `pace` is the one number that a lane keeps from one call of the loop to the next.
    """

    @property
    def first_pace(self) -> float: ...

    def resumed(self, pace: np.ndarray) -> np.ndarray:
        """The pace at which to go on, with more points or more digits."""
        ...

    def begin(self, theta: Array, pace: Array) -> Any: ...

    def propose(
        self, memory: Any, objective: Objective, best: Point, last: Point, tolerance: Array
    ) -> tuple[Array, Any, Array]:
        """The next point, the new memory, and whether each lane has converged."""
        ...

    def pace(self, memory: Any) -> Array: ...


class Descent(NamedTuple):
    theta: Array
    cost: Array
    pace: Array
    done: Array


def descend(
    objective: Objective,
    solver: Solver,
    theta: Array,
    pace: Array,
    steps: Array | int,
    tolerance: Array,
) -> Descent:
    """Take up to `steps` steps in every lane. A lane's result never depends on another lane."""
    project = objective.problem.feasible.project

    def unfinished(state: tuple) -> Array:
        count, *_, done = state
        return (count <= steps) & ~done.all()

    def step(state: tuple) -> tuple:
        count, proposal, best, memory, pace, done = state
        trial = lax.optimization_barrier(project(proposal))
        last = Point(trial, objective(trial))
        # The first step only prices the start, so that the objective is compiled once.
        better = lax.optimization_barrier((last.local.cost < best.local.cost) & ~done)
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), last, best)
        best = lax.optimization_barrier(best)
        proposal, memory, converged = solver.propose(memory, objective, best, last, tolerance)
        pace = jnp.where(done, pace, solver.pace(memory))
        return count + 1, proposal, best, memory, pace, done | converged

    size = objective.problem.degrees_of_freedom + 1
    unpriced = Point(theta, Local(jnp.full((size, size, *pace.shape), jnp.inf, theta.dtype)))
    start = (
        jnp.int32(0),
        theta,
        unpriced,
        solver.begin(theta, pace),
        pace,
        jnp.zeros(pace.shape, bool),
    )
    _, _, best, _, pace, done = lax.while_loop(unfinished, step, start)
    return Descent(best.theta, best.local.cost, pace, done)
