"""The fit of one chunk: Black first, then one component more at a time."""

from typing import Any, NamedTuple

import jax
import numpy as np

from rndjax._engine.arrays import Points, Setting
from rndjax._engine.chains import Chains, scaled_points
from rndjax._engine.devices import shape_for
from rndjax._engine.lanes import COST, Chunk, Round, describe
from rndjax._engine.models import starts
from rndjax._engine.models.lognormal import Components, Lognormals
from rndjax._engine.plan import LEVENBERG, Plan
from rndjax._engine.problem import Problem
from rndjax._engine.schedule import probe_counts
from rndjax._engine.search import Found, Stage, search, survivors
from rndjax._engine.setting import BLACK_SIGMA, after_black, before_black, most_time_value

_VEGA_FLOOR = 0.05  # of the vega at the money: a far wing must not take all the weight
_EXERCISE_START = 0.5
_NO_TIME_VALUE = 1e-9  # over the forward


class Outcome(NamedTuple):
    """One problem's fits. Chains, or quotes for `fitted`, lie on the first axis."""

    theta: np.ndarray
    parameters: list[np.ndarray]
    moments: np.ndarray
    fitted: np.ndarray
    cost: np.ndarray
    converged: np.ndarray
    at_bound: np.ndarray


class Fitted(NamedTuple):
    outcomes: list[Outcome]
    settings: np.ndarray  # (chain, field of Setting)
    black_found: np.ndarray
    room: np.ndarray  # whether the limits leave any distribution


def weighted_points(chains: Chains, plan: Plan, setting: Setting) -> tuple[Points, np.ndarray]:
    if plan.weights == "vega":
        owner = chains.owners()
        sigma, mean = setting.scale[owner], (setting.centre * chains.forward)[owner]
        d1 = np.log(mean / chains.strike) / sigma + sigma / 2
        chains = chains._replace(weight=np.maximum(np.exp(-d1 * d1 / 2), _VEGA_FLOOR) ** -2)
    return scaled_points(chains, merge=plan.merge)


def _single(chunk: Chunk, problem: Problem, plan: Plan) -> Found:
    """Fit a family that is no mixture."""
    setting = chunk.setting
    mean = np.clip(setting.centre, setting.mean_low, setting.mean_high)
    rows = problem.family.starts(mean, setting)
    if isinstance(plan.starts, int) and plan.starts > rows.shape[1]:
        more = starts.spread(plan.seed, len(rows), plan.starts - rows.shape[1])
        rows = np.concatenate([rows, more + np.zeros_like(mean)], axis=1)
    if isinstance(plan.starts, int):
        rows = rows[:, : plan.starts]
    theta = problem.complete(rows, mean, [_EXERCISE_START] * problem.exercise.rows, setting)
    return search(chunk, problem, plan.solver, theta, plan.stages(problem, theta.shape[1]))


class _Parent(NamedTuple):
    mixture: Components
    exercise_rows: Any
    cost: np.ndarray | float  # no more than its true cost; zero where it minimised something else


def _at_least(chunk: Chunk, found: Found) -> np.ndarray:
    """What a fit's cost could still fall to, if it has only had float32 steps."""
    return 0.99 * np.maximum(np.sqrt(found.cost) - 3e-7 * np.sqrt(chunk.counts), 0) ** 2


def _grow(chunk: Chunk, problem: Problem, plan: Plan, parent: _Parent) -> Found:
    """Fit a mixture of one component more than its parent, and never worse."""
    setting, family = chunk.setting, problem.family
    assert isinstance(family, Lognormals)
    mean = np.clip(parent.mixture.mass.sum(0), setting.mean_low, setting.mean_high)

    def rows(mixture: Components) -> np.ndarray:
        encoded = family.encode(mixture, mean, setting)
        return problem.complete(encoded, mean, parent.exercise_rows, setting)

    count = plan.start_count(problem)
    stages, (tried, kept) = plan.stages(problem, count), probe_counts(count)
    if plan.starts == "lattice":
        theta = rows(starts.lattice(family.components, setting))
    else:
        brief = stages[0].round._replace(steps=stages[0].round.steps * family.components // 10)
        probed = rows(starts.probes(parent.mixture, tried, setting))
        probed = survivors(chunk, problem, plan.solver, probed, [Stage(tried, np.inf, brief)], kept)
        theta = rows(starts.grown(parent.mixture, count - kept, plan.seed, setting))
        theta = np.concatenate([theta, probed[:COST]], axis=1)
    found = search(chunk, problem, plan.solver, theta, stages)
    worse = ~(found.cost <= parent.cost)
    if not worse.any():
        return found
    same = search(
        chunk, problem, plan.solver, rows(starts.embedded(parent.mixture)), stages[-1:], worse
    )
    return Found(
        *(np.where(same.cost < found.cost, a, b) for a, b in zip(same, found, strict=True))
    )


def _judged(chunk: Chunk, problem: Problem, found: Found) -> Found:
    """A first-order search has converged if Levenberg-Marquardt cannot better it."""
    probe = [Stage(1, np.inf, Round(np.float64, 10, 1e-6))]
    bettered = search(chunk, problem, LEVENBERG, found.theta[:, None], probe)
    return found._replace(converged=bettered.cost > found.cost * 0.998)


def outcome(chunk: Chunk, chains: Chains, problem: Problem, found: Found) -> Outcome:
    owner = chains.owners()
    quotes = np.stack([chains.strike / chains.forward[owner], chains.sign])
    prices, parameters, moments = describe(
        chunk.device, chunk.shape, problem, found.theta, chunk.setting, quotes, owner
    )
    fitted, at_bound = prices * chains.unit[owner], problem.at_bound(found.theta)
    return Outcome(found.theta.T, parameters, moments, fitted, *found[1:], at_bound)


def fit_chunk(device: Any, chains: Chains, plan: Plan) -> Fitted:
    with jax.enable_x64(True), np.errstate(all="ignore"):
        return _climb(device, chains, plan)


def _climb(device: Any, chains: Chains, plan: Plan) -> Fitted:
    shape, base = shape_for(device, chains), plan.base
    equal = chains._replace(weight=np.ones_like(chains.weight))
    points = scaled_points(equal, merge=plan.merge)
    chunk = Chunk(device, shape, *points)
    chunk.use(before_black(chains, *points))
    black = _single(chunk, base, Plan((base,), starts=1))
    centre = base.mean_of(black.theta, chunk.setting)
    lognormal = base.family.terms(black.theta[:1], centre, chunk.setting)
    scale = lognormal.sigma[0]
    black_found = (
        np.isfinite(black.cost) & (scale > 2 * BLACK_SIGMA[0]) & (scale < BLACK_SIGMA[1] / 2)
    )
    black_found &= most_time_value(*points)[0] > _NO_TIME_VALUE
    setting, room = after_black(chains, plan.problems[-1], scale, centre)
    if plan.weights != "equal":
        chunk = Chunk(device, shape, *weighted_points(chains, plan, setting))
    chunk.use(setting)

    last = plan.problems[-1]
    comparable = plan.weights == "equal" and last.exercise == base.exercise
    parent = _Parent(lognormal, [_EXERCISE_START] * last.exercise.rows, comparable * black.cost)
    outcomes = []
    for problem in plan.rungs:
        if problem.family.simplex:
            found = _grow(chunk, problem, plan, parent)
            mean = problem.mean_of(found.theta, setting)
            mixture = problem.family.terms(found.theta[: problem.family.rows], mean, setting)
            parent = _Parent(mixture, problem.exercise_rows(found.theta), _at_least(chunk, found))
        else:
            found = _single(chunk, problem, plan)
        if problem in plan.problems:
            found = found if plan.solver == LEVENBERG else _judged(chunk, problem, found)
            outcomes.append(outcome(chunk, chains, problem, found))
    return Fitted(outcomes, np.transpose(setting), black_found, room)
