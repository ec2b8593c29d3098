"""What put-call parity, C - P = D (F - K), says about each chain's forward, rate and units."""

from dataclasses import dataclass

import numpy as np

from rndjax._quotes.book import Book
from rndjax._quotes.groups import group_count, group_median, group_offsets

_NEAR_THE_MONEY = 3  # strikes on each side
_FEWEST_FOR_RATE = 8
_RATE_ERROR = 0.005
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


def find_pairs(book: Book, precision: np.ndarray) -> Pairs:
    call = np.flatnonzero(book.same_strike_as_next() & book.is_call[:-1] & ~book.is_call[1:])
    gap, blur = book.price[call] - book.price[call + 1], precision[call] + precision[call + 1]
    return Pairs(book.n_chains, book.chain[call], book.strike[call], gap, blur)


def parity_forward(pairs: Pairs, discount: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's forward and its uncertainty; NaN where no strike has both a call and a put.

    Medians pass over stale quotes. The second takes only the strikes nearest the money, where
    early exercise is worth little and an error in the discount factor cancels.
    """
    chain = pairs.chain
    implied = pairs.strike + pairs.gap / discount[chain]
    forward = pairs.median(implied)
    offsets = group_offsets(chain, pairs.n_chains)
    for _ in range(2):
        money = offsets[:-1] + group_count(pairs.strike < forward[chain], chain, pairs.n_chains)
        near = money[:, None] + np.arange(-_NEAR_THE_MONEY, _NEAR_THE_MONEY)
        near = near[(near >= offsets[:-1, None]) & (near < offsets[1:, None])]
        forward = pairs.median(implied, near)
    scatter = np.maximum(np.abs(implied[near] - forward[chain[near]]), pairs.precision[near] / 2)
    early_exercise = np.abs((1 - discount[chain[near]]) * pairs.gap[near])
    doubt = group_median(scatter + early_exercise, chain[near], pairs.n_chains)
    return np.where(forward > 0, forward, np.nan), doubt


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
