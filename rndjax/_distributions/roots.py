"""The one root finder behind quantiles, modes, implied volatilities and critical prices."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from rndjax._runtime.loops import repeat_while

# Enough for bisection alone to take any bracket used here down to rounding error.
_MOST_STEPS = 100

Residual = Callable[[Array], Array]
_State = tuple[Array, Array, Array, Array, Array, Array]


def increasing_root(
    residual: Residual, low: Array, high: Array, guess: Array, *, tolerance: float | None = None
) -> Array:
    """Where an elementwise, increasing `residual` is zero, between `low` and `high`.

    Newton's method, bisecting whenever a step leaves the bracket or makes slow progress. Scale the
    residual so that its absolute size measures the error, as that of a logarithm does: once it is
    below `tolerance`, one last step squares it. `guess` has the shape of the result. Derivatives
    come from the implicit function theorem. An element whose residual is NaN gives NaN, and no
    element depends on another.
    """
    enough = tolerance or float(jnp.finfo(guess.dtype).eps) ** 0.6

    def solve(function: Residual, start: Array) -> Array:
        return _search(function, low, high, start, enough)

    def divide_by_slope(linear: Residual, tangent: Array) -> Array:
        slope = linear(jnp.ones_like(tangent))
        return tangent / jnp.where(slope == 0, jnp.inf, slope)

    return lax.custom_root(residual, guess, solve, divide_by_slope)


def _search(residual: Residual, low: Array, high: Array, guess: Array, tolerance: float) -> Array:
    eps = float(jnp.finfo(guess.dtype).eps)

    def unfinished(state: _State) -> Array:
        *_, done, count = state
        return (count < _MOST_STEPS) & ~done.all()

    def step(state: _State) -> _State:
        x, low, high, earlier_move, done, count = state
        value, slope = jax.jvp(residual, (x,), (jnp.ones_like(x),))
        low, high = jnp.where(value < 0, x, low), jnp.where(value > 0, x, high)
        newton = x - value / slope
        inside = (newton >= low) & (newton <= high) & jnp.isfinite(slope)
        close = jnp.abs(value) < tolerance
        trusted = inside & (close | (jnp.abs(newton - x) < 0.9 * earlier_move))
        moved = jnp.where(trusted, newton, jnp.where(close, x, 0.5 * (low + high)))
        moved = jnp.where(jnp.isnan(value), jnp.nan, moved)
        move = jnp.abs(moved - x)
        settled = close | ~(move > eps * jnp.abs(x))
        return jnp.where(done, x, moved), low, high, move, done | settled, count + 1

    low, high = (jnp.broadcast_to(end, guess.shape).astype(guess.dtype) for end in (low, high))
    start = jnp.clip(guess, low, high)
    state = start, low, high, 2 * (high - low), jnp.zeros(guess.shape, bool), jnp.int32(0)
    return repeat_while(unfinished, step, state)[0]
