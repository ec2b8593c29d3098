"""The standard normal distribution, written for speed."""

import math

import jax.numpy as jnp
from jax import Array, lax

# Abramowitz and Stegun's 26.2.17, which errs by under 7.5e-8: float32's own rounding.
_TAIL_SCALE = 0.2316419
_TAIL_SERIES = 1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530


def normal_pdf(x: Array) -> Array:
    return jnp.exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


def normal_cdf(x: Array) -> Array:
    # In float64 `ndtr` costs ten times as much as `erfc`.
    return 0.5 * lax.erfc(x * -math.sqrt(0.5))


def rough_normal_cdf(x: Array, density: Array) -> Array:
    """N(x) to seven decimals, for a caller that has the density at x."""
    t, series = 1 / (1 + _TAIL_SCALE * jnp.abs(x)), jnp.zeros_like(x)
    for coefficient in _TAIL_SERIES:
        series = (series + coefficient) * t
    return jnp.where(x < 0, density * series, 1 - density * series)
