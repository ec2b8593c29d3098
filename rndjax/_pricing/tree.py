"""American options on a future by a binomial tree, and their European equivalents.

The tree is Cox, Ross and Rubinstein's, with Black's formula for its last step and Richardson
extrapolation (Broadie and Detemple, 1996), so that a few dozen steps are enough.
"""

import math
from functools import partial
from numbers import Integral

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._errors import InputError
from rndjax._pricing.black import black_value, total_sigma
from rndjax._pricing.checks import Numbers, not_negative, option_terms
from rndjax._pricing.implied import implied_sigma
from rndjax._pricing.roots import increasing_root

_CONVERSION_STEPS = 32
_BLOCK = 128  # quotes whose trees fit in the processor's cache together
_MOST_SIGMA = 10.0


def _holding_premium(
    forward: Array, strike: Array, sigma: Array, discount: Array, steps: int
) -> Array:
    """What the right to exercise after today adds to a put. Arguments share one shape."""
    # The cap keeps the outermost nodes in range; no sigma of any use reaches it.
    jump = jnp.minimum(sigma / math.sqrt(steps), 0.9 * math.log(jnp.finfo(sigma.dtype).max) / steps)
    step_discount = discount ** (1 / steps)
    growth = jnp.exp(jump)
    up = step_discount / (1 + growth)
    down = up * growth

    last, column = steps - 1, (steps,) + (1,) * forward.ndim
    rises = np.arange(steps, dtype=forward.dtype).reshape(column)
    prices = forward * jnp.exp((2 * rises - last) * jump)
    held = step_discount * black_value(prices, strike, jump, -jnp.ones_like(jump))

    def step_back(nodes: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        values, prices = nodes
        values = jnp.maximum(values, strike - prices)
        # The top node repeats to keep the shape; it never reaches the root.
        values = up * jnp.concatenate([values[1:], values[-1:]]) + down * values
        return (values, prices * growth), None

    american = lax.scan(step_back, (held, prices), length=last)[0][0][0]
    log_paths = np.array([math.log(math.comb(last, j)) for j in range(steps)], forward.dtype)
    chances = jnp.exp(log_paths.reshape(column) - rises * jump + last * jnp.log(down))
    return american - (chances * held).sum(0)


def tree_value(
    forward: Array, strike: Array, sigma: Array, discount: Array, sign: Array, steps: int
) -> Array:
    """The discounted American price, unchecked, with `sigma` total.

    The tree gives only the premium over Black's price, so most of its error cancels.
    """
    forward, strike, sigma, discount, sign = jnp.broadcast_arrays(
        forward, strike, sigma, discount, sign
    )
    european = discount * black_value(forward, strike, sigma, sign)
    exercised = sign * (forward - strike)
    # A call is a put with the forward and the strike exchanged.
    put = jnp.where(sign > 0, strike, forward), jnp.where(sign > 0, forward, strike)
    half = steps // 2
    fine, coarse = (
        jnp.maximum(european + _holding_premium(*put, sigma, discount, count), exercised)
        for count in (steps, half)
    )
    extrapolated = fine + (fine - coarse) * (half / (steps - half))
    american = jnp.maximum(extrapolated, jnp.maximum(european, exercised))
    return jnp.where(discount >= 1, european, american)


@partial(jax.jit, static_argnums=6)
def _annual(
    forward: Array,
    strike: Array,
    volatility: Array,
    tau: Array,
    rate: Array,
    sign: Array,
    steps: int,
) -> Array:
    sigma, discount = total_sigma(volatility, tau), jnp.exp(-rate * tau)
    return tree_value(forward, strike, sigma, discount, sign, steps)


def tree_price(
    forward: Numbers,
    strike: Numbers,
    volatility: Numbers,
    tau: Numbers,
    *,
    rate: Numbers = 0.0,
    is_call: Numbers = True,
    steps: int = 256,
) -> Array:
    """An American option's price by a binomial tree, with `black_price`'s arguments.

    Time grows with the square of `steps`. With a rate of zero or less the price is Black's.
    """
    if not isinstance(steps, Integral) or steps < 2:
        raise InputError(f"steps is {steps!r}: give a whole number, 2 or more")
    forward, strike, tau, rate, sign, volatility = option_terms(
        forward, strike, tau, rate, is_call, volatility=volatility
    )
    volatility = not_negative("volatility", volatility)
    return _annual(forward, strike, volatility, tau, rate, sign, int(steps))


@jax.jit
def to_european(
    price: Array, forward: Array, strike: Array, sign: Array, tau: Array, rate: Array
) -> Array:
    """Black's price at the volatility that the tree implies from an American price, unchecked.

    A quote that implies no volatility (at or below intrinsic value, or above every tree price) is
    discounted, as a certain payment would be. With a rate of zero or less a quote is unchanged.
    """
    quotes = jnp.broadcast_arrays(price, forward, strike, sign, jnp.exp(-rate * tau))
    shape, size = quotes[0].shape, quotes[0].size
    table = jnp.stack([jnp.ravel(column) for column in quotes])
    table = jnp.pad(table, ((0, 0), (0, -size % _BLOCK)), constant_values=1)
    # A block takes as long as its slowest quote, so those near the exercise boundary go together.
    price, forward, strike, sign, discount = table
    exercised = sign * (forward - strike)
    nearness = jnp.where(price > exercised, (1 - discount) * exercised / (price - exercised), -1)
    order = jnp.argsort(nearness)
    blocks = table[:, order].reshape(len(table), -1, _BLOCK).swapaxes(0, 1)
    converted = lax.map(lambda block: _convert(*block), blocks).ravel()
    return jnp.zeros_like(converted).at[order].set(converted)[:size].reshape(shape)


def _convert(price: Array, forward: Array, strike: Array, sign: Array, discount: Array) -> Array:
    intrinsic = jnp.maximum(sign * (forward - strike), 0)
    # The expected payoff lies between the price and the price with interest.
    low, high = lax.stop_gradient(
        implied_sigma(jnp.stack([price, price / discount]), forward, strike, sign)
    )
    solvable = (low > 0) & (discount < 1)
    high = jnp.where(jnp.isnan(high), _MOST_SIGMA, high)

    def residual(sigma: Array) -> Array:
        # Time value leaves the exercise boundary as a parabola, so its root is nearly straight.
        value = tree_value(forward, strike, sigma, discount, sign, _CONVERSION_STEPS)
        return jnp.where(solvable, jnp.sqrt((value - intrinsic) / (price - intrinsic)) - 1, 0)

    sigma = increasing_root(residual, low, high, 0.25 * low + 0.75 * high, tolerance=1e-3)
    european = discount * black_value(forward, strike, sigma, sign)
    return jnp.where(solvable, european, jnp.minimum(discount, 1) * price)
