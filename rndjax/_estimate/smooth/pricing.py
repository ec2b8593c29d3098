"""The prices and the moments of fitted smooth densities, in units of price."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, Device

from rndjax._distributions.arrays import Points, Setting
from rndjax._distributions.families.quantile_map import KNOTS, SCORES
from rndjax._distributions.families.smooth import Smooth
from rndjax._estimate.estimator import Options
from rndjax._estimate.smooth.prior import Prior
from rndjax._runtime.by_chain import Ragged, by_quote, start_compiling


class Described(NamedTuple):
    """`prices` has an entry for each option, and the others one for each chain.

    Attributes:
        finite: Whether the moments came out finite.
        peak: The highest density times the sd, of the price or of its logarithm. A normal's is 0.4.
    """

    prices: np.ndarray
    moments: np.ndarray
    finite: np.ndarray
    peak: np.ndarray


def describe_row(
    prior: Prior, options: Ragged, leaves: list[Array], carry: Array, exercise: Array
) -> tuple:
    strike, sign = options.values
    density, style, (rate, tau) = Smooth.unchecked(*leaves), prior.exercise, carry
    moments, finite = density._summary()
    terms = style.terms(exercise, None, Setting(rate=rate, tau=tau))
    points = Points(strike, None, sign, None, None)
    prices = style.price(density._payoff(strike, sign), moments[0], terms, points)
    price = density._price(density._at_scores(KNOTS)).ravel()
    of_log = jnp.where(density.origin == 0, price * jnp.sqrt(density.log_moments()[1]), 0)
    peak = (density.density(price) * jnp.maximum(moments[1], of_log)).max()
    return prices * jnp.exp(-rate * tau), (moments, finite, peak)


def prepare_pricing(device: Device, prior: Prior) -> None:
    """Start compiling the kernel of `describe`."""
    lengths = prior.humps, prior.humps, prior.humps * len(SCORES), 2, len(prior.exercise.weights)
    one, (weights, mu, sigma, *others) = np.ones(1), (np.ones((1, length)) for length in lengths)
    options = Ragged((one, one), one)
    start_compiling(device, describe_row, prior, options, [weights, mu, sigma, one], *others)


def describe(
    device: Device,
    prior: Prior,
    density: Smooth,
    carry: np.ndarray,
    exercise: np.ndarray,
    options: Options,
) -> Described:
    """Describe densities of the prior's number of humps, and price the options on them.

    Each chain has a row of its rate and life in `carry`, and of its style's weights in `exercise`.
    """
    ragged = Ragged(options[1:], np.bincount(options.chain, minlength=len(carry)))
    leaves = [density.weights, density.mu, density.sigma, density.origin]
    prices, others = by_quote(device, describe_row, prior, ragged, leaves, carry, exercise)
    return Described(prices, *others)
