"""The standard normal distribution, written for speed."""

import math

import jax.numpy as jnp
from jax import Array, lax


def normal_pdf(x: Array) -> Array:
    return jnp.exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


def normal_cdf(x: Array) -> Array:
    # In float64 `ndtr` costs ten times as much as `erfc`.
    return 0.5 * lax.erfc(x * -math.sqrt(0.5))
