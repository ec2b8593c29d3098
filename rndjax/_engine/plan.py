"""What to fit to every chain, and how."""

from dataclasses import dataclass, replace

import numpy as np

from rndjax._engine.descent import Solver
from rndjax._engine.exercise import EUROPEAN
from rndjax._engine.levenberg import LevenbergMarquardt
from rndjax._engine.models.lognormal import Black
from rndjax._engine.models.starts import lattice_size
from rndjax._engine.problem import Problem
from rndjax._engine.schedule import default_starts, gradient_stages, levenberg_stages
from rndjax._engine.search import Stage

LEVENBERG = LevenbergMarquardt()


@dataclass(frozen=True)
class Plan:
    """`problems` are reported, in order of size. Each mixture grows from the one before it."""

    problems: tuple[Problem, ...]
    solver: Solver = LEVENBERG
    starts: int | str | None = None  # a count, "lattice", or the tuned count
    seed: int = 0
    weights: str = "equal"  # or "given", or "vega"

    @property
    def base(self) -> Problem:
        """The Black fit, at equal weights, that gives each chain its scale."""
        return Problem(Black(), mean=self.problems[-1].mean)

    @property
    def merge(self) -> bool:
        return self.problems[-1].exercise == EUROPEAN and not self.problems[-1].free_mean

    @property
    def rungs(self) -> list[Problem]:
        last = self.problems[-1]
        mixtures = [
            replace(last, family=replace(last.family, components=n))  # type: ignore[call-arg]
            for n in range(2, last.family.simplex + 1)
        ]
        return [problem for problem in self.problems if not problem.family.simplex] + mixtures

    def start_count(self, problem: Problem) -> int:
        n = problem.family.simplex
        if self.starts == "lattice" and n:
            return lattice_size(n)
        return self.starts if isinstance(self.starts, int) else default_starts(n)

    def stages(self, problem: Problem, starts: int) -> list[Stage]:
        if self.solver == LEVENBERG:
            stages = levenberg_stages(problem, starts, self.weights == "equal")
            # Two components converge in float32, well enough to start three: one kernel fewer.
            only_a_start = problem.family.simplex == 2 and problem not in self.problems
            return [s for s in stages if s.round.dtype == np.float32] if only_a_start else stages
        from rndjax._engine.gradient import STEPS

        return gradient_stages(starts, STEPS)

    def kernels(self) -> list[tuple[Problem, Solver, type]]:
        """Every stepping kernel that the plan needs, in order of use."""
        needed: list[tuple[Problem, Solver, type]] = [(self.base, LEVENBERG, np.float64)]
        for problem in self.rungs:
            needed += [(problem, self.solver, s.round.dtype) for s in self.stages(problem, 1)]
        return list(dict.fromkeys(needed))
