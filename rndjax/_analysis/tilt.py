"""A density times a power of the price, which is what constant relative risk aversion does."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rndjax._analysis.quadrature import as_beta, moments_of, weighted_prices
from rndjax._analysis.rows import Rows, blanked
from rndjax._arguments import number
from rndjax._pricing.beta import Beta
from rndjax._pricing.distribution import Distribution
from rndjax._pricing.gamma import Gamma
from rndjax._pricing.mixture import Mixture
from rndjax._pricing.roots import increasing_root
from rndjax._pricing.uniform import Uniform


@dataclass(frozen=True, eq=False, init=False)
class TiltedBeta(Distribution):
    """A beta's density times S^power. It has no closed forms, so its formulas are quadratures."""

    a: Array
    b: Array
    low: Array
    high: Array
    power: Array

    @property
    def _base(self) -> Beta:
        return Beta._unflatten(None, (self.a, self.b, self.low, self.high))

    def _log_tilt(self, x: Array) -> Array:
        return jnp.where(self.power == 0, 0, self.power * jnp.log(x / self._base._moments()[0]))

    def _unscaled(self, low: Any, high: Any) -> tuple[Array, Array]:
        price, weight = weighted_prices(self._base, low, high)
        return price, weight * jnp.exp(self._log_tilt(price))

    def _total(self) -> Array:
        return self._unscaled(0.0, jnp.inf)[1].sum(0)

    def _between(self, low: Any, high: Any) -> tuple[Array, Array]:
        price, weight = self._unscaled(low, high)
        return price, weight / self._total()

    def _beyond(self, x: Array, sign: Array) -> tuple[Array, Array]:
        return self._between(jnp.where(sign > 0, x, 0), jnp.where(sign > 0, jnp.inf, x))

    def _support(self) -> tuple[Array, Array]:
        return self.low, self.high

    def _logpdf(self, x: Array) -> Array:
        inside = jnp.clip(x, self.low, self.high)
        return self._base._logpdf(x) + self._log_tilt(inside) - jnp.log(self._total())

    def _tail(self, x: Array, sign: Array) -> Array:
        return jnp.minimum(self._beyond(x, sign)[1].sum(0), 1)

    def _partial_moment(self, order: Array, x: Array, sign: Array) -> Array:
        price, weight = self._beyond(x + 0 * order, sign)
        return (weight * price**order).sum(0)

    def _value(self, strike: Array, sign: Array) -> Array:
        price, weight = self._beyond(strike, sign)
        return (weight * sign * (price - strike)).sum(0)

    def _tail_quantile(self, p: Array, sign: Array) -> Array:
        def residual(x: Array) -> Array:
            return sign * (jnp.log(p) - jnp.log(self._tail(x, sign)))

        return increasing_root(residual, self.low, self.high, self._moments()[0] + 0 * p)

    def _moments(self) -> tuple[Array, Array, Array, Array]:
        return moments_of(*self._unscaled(0.0, jnp.inf))

    def _mode(self) -> Array:
        # (a − 1)/(x − low) − (b − 1)/(high − x) + power/x = 0 is a quadratic; else it is an end.
        low, high, power = self.low, self.high, self.power
        square = self.a + self.b - 2 + power
        linear = (self.a - 1) * high + (self.b - 1) * low + power * (low + high)
        root = jnp.sqrt(linear**2 - 4 * square * power * low * high)
        roots = [(linear + root) / (2 * square), 2 * power * low * high / (linear + root)]
        margin = 1e-12 * high
        candidates = jnp.stack([(low + high) / 2, low, high, *map(jnp.nan_to_num, roots)])
        candidates = jnp.clip(candidates, low + margin, high - margin)
        return jnp.take_along_axis(candidates, self._logpdf(candidates).argmax(0)[None], 0)[0]


weighted_prices.register(TiltedBeta, TiltedBeta._between)


def tilted(batch: Any, power: float) -> Distribution:
    """The batch of NumPy leaves whose density is proportional to S^power times this one's.

    Where that has no integral, its first shape is NaN.
    """
    if isinstance(batch, Mixture):
        with np.errstate(divide="ignore"):
            log_weights = np.log(batch.weights) + power * batch.mu + (power * batch.sigma) ** 2 / 2
        weights = np.exp(log_weights - log_weights.max(-1, keepdims=True))
        weights /= weights.sum(-1, keepdims=True)
        return Mixture._unflatten(None, (weights, batch.mu + power * batch.sigma**2, batch.sigma))
    if isinstance(batch, Gamma):
        return Gamma._unflatten(None, (_if_positive(batch.shape + power), batch.scale))
    batch = as_beta(batch) if isinstance(batch, Uniform) else batch
    # From zero, the power is part of the first shape.
    absorbed = np.where(batch.low == 0, power, 0)
    rest = getattr(batch, "power", 0) + power - absorbed
    leaves = _if_positive(batch.a + absorbed), batch.b, batch.low, batch.high, rest
    return TiltedBeta._unflatten(None, leaves)


def _if_positive(shape: Any) -> np.ndarray:
    return np.where(shape > 0, shape, np.nan)


def real_world(rows: Rows, risk_aversion: float, elasticity: float) -> Rows:
    power = number("risk_aversion", risk_aversion, above=-np.inf)
    batch = tilted(rows.distribution, power * number("elasticity", elasticity, above=-np.inf))
    first = jax.tree.leaves(batch)[0]
    endless = rows.ok & np.isnan(first.reshape(len(first), -1)[:, 0])
    labels = rows.labels.assign(status=rows.labels["status"].mask(endless, "no_real_density"))
    return replace(rows, labels=labels, distribution=blanked(batch, endless))
