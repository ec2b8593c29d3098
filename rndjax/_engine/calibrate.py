"""The fit of one chain as a pure function, for use inside other people's programs."""

from functools import partial
from numbers import Integral

import jax
import jax.numpy as jnp
from jax import Array, lax

from rndjax._engine.arrays import Points, Setting
from rndjax._engine.descent import Objective, descend
from rndjax._engine.implicit import differentiable
from rndjax._engine.kernels import BLOCK
from rndjax._engine.models import starts
from rndjax._engine.models.lognormal import Black, Components, Lognormals
from rndjax._engine.plan import LEVENBERG
from rndjax._engine.problem import Blocks, Problem
from rndjax._engine.schedule import default_starts, probe_counts
from rndjax._engine.setting import BLACK_SIGMA, DEFAULT_SHIFT, DEFAULT_SIGMA, plain_setting
from rndjax._errors import InputError
from rndjax._pricing.black import black_value
from rndjax._pricing.checks import Numbers, as_floats, option_sign, positive
from rndjax._pricing.mixture import Mixture

_MOST_COMPONENTS = 6


def _best_end(
    problem: Problem, theta: Array, setting: Setting, points: Points, steps: int, tolerance: float
) -> Array:
    """Descend from each start, a column of `theta`, and return the best end as one column."""
    table = jnp.pad(jnp.stack(points), ((0, 0), (0, -len(points.price) % BLOCK)), "edge")
    table = table.at[-1, len(points.price) :].set(0).reshape(len(points), -1, BLOCK)
    objective = Objective(problem, setting, Blocks(table.swapaxes(0, 1)[..., None], table.shape[1]))
    pace = jnp.full(theta.shape[1], LEVENBERG.first_pace)
    end = descend(objective, LEVENBERG, theta, pace, steps, jnp.asarray(tolerance))
    return end.theta[:, end.cost.argmin(), None]


def _tracked(problem: Problem, theta: Array, setting: Setting, points: Points) -> Components:
    """The mixture at a minimum, as a differentiable function of the quotes and the limits."""

    def cost(theta: Array, data: tuple[Setting, Points]) -> Array:
        setting, (strike, _, sign, price, root_weight) = data
        mixture = problem.terms(theta[:, None], setting).family
        model = (mixture.weight * black_value(mixture.mean, strike, mixture.sigma, sign)).sum(0)
        return (((model - price) * root_weight) ** 2).sum()

    theta = differentiable(cost, problem.feasible, theta[:, 0], (setting, points))
    return problem.terms(theta[:, None], setting).family


def _search(components: int, parent: Components, setting: Setting, points: Points) -> Array:
    for n in range(2, components + 1):
        family, count = Lognormals(components=n), default_starts(n)
        groups = (
            starts.grown(parent, count, 0, setting),
            starts.probes(parent, probe_counts(count)[0], setting),
            starts.embedded(parent),
        )
        theta = jnp.concatenate([family.encode(group, 1.0, setting) for group in groups], 1)
        theta = _best_end(Problem(family), theta[..., 0], setting, points, 15 * n, 1e-8)
        parent = family.terms(theta, 1.0, setting)
    return _best_end(Problem(family), theta, setting, points, 400, 1e-13)


@partial(jax.jit, static_argnums=0)
def _calibrate(
    components: int, strike: Array, price: Array, sign: Array, forward: Array, discount: Array
) -> Mixture:
    quoted = jnp.isfinite(price) & jnp.isfinite(strike) & (strike > 0)
    strike = jnp.where(quoted, strike, 1) / forward
    price = jnp.where(quoted, price, 0) / (forward * discount)
    points = Points(strike, jnp.log(strike), sign, price, quoted.astype(float))
    fixed = lax.stop_gradient(points)

    problem = Problem(Black())
    setting = plain_setting(None, tuple(jnp.array(BLACK_SIGMA)), (None, None), None)
    theta = _best_end(problem, jnp.linspace(0.3, 0.9, 8)[None], setting, fixed, 60, 1e-13)
    mixture = _tracked(problem, theta, setting, points)
    if components > 1:
        scale, problem = mixture.sigma[0], Problem(Lognormals(components=components))
        means = jnp.exp(-DEFAULT_SHIFT * scale), jnp.exp(DEFAULT_SHIFT * scale)
        setting = plain_setting(None, [ratio * scale for ratio in DEFAULT_SIGMA], means, scale)
        theta = _search(components, *lax.stop_gradient((mixture, setting)), fixed)
        mixture = _tracked(problem, theta, setting, points)
    order = jnp.argsort(mixture.mean[:, 0])
    known = (quoted.sum() > 0) & jnp.isfinite(price).all()
    ordered = Components(*(jnp.where(known, row[order, 0], jnp.nan) for row in mixture))
    return problem.family.distribution(ordered, forward)  # type: ignore[return-value]


def calibrate(
    strike: Numbers,
    price: Numbers,
    is_call: Numbers,
    forward: Numbers,
    discount: Numbers,
    *,
    components: int = 2,
) -> Mixture:
    """The least-squares mixture of one chain's European quotes, with `fit`'s default bounds.

    It works under `jit` and `vmap`, and under `grad` in everything but `is_call`, by implicit
    differentiation at the optimum. A quote whose price is NaN is left out, so chains of
    different lengths can be padded to one. Components come in order of their means.
    """
    if not isinstance(components, Integral) or not 1 <= components <= _MOST_COMPONENTS:
        raise InputError(f"components is {components!r}: give a whole number from 1 to 6")
    quotes = as_floats(strike=strike, price=price, is_call=option_sign(is_call))
    strike, price, sign = jnp.broadcast_arrays(*quotes)
    forward, discount = as_floats(forward=forward, discount=discount)
    if strike.ndim != 1 or not strike.size or forward.ndim or discount.ndim:
        raise InputError(
            "calibrate fits one chain: give vectors of quotes with one forward and one discount, "
            "and use jax.vmap for many"
        )
    forward, discount = positive("forward", forward), positive("discount", discount)
    return _calibrate(int(components), strike, price, sign, forward, discount)
