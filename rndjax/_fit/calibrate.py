"""The fit of one chain as a pure function, for use inside other people's programs."""

from collections.abc import Callable
from functools import cache, partial
from itertools import compress
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from rndjax._arguments import choice, whole
from rndjax._errors import InputError
from rndjax._families.registry import MIXTURES, MOST_COMPONENTS
from rndjax._fit.bounds import Bounds
from rndjax._fit.specification import Specification
from rndjax._pricing.checks import Numbers, as_floats, option_sign, positive
from rndjax._pricing.distribution import Distribution
from rndjax._runtime.compiler import short_loop_options
from rndjax._screening.panel import FAR_FROM_STRIKES
from rndjax._solver.arrays import Limits, Points, Setting, Values, total
from rndjax._solver.descent import Objective
from rndjax._solver.family import Family, Starts
from rndjax._solver.implicit import differentiable, first_order_change
from rndjax._solver.limits import unit_by_difference
from rndjax._solver.objective import BLOCK, Blocks, Problem
from rndjax._solver.search import Found
from rndjax._solver.traced_search import line_search, traced_search
from rndjax._solver.warm_start import Plan, solve, vega_weights


class _TracedChain:
    """The `Searcher` for one chain under a trace. Its fits are differentiable in the quotes."""

    def __init__(self, points: Points, weight: Array) -> None:
        self.points, self.counts, self._weight = (
            points,
            points.root_weight.sum(keepdims=True),
            weight,
        )

    def largest(self, values: Array) -> Array:
        return lax.stop_gradient(values.max(keepdims=True))

    def each(self, values: Array) -> Array:
        return values

    def weigh(self, plan: Plan, setting: Setting) -> None:
        weight, quoted = self._weight, self.points.root_weight
        if plan.weights == "vega":
            weight = vega_weights(self.points.log_strike, setting.scale, setting.centre)
        average = (quoted * weight).sum() / self.counts
        self.points = self.points._replace(root_weight=quoted * jnp.sqrt(weight / average))

    def estimate(self, plan: Plan, problem: Problem, setting: Setting) -> Found:
        raise InputError(
            f"calibrate differentiates a least-squares fit, which {problem.family.name} is not: "
            "use fit, whose distributions work under jit, vmap and grad"
        )

    def search(
        self, plan: Plan, problem: Problem, setting: Setting, starts: Starts, parent_cost: Values
    ) -> Found:
        def costs(theta: Array, data: tuple[Setting, Points]) -> Array:
            setting, points = data[0], Points(*(row[:, None] for row in data[1]))
            errors = problem.errors(problem.terms(theta, setting), points)
            return total(
                (group**2).sum(0) for group in (errors, *problem.penalties(theta, setting))
            )

        data = setting, self.points
        (fixed, points), groups = lax.stop_gradient((data, starts[:3]))
        if problem == plan.base:
            found = line_search(partial(costs, data=(fixed, points)))
        else:
            padding = ((0, 0), (0, -len(points.price) % BLOCK))
            table = jnp.pad(jnp.stack(points), padding, "edge").at[-1, len(points.price) :].set(0)
            blocks = table.reshape(len(points), -1, BLOCK, 1).swapaxes(0, 1)
            objective = Objective(problem, fixed, Blocks(blocks, len(blocks)))
            found = traced_search(objective, plan.solver, Starts(*groups), plan.stages(problem))
        if problem not in plan.problems:
            return found
        theta = differentiable(
            lambda theta, data: costs(theta[:, None], data)[0],
            problem.feasible,
            found.theta[:, 0],
            data,
        )
        return found._replace(theta=theta[:, None])


def _calibrate(
    plan: Plan,
    strike: Array,
    price: Array,
    sign: Array,
    weight: Array,
    forward: Array,
    discount: Array,
    limits: Limits,
) -> Distribution:
    (problem,), by_ratio = plan.problems, plan.problems[0].family.scaling != "difference"
    quoted = (
        jnp.isfinite(price) & jnp.isfinite(strike) & ((strike > 0) | (not by_ratio)) & (weight > 0)
    )
    lowest, highest = (
        extreme(strike, where=quoted, initial=start)
        for extreme, start in ((jnp.min, jnp.inf), (jnp.max, -jnp.inf))
    )
    strikes = jnp.sort(jnp.where(quoted, strike, lowest))
    # The causes for which `fit` would give the chain a status before searching.
    usable = problem.is_determined(quoted.sum(), 1 + (strikes[1:] != strikes[:-1]).sum())
    usable &= (quoted & (price > 0)).any()
    strike, price = jnp.where(quoted, strike, forward), jnp.where(quoted, price, 0) / discount
    if by_ratio:
        unit = forward
        usable &= (
            (forward >= lowest / FAR_FROM_STRIKES) & (forward <= highest * FAR_FROM_STRIKES)
        )[0]
    else:
        time_value = price - jnp.maximum(sign * (forward - strike), 0)
        unit = unit_by_difference(
            abs(strike - forward).max(keepdims=True), time_value.max(keepdims=True)
        )
    strike = (strike - (forward - unit)) / unit
    points = Points(strike, jnp.log(strike), sign, price / unit, quoted.astype(float))
    given = Setting(unit, forward - unit, rate=0.0, tau=1.0)
    solution = solve(_TracedChain(points, jnp.where(quoted, weight, 1)), plan, given, limits)
    fitted = problem.distribution(solution.found[0].theta, solution.setting)[0]
    usable &= (solution.has_volatility & solution.has_room & jnp.isfinite(solution.found[0].cost))[
        0
    ]
    return jax.tree.map(lambda leaf: jnp.where(usable, leaf, jnp.nan), fitted)


_calibrate_within = jax.jit(_calibrate, static_argnums=0)


def _with_jacobian(plan: Plan, moving: tuple[bool, ...], *arguments: Any) -> tuple:
    """Its derivatives in the leaves of the arguments that are `moving`, and the fit."""
    leaves, structure = jax.tree.flatten(arguments)

    def twice(*leaves: Array) -> tuple[Distribution, Distribution]:
        fitted = _calibrate(plan, *jax.tree.unflatten(structure, leaves))
        return fitted, fitted

    return jax.jacrev(twice, np.flatnonzero(moving).tolist(), has_aux=True)(*leaves)


@cache
def _alone(function: Callable[..., Any], static: int) -> Callable[..., Any]:
    return jax.jit(function, static_argnums=range(static), compiler_options=short_loop_options())


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _calibrate_alone(plan: Plan, *arguments: Any) -> Distribution:
    """As a program of its own, which unlike part of a caller's can have options of its own."""
    return _alone(_calibrate, 1)(plan, *arguments)


@partial(_calibrate_alone.defjvp, symbolic_zeros=True)
def _calibrate_alone_jvp(plan: Plan, arguments: tuple, tangents: tuple) -> tuple:
    # The caller may run the linear part within a program, so that is only a product.
    changes = jax.tree.leaves(tangents)
    moving = tuple(not isinstance(change, SymbolicZero) for change in changes)
    jacobian, fitted = _alone(_with_jacobian, 2)(plan, moving, *arguments)
    changes = list(compress(changes, moving))
    return fitted, jax.tree.map(lambda _, own: first_order_change(own, changes), fitted, jacobian)


def calibrate(
    strike: Numbers,
    price: Numbers,
    is_call: Numbers,
    forward: Numbers,
    discount: Numbers,
    *,
    components: int = 2,
    model: str | Family | None = None,
    weights: Numbers | Literal["equal", "vega"] = "equal",
    bounds: Bounds | None = None,
) -> Distribution:
    """The distribution that `fit` finds for one chain's European quotes, with no screening.

    It works under `jit` and `vmap`, and under `grad` in every array but `is_call`, by implicit
    differentiation at the optimum. A quote whose price is NaN is left out, so chains of different
    lengths can be padded to one. Where `fit` would give the chain a status, every parameter is NaN.

    Args:
        strike: A vector, with an entry for each quote, as `price` and `is_call` have.
        forward: The mean of the result.
        discount: The value today of 1 paid at expiry.
        components: The number of lognormals in the `Mixture`, if no `model` is named.
        model: As for `fit`, but one family and not a choice among several.
        weights: "equal", "vega", or a number for each quote.
        bounds: As for `fit`, except for those that need a rate or a time to expiry.
    """
    mixture = MIXTURES[whole("components", components, 1, MOST_COMPONENTS) - 1]
    if model is not None and components != 2:
        raise InputError("model and components both say what to fit: drop one")
    named = choice("weights", weights, ["equal", "vega"]) if isinstance(weights, str) else "given"
    specification = Specification.of(
        model=mixture.name if model is None else model, weights=named, bounds=bounds
    )
    if specification.selection:
        raise InputError(f"calibrate fits one family, and {model} chooses among several: name one")
    quotes = as_floats(
        strike=strike,
        price=price,
        is_call=option_sign(is_call),
        weights=weights if named == "given" else 1,
    )
    strike, price, sign, weight = jnp.broadcast_arrays(*quotes)
    forward, discount = as_floats(forward=forward, discount=discount)
    if strike.ndim != 1 or not strike.size or forward.ndim or discount.ndim:
        raise InputError(
            "calibrate fits one chain: give vectors of quotes with one forward and one discount, "
            "and use jax.vmap for many"
        )
    if specification.families[0].scaling != "difference":
        forward = positive("forward", forward)
    try:
        limits = specification.bounds._limits({"forward": forward[None]})
    except KeyError as error:
        raise InputError(
            f"these bounds need the chain's {error}, which calibrate lacks: use fit"
        ) from None
    # Under `jit`, or in the body of a loop, even an operation on constants is traced.
    alone = not isinstance(lax.iota(float, 1), jax.core.Tracer) and jax.default_backend() == "cpu"
    return (_calibrate_alone if alone else _calibrate_within)(
        specification.plan(),
        strike,
        price,
        sign,
        weight,
        forward[None],
        positive("discount", discount),
        limits,
    )
