"""Prices and weights that turn an expectation over a range of prices into a sum.

Each family has a coordinate in which its density is one smooth hump: the normal score of a
component, ln S for a gamma, and the logit of the position in a bounded support. Gauss and
Legendre's rule is applied to the inverse sinh of that coordinate, which draws the long tails in.
"""

from functools import singledispatch
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rndjax._pricing.beta import Beta
from rndjax._pricing.distribution import Distribution
from rndjax._pricing.gamma import Gamma
from rndjax._pricing.incomplete import log_beta_height, log_gamma_height
from rndjax._pricing.mixture import Mixture
from rndjax._pricing.normal import normal_pdf
from rndjax._pricing.uniform import Uniform

NODES = 96
_ABSCISSAS, _WEIGHTS = np.polynomial.legendre.leggauss(NODES)
_NORMAL_REACH = 10.0  # standard deviations
_EXPONENTIAL_REACH = 40.0  # e-folds
_LOG_RANGE = 600.0


def _rule(low: Array, high: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """Points and weights, on a new first axis, for `low` to `high` within −`left` to `right`."""
    start, end = (jnp.arcsinh(jnp.clip(edge, -left, right)) for edge in (low, high))
    half, shape = (end - start) / 2, (NODES, *[1] * max(start.ndim, end.ndim))
    point = start + half * (1 + _ABSCISSAS.reshape(shape))
    return jnp.sinh(point), half * _WEIGHTS.reshape(shape) * jnp.cosh(point)


def _reach(shape: Array, spread: Array) -> Array:
    """Where a tail that falls as exp(−shape × coordinate) has died away, in units of `spread`."""
    far = _EXPONENTIAL_REACH / shape + _NORMAL_REACH * spread
    return jnp.minimum(far, _LOG_RANGE) / spread


@singledispatch
def weighted_prices(batch: Distribution, low: Any, high: Any) -> tuple[Array, Array]:
    """`nodes`, for use inside a compiled function."""
    raise TypeError(f"no quadrature rule for {type(batch).__name__}")


@jax.jit
def nodes(batch: Distribution, low: Array, high: Array) -> tuple[Array, Array]:
    """Prices x and weights w, on a new first axis, with Σ w g(x) = E[g(S); low < S ≤ high]."""
    return weighted_prices(batch, low, high)


@weighted_prices.register
def _of_mixture(batch: Mixture, low: Array, high: Array) -> tuple[Array, Array]:
    start, end = (batch._standardised(jnp.log(jnp.asarray(edge))) for edge in (low, high))
    reach = _NORMAL_REACH + 4 * batch.sigma  # a fourth power moves the hump by four sigmas
    score, weight = _rule(start, end, reach, reach)
    both = jnp.exp(batch.mu + batch.sigma * score), batch.weights * weight * normal_pdf(score)
    price, weight = (jnp.moveaxis(each, -1, 0).reshape(-1, *each.shape[1:-1]) for each in both)
    return price, weight


@weighted_prices.register
def _of_gamma(batch: Gamma, low: Array, high: Array) -> tuple[Array, Array]:
    mean, spread = batch.shape * batch.scale, batch.shape**-0.5
    start, end = (jnp.log(edge / mean) / spread for edge in (low, high))
    right = jnp.log1p(_reach(batch.shape, spread) * spread) / spread
    point, weight = _rule(start, end, _reach(batch.shape, spread), right)
    ratio = jnp.exp(spread * point)
    height = jnp.exp(log_gamma_height(batch.shape, batch.shape * ratio))
    return mean * ratio, weight * spread * height


@weighted_prices.register
def _of_beta(batch: Beta, low: Array, high: Array) -> tuple[Array, Array]:
    a, b = batch.a, batch.b
    centre, spread = jnp.log(a / b), jnp.sqrt(1 / a + 1 / b)

    def coordinate(price: Array) -> Array:
        inside = jnp.clip(price, batch.low, batch.high)
        return (jnp.log(inside - batch.low) - jnp.log(batch.high - inside) - centre) / spread

    point, weight = _rule(coordinate(low), coordinate(high), _reach(a, spread), _reach(b, spread))
    below, above = (jax.nn.sigmoid(sign * (centre + spread * point)) for sign in (1, -1))
    height = jnp.exp(log_beta_height(a, b, below, above))
    return batch.low + (batch.high - batch.low) * below, weight * spread * height


def as_beta(batch: Uniform) -> Beta:
    one = 1 + 0 * batch.low
    return Beta._unflatten(None, (one, one, batch.low, batch.high))


@weighted_prices.register
def _of_uniform(batch: Uniform, low: Array, high: Array) -> tuple[Array, Array]:
    return _of_beta(as_beta(batch), low, high)


def moments_of(values: Any, weight: Any) -> tuple[Any, Any, Any, Any]:
    """Mean, variance, skewness and kurtosis of values on the first axis, in NumPy or JAX."""
    weight = weight / weight.sum(0)
    mean = (weight * values).sum(0)
    second, third, fourth = ((weight * (values - mean) ** power).sum(0) for power in (2, 3, 4))
    return mean, second, third / second**1.5, fourth / second**2
