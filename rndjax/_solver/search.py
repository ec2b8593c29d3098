"""Many starts for a few cheap steps, then ever fewer for longer, in ever higher precision.

`search` runs on the host, which drops lanes between rounds and so does the least work.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rndjax._solver.arrays import Lanes, Values, namespace
from rndjax._solver.family import Starts
from rndjax._solver.schedule import Round, Stage

FIRST_DAMPING = 3e-3  # tuned with the factors of Levenberg-Marquardt
_RESUMED_DAMPING = 1e-5  # a lane that goes on with more points or digits is near its minimum
_CRAWL = 1e-4  # a whole round that lowers the cost by less than this share ends a lane
_SAME = 1e-4  # lanes whose costs differ by less than this share have found the same minimum

Advance = Callable[[Lanes, Round], Lanes]


class Found(NamedTuple):
    """The best fit of each chain."""

    theta: Values  # (parameter, chain)
    cost: Values
    converged: Values


def leaders(lanes: Lanes, keep: int | None, within: Values, tolerance: Values) -> Lanes:
    """Each chain's distinct lanes, best first. The places of the others have an infinite cost."""
    xp, chain = namespace(lanes.rows), np.arange(lanes.rows.shape[2])
    cost = xp.where(lanes.cost >= 0, lanes.cost, np.inf)
    order = xp.argsort(cost, axis=0, stable=True)
    cost = cost[order, chain]
    repeated = cost[1:] <= cost[:-1] * (1 + xp.maximum(tolerance, _SAME))
    cost = xp.concatenate(
        [cost[:1], xp.where(repeated | (cost[1:] > cost[0] * within), np.inf, cost[1:])]
    )
    kept = xp.argsort(xp.isinf(cost), axis=0, stable=True)[:keep]
    flat = lanes.rows.reshape(len(lanes.rows), -1)
    return Lanes(flat.take(order[kept, chain] * len(chain) + chain, 1)).updated(cost[kept, chain])


def resumed(lanes: Lanes, done: Values = False) -> Lanes:
    damping = namespace(lanes.rows).minimum(lanes.damping, _RESUMED_DAMPING)
    return lanes.updated(damping=damping, done=done)


def best_of(lanes: Lanes) -> Found:
    best = leaders(lanes, 1, np.inf, 0)
    return Found(best.theta[:, 0], best.cost[0], best.done[0])


def _staged(
    advance: Advance, theta: np.ndarray, stages: Sequence[Stage], wanted: np.ndarray | bool = True
) -> Lanes:
    """Take the `wanted` chains' starts (parameter, start, chain) through the stages."""
    lanes, last = Lanes.of(theta, np.where(wanted, 0, np.inf), FIRST_DAMPING, False), None
    for stage in stages:
        for repeat in range(stage.repeats):
            if last:
                lanes = leaders(lanes, stage.keep, stage.within, last.tolerance)
                if last._replace(steps=0) != stage.round._replace(steps=0):
                    lanes = resumed(lanes)  # it has not converged on these points and digits
            live, before, last = lanes.live, lanes.cost.copy(), stage.round
            if not live.any():
                break
            lanes = advance(lanes, stage.round)
            if repeat and stage.round.tolerance:
                crawling = live & (lanes.cost > before * (1 - _CRAWL))
                lanes = lanes.updated(done=lanes.done | crawling)
    return lanes


def search(
    advance: Advance, starts: Starts, stages: Sequence[Stage], parent_cost: Values = np.inf
) -> Found:
    """The best end of each chain's starts, which costs no more than its parent's fit does."""
    theta, first = starts.main, stages[0].round
    if starts.probes is not None:
        brief = first._replace(steps=int(round(first.steps * starts.probe_effort, 6)))
        probed = _staged(advance, starts.probes, [stages[0]._replace(round=brief)])
        theta = np.concatenate([theta, leaders(probed, starts.probes_kept, np.inf, 0).theta], 1)
    found = best_of(_staged(advance, theta, stages))
    worse = ~(found.cost <= parent_cost)
    if starts.parent is None or not worse.any():
        return found
    again = best_of(_staged(advance, starts.parent, stages[-1:], worse))
    return Found(
        *(np.where(again.cost < found.cost, *pair) for pair in zip(again, found, strict=True))
    )
