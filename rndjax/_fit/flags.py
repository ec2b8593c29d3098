"""Cautions about a fit that can be told from its quotes and its result."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rndjax._distributions.arrays import Chains
from rndjax._distributions.distribution import Distribution
from rndjax._distributions.families.lognormal import Mixture
from rndjax._estimate.estimator import Estimate
from rndjax._results.labelled import over_rows

POOR_FIT = 0.05  # RMSE, as a share of the price at the money
LIMIT_MOVE = 0.01  # the gap between a free mean and the quoted future, as a share of it
# A sound fit misses the odd stale quote, but not this share of them and this many.
_OUTSIDE_SHARE, _OUTSIDE_COUNT = 0.1, 3
# Half the error in the sd that must not go unflagged, and five times that which must.
_LOOSE = 0.1
_MUCH_BEYOND = 1 / 3  # of the probability; a dozen strikes around the money leave a seventh
_ROWS = 512  # chains in one call, so that panels of every size share a compiled shape
_CALLS = 4  # a large panel is seldom the last that a process fits


def poor_fit(weighted: Chains, prices: np.ndarray, black_sigma: np.ndarray) -> np.ndarray:
    """Whether the RMSE, under the fit's own weights, is large beside the price at the money."""
    at_the_money = weighted.premium_unit * black_sigma / np.sqrt(2 * np.pi)
    return weighted.average((weighted.price - prices) ** 2) > (POOR_FIT * at_the_money) ** 2


def spread_record(
    chains: Chains, prices: np.ndarray, bid: np.ndarray, ask: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The share of two-sided quotes priced inside the spread, and whether it is too low."""
    quoted = (bid > 0) & (ask > bid)
    outside = quoted & ((prices < bid * (1 - 1e-9)) | (prices > ask * (1 + 1e-9)))
    count, missed = (np.add.reduceat(mask, chains.offsets[:-1]) for mask in (quoted, outside))
    return 1 - missed / count, (missed > _OUTSIDE_SHARE * count) & (missed >= _OUTSIDE_COUNT)


def _beyond(batch: Distribution, ends: Array) -> tuple[Array, Array, Array]:
    """The chance, mean payoff and mean squared payoff of a put and a call at a pair of `ends`."""
    sign = jnp.array([[-1.0], [1.0]])
    mass, first, second = batch._tail_moment(jnp.arange(3.0)[:, None, None], ends.T, sign)
    return mass, sign * (first - ends.T * mass), second - ends.T * (2 * first - ends.T * mass)


@jax.jit
def _outside_strikes(
    batch: Distribution, ends: Array, black: Mixture, scaled: Array, unit: Array
) -> Array:
    """The probability beyond the `ends`, and how much more variance lies there than Black's tails
    would hold at the same prices.
    """
    (mass, price, square), (_, black_price, black_square) = (
        _beyond(batch, ends),
        _beyond(black, scaled),
    )
    lognormal = price * unit * jnp.where(black_price > 0, black_square / black_price, 0)
    return jnp.stack([mass.sum(0), (square - lognormal).sum(0)])


def loose_tail(
    chains: Chains, batch: Distribution, fitted: Estimate, noise: np.ndarray
) -> np.ndarray:
    """Whether a third of the probability lies beyond the strikes, or the sd would move by a tenth
    under other tails that price the quotes as well.

    The quotes fix all of the variance but the mean squared payoffs at the outermost strikes. Those
    are set against what lognormal tails would hold. Under a huge sigma even these are loose, since
    the sd grows as exp(σ²/2) while prices barely move; so the `noise` in sigma counts too.
    """
    strike, sigma, sd = chains.scaled_strikes(), fitted.scale, fitted.columns["sd"]
    outermost = np.c_[chains.offsets[:-1], chains.offsets[1:] - 1]
    column = sigma[:, None]
    black = Mixture.unchecked(
        np.ones_like(column), np.log(fitted.centre)[:, None] - column**2 / 2, column
    )
    rows = batch, chains.strike[outermost], black, strike[outermost], chains.unit
    mass, variance = over_rows(_outside_strikes, *rows, block=_ROWS, calls=_CALLS)
    d1 = chains.per_quote(sigma / 2) - np.log(strike) / chains.per_quote(sigma)
    vega = np.sqrt(np.add.reduceat(np.exp(-d1 * d1), chains.offsets[:-1]) / (2 * np.pi))
    from_noise = 2 * sigma * noise / (chains.premium_unit * vega)  # two standard errors
    return (mass > _MUCH_BEYOND) | ~(
        abs(np.log1p(-variance / sd**2)) / 2 + from_noise < np.log1p(_LOOSE)
    )


def limit_move(mean: np.ndarray, chains: Chains) -> np.ndarray:
    return np.abs(mean - chains.forward) > LIMIT_MOVE * chains.unit
