"""What a statistic is of: the price, the price over the forward, its log, or a user's function.

A scale's methods take a batch of distributions of the price, and the forward of each.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from rndjax._analysis.peak import highest
from rndjax._errors import InputError
from rndjax._pricing.distribution import Distribution
from rndjax._pricing.quadrature import NODES, moments_of

Array = np.ndarray
Of = str | Callable[[Array], Any]
_NEGLIGIBLE = 1e-12  # a user's function need not be defined on tails of less probability
_CHECKED_AT = np.array([_NEGLIGIBLE, 1e-6, 1e-3, *np.linspace(0.02, 0.98, 13)])
_CHECKED_AT = np.append(_CHECKED_AT, 1 - _CHECKED_AT[2::-1])[:, None]
_BISECTIONS = 60
_STEP = 1e-5  # of a central difference, as a share of the price


class Scale(ABC):
    """A monotone function of the price, whose expectations are found by quadrature."""

    width = 4 * NODES

    @abstractmethod
    def values(self, price: Array, forward: Array) -> Array: ...

    @abstractmethod
    def prices(self, level: Array, batch: Distribution, forward: Array) -> Array:
        """The inverse of `values`: zero or infinity for a level that is never reached."""

    @abstractmethod
    def mode(self, batch: Distribution, forward: Array) -> Array: ...

    def check(self, batch: Distribution, forward: Array) -> None:  # noqa: B027
        """Refuse a function that is not monotone where these distributions lie."""

    def _sample(self, batch: Distribution, forward: Array, low: Any, high: Any) -> tuple[Any, Any]:
        price, weight = map(np.asarray, batch._run(type(batch).nodes, low, high))
        values = self.values(price, forward)
        ignored = ~np.isfinite(values) & (weight < _NEGLIGIBLE)
        return np.where(ignored, 0, values), np.where(ignored, 0, weight)

    def moments(self, batch: Distribution, forward: Array) -> tuple[Any, ...]:
        """Mean, variance, skewness and kurtosis."""
        return moments_of(*self._sample(batch, forward, -np.inf, np.inf))

    def within(self, batch: Distribution, forward: Array, low: Array, high: Array) -> Array:
        """E[value^m; low < S ≤ high] for m = 0, 1 and 2, on a new first axis."""
        values, weight = self._sample(batch, forward, low, high)
        return np.stack([(weight * values**order).sum(0) for order in range(3)])


def difference(beyond: Callable[[Array, bool], Any], low: Array, high: Array) -> Array:
    """What lies between two prices, from the pair of tails that loses fewer digits."""
    above_low, below_high = np.asarray(beyond(low, True)), np.asarray(beyond(high, False))
    from_above = above_low - np.asarray(beyond(high, True))
    from_below = below_high - np.asarray(beyond(low, False))
    return np.maximum(np.where(above_low < below_high, from_above, from_below), 0)


class Price(Scale):
    width = 64

    def __init__(self, *, relative: bool = False) -> None:
        self._relative = relative

    def _unit(self, forward: Array) -> Array:
        return forward if self._relative else np.ones_like(forward)

    def values(self, price: Array, forward: Array) -> Array:
        return price / self._unit(forward)

    def prices(self, level: Array, batch: Distribution, forward: Array) -> Array:
        return level * self._unit(forward)

    def mode(self, batch: Distribution, forward: Array) -> Array:
        return self.values(np.asarray(batch.mode()), forward)

    def moments(self, batch: Distribution, forward: Array) -> tuple[Any, ...]:
        mean, variance, *shape = map(np.asarray, batch._run(Distribution._moments))
        return mean / self._unit(forward), variance / self._unit(forward) ** 2, *shape

    def within(self, batch: Distribution, forward: Array, low: Array, high: Array) -> Array:
        order = np.arange(3.0)[:, None, None]
        found = difference(lambda x, up: batch.partial_moment(order, x, above=up), low, high)
        return found / self._unit(forward) ** order


def _peak_of_log(batch: Distribution) -> Any:
    # The density of ln S is that of S times S.
    return batch.tilted(jnp.ones(())).peak()


class LogReturn(Scale):
    def values(self, price: Array, forward: Array) -> Array:
        return np.log(price / forward)

    def prices(self, level: Array, batch: Distribution, forward: Array) -> Array:
        return forward * np.exp(level)

    def mode(self, batch: Distribution, forward: Array) -> Array:
        return self.values(np.asarray(batch._run(_peak_of_log)), forward)

    def moments(self, batch: Distribution, forward: Array) -> tuple[Any, ...]:
        mean, *others = map(np.asarray, batch._run(type(batch).log_moments))
        return mean - np.log(forward), *others


class Function(Scale):
    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function = function

    def values(self, price: Array, forward: Array) -> Array:
        values, known = np.full(price.shape, np.nan), np.isfinite(price)
        if known.any():
            try:
                values[known] = np.asarray(self._function(price[known]), float).reshape(known.sum())
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"the function must turn an array of prices into as many numbers ({error}): "
                    "write it with NumPy, or wrap it in numpy.vectorize"
                ) from error
        return values

    def check(self, batch: Distribution, forward: Array) -> None:
        price = np.asarray(batch.quantile(_CHECKED_AT))
        values = self.values(price, forward)
        change = np.diff(values, axis=0) * np.sign(values[-1] - values[0])
        sound = np.isfinite(values).all(0) & (change >= 0).all(0) & (change > 0).any(0)
        if (unsound := ~sound & np.isfinite(price).all(0)).any():
            row = unsound.argmax()
            raise InputError(
                f"the function is not finite and monotone from {price[0, row]:.6g} to "
                f"{price[-1, row]:.6g}, where prices may lie: give one that only rises or falls"
            )

    def prices(self, level: Array, batch: Distribution, forward: Array) -> Array:
        ends = np.asarray(batch.quantile(_CHECKED_AT))[[0, -1]]
        first, last = self.values(ends, forward)
        sign = np.sign(last - first)
        low, high = np.log(ends)[:, None] + np.zeros(level.shape)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            short = sign * self.values(np.exp(middle), forward) < sign * level
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        outside = [sign * level <= sign * first, sign * level >= sign * last]
        return np.select(outside, [0, np.inf], np.exp(high))

    def mode(self, batch: Distribution, forward: Array) -> Array:
        def log_density(price: Array) -> Array:
            up, down = (self.values(price * (1 + step), forward) for step in (_STEP, -_STEP))
            return np.asarray(batch.logpdf(price)) - np.log(np.abs(up - down) / price)

        ends = np.asarray(batch.quantile(_CHECKED_AT))[[0, -1]]
        grid = np.sort(
            np.clip(np.asarray(batch._run(type(batch).nodes, -np.inf, np.inf)[0]), *ends), axis=0
        )
        return self.values(highest(log_density, grid), forward)


SCALES = {"price": Price(), "relative": Price(relative=True), "log_return": LogReturn()}


def name_of_scale(of: Of) -> str:
    """What a table's column `of` says."""
    return of if isinstance(of, str) else "function"


def scale_of(of: Of) -> Scale:
    if callable(of):
        return Function(of)
    if not isinstance(of, str) or of not in SCALES:
        raise InputError(f"of is {of!r}: choose {', '.join(SCALES)}, or a function of the price")
    return SCALES[of]
