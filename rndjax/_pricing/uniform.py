"""The uniform distribution on an interval of prices."""

from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from rndjax._pricing.checks import Numbers, as_floats, price_interval, refuse
from rndjax._pricing.distribution import Distribution, checked_moments, outside_support


def uniform_ends(mean: Array, variance: Array) -> tuple[Array, Array]:
    """The two ends, unchecked; the lower is negative if variance > mean²/3."""
    half_width = jnp.sqrt(3 * variance)
    return mean - half_width, mean + half_width


def _beyond(low: Array, high: Array, x: Array, sign: Array) -> tuple[Array, Array]:
    """The ends of the part of the interval above x (sign 1) or below it (sign -1)."""
    cut = jnp.clip(x, low, high)
    return jnp.where(sign > 0, cut, low), jnp.where(sign > 0, high, cut)


def uniform_value(low: Array, high: Array, strike: Array, sign: Array) -> Array:
    """The undiscounted price, unchecked; `sign` is 1 for a call and -1 for a put."""
    start, end = _beyond(low, high, strike, sign)
    return (end - start) / (high - low) * jnp.abs((start - strike) + (end - strike)) / 2


@dataclass(frozen=True, eq=False, init=False)
class Uniform(Distribution):
    """Every price from `low` to `high` is equally likely.

    Inside that interval an undiscounted call is (high − K)² / (2 (high − low)).
    """

    low: Float[Array, "*batch"]
    high: Float[Array, "*batch"]

    def __init__(self, low: Numbers, high: Numbers) -> None:
        self._store(*price_interval(*jnp.broadcast_arrays(*as_floats(low=low, high=high))))

    @classmethod
    def from_moments(cls, mean: Numbers, variance: Numbers) -> Self:
        """mean ± √(3 variance). Cutting it off at zero would move the mean, so that is refused."""
        mean, variance = checked_moments(mean, variance)
        low, high = uniform_ends(mean, variance)
        low = jnp.where((low < 0) & (low > -1e-15 * mean), 0, low)  # rounding at the very limit
        message = (
            "a uniform with mean {1} and variance {2} would reach below zero, to {0}: "
            "give a variance of at most {3}"
        )
        return cls(refuse(low, low < 0, message, mean, variance, mean**2 / 3), high)

    def _support(self) -> tuple[Array, Array]:
        return self.low, self.high

    def _value(self, strike: Array, sign: Array) -> Array:
        return uniform_value(self.low, self.high, strike, sign)

    def _logpdf(self, x: Array) -> Array:
        height = jnp.where(jnp.isnan(x), jnp.nan, -jnp.log(self.high - self.low))
        return outside_support((x < self.low) | (x > self.high), height)

    def _tail(self, x: Array, sign: Array) -> Array:
        start, end = _beyond(self.low, self.high, x, sign)
        return (end - start) / (self.high - self.low)

    def _tail_quantile(self, p: Array, sign: Array) -> Array:
        return jnp.where(sign > 0, self.high, self.low) - sign * p * (self.high - self.low)

    def _checked_order(self, order: Array) -> Array:
        message = "a uniform that starts at zero has no moment of order {}: give one above -1"
        return refuse(super()._checked_order(order), (self.low == 0) & (order <= -1), message)

    def _partial_moment(self, order: Array, x: Array, sign: Array) -> Array:
        """(endᵐ⁺¹ − startᵐ⁺¹) / ((m + 1)(high − low)), in a form that does not cancel."""
        start, end = _beyond(self.low, self.high, x, sign)
        from_zero, power = start == 0, order + 1
        log_ratio = jnp.log1p((end - start) / jnp.where(from_zero, 1, start))
        divisor = jnp.where(power == 0, 1, power)
        share = jnp.where(from_zero, 1, -jnp.expm1(-power * log_ratio)) / divisor
        share = jnp.where(power == 0, log_ratio, share)
        at_end = jnp.where(end == 0, 0, jnp.where(end == 0, 1, end) ** power)
        return at_end * share / (self.high - self.low)

    def _moments(self) -> tuple[Array, Array, Array, Array]:
        width = self.high - self.low
        return self.low + width / 2, width**2 / 12, 0 * width, 1.8 + 0 * width

    def _mode(self) -> Array:
        return self._moments()[0]  # every point is one, and the middle is the least arbitrary
