"""The one loop that every solver runs in."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from rndjax._solver.arrays import Lanes, Setting
from rndjax._solver.family import Family
from rndjax._solver.objective import Blocks, Local, Problem
from rndjax._solver.schedule import Effort, Stage


class Objective(NamedTuple):
    """A problem with its data. Calling it linearises the sum of squares at a point."""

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

    A solver's memory lasts for one call of the loop, except for its `damping`, which a lane keeps.
    """

    def stages(self, family: Family, effort: Effort) -> list[Stage]: ...

    def begin(self, theta: Array, damping: Array) -> Any: ...

    def propose(
        self, memory: Any, objective: Objective, best: Point, last: Point, tolerance: Array
    ) -> tuple[Array, Any, Array]:
        """The next point, the new memory, and whether each lane has converged."""
        ...


class _State(NamedTuple):
    steps_taken: Array
    proposal: Array
    best: Point
    memory: Any
    damping: Array
    done: Array


def descend(
    objective: Objective, solver: Solver, lanes: Lanes, steps: Array | int, tolerance: Array
) -> Lanes:
    """Take up to `steps` steps in every lane. A lane's result never depends on another lane.

    A lane that is done at the start is not priced, and comes back with an infinite cost.
    """
    project = objective.problem.feasible.project

    def step(state: _State) -> _State:
        # Each barrier makes XLA store a result that many later loops read, and not redo it in each.
        trial = lax.optimization_barrier(project(state.proposal))
        last = Point(trial, objective(trial))
        # The first step only prices the start, so that the objective is compiled once.
        better = lax.optimization_barrier((last.local.cost < state.best.local.cost) & ~state.done)
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), last, state.best)
        best = lax.optimization_barrier(best)
        proposal, memory, converged = solver.propose(state.memory, objective, best, last, tolerance)
        damping = jnp.where(state.done, state.damping, memory.damping)
        return _State(
            state.steps_taken + 1, proposal, best, memory, damping, state.done | converged
        )

    theta, damping, size = lanes.theta, lanes.damping, objective.problem.degrees_of_freedom + 1
    unpriced = Point(theta, Local(jnp.full((size, size, *damping.shape), jnp.inf, theta.dtype)))
    start = _State(jnp.int32(0), theta, unpriced, solver.begin(theta, damping), damping, lanes.done)
    end = lax.while_loop(lambda at: (at.steps_taken <= steps) & ~at.done.all(), step, start)
    return Lanes.of(end.best.theta, end.best.local.cost, end.damping, end.done)
