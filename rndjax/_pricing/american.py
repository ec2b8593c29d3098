"""Melick and Thomas's (1992) bounds on an American option on a future."""

import jax.numpy as jnp
from jax import Array

from rndjax._errors import InputError
from rndjax._pricing.checks import Numbers, finite, not_negative, option_sign
from rndjax._pricing.distribution import Distribution

ONE_DAY = 1 / 365


def exercise_bounds(
    value: Array, mean: Array, strike: Array, sign: Array, discount: Array, day_discount: Array
) -> tuple[Array, Array]:
    """The lower and upper bound, unchecked, from the undiscounted expected payoff `value`.

    Where one day's discount is not the milder (a rate of zero or less, or under a day to run),
    early exercise gains nothing and both are the lower bound.
    """
    exercised = sign * (mean - strike)
    lower = jnp.maximum(exercised, discount * value)
    upper = jnp.maximum(exercised, day_discount * value)
    return lower, jnp.where((discount < 1) & (day_discount > discount), upper, lower)


def weighted_price(
    value: Array,
    mean: Array,
    strike: Array,
    sign: Array,
    discount: Array,
    day_discount: Array,
    weight_in: Array,
    weight_out: Array,
) -> Array:
    """u × upper + (1 − u) × lower, where u is `weight_in` in the money against the mean."""
    lower, upper = exercise_bounds(value, mean, strike, sign, discount, day_discount)
    return lower + jnp.where(sign * (mean - strike) > 0, weight_in, weight_out) * (upper - lower)


def american_bounds(
    distribution: Distribution,
    strike: Numbers,
    tau: Numbers,
    *,
    rate: Numbers,
    is_call: Numbers = True,
) -> tuple[Array, Array]:
    """The (lower, upper) bounds on an American option, whatever path the future takes.

    With M the mean of the distribution at expiry, V the expected payoff there, and E = M − K for
    a call or K − M for a put:

        lower = max(E, exp(−rate tau) V)        upper = max(E, exp(−rate/365) V)

    With a rate of zero or less, or under a day to run, both are the lower bound.
    """
    if not isinstance(distribution, Distribution):
        raise InputError(
            "american_bounds takes a distribution first: give a Mixture, Gamma, Beta or Uniform"
        )
    strike, tau, rate, sign = distribution._arguments(
        strike=strike, tau=tau, rate=rate, is_call=option_sign(is_call)
    )
    tau, rate = not_negative("tau", tau), finite("rate", rate)
    value = jnp.where(sign > 0, distribution.call(strike), distribution.put(strike))
    discounts = jnp.exp(-rate * tau), jnp.exp(-rate * ONE_DAY)
    return exercise_bounds(value, distribution.mean(), strike, sign, *discounts)
