"""The beta distribution on an interval of prices."""

import math
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri
from jaxtyping import Float

from rndjax._pricing.checks import Numbers, as_floats, positive, price_interval, refuse
from rndjax._pricing.distribution import Distribution, checked_moments, outside_support
from rndjax._pricing.incomplete import LOG_RANGE, beta_tail, log_beta_height, log_rising
from rndjax._pricing.roots import increasing_root

_HIGHEST_ORDER = 4


def beta_shapes(mean: Array, variance: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The two shapes, unchecked; positive while variance < (mean − low)(high − mean)."""
    total = (mean - low) * (high - mean) / variance - 1
    return total * (mean - low) / (high - low), total * (high - mean) / (high - low)


def _position(x: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The shares of the interval below and above x."""
    x = jnp.clip(x, low, high)
    return (x - low) / (high - low), (high - x) / (high - low)


def beta_value(a: Array, b: Array, low: Array, high: Array, strike: Array, sign: Array) -> Array:
    """The undiscounted price, unchecked; `sign` is 1 for a call and -1 for a put."""
    in_the_money, height = beta_tail(a, b, *_position(strike, low, high), sign)
    step = (high - low) / (a + b)
    return jnp.maximum(sign * (low + a * step - strike) * in_the_money + step * height, 0)


@dataclass(frozen=True, eq=False, init=False)
class Beta(Distribution):
    """The density is proportional to (S − low)^(a − 1) (high − S)^(b − 1).

    With x = (K − low)/(high − low), an undiscounted call is

        (mean − K) P(S > K) + (high − low) xᵃ (1 − x)ᵇ / ((a + b) B(a, b)).
    """

    a: Float[Array, "*batch"]
    b: Float[Array, "*batch"]
    low: Float[Array, "*batch"]
    high: Float[Array, "*batch"]

    def __init__(self, a: Numbers, b: Numbers, low: Numbers, high: Numbers) -> None:
        a, b, low, high = jnp.broadcast_arrays(*as_floats(a=a, b=b, low=low, high=high))
        self._store(positive("shape a", a), positive("shape b", b), *price_interval(low, high))

    @classmethod
    def from_moments(cls, mean: Numbers, variance: Numbers, low: Numbers, high: Numbers) -> Self:
        """a = xν and b = (1 − x)ν, for x = (mean − low)/(high − low) and the ν that fits:

        ν = (mean − low)(high − mean)/variance − 1.
        """
        mean, variance, low, high = as_floats(mean=mean, variance=variance, low=low, high=high)
        mean, variance = checked_moments(mean, variance)
        low, high = price_interval(low, high)
        outside = "the mean {} is not inside the beta's support, {} to {}: widen the support"
        mean = refuse(mean, (mean <= low) | (mean >= high), outside, low, high)
        most = (mean - low) * (high - mean)
        too_wide = (
            "a beta on {1} to {2} with mean {3} holds a variance below {4}, not {0}: "
            "widen the support or lower the variance"
        )
        variance = refuse(variance, variance >= most, too_wide, low, high, mean, most)
        return cls(*beta_shapes(mean, variance, low, high), low, high)

    def _support(self) -> tuple[Array, Array]:
        return self.low, self.high

    def _value(self, strike: Array, sign: Array) -> Array:
        return beta_value(self.a, self.b, self.low, self.high, strike, sign)

    def _logpdf(self, x: Array) -> Array:
        outside = (x <= self.low) | (x >= self.high)
        below, above = (jnp.where(outside, 0.5, share) for share in _position(x, *self._support()))
        height = log_beta_height(self.a, self.b, below, above)
        return outside_support(outside, height - jnp.log(below * above * (self.high - self.low)))

    def _tail(self, x: Array, sign: Array) -> Array:
        return beta_tail(self.a, self.b, *_position(x, *self._support()), sign)[0]

    def _tail_quantile(self, p: Array, sign: Array) -> Array:
        def residual(logit: Array) -> Array:
            tail, _ = beta_tail(self.a, self.b, jax.nn.sigmoid(logit), jax.nn.sigmoid(-logit), sign)
            return sign * (jnp.log(p) - jnp.log(tail))

        guess = jnp.log(self.a / self.b) - sign * ndtri(p) * jnp.sqrt(1 / self.a + 1 / self.b)
        limit = jnp.array(LOG_RANGE)
        logit = increasing_root(residual, -limit, limit, lax.stop_gradient(guess))
        return self.low + (self.high - self.low) * jax.nn.sigmoid(logit)

    def _checked_order(self, order: Array) -> Array:
        order = super()._checked_order(order)
        endless = (order % 1 > 0) | (order < 0) | (order > _HIGHEST_ORDER)
        message = (
            "a beta that starts above zero has no closed-form moment of order {}: "
            f"give a whole number from 0 to {_HIGHEST_ORDER}"
        )
        order = refuse(order, (self.low > 0) & endless, message)
        message = "this beta has no moment of order {}: give one above {}"
        return refuse(order, order <= -self.a, message, -self.a)

    def _partial_moment(self, order: Array, x: Array, sign: Array) -> Array:
        """The binomial expansion of (low + width X)ᵐ, which is one term if `low` is zero."""
        a, b, width = self.a, self.b, self.high - self.low
        position = _position(x, self.low, self.high)

        def moment_above_low(power: Array) -> Array:
            correction = jnp.exp(log_rising(a, power) - log_rising(a + b, power))
            tail, _ = beta_tail(a + power, b, *position, sign)
            return (width * a / (a + b)) ** power * correction * tail

        lowered = [jnp.maximum(order - j, 0) for j in range(1, _HIGHEST_ORDER + 1)]
        total, falling = jnp.zeros(()), jnp.ones(())
        for j, moment in enumerate(jax.vmap(moment_above_low)(jnp.stack([order, *lowered]))):
            total += falling / math.factorial(j) * self.low**j * moment
            falling *= order - j
        return total

    def _moments(self) -> tuple[Array, Array, Array, Array]:
        width = self.high - self.low
        n = self.a + self.b + 0 * width  # NaN in any parameter shows
        x, y = self.a / n, self.b / n
        skewness = 2 * (y - x) / (n + 2) * jnp.sqrt((n + 1) / (x * y))
        excess = 6 * ((x - y) ** 2 * (n + 1) / (x * y * (n + 2)) - 1) / (n + 3)
        return self.low + width * x, width**2 * x * y / (n + 1), skewness, 3 + excess

    def _mode(self) -> Array:
        # Without a hump the peak is the end with the smaller shape, or the middle of a flat one.
        a, b = self.a, self.b
        no_hump = (a <= 1) | (b <= 1)
        end = jnp.where((a == b) & (a < 1), 0, (1 + jnp.sign(a - b)) / 2)
        share = jnp.where(no_hump, end, (a - 1) / jnp.where(no_hump, 1, a + b - 2))
        return self.low + (self.high - self.low) * share
