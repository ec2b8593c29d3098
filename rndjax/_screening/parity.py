"""What put-call parity, C - P = D (F - K), says about each chain's forward, rate and units."""

from dataclasses import dataclass

import numpy as np

from rndjax._screening.chains import group_count, group_median, group_offsets
from rndjax._screening.quotes import Quotes

_NEAR_THE_MONEY = 3  # strikes on each side
_FEWEST_FOR_RATE = 8  # pairs; with fewer, a line through stale quotes can look exact
_RATE_ERROR = 0.005  # a rate less certain than this is no better than a guess
_PLAUSIBLE_RATES = -0.01, 0.25


@dataclass(frozen=True)
class Pairs:
    """The strikes that have both a call and a put. `gap` is C - P, known to within `precision`."""

    n_chains: int
    chain: np.ndarray
    strike: np.ndarray
    gap: np.ndarray
    precision: np.ndarray

    def median(self, values: np.ndarray, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        return group_median(values[which], self.chain[which], self.n_chains)

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.chain, values, self.n_chains)


def find_pairs(quotes: Quotes) -> Pairs:
    call = np.flatnonzero(quotes.same_strike_as_next() & quotes.is_call[:-1] & ~quotes.is_call[1:])
    gap = quotes.price[call] - quotes.price[call + 1]
    precision = quotes.precision[call] + quotes.precision[call + 1]
    return Pairs(quotes.n_chains, quotes.chain[call], quotes.strike[call], gap, precision)


def parity_forward(pairs: Pairs, discount: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's forward and its uncertainty; NaN where no strike has both a call and a put.

    Medians pass over stale quotes. The second takes only the strikes nearest the money, where
    early exercise is worth little and an error in the discount factor cancels.
    """
    chain, count = pairs.chain, pairs.n_chains
    implied = pairs.strike + pairs.gap / discount[chain]
    forward = pairs.median(implied)
    if not len(chain):
        return forward, forward
    offsets = group_offsets(chain, count)
    for _ in range(2):
        money = offsets[:-1] + group_count(pairs.strike < forward[chain], chain, count)
        window = money[:, None] + np.arange(-_NEAR_THE_MONEY, _NEAR_THE_MONEY)
        inside = (window >= offsets[:-1, None]) & (window < offsets[1:, None])
        near, window = window[inside], window.clip(0, len(chain) - 1)
        # Tight markets count for more, but not so much that one alone decides.
        tightest = pairs.median(pairs.precision, near)[:, None] / 2.5
        weight = np.where(inside, 1 / np.maximum(pairs.precision[window], tightest), 0)
        forward = _weighted_median(np.where(inside, implied[window], np.nan), weight)
    scatter = np.maximum(np.abs(implied[near] - forward[chain[near]]), pairs.precision[near] / 2)
    early_exercise = np.abs((1 - discount[chain[near]]) * pairs.gap[near])
    doubt = group_median(scatter + early_exercise, chain[near], count)
    return np.where(forward > 0, forward, np.nan), doubt


def _weighted_median(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Of each row; with equal weights, the ordinary one."""
    rows, order = np.arange(len(values))[:, None], np.argsort(values, axis=1)
    below = np.cumsum(weight[rows, order], axis=1)
    middle = [np.argmax(below >= share * below[:, -1:], axis=1) for share in (0.49999, 0.50001)]
    return values[rows, order[rows, np.transpose(middle)]].mean(axis=1)


def parity_slope(pairs: Pairs) -> np.ndarray:
    """How fast C - P falls with the strike: the discount factor, if all units agree.

    The median over strikes half a chain apart; NaN unless most of those slopes, and at least two,
    are near it.
    """
    offsets = group_offsets(pairs.chain, pairs.n_chains)
    size = np.diff(offsets)[pairs.chain]
    partner = np.arange(len(size)) + size // 2
    low = np.flatnonzero((partner < offsets[1:][pairs.chain]) & (size > 1))
    high = partner[low]
    slopes = (pairs.gap[low] - pairs.gap[high]) / (pairs.strike[high] - pairs.strike[low])
    chain, count = pairs.chain[low], pairs.n_chains
    median = group_median(slopes, chain, count)
    agreeing = group_count(np.abs(slopes - median[chain]) < 0.3 * median[chain], chain, count)
    return np.where(2 * agreeing > np.bincount(chain, minlength=count).clip(2), median, np.nan)


def parity_rate(pairs: Pairs, tau: np.ndarray) -> np.ndarray:
    """The rate in each chain's parity line, where it is well determined and plausible, else NaN."""
    chain, slope = pairs.chain, parity_slope(pairs)
    level = pairs.gap + slope[chain] * pairs.strike
    miss = np.abs(level - pairs.median(level)[chain])
    kept = miss <= np.maximum(5 * pairs.median(miss)[chain], pairs.precision)
    with np.errstate(divide="ignore", invalid="ignore"):
        count = pairs.total(kept)
        x = kept * (pairs.strike - (pairs.total(kept * pairs.strike) / count)[chain])
        y = kept * (pairs.gap - (pairs.total(kept * pairs.gap) / count)[chain])
        discount = -pairs.total(x * y) / pairs.total(x * x)
        residual = y + discount[chain] * x
        # Early exercise bends the line, and bends do not average out as noise does. So the error
        # is the tilt that the residuals could give if all of them pulled the same way.
        error = np.sqrt(pairs.total(residual**2) / pairs.total(x * x))
        rounding = pairs.median(pairs.precision) / np.sqrt(24 * pairs.total(x * x))
        rate = -np.log(discount) / tau
        sharp = np.maximum(error, rounding) < _RATE_ERROR * tau * discount
    plausible = (rate > _PLAUSIBLE_RATES[0]) & (rate < _PLAUSIBLE_RATES[1])
    return np.where(sharp & plausible & (count >= _FEWEST_FOR_RATE), rate, np.nan)
