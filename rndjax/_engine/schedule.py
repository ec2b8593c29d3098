"""How much search each problem gets."""

import numpy as np

from rndjax._engine.lanes import ALL_POINTS, Round
from rndjax._engine.problem import Problem
from rndjax._engine.search import Stage

_TOLERANCE = 1e-6


def default_starts(components: int) -> int:
    return {0: 2, 2: 11, 3: 26}.get(components, 12 * components)


def probe_counts(starts: int) -> tuple[int, int]:
    """How many probes to try, and how many of the starts the best of them supply."""
    tried = min(6 + 2 * starts // 3, 256)
    return tried, min(round(0.27 * starts), tried // 2)


def levenberg_stages(problem: Problem, starts: int, even_weights: bool) -> list[Stage]:
    n = problem.family.simplex
    if not n:
        return [Stage(starts, np.inf, Round(np.float64, 12, 1e-10), repeats=15)]
    # A sample of the points stands for all of them only if they count alike.
    sample = 16 * (n - 1) * (2 if problem.exercise.rows or problem.free_mean else 1)
    first = Round(np.float32, 10, 1e-3, sample if even_weights else ALL_POINTS)
    # A tile steps until its last lane is done, so a round is as long as most of its lanes need.
    rough, fine = Round(np.float32, 3 * n, 1e-4), Round(np.float64, 4 * n - 5, _TOLERANCE)
    return [
        Stage(starts, np.inf, first),
        Stage(max(starts // 2, 2), 20, rough),
        Stage(max(starts // 4, 2), 2, rough._replace(steps=12)),
        Stage(max(starts // 12, 2), 1.3, fine),
        Stage(max(starts // 12, 2), 1.3, fine._replace(steps=10)),
        Stage(max(starts // 16, 2), 1.05, fine._replace(steps=20), repeats=8),
    ]


def gradient_stages(starts: int, steps: int) -> list[Stage]:
    return [
        Stage(starts, np.inf, Round(np.float64, steps, 0)),
        Stage(max(starts // 8, 2), 4, Round(np.float64, steps, 0), repeats=2),
    ]
