"""The gamma distribution."""

from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln, ndtri
from jaxtyping import Float

from rndjax._pricing.checks import Numbers, as_floats, positive, refuse
from rndjax._pricing.distribution import Distribution, checked_moments, outside_support
from rndjax._pricing.incomplete import LOG_RANGE, gamma_tail, log_gamma_height, log_rising
from rndjax._pricing.roots import increasing_root


def gamma_parameters(mean: Array, variance: Array) -> tuple[Array, Array]:
    """Shape and scale, unchecked."""
    return mean**2 / variance, variance / mean


def gamma_value(shape: Array, scale: Array, strike: Array, sign: Array) -> Array:
    """The undiscounted price, unchecked; `sign` is 1 for a call and -1 for a put."""
    in_the_money, height = gamma_tail(shape, strike / scale, sign)
    return jnp.maximum(sign * (shape * scale - strike) * in_the_money + scale * height, 0)


@dataclass(frozen=True, eq=False, init=False)
class Gamma(Distribution):
    """The density is proportional to S^(shape − 1) exp(−S/scale).

    With a the shape, x = K/scale and Q the upper incomplete gamma ratio, an undiscounted call is

        (mean − K) Q(a, x) + scale xᵃ e⁻ˣ / Γ(a).
    """

    shape: Float[Array, "*batch"]
    scale: Float[Array, "*batch"]

    def __init__(self, shape: Numbers, scale: Numbers) -> None:
        shape, scale = jnp.broadcast_arrays(*as_floats(shape=shape, scale=scale))
        self._store(positive("shape", shape), positive("scale", scale))

    @classmethod
    def from_moments(cls, mean: Numbers, variance: Numbers) -> Self:
        """shape = mean²/variance and scale = variance/mean."""
        return cls(*gamma_parameters(*checked_moments(mean, variance)))

    def _value(self, strike: Array, sign: Array) -> Array:
        return gamma_value(self.shape, self.scale, strike, sign)

    def _logpdf(self, x: Array) -> Array:
        outside = (x <= 0) | (x == jnp.inf)
        x = jnp.where(outside, self.scale, x)
        return outside_support(outside, log_gamma_height(self.shape, x / self.scale) - jnp.log(x))

    def _standardised(self, x: Array) -> Array:
        infinite = jnp.isinf(x)  # kept apart, or the derivative in the scale would be 0 × inf
        return jnp.where(infinite, x, 0) + jnp.where(infinite, 0, x) / self.scale

    def _tail(self, x: Array, sign: Array) -> Array:
        return gamma_tail(self.shape, self._standardised(x), sign)[0]

    def _tail_quantile(self, p: Array, sign: Array) -> Array:
        def residual(log_x: Array) -> Array:
            return sign * (jnp.log(p) - jnp.log(gamma_tail(self.shape, jnp.exp(log_x), sign)[0]))

        # Wilson and Hilferty's cube root, or the power law near zero where that fails.
        a, log_lower = self.shape, jnp.where(sign > 0, jnp.log1p(-p), jnp.log(p))
        root = jnp.maximum(1 - 1 / (9 * a) - sign * ndtri(p) / (3 * jnp.sqrt(a)), 0)
        guess = jnp.maximum(jnp.log(a * root**3), (log_lower + gammaln(a + 1)) / a)
        guess, high = lax.stop_gradient((guess, jnp.log(2 * (a + LOG_RANGE))))
        return self.scale * jnp.exp(increasing_root(residual, jnp.array(-LOG_RANGE), high, guess))

    def _checked_order(self, order: Array) -> Array:
        message = "this gamma has no moment of order {}: give one above {}"
        return refuse(super()._checked_order(order), order <= -self.shape, message, -self.shape)

    def _partial_moment(self, order: Array, x: Array, sign: Array) -> Array:
        """scaleᵐ Γ(a + m)/Γ(a) × the tail of shape a + m, for any real order m above −a."""
        whole = (self.shape * self.scale) ** order * jnp.exp(log_rising(self.shape, order))
        return whole * gamma_tail(self.shape + order, self._standardised(x), sign)[0]

    def _moments(self) -> tuple[Array, Array, Array, Array]:
        mean, shape = self.shape * self.scale, self.shape + 0 * self.scale  # NaN in either shows
        return mean, mean * self.scale, 2 / jnp.sqrt(shape), 3 + 6 / shape

    def _mode(self) -> Array:
        return jnp.maximum(self.shape - 1, 0) * self.scale
