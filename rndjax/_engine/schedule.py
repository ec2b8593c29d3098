"""How much search each problem gets."""

import numpy as np

from rndjax._engine.lanes import ALL_POINTS, Round
from rndjax._engine.problem import Problem
from rndjax._engine.search import Stage

_TOLERANCE = 1e-7


def default_starts(components: int) -> int:
    return {0: 2, 2: 10, 3: 32}.get(components, 16 * components)


def polish(keep: int = 1) -> list[Stage]:
    return [Stage(keep, 1.5, Round(np.float64, 10, _TOLERANCE), repeats=20)]


def levenberg_stages(problem: Problem, starts: int, even_weights: bool) -> list[Stage]:
    n = problem.family.simplex
    if not n:
        return [Stage(starts, np.inf, Round(np.float64, 12, 1e-10)), *polish(starts)]
    # A sample of the points stands for all of them only if they count alike.
    sample = 8 * n * (2 if problem.exercise.rows or problem.free_mean else 1)
    first = Round(np.float32, 10, 1e-3, sample if even_weights else ALL_POINTS)
    rough, fine = Round(np.float32, 10, 1e-4), Round(np.float64, 12, _TOLERANCE)
    return [
        Stage(starts, np.inf, first),
        Stage(max(starts // 3, 3), 4, rough),
        *([Stage(max(starts // 6, 3), 2, rough)] if n > 2 else []),
        Stage(max(starts // 10, 2), 1.5, fine, repeats=2),
        Stage(max(starts // 16, 2), 1.1, fine._replace(steps=20), repeats=8),
    ]


def gradient_stages(starts: int, steps: int) -> list[Stage]:
    return [
        Stage(starts, np.inf, Round(np.float64, steps, 0)),
        Stage(max(starts // 8, 2), 4, Round(np.float64, steps, 0), repeats=2),
    ]
