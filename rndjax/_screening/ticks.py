"""How finely each quote is known."""

import numpy as np

from rndjax._screening.book import Book, Figures
from rndjax._screening.groups import group_offsets, group_range

_SAMPLE = 16
_ROUNDING = 1e-9
_FINEST_GRID = 1e-7  # of a chain's highest price
_PRECISION_WITHOUT_GRID = 1e-5  # of the strike


def ticks(book: Book, figures: Figures) -> np.ndarray:
    """Each quote's `tick`, else the step of its chain's prices; zero if they lie on no grid."""
    given = figures["tick"][book.row]
    if (given > 0).all():
        return given
    bid = figures["bid"][book.row]
    on_grid = np.where(bid > 0, bid, book.price)  # a mid may fall between two ticks
    positive = on_grid > 0
    step = _grid_step(on_grid[positive], book.chain[positive], book.n_chains)
    return np.where(given > 0, given, step[book.chain])


def precisions(book: Book, figures: Figures, tick: np.ndarray) -> np.ndarray:
    """A tick or half the spread, whichever is larger."""
    spread = figures["ask"][book.row] - figures["bid"][book.row]
    return np.fmax(np.where(tick > 0, tick, _PRECISION_WITHOUT_GRID * book.strike), spread / 2)


def _grid_step(price: np.ndarray, chain: np.ndarray, count: int) -> np.ndarray:
    """The common divisor of each chain's prices, in any unit, despite a stray price or two."""
    offsets = group_offsets(chain, count)
    filled = np.flatnonzero(np.diff(offsets))
    size = np.diff(offsets)[filled, None]
    spaced = np.arange(_SAMPLE) * np.maximum(size, _SAMPLE) // _SAMPLE % size
    sample = price[offsets[filled, None] + spaced]
    # Three prices rarely share more than the tick, and a stray one spoils only three triples.
    triples = _divisor(_divisor(sample, np.roll(sample, 1, 1)), np.roll(sample, 2, 1))
    step = np.sort(triples, axis=1)[:, 3]
    # Exchanges quote cheap options in finer ticks.
    lowest = group_range(price, chain, count)[0][filled]
    with np.errstate(over="ignore", invalid="ignore"):
        ratio = step / lowest
        finer = (ratio > 1) & (ratio < 10.5) & (np.abs(ratio - np.round(ratio)) < 1e-6)
    steps = np.zeros(count)
    steps[filled] = np.where(finer, lowest, step) * (step > _FINEST_GRID * sample.max(axis=1))
    return steps


def _divisor(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Euclid's algorithm on floats, to within rounding."""
    top = np.maximum(first, second).ravel()
    a, b = top.copy(), np.minimum(first, second).ravel()
    active = np.flatnonzero(b > _ROUNDING * top)
    while len(active):
        larger, smaller = a[active], b[active]
        rest = np.abs(larger - np.round(larger / smaller) * smaller)
        a[active], b[active] = smaller, rest
        active = active[rest > _ROUNDING * top[active]]
    return (top / np.round(top / a)).reshape(first.shape)  # sheds the error of the subtractions
