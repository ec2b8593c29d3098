"""Many starts for a few cheap steps, then ever fewer for longer, in ever higher precision."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rndjax._engine.descent import Solver
from rndjax._engine.lanes import COST, DONE, PACE, Chunk, Round
from rndjax._engine.problem import Problem

_CRAWL = 1e-4  # a whole round that lowers the cost by less than this share ends a lane


class Stage(NamedTuple):
    """Keep each chain's best `keep` lanes that cost under `within` times its best; step them."""

    keep: int
    within: float
    round: Round
    repeats: int = 1


class Found(NamedTuple):
    theta: np.ndarray  # (row, chain)
    cost: np.ndarray
    converged: np.ndarray


def _leaders(state: np.ndarray, keep: int, within: float, tolerance: float) -> np.ndarray:
    """The lanes that go on, best first. The others' places have an infinite cost."""
    chain = np.arange(state.shape[2])
    cost = np.where(state[COST] >= 0, state[COST], np.inf)
    order = np.argsort(cost, axis=0, kind="stable")
    cost = cost[order, chain]
    # Lanes that cost the same have found the same minimum.
    cost[1:][
        (cost[1:] <= cost[:-1] * (1 + max(tolerance, 1e-4))) | (cost[1:] > cost[0] * within)
    ] = np.inf
    kept = np.argsort(np.isinf(cost), axis=0, kind="stable")[:keep]
    leaders = np.ascontiguousarray(state[:, order[kept, chain], chain])
    leaders[COST] = cost[kept, chain]
    return leaders


def survivors(
    chunk: Chunk,
    problem: Problem,
    solver: Solver,
    starts: np.ndarray,
    stages: Sequence[Stage],
    keep: int,
    wanted: np.ndarray | bool = True,
) -> np.ndarray:
    """The states of the `keep` best ends of `starts`, which have the shape (row, start, chain)."""
    state = np.zeros((len(starts) + 3, *starts.shape[1:]))
    state[:COST], state[COST], state[PACE] = starts, np.where(wanted, 0, np.inf), solver.first_pace
    last = None
    for stage in stages:
        order = stage.round
        for repeat in range(stage.repeats):
            if last:
                state = _leaders(state, stage.keep, stage.within, last.tolerance)
                if last._replace(steps=0) != order._replace(steps=0):
                    # What converged on fewer points or digits has not converged here.
                    state[DONE], state[PACE] = 0, solver.resumed(state[PACE])
            live, last = np.isfinite(state[COST]) & (state[DONE] == 0), order
            if not live.any():
                break
            before = state[COST].copy()
            chunk.advance(problem, solver, state, live, order)
            if repeat and order.tolerance:
                state[DONE, live & (state[COST] > before * (1 - _CRAWL))] = 1
    return _leaders(state, keep, np.inf, 0)


def search(
    chunk: Chunk,
    problem: Problem,
    solver: Solver,
    starts: np.ndarray,
    stages: Sequence[Stage],
    wanted: np.ndarray | bool = True,
) -> Found:
    """The best end of each `wanted` chain's `starts`."""
    best = survivors(chunk, problem, solver, starts, stages, 1, wanted)[:, 0]
    return Found(best[:COST], best[COST], best[DONE] > 0)
