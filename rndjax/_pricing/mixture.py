"""A mixture of lognormal distributions. One component is Black's model."""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri
from jaxtyping import Float

from rndjax._pricing.black import above_zero, black_value, log_price, square_root
from rndjax._pricing.checks import Numbers, as_floats, finite, not_negative, positive, refuse
from rndjax._pricing.distribution import Distribution, outside_support
from rndjax._pricing.normal import normal_cdf, normal_pdf
from rndjax._pricing.roots import increasing_root

# Admits weights that were printed to five decimals.
_WEIGHT_TOLERANCE = 3e-5
# The narrowest component that a search over float64 log prices can still see the slope of.
_RESOLVED_SIGMA = 1e-13


@dataclass(frozen=True, eq=False, init=False)
class Mixture(Distribution):
    """With probability weights[i], ln S is normal with mean mu[i] and deviation sigma[i].

    Components lie on the last axis. `sigma` is total, not annual. Component i has the mean
    fᵢ = exp(μᵢ + σᵢ²/2), and an option is worth Σ wᵢ Black(fᵢ, strike, σᵢ).
    """

    weights: Float[Array, "*batch components"]
    mu: Float[Array, "*batch components"]
    sigma: Float[Array, "*batch components"]

    def __init__(self, weights: Numbers, mu: Numbers, sigma: Numbers) -> None:
        arrays = as_floats(weights=weights, mu=mu, sigma=sigma)
        weights, mu, sigma = jnp.broadcast_arrays(*map(jnp.atleast_1d, arrays))
        total = weights.sum(-1, keepdims=True)
        total = refuse(
            total,
            jnp.abs(total - 1) > _WEIGHT_TOLERANCE,
            "the weights sum to {}: make them sum to 1 along the last axis",
        )
        weights = jnp.where(jnp.isnan(total), jnp.nan, not_negative("a weight", weights))
        self._store(weights, finite("mu", mu), not_negative("sigma", sigma))

    @classmethod
    def from_moments(cls, mean: Numbers, variance: Numbers) -> Self:
        """One lognormal: σ² = ln(1 + variance/mean²) and μ = ln(mean) − σ²/2."""
        mean, variance = as_floats(mean=mean, variance=variance)
        mean, variance = positive("mean", mean), not_negative("variance", variance)
        log_variance = jnp.log1p(variance / mean**2)[..., None]
        return cls(1.0, jnp.log(mean)[..., None] - log_variance / 2, square_root(log_variance))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return super().batch_shape[:-1]

    def _average(self, by_component: Array) -> Array:
        return (self.weights * by_component).sum(-1)

    def _standardised(self, log_x: Array) -> Array:
        return (log_x[..., None] - self.mu) / above_zero(self.sigma)

    def _value(self, strike: Array, sign: Array) -> Array:
        means = jnp.exp(self.mu + self.sigma**2 / 2)
        return self._average(black_value(means, strike[..., None], self.sigma, sign))

    def _pdf(self, x: Array) -> Array:
        heights = normal_pdf(self._standardised(log_price(x))) / above_zero(self.sigma)
        return self._average(heights) * jnp.exp(-log_price(jnp.where(x <= 0, 1, x)))

    def _logpdf(self, x: Array) -> Array:
        return outside_support((x <= 0) | (x == jnp.inf), self._log_height(log_price(x)))

    def _log_height(self, log_x: Array) -> Array:
        terms = -0.5 * self._standardised(log_x) ** 2 - jnp.log(above_zero(self.sigma))
        # Unlike logsumexp, this keeps the derivative in a weight that is zero.
        peak = lax.stop_gradient(jnp.where(self.weights > 0, terms, -jnp.inf).max(-1))
        total = self._average(jnp.exp(jnp.minimum(terms - peak[..., None], 300)))
        return peak + jnp.log(total) - log_x - 0.5 * jnp.log(2 * jnp.pi)

    def _tail(self, x: Array, sign: Array) -> Array:
        return self._tail_of_log(log_price(x), sign)

    def _tail_of_log(self, log_x: Array, sign: Array) -> Array:
        total = self._average(normal_cdf(-sign[..., None] * self._standardised(log_x)))
        return jnp.where(total > 1, total - lax.stop_gradient(total - 1), total)  # from rounding

    def _resolved(self) -> Self:
        sigma = jnp.where(self.sigma < _RESOLVED_SIGMA, self.sigma + _RESOLVED_SIGMA, self.sigma)
        return self._unflatten(None, (self.weights, self.mu, sigma))

    def _tail_quantile(self, p: Array, sign: Array) -> Array:
        mixture = self._resolved()

        def residual(log_x: Array) -> Array:
            return sign * (jnp.log(p) - jnp.log(mixture._tail_of_log(log_x, sign)))

        # A mixture's quantile lies between those of its components.
        each = lax.stop_gradient(mixture.mu - (sign * ndtri(p))[..., None] * mixture.sigma)
        return jnp.exp(increasing_root(residual, each.min(-1), each.max(-1), self._average(each)))

    def _partial_moment(self, order: Array, x: Array, sign: Array) -> Array:
        """Σ wᵢ exp(m μᵢ + m² σᵢ²/2) N(±(μᵢ + m σᵢ² − ln x)/σᵢ), for any real order m."""
        order = order[..., None]
        share = normal_cdf(sign * (order * self.sigma - self._standardised(log_price(x))))
        return self._average(jnp.exp(order * self.mu + (order * self.sigma) ** 2 / 2) * share)

    def _moments(self) -> tuple[Array, Array, Array, Array]:
        # Central moments of the components, in units of the heaviest one's mean: raw moments
        # would cancel at a small sigma. An unused component must not overflow into 0 × inf.
        sigma = above_zero(jnp.where(self.weights == 0, jnp.minimum(self.sigma, 5), self.sigma))
        heaviest = self.weights.argmax(-1, keepdims=True)
        mu_0, sigma_0 = (jnp.take_along_axis(value, heaviest, -1) for value in (self.mu, sigma))
        unit = jnp.exp(mu_0 + sigma_0**2 / 2)[..., 0]
        excess = jnp.expm1(self.mu - mu_0 + (sigma - sigma_0) * (sigma + sigma_0) / 2)
        means, gap = 1 + excess, excess - self._average(excess)[..., None]
        u = jnp.expm1(sigma**2)
        second = means**2 * u
        third = means**3 * u**2 * (u + 3)
        fourth = second**2 * (3 + u * (16 + u * (15 + u * (6 + u))))
        variance = self._average(second + gap**2)
        m3 = self._average(third + 3 * second * gap + gap**3)
        m4 = self._average(fourth + 4 * third * gap + 6 * second * gap**2 + gap**4)
        return unit * self._average(means), unit**2 * variance, m3 / variance**1.5, m4 / variance**2

    def _mode(self) -> Array:
        # At a peak some component is concave, so every peak lies within one sigma of a
        # component's own mode. Scan those windows, climb from the best of each, keep the highest.
        mixture = self._resolved()
        mu, sigma = (
            jnp.moveaxis(lax.stop_gradient(value), -1, 0)
            for value in jnp.broadcast_arrays(mixture.weights, mixture.mu, mixture.sigma)[1:]
        )

        def highest(log_x: Array) -> Array:
            best = mixture._log_height(log_x).argmax(0, keepdims=True)
            return jnp.take_along_axis(log_x, best, 0)[0]

        def descent(log_x: Array) -> Array:
            return -jax.jvp(mixture._log_height, (log_x,), (sigma,))[1]

        start = highest(jnp.linspace(mu - sigma**2 - sigma, mu - sigma**2 + sigma, 33))
        peaks = increasing_root(descent, start - sigma / 16, start + sigma / 16, start)
        return jnp.exp(highest(peaks))
