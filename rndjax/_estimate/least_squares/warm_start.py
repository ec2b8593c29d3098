"""The order of a chain's fits: Black's first, then each family from the fit of its parent."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from rndjax._distributions.arrays import Limits, Points, Setting, Values, namespace
from rndjax._distributions.family import Starts, WarmStart
from rndjax._distributions.schedule import Effort, Stage
from rndjax._estimate.least_squares.descent import Solver
from rndjax._estimate.least_squares.levenberg import LEVENBERG
from rndjax._estimate.least_squares.limits import BLACK_SIGMA, after_black, before_black
from rndjax._estimate.least_squares.objective import Problem
from rndjax._estimate.least_squares.search import Found

_VEGA_FLOOR = 0.05  # of the vega at the money: a far wing must not take all the weight
_EXERCISE_START = 0.5  # halfway between the bounds on an American price
_NO_TIME_VALUE = 1e-9  # scaled: what rounding leaves of a price that is all intrinsic value
_FLOAT32_ERROR = 3e-7  # of one scaled price


@dataclass(frozen=True)
class Plan:
    """What to fit to every chain, and how.

    Attributes:
        base: The Black fit, at equal weights, that gives each chain its scale.
        problems: Those whose fits are reported, in order of size.
        starts: A number, "lattice", or None for each family's own number.
        weights: "equal", "vega", or "given" with the quotes.
        sketch: Stages to take for every mixture, where its fit only has to show a rough shape.
    """

    base: Problem
    problems: tuple[Problem, ...]
    solver: Solver = LEVENBERG
    starts: int | str | None = None
    seed: int = 0
    weights: str = "equal"
    sketch: tuple[Stage, ...] = ()

    @property
    def last(self) -> Problem:
        """The largest problem, which is Black's in a plan that only finds each chain's scale."""
        return (self.base, *self.problems)[-1]

    @property
    def merge(self) -> bool:
        return self.last.merges

    @cached_property
    def sequence(self) -> list[Problem]:
        """Every problem to fit, each after the parent from which its starts are made."""

        def lineage(problem: Problem) -> list[Problem]:
            parent = problem.family.parent
            return [*(lineage(replace(problem, family=parent)) if parent else []), problem]

        return list(dict.fromkeys(each for problem in self.problems for each in lineage(problem)))

    def start_count(self, problem: Problem) -> int:
        if isinstance(self.starts, int):
            return self.starts
        return problem.family.lattice_size if self.starts else problem.family.start_count

    def stages(self, problem: Problem) -> list[Stage]:
        extra = problem.feasible.size > problem.shape.size
        effort = Effort(
            self.start_count(problem), extra, self.weights == "equal", problem in self.problems
        )
        return [*self.sketch] or self.solver.stages(problem.family, effort)

    @property
    def black(self) -> "Plan":
        """The plan of the fit that gives each chain its scale."""
        return Plan(self.base, (self.base,), starts=1)

    def searches(self) -> list[tuple[Problem, Solver, list[Stage]]]:
        """Every search that the plan makes, in order."""
        return [
            (problem, plan.solver, plan.stages(problem))
            for plan in (self.black, self)
            for problem in plan.sequence
        ]

    def kernels(self) -> list[tuple[Problem, Solver, type]]:
        """Every stepping kernel that the plan needs, in order of use."""
        needed = (
            (problem, solver, stage.round.dtype)
            for problem, solver, stages in self.searches()
            for stage in stages
        )
        return list(dict.fromkeys(needed))


class Searcher(Protocol):
    """Holds the points of some chains, and searches on them: on the host, or under a trace."""

    points: Points
    counts: Values  # of each chain's points

    def largest(self, values: Values) -> Values:
        """The greatest value in each chain, given a value for each point."""

    def each(self, values: Values) -> Values:
        """Repeat each chain's value for every one of its points."""

    def without_derivatives(self, values: Any) -> Any:
        """Stop the derivatives of values that only tell a search where to start."""

    def weigh(self, plan: Plan, setting: Setting) -> None:
        """Replace the equal weights of the points with those of the plan."""

    def search(
        self, plan: Plan, problem: Problem, setting: Setting, starts: Starts, parent_cost: Values
    ) -> Found: ...


class Solution(NamedTuple):
    found: list[Found]  # for each reported problem
    setting: Setting
    has_volatility: Values  # whether Black's fit ended inside its wide limits
    has_room: Values  # whether the bounds leave any distribution

    def terms(self, plan: Plan) -> list[Any]:
        """The family's terms in each of the plan's reported fits."""
        pairs = zip(plan.problems, self.found, strict=True)
        return [problem.family_terms(each.theta, self.setting) for problem, each in pairs]


class _Parent(NamedTuple):
    terms: Any
    mean: Values
    exercise_weights: Any
    cost: Values  # no more than its true cost; zero where it minimised something else


def vega_weights(log_strike: Values, sigma: Values, mean: Values) -> Values:
    """Weights that make a pricing error count as the error in volatility that it amounts to."""
    xp = namespace(sigma)
    d1 = (xp.log(mean) - log_strike) / sigma + sigma / 2
    return xp.maximum(xp.exp(-d1 * d1 / 2), _VEGA_FLOOR) ** -2


def _fit(
    searcher: Searcher, plan: Plan, problem: Problem, setting: Setting, parent: _Parent
) -> Found:
    xp, count = namespace(setting.scale), plan.start_count(problem)
    whole, (setting, parent) = setting, searcher.without_derivatives((setting, parent))
    mean = xp.clip(parent.mean, setting.mean_low, setting.mean_high)
    own = problem.family.starts(
        WarmStart(setting.scaled, mean, parent.terms, count, plan.seed, plan.starts == "lattice")
    )

    def complete(shares: Values) -> Values:
        return problem.complete(shares, mean, parent.exercise_weights, setting)

    main, embedded, probes = (
        None if values is None else complete(problem.shape.shares(values)) for values in own[:3]
    )
    groups = [] if main is None else [main[:, :count]]
    if (missing := count - own.probes_kept - sum(group.shape[1] for group in groups)) > 0:
        groups.append(complete(problem.shape.scattered(missing, plan.seed)))
    starts = own._replace(main=xp.concatenate(groups, 1), parent=embedded, probes=probes)
    return searcher.search(plan, problem, whole, starts, parent.cost)


def _as_parent(problem: Problem, found: Found, setting: Setting, counts: Values) -> _Parent:
    # The cost could still fall by this much, if the fit has only had float32 steps.
    cost = 0.99 * (found.cost**0.5 - _FLOAT32_ERROR * counts**0.5).clip(0) ** 2
    terms, mean = problem.family_terms(found.theta, setting), problem.mean_of(found.theta, setting)
    return _Parent(terms, mean, problem.exercise_weights(found.theta), cost)


def solve(searcher: Searcher, plan: Plan, given: Setting, limits: Limits) -> Solution:
    """Fit every problem of the plan. `given` holds the chains' units, rates and lives."""
    points, base, last = searcher.points, plan.base, plan.last
    xp = namespace(points.price)
    # Black's sigma is first guessed from the quote with the most time value.
    time_value = (points.price - (points.sign * (1 - points.strike)).clip(0)).clip(0)
    most = searcher.largest(time_value)
    nearness = xp.where(time_value == searcher.each(most), -abs(points.log_strike), -np.inf)
    wide = before_black(given, 2.5 * most - searcher.largest(nearness) / 2)
    black = _fit(searcher, plan.black, base, wide, _Parent(None, wide.centre, [], np.inf))
    lognormal, centre = base.family_terms(black.theta, wide), base.mean_of(black.theta, wide)
    scale = base.family.sigma(black.theta[0], centre, wide.scaled)
    inside = (scale > 2 * BLACK_SIGMA[0]) & (scale < BLACK_SIGMA[1] / 2)

    setting, room = after_black(given, limits, last, scale, centre)
    if plan.weights != "equal":
        searcher.weigh(plan, setting)
    comparable = plan.weights == "equal" and last.exercise == base.exercise
    found: dict[Problem, Found] = {}
    for problem in plan.sequence:
        if family := problem.family.parent:
            smaller = replace(problem, family=family)
            parent = _as_parent(smaller, found[smaller], setting, searcher.counts)
        else:
            weights = [_EXERCISE_START] * len(problem.exercise.weights)
            parent = _Parent(lognormal, centre, weights, comparable * black.cost)
        found[problem] = _fit(searcher, plan, problem, setting, parent)
    has_volatility = xp.isfinite(black.cost) & inside & (most > _NO_TIME_VALUE)
    return Solution([found[problem] for problem in plan.problems], setting, has_volatility, room)
