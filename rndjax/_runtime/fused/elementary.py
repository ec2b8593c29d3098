"""exp, log, erfc and their relatives, from arithmetic alone: the C library's take no vectors.

Each is within a few roundings of the true value. Numbers under the least normal one count as zero.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

_LN2 = math.log(2)
# ln 2 in two parts, of which the first has so few bits that its multiples are exact.
_LN2_HEAD, _LN2_REST = 0.693359375, -2.1219444005469058e-4
_ERFC_CENTRE, _ERFC_REACH = 4.0, 26.0  # beyond the reach, erfc is under 1e-295


def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Evaluate a polynomial whose coefficients begin with the constant term."""
    value = lax.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + float(coefficient)
    return value


def _fitted(x: np.ndarray, y: np.ndarray, degree: int) -> list[float]:
    return list(Chebyshev.fit(x, y, degree).convert(kind=Polynomial).coef)


def _as_bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")


@cache
def _exp_series(single: bool) -> list[float]:
    """The coefficients of a polynomial for (exp(r) − 1) / r, with r within ln 2 / 2 of zero."""
    if not single:
        return [1 / math.factorial(power) for power in range(1, 14)]
    r = np.cos(np.linspace(0, np.pi, 40)) * _LN2 / 2
    return _fitted(r, np.expm1(r) / r, 5)


def exp(x: Array) -> Array:
    """Compute exp(x) as 2ⁿ exp(r), where x = n ln 2 + r."""
    kind = jnp.finfo(x.dtype)
    bias = kind.maxexp - 1
    x = jnp.minimum(jnp.maximum(x, -bias * _LN2), (bias + 1) * _LN2)
    # This sum has no room for a fraction, and its last bits are the exponent of 2ⁿ.
    shifter = 1.5 * 2.0**kind.nmant + bias
    shifted = x * (1 / _LN2) + shifter
    n = shifted - shifter
    r = x - n * _LN2_HEAD - n * _LN2_REST
    power = lax.bitcast_convert_type(_as_bits(shifted) << int(kind.nmant), x.dtype)
    return _polynomial([1, *_exp_series(kind.bits == 32)], r) * power


def expm1(x: Array) -> Array:
    near_zero = x * _polynomial(_exp_series(False), x)
    return lax.select(abs(x) < _LN2 / 2, near_zero, exp(x) - 1)


def log(x: Array) -> Array:
    """Compute ln x as n ln 2 + 2 artanh((m − 1) / (m + 1)), where x = 2ⁿ m and m is near 1."""
    kind, bits = jnp.finfo(x.dtype), _as_bits(x)
    n = (bits - _as_bits(lax.full_like(x, math.sqrt(0.5)))) >> int(kind.nmant)
    m = lax.bitcast_convert_type(bits - (n << int(kind.nmant)), x.dtype)
    s, n = (m - 1) / (m + 1), n.astype(np.int32).astype(x.dtype)
    series = [2 / (2 * power + 1) for power in range(5 if kind.bits == 32 else 11)]
    value = n * _LN2_HEAD + (n * _LN2_REST + s * _polynomial(series, s * s))
    low = lax.select(x >= 0, lax.full_like(x, -np.inf), lax.full_like(x, np.nan))
    return lax.select(x >= kind.tiny, lax.select(x < np.inf, value, x), low)


def log1p(x: Array) -> Array:
    rounded = 1 + x
    # The ratio makes up for what the sum lost.
    return lax.select((rounded == 1) | (x == np.inf), x, log(rounded) * (x / (rounded - 1)))


@cache
def _erfc_series() -> list[float]:
    """The coefficients of a polynomial in (x − 4) / (x + 4) for (1 + 2x) exp(x²) erfc(x)."""
    top = (_ERFC_REACH - _ERFC_CENTRE) / (_ERFC_REACH + _ERFC_CENTRE)
    t = (np.cos(np.linspace(0, np.pi, 400)) + 1) / 2 * (top + 1) - 1
    # With half its bits gone, x has an exact square.
    x = (_ERFC_CENTRE * (1 + t) / (1 - t)).astype(np.float32).astype(float)
    scaled = np.array([(1 + 2 * each) * math.exp(each * each) * math.erfc(each) for each in x])
    return _fitted((x - _ERFC_CENTRE) / (x + _ERFC_CENTRE), scaled, 20)


def erfc(x: Array) -> Array:
    size = jnp.minimum(abs(x), 2 * _ERFC_REACH)
    beyond, widening = size + _ERFC_CENTRE, 1 + 2 * size
    inverse = 1 / (beyond * widening)  # one division serves both
    t = (size - _ERFC_CENTRE) * widening * inverse
    series, square = _erfc_series(), t * t
    # A core works on the two halves at once.
    scaled = _polynomial(series[::2], square) + t * _polynomial(series[1::2], square)
    tail = scaled * (beyond * inverse) * exp(-(size * size))
    return lax.select(x < 0, 2 - tail, tail)


def sinh(x: Array) -> Array:
    rise = expm1(abs(x))
    return sign(x) * (rise + 1 / (1 + 1 / rise)) / 2


def asinh(x: Array) -> Array:
    size = abs(x)
    return sign(x) * log1p(size + size / (1 / size + lax.sqrt(1 + 1 / size**2)))


def _alternating(whole: Array) -> Array:
    """Compute −1 to the power of a whole number."""
    return 1 - 2 * (whole - 2 * lax.floor(whole / 2))


def cos(x: Array) -> Array:
    """Compute cos x from the nearest multiple of π, to within a few roundings of x."""
    halves = lax.floor(x * (1 / math.pi) + 0.5)
    series = [(-1) ** n / math.factorial(2 * n) for n in range(11)]
    return _alternating(halves) * _polynomial(series, (x - halves * math.pi) ** 2)


def atan(x: Array) -> Array:
    """Compute arctan x from the series of an angle that has been halved three times."""
    x = jnp.clip(x, -1e18, 1e18)  # it stays eight times the tangent, which could underflow
    for halvings in range(3):
        x = 2 * x / (1 + lax.sqrt(1 + x * x / 4**halvings))
    return x * _polynomial([(-1) ** n / (2 * n + 1) for n in range(11)], x * x / 64)


def raised(x: Array, y: Array) -> Array:
    """Compute xʸ to within a few roundings of y ln x."""
    y = y.astype(x.dtype)
    size, one = exp(y * log(abs(x))), lax.full_like(x, 1)
    of_negative = lax.select(y == lax.floor(y), size * _alternating(y), np.nan * one)
    return lax.select((y == 0) | (x == 1), one, lax.select(x < 0, of_negative, size))


def sign(x: Array) -> Array:
    one = lax.full_like(x, 1)
    return lax.select(x > 0, one, lax.select(x < 0, -one, x))


# By the name of the primitive that each stands for.
FUNCTIONS: dict[str, Callable[..., Array]] = {
    "exp": exp,
    "expm1": expm1,
    "log": log,
    "log1p": log1p,
    "erfc": erfc,
    "sinh": sinh,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "asinh": asinh,
    "cos": cos,
    "atan": atan,
    "pow": raised,
    "sign": sign,
    "logistic": lambda x: 1 / (1 + exp(-x)),
    "rsqrt": lambda x: 1 / lax.sqrt(x),
    "square": lambda x: x * x,
    "is_finite": lambda x: abs(x) < np.inf,
}
