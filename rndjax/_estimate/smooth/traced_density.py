"""The smooth fit of one chain as a JAX program, differentiable in the quotes."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._distributions.arrays import Setting
from rndjax._distributions.families.smooth import Smooth
from rndjax._estimate.estimator import TracedChain
from rndjax._estimate.implicit import differentiable_root
from rndjax._estimate.least_squares.traced_chain import traced_solution
from rndjax._estimate.least_squares.warm_start import Plan, vega_weights
from rndjax._estimate.smooth import humps
from rndjax._estimate.smooth.evidence import Ascent, LaplaceEvidence, Point, first_scales
from rndjax._estimate.smooth.likelihood import Observed
from rndjax._estimate.smooth.observations import held
from rndjax._estimate.smooth.prior import Known, Prior, noise_prior

# Implicit derivatives are only as accurate as the root that they are taken at.
_TOLERANCE, _MOST_STEPS = 1e-14, 1000
_PRECISION = 1e-5  # of the forward: only a first guess, since no tick is known


def _observed(chain: TracedChain, weights: str, black: Setting) -> tuple[Observed, Known]:
    points, weight, used = chain.points, chain.weight, chain.points.root_weight
    if weights == "vega":
        weight = vega_weights(points.log_strike, black.scale, black.centre)
    # What is left out repeats a quote, so that it does not widen the range of the strikes.
    strike, sign, price = (
        jnp.where(used > 0, each, each[used.argmax()]) for each in (points.strike, *points[2:4])
    )
    quotes = Observed(strike, sign, price, used, 1 / weight, 0 * used)
    variance = quotes.variance * _PRECISION**2 / jnp.exp(quotes.average(jnp.log(quotes.variance)))
    known = held(black.scale[0], strike.min(), 0, 1, *noise_prior(False, 0, 0))
    return quotes._replace(variance=variance), known


def _first_point(quotes: Observed, known: Known, theta: Array) -> Point:
    return Point(theta, first_scales(known, quotes.average(jnp.log(quotes.variance))))


def _peak(prior: Prior, quotes: Observed, known: Known, theta: Array) -> tuple[Point, Array]:
    evidence, start = LaplaceEvidence.of(prior, known, quotes), _first_point(quotes, known, theta)
    credence = jnp.ones_like(quotes.price)
    (point, *_), last = evidence.climb(Ascent.at(start), credence, _TOLERANCE, _MOST_STEPS)
    return point, humps.log_odds(last.log_evidence, *evidence.density(point.theta).humps[:3])


def _differentiable(
    prior: Prior, most: int, points: list[Point], data: tuple, given: Setting
) -> Smooth:
    """The density at the peak for this prior's humps, as the root of the step that leads there."""
    size = len(prior.means)

    def step(root: Array, data: tuple[Observed, Known]) -> Array:
        evidence = LaplaceEvidence.of(prior, data[1], data[0])
        return jnp.concatenate(evidence.step(Point(root[:size], root[size:]), None).move)

    root = differentiable_root(step, jnp.concatenate(points[prior.humps - 1]), data)
    found = LaplaceEvidence.of(prior, data[1], data[0]).density(root[:size]).humps
    return humps.with_humps(humps.in_price(*found[:3], given.unit[0], given.origin[0]), most)


def traced_density(
    most: int, plan: Callable[[int], Plan], chain: TracedChain
) -> tuple[Smooth, Array]:
    """The density of up to so many humps, and whether the fit succeeded.

    `plan` gives the least-squares plan of so many lognormals. The number of humps is chosen first,
    as `fit` chooses it, and has no derivative.
    """
    _, black, has_volatility, _ = traced_solution(plan(1), chain)
    data = _observed(chain, plan(2).weights, black)
    fixed, (quotes, known) = lax.stop_gradient((chain, data))
    fixed = fixed._replace(limits=humps.probing(fixed.limits))
    point, best = _peak(Prior(1), quotes, known, jnp.zeros(len(Prior(1).means)))
    points, winner, seeking = [point], jnp.zeros((), int), humps.calls_for_more(point.scales)
    mixtures = traced_solution(plan(most), fixed).terms(plan(most)) if most > 1 else []
    for prior in map(Prior, range(2, most + 1)):
        theta, apart = (each[0] for each in humps.start_from(prior, mixtures, known.scale[None]))
        point, odds = lax.cond(
            seeking & apart,
            partial(_peak, prior, quotes, known),
            lambda theta: (_first_point(quotes, known, theta), -np.inf),
            theta,
        )
        points.append(point)
        seeking &= humps.is_promising(odds, best) | (prior.humps < humps.ALWAYS_SOUGHT)
        winner, best = jnp.where(odds > best, prior.humps - 1, winner), jnp.maximum(odds, best)
    branches = [partial(_differentiable, Prior(count), most) for count in range(1, most + 1)]
    density = lax.switch(winner, branches, points, data, chain.given)
    return jax.tree.map(jnp.asarray, density), has_volatility[0] & jnp.isfinite(best)
