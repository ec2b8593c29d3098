"""The distribution that `model="smooth"` and `preset="best"` give."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jaxtyping import Float

from rndjax._distributions.checks import Numbers, as_floats, finite, positive
from rndjax._distributions.distribution import Distribution, End, Interpolation, Nodes
from rndjax._distributions.families.lognormal import Mixture
from rndjax._distributions.families.quantile_map import (
    FARTHEST,
    KNOTS,
    NODE_RISES,
    NODE_WEIGHTS,
    SCORES,
    QuantileMap,
)
from rndjax._distributions.pricers.black import log_price, normal_cdf
from rndjax._distributions.quadrature import NORMAL_REACH, Moments, moments_of, pooled
from rndjax._distributions.roots import increasing_root
from rndjax._errors import InputError

# Below this fourth central moment of the price over its mean, raw moments would cancel.
_NARROW = 3e-4
_NEGLIGIBLE = 1e-12  # a probability of a negative price that leaves the log price its moments
_HIGHEST_LOG = 150.0  # of a node's price, whose fourth power must not overflow


def payoff(received: Array, chance: Array, strike: Array, sign: Array) -> Array:
    """An option's expected payoff, from its chance of exercise and what is `received` then."""
    return sign * (received - strike * chance)


@dataclass(frozen=True, eq=False, init=False)
class Smooth(Distribution):
    """With probability weights[i], ln(S − origin) = mu[i] + ∫₀ᶻ σᵢ, for z a standard normal score.

    Each σᵢ is a quadratic spline with 36 positive coefficients, a quarter of a score apart from
    −4.375 to 4.375, and is constant farther out. `sigma` holds those of one component after
    another. A constant σᵢ makes a lognormal; one that rises towards a tail makes that tail fatter.
    `origin` is zero unless the price can be negative.
    """

    weights: Float[Array, "*batch components"]
    mu: Float[Array, "*batch components"]
    sigma: Float[Array, "*batch coefficients"]
    origin: Float[Array, "*batch"]
    vectors = "weights", "mu", "sigma"

    def __init__(
        self, weights: Numbers, mu: Numbers, sigma: Numbers, origin: Numbers = 0.0
    ) -> None:
        centres, (sigma, origin) = Mixture(weights, mu, 1.0), as_floats(sigma=sigma, origin=origin)
        if sigma.shape[-1:] != (wanted := centres.weights.shape[-1] * len(SCORES),):
            raise InputError(
                f"sigma has the shape {sigma.shape}: give {wanted} numbers on its last axis, "
                f"{len(SCORES)} for each component"
            )
        self._store(centres.weights, centres.mu, positive("sigma", sigma), finite("origin", origin))
        self._store(*jax.tree.leaves(self[...]))

    @property
    def _splines(self) -> Array:
        return self.sigma.reshape(*self.sigma.shape[:-1], self.mu.shape[-1], len(SCORES))

    @property
    def maps(self) -> QuantileMap:
        """Each component's log price as a function of the score."""
        return QuantileMap.of(self.mu, self._splines)

    @property
    def _displaced(self) -> Array:
        """Which members of the batch have an origin that is known, and is not zero."""
        return jnp.abs(self.origin) > 0

    def with_mean(self, mean: Array) -> Self:
        """The same distribution, scaled about its origin so that this is its mean."""
        shift = jnp.log((mean - self.origin) / self._raw_moment(jnp.ones(())))
        return self.unchecked(self.weights, self.mu + shift[..., None], self.sigma, self.origin)

    def support(self) -> tuple[End, End]:
        return self.origin, math.inf

    def _price(self, log_x: Array) -> Array:
        return self.origin + jnp.exp(log_x)

    def _average(self, by_component: Array) -> Array:
        return (self.weights * by_component).sum(-1)

    def _raw_moment(self, order: Array) -> Array:
        return self._average(self.maps.cell_moments(order[..., None]).sum(-1))

    def scores(self, x: Array) -> Array:
        """The score at which each component, on a new last axis, reaches the price x."""
        z = self.maps.score(log_price(x - self.origin)[..., None])
        return jnp.clip(z, -FARTHEST, FARTHEST)

    def expected_payoff(self, strike: Array, sign: Array) -> Array:
        z, sign = self.scores(strike), sign[..., None]
        beyond = self.maps.beyond(jnp.ones(()), z, sign)
        return jnp.maximum(
            self._average(payoff(*beyond, (strike - self.origin)[..., None], sign)), 0
        )

    def tail(self, x: Array, sign: Array) -> Array:
        return self._tail_of_log(jnp.log(x - self.origin), sign)

    def _tail_of_log(self, log_x: Array, sign: Array) -> Array:
        total = self._average(normal_cdf(-sign[..., None] * self.maps.score(log_x[..., None])))
        return jnp.where(total > 1, total - lax.stop_gradient(total - 1), total)  # from rounding

    def log_density(self, x: Array) -> Array:
        log_x = jnp.log(x - self.origin)
        z = (maps := self.maps).score(log_x[..., None])
        slope = maps.at(jnp.clip(z, -FARTHEST, FARTHEST))[1]
        height = jax.nn.logsumexp(-0.5 * z * z - jnp.log(slope), -1, self.weights)
        return height - log_x - 0.5 * math.log(2 * math.pi)

    def tail_quantile(self, p: Array, sign: Array) -> Array:
        each = self.maps.at(-(sign * ndtri(p))[..., None])[0]
        if self.mu.shape[-1] == 1:
            return self._price(each[..., 0])

        def residual(log_x: Array) -> Array:
            return sign * (jnp.log(p) - jnp.log(self._tail_of_log(log_x, sign)))

        # A mixture's quantile lies between those of its components.
        each, guess = lax.stop_gradient((each, self._average(each)))
        return self._price(increasing_root(residual, each.min(-1), each.max(-1), guess))

    def _log_nodes(self) -> Nodes:
        """Nodes at fixed scores, which cost less than those that suit a range and a fat tail."""
        whole = self[...]
        log_x = whole.mu + jnp.tensordot(NODE_RISES, whole._splines, (1, -1))
        return pooled(log_x, jnp.tensordot(NODE_WEIGHTS, whole.weights, 0))

    def nodes(self, low: End, high: End) -> Nodes:
        start, end = (
            jnp.asarray(math.copysign(FARTHEST, edge))
            if isinstance(edge, float) and math.isinf(edge)
            else self.scores(jnp.asarray(edge))
            for edge in (low, high)
        )
        log_x, weight = self.maps.nodes(start, end)
        log_x, weight = pooled(log_x, self.weights * weight)
        return self._price(jnp.minimum(log_x, _HIGHEST_LOG)), weight

    def moment_limits(self) -> tuple[End, End]:
        return -math.inf, math.inf

    def tail_moment(self, order: Array, x: Array, sign: Array) -> Array:
        beyond = self.maps.beyond(order[..., None], self.scores(x), sign[..., None])[0]
        exact, displaced = self._average(beyond), self._displaced

        def by_nodes() -> Array:
            return jnp.where(displaced, Distribution.tail_moment(self, order, x, sign), exact)

        return lax.cond(displaced.any(), by_nodes, lambda: exact)

    def moments(self) -> Moments:
        log_x, weight = self._log_nodes()
        # Prices are in units of the median, and then of their mean, so that no power overflows.
        unit = self.unchecked(self.weights, self.mu - self.mu[..., :1], self.sigma, 0 * self.origin)
        # The first is by itself, so that XLA drops the others where only the mean is used.
        first, raw = unit._raw_moment(jnp.ones(())), jax.vmap(unit._raw_moment)(jnp.arange(2.0, 5))
        second, third, fourth = (each / first**order - 1 for order, each in enumerate(raw, 2))
        mean = first * jnp.exp(self.mu[..., 0])
        narrow = moments_of(jnp.exp(jnp.minimum(log_x - jnp.log(mean), _HIGHEST_LOG)), weight)[1:]
        central = fourth - 4 * third + 6 * second
        wide = second, (third - 3 * second) / second**1.5, central / second**2
        variance, skewness, kurtosis = (
            jnp.where(central < _NARROW, *pair) for pair in zip(narrow, wide, strict=True)
        )
        return self.origin + mean, mean**2 * variance, skewness, kurtosis

    def log_moments(self) -> Moments:
        log_x, weight = self._log_nodes()

        def from_zero() -> Array:
            price = jnp.where(self._displaced & (weight > _NEGLIGIBLE), self._price(log_x), 1)
            return jnp.where(self._displaced, jnp.log(price), log_x)

        return moments_of(lax.cond(self._displaced.any(), from_zero, lambda: log_x), weight)

    def _at_scores(self, z: np.ndarray) -> Array:
        """Each component's log price above the origin, at scores that make a new first axis."""
        return self.maps.at(jnp.asarray(z.reshape(-1, *[1] * (len(self.batch_shape) + 1))))[0]

    def _peak_of(self, power: float) -> Array:
        # A lognormal's mode is at the score −σ, which may lie below the knots.
        log_x = self._at_scores(np.append(-2 * NORMAL_REACH, KNOTS))
        return self._highest(self._price(pooled(log_x, log_x)[0]), power)

    def peak(self) -> Array:
        return self._peak_of(0)

    def peak_of_log(self) -> Array:
        return self._peak_of(1)

    def _stretched_in_price(self, mix: Interpolation) -> Self:
        """Two expiries, each stretched about its mean, and then restated from a common origin."""
        own = mix.forward[..., None] + mix.stretch * (self.origin - mix.mean)
        origin = jnp.broadcast_to(own.min(-1, keepdims=True), own.shape)
        gap = ((own - origin) / mix.stretch)[..., None]
        sigma = self._splines / (
            1 + gap[..., None] * jnp.exp(-jnp.moveaxis(self._at_scores(SCORES), 0, -1))
        )
        mu = jnp.log(mix.stretch[..., None] * (jnp.exp(self.mu) + gap))
        return self.unchecked(self.weights, mu, sigma.reshape(self.sigma.shape), origin)

    def blended(self, mix: Interpolation) -> Distribution:
        stretch, signed = mix.stretch[..., None], (self.origin < 0).any(-1)
        centred = self.mu - self._average(self.mu)[..., None]
        in_log = self.unchecked(self.weights, stretch * centred, stretch * self.sigma, self.origin)
        in_log = in_log[...]

        def by_sign() -> Smooth:
            def chosen(in_price: Array, other: Array) -> Array:
                return jnp.where(signed.T, in_price.T, other.T).T

            return jax.tree.map(chosen, self._stretched_in_price(mix), in_log)

        parts = lax.cond(signed.any(), by_sign, lambda: in_log).with_mean(mix.forward[..., None])
        leaves = mix.share[..., None] * self.weights, parts.mu, parts.sigma
        return self.unchecked(
            *(leaf.reshape(*leaf.shape[:-2], -1) for leaf in leaves), parts.origin[..., 0]
        )
