"""How a chain's quotes may differ from the prices of its density.

An error has three parts: rounding to the tick; noise of the quote's own, whose size the evidence
chooses; and a streak, a share of the time value that neighbouring strikes have nearly in common.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._distributions.arrays import Points, Setting, Values
from rndjax._estimate.smooth.jacobian import Density
from rndjax._estimate.smooth.prior import NOISE, POWER, STREAK, STREAK_TERMS, Known, Prior

_LEAST_ERROR = 1e-5  # in Black sigmas, which leaves float64 enough digits
_OUTLYING = 6.0  # a squared error, in variances, beyond which it counts only by its logarithm
_STREAK_LENGTH = 0.7  # in Black sigmas, over which the correlation of streaks falls to 1/e
# What the cosines leave of a streak is counted as noise, times this. More than 1, so that the
# smooth bends of an exchange's settlement curve are followed, and not taken for streaks.
_ROUGHNESS = 1.7


class Observed(NamedTuple):
    """One chain's scaled quotes in order of strike, padded with quotes that are not `used`."""

    strike: Values
    sign: Values
    price: Values
    used: Values
    variance: Values  # as its weight has it, in units that suit its precision
    rounding: Values  # the variance that its tick alone gives it

    @property
    def time_value(self) -> Values:
        return (self.price - (self.sign * (1 - self.strike)).clip(0)).clip(0)

    def average(self, values: Values) -> Values:
        """The mean of a value over the quotes that are used."""
        return (self.used * values).sum(-1) / self.used.sum(-1)


class Likelihood(NamedTuple):
    """The quotes, with what their errors depend on. Every array has the quotes on its first axis.

    Attributes:
        size: The logarithm of the time value, less the chain's mean of those.
        streaks: The cosines whose sum is a streak, each as large as it is likely to be.
        rough: The variance of the rest of a streak, for each unit of its scale.
    """

    quotes: Observed
    size: Array
    streaks: Array
    rough: Array

    @classmethod
    def of(cls, quotes: Observed, known: Known) -> Self:
        worth, length = quotes.time_value, _STREAK_LENGTH
        size = jnp.log(worth**2 + quotes.variance) / 2
        # Far strikes lie wide apart, and are drawn together so that they do not use up the cosines.
        place = 2 * jnp.arcsinh(jnp.log(quotes.strike) / known.scale / 2)
        span = place.max() - place.min() + length
        frequency = np.pi * np.arange(STREAK_TERMS) / span
        spectrum = 2 * length / (1 + (length * frequency) ** 2)
        sizes = jnp.sqrt(np.minimum(np.arange(STREAK_TERMS) + 1, 2) * spectrum / span)
        cosines = jnp.cos(frequency * (place - place.min() + length / 2)[:, None])
        rest = 1 - 2 / np.pi * jnp.arctan(np.pi * (STREAK_TERMS - 0.5) * length / span)
        return cls(
            quotes._replace(rounding=quotes.rounding + (_LEAST_ERROR * known.scale) ** 2),
            size - quotes.average(size),
            worth[:, None] * cosines * sizes,
            _ROUGHNESS * rest * worth**2,
        )

    def variances(self, scales: Array) -> tuple[Array, Array]:
        """Each error's variance, and the derivatives of its logarithm in the scales."""
        noise = self.quotes.variance * jnp.exp(scales[NOISE] + scales[POWER] * self.size)
        rough, none = self.rough * jnp.exp(scales[STREAK]), jnp.zeros_like(noise)
        variance = self.quotes.rounding + noise + rough
        parts = jnp.stack([none, none, noise, noise * self.size, rough], 1)
        return variance, parts / variance[:, None]

    def linearised(
        self, prior: Prior, known: Known, theta: Array, density: Density
    ) -> tuple[Array, Array]:
        """The Jacobian of the errors in θ, and the errors."""
        quotes, style = self.quotes, prior.exercise
        value, by_own = density.linearised(prior, known.scale, quotes.strike, quotes.sign)

        def quoted(value: Array, log_mean: Array, others: Array) -> Array:
            setting = Setting(rate=known.rate, tau=known.tau)
            terms = style.terms(jax.nn.sigmoid(others[1:]), None, setting)
            points = Points(quotes.strike, None, quotes.sign, None, None)
            mean = known.centre * jnp.exp(known.scale * log_mean)
            return jnp.exp(others[0]) * style.price(value, mean, terms, points)

        # Each quote gets its own copy of what all share, so one pass gives every derivative.
        shared = theta[STREAK_TERMS : prior.mean_at + 1, None] + jnp.zeros_like(value)
        price, pull = jax.vjp(quoted, value, shared[-1], shared[:-1])
        by_value, by_mean, by_others = pull(jnp.ones_like(price))
        by_own = by_value[:, None] * by_own + by_mean[:, None] * np.eye(by_own.shape[1])[0]
        error = price + self.streaks @ theta[:STREAK_TERMS] - quotes.price
        return jnp.concatenate([self.streaks, by_others.T, by_own], 1), error


def misfit(squares: Array) -> tuple[Array, Array]:
    """What squared errors, in variances, cost; and its slope, which is under 1 for an outlier."""
    excess = squares / _OUTLYING
    return _OUTLYING * jnp.arcsinh(excess), lax.rsqrt(1 + excess**2)
