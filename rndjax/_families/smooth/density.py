"""The distribution that `model="smooth"` and `preset="best"` give."""

import math
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri
from jaxtyping import Float

from rndjax._errors import InputError
from rndjax._families.lognormal import Mixture
from rndjax._families.smooth.quantile_map import SCORES, QuantileMap
from rndjax._pricing.black import log_price, normal_cdf
from rndjax._pricing.checks import Numbers, as_floats, positive
from rndjax._pricing.distribution import Distribution, End, Interpolation, Nodes
from rndjax._pricing.quadrature import Moments, moments_of, pooled
from rndjax._pricing.roots import increasing_root

# Below this variance over the squared mean, raw moments would cancel in the kurtosis.
_NARROW = 0.01
_HIGHEST_LOG = 150.0  # of a node's price, whose fourth power must not overflow
_FARTHEST_SCORE = 1e3  # stands for an endless range


def payoff(received: Array, z: Array, strike: Array, sign: Array) -> Array:
    """An option's expected payoff, if it is exercised beyond the score z and `received` so much."""
    return sign * (received - strike * normal_cdf(-sign * z))


@dataclass(frozen=True, eq=False, init=False)
class Smooth(Distribution):
    """With probability weights[i], ln S = mu[i] + ∫₀ᶻ σᵢ(t) dt, for z a standard normal score.

    Each σᵢ is a quadratic spline with 36 positive coefficients, a quarter of a score apart from
    −4.375 to 4.375, and is constant farther out. `sigma` holds those of one component after
    another. A constant σᵢ makes a lognormal; one that rises towards a tail makes that tail fatter.
    """

    weights: Float[Array, "*batch components"]
    mu: Float[Array, "*batch components"]
    sigma: Float[Array, "*batch coefficients"]
    vectors = "weights", "mu", "sigma"

    def __init__(self, weights: Numbers, mu: Numbers, sigma: Numbers) -> None:
        centres, (sigma,) = Mixture(weights, mu, 1.0), as_floats(sigma=sigma)
        if sigma.shape[-1:] != (wanted := centres.weights.shape[-1] * len(SCORES),):
            raise InputError(
                f"sigma has the shape {sigma.shape}: give {wanted} numbers on its last axis, "
                f"{len(SCORES)} for each component"
            )
        self._store(centres.weights, centres.mu, positive("sigma", sigma))
        self._store(*jax.tree.leaves(self[...]))

    @property
    def _splines(self) -> Array:
        return self.sigma.reshape(*self.sigma.shape[:-1], self.mu.shape[-1], len(SCORES))

    @property
    def maps(self) -> QuantileMap:
        """Each component's log price as a function of the score."""
        return QuantileMap.of(self.mu, self._splines)

    def with_mean(self, mean: Array) -> Self:
        """The same distribution, with every price scaled so that this is their mean."""
        shift = jnp.log(mean / self._raw_moment(jnp.ones(())))
        return self.unchecked(self.weights, self.mu + shift[..., None], self.sigma)

    def _average(self, by_component: Array) -> Array:
        return (self.weights * by_component).sum(-1)

    def _raw_moment(self, order: Array) -> Array:
        return self._average(self.maps.moment(order[..., None]))

    def scores(self, x: Array) -> Array:
        """The score at which each component, on a new last axis, reaches the price x."""
        z = self.maps.score(log_price(x)[..., None])[0]
        return jnp.clip(z, -_FARTHEST_SCORE, _FARTHEST_SCORE)

    def expected_payoff(self, strike: Array, sign: Array) -> Array:
        z, sign = self.scores(strike), sign[..., None]
        received = self.maps.moment_beyond(jnp.ones(()), z, sign)
        return jnp.maximum(self._average(payoff(received, z, strike[..., None], sign)), 0)

    def tail(self, x: Array, sign: Array) -> Array:
        return self._tail_of_log(jnp.log(x), sign)

    def _tail_of_log(self, log_x: Array, sign: Array) -> Array:
        total = self._average(normal_cdf(-sign[..., None] * self.maps.score(log_x[..., None])[0]))
        return jnp.where(total > 1, total - lax.stop_gradient(total - 1), total)  # from rounding

    def log_density(self, x: Array) -> Array:
        z, slope = self.maps.score(jnp.log(x)[..., None])
        height = jax.nn.logsumexp(-0.5 * z * z - jnp.log(slope), -1, self.weights)
        return height - jnp.log(x) - 0.5 * math.log(2 * math.pi)

    def tail_quantile(self, p: Array, sign: Array) -> Array:
        each = self.maps.at(-(sign * ndtri(p))[..., None])[0]
        if self.mu.shape[-1] == 1:
            return jnp.exp(each[..., 0])

        def residual(log_x: Array) -> Array:
            return sign * (jnp.log(p) - jnp.log(self._tail_of_log(log_x, sign)))

        # A mixture's quantile lies between those of its components.
        each, guess = lax.stop_gradient((each, self._average(each)))
        return jnp.exp(increasing_root(residual, each.min(-1), each.max(-1), guess))

    def _log_nodes(self, low: End, high: End) -> Nodes:
        start, end = (self.scores(jnp.asarray(edge)) for edge in (low, high))
        log_x, weight = self.maps.nodes(start, end)
        return pooled(log_x, self.weights * weight)

    def nodes(self, low: End, high: End) -> Nodes:
        log_x, weight = self._log_nodes(low, high)
        return jnp.exp(jnp.minimum(log_x, _HIGHEST_LOG)), weight

    def moment_limits(self) -> tuple[End, End]:
        return -math.inf, math.inf

    def tail_moment(self, order: Array, x: Array, sign: Array) -> Array:
        beyond = self.maps.moment_beyond(order[..., None], self.scores(x), sign[..., None])
        return self._average(beyond)

    def moments(self) -> Moments:
        unit = self.with_mean(jnp.ones(()))
        second, third, fourth = jax.vmap(unit._raw_moment)(jnp.arange(2.0, 5)) - 1
        wide = second, (third - 3 * second) / second**1.5, (fourth - 4 * third + 6 * second)
        narrow = moments_of(*unit.nodes(*self.support()))[1:]
        variance, skewness, kurtosis = (
            jnp.where(second < _NARROW, *pair)
            for pair in zip(narrow, (*wide[:2], wide[2] / second**2), strict=True)
        )
        mean = self._raw_moment(jnp.ones(()))
        return mean, mean**2 * variance, skewness, kurtosis

    def log_moments(self) -> Moments:
        return moments_of(*self._log_nodes(*self.support()))

    def blended(self, mix: Interpolation) -> Distribution:
        stretch = mix.stretch[..., None]
        centred = self.mu - self._average(self.mu)[..., None]
        parts = self.unchecked(self.weights, stretch * centred, stretch * self.sigma)
        parts = parts.with_mean(mix.forward[..., None])
        leaves = mix.share[..., None] * self.weights, parts.mu, parts.sigma
        return self.unchecked(*(leaf.reshape(*leaf.shape[:-2], -1) for leaf in leaves))
