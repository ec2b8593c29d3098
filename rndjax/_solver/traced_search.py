"""The search with every lane kept in place, so that it can run inside a user's `jax.jit`."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._solver.arrays import Lanes
from rndjax._solver.descent import Objective, Solver, descend
from rndjax._solver.family import Starts
from rndjax._solver.loops import repeat
from rndjax._solver.schedule import Round, Stage
from rndjax._solver.search import FIRST_DAMPING, Found, leaders, resumed

# Implicit derivatives are only as accurate as the minimum that they are taken at.
_POLISH = Stage(1, np.inf, Round(np.float64, 400, 1e-13))
_GRID, _ZOOMS = np.linspace(0, 1, 17), 9  # each narrows the range eightfold


def traced_search(
    objective: Objective, solver: Solver, starts: Starts, stages: Sequence[Stage]
) -> Found:
    """The same search for one chain, all in float64, and in one loop that is compiled once."""
    groups = [group for group in (starts.main, starts.probes, starts.parent) if group is not None]
    lanes = Lanes.of(jnp.concatenate(groups, 1), 0, FIRST_DAMPING, False)
    place, stages = np.arange(lanes.cost.size)[:, None], [*stages, _POLISH]

    def run_stage(lanes: Lanes, orders: Array) -> tuple[Lanes, None]:
        steps, tolerance, keep, within = orders
        stepped = descend(objective, solver, Lanes(lanes.rows[..., 0]), steps, tolerance)
        lanes = leaders(Lanes(stepped.rows[..., None]), None, within, tolerance)
        return resumed(lanes, jnp.isinf(lanes.cost) | (place >= keep)), None

    orders = [
        (stage.round.steps * stage.repeats, stage.round.tolerance, after.keep, after.within)
        for stage, after in zip(stages, [*stages[1:], _POLISH], strict=True)
    ]
    lanes = lax.scan(run_stage, lanes, jnp.array(orders))[0]
    return Found(lanes.theta[:, 0], lanes.cost[0], lanes.done[0])  # the leader comes first


def line_search(costs: Callable[[Array], Array]) -> Found:
    """The least of the `costs` of one parameter, by ever finer grids: far less to compile."""

    def zoom(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        best, width, _cost = state
        grid = jnp.clip(best + width * (_GRID - 0.5), 0, 1)
        found = costs(grid[None])
        return grid[found.argmin()], width * (2 * _GRID[1]), found.min()

    best, _, cost = repeat(_ZOOMS, zoom, (np.float64(0.5), np.float64(1), np.float64(0)))
    return Found(best[None, None], cost[None], np.ones(1, bool))
