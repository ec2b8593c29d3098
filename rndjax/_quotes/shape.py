"""Which quotes to blame when prices are not monotone and convex in the strike.

One bad price breaks conditions that its neighbours share. So the quote that goes is the one whose
removal mends the most, and the rest are then judged again without it.
"""

from dataclasses import dataclass

import numpy as np

from rndjax._quotes.book import Book

SLACK = 1 + 1e-6  # a breach of exactly one tick is none, whatever the rounding
_REACH = 4  # quotes further apart than this do not change each other's blame
_Index = np.ndarray | slice


@dataclass(frozen=True)
class _Curves:
    """Price against strike, for the calls of each chain and then for the puts of each."""

    position: np.ndarray
    curve: np.ndarray
    sign: np.ndarray
    strike: np.ndarray
    price: np.ndarray
    precision: np.ndarray
    steepest: np.ndarray

    def take(self, which: np.ndarray) -> "_Curves":
        return _Curves(*(array[which] for array in vars(self).values()))

    def slope_breach(self, i: _Index, j: _Index) -> np.ndarray:
        """How far a spread is worth less than nothing, or more than it can pay."""
        worth = (self.price[i] - self.price[j]) * self.sign[i]
        beyond = np.maximum(-worth, worth - self.steepest[i] * (self.strike[j] - self.strike[i]))
        beyond -= SLACK * np.maximum(self.precision[i], self.precision[j])
        return np.where((self.curve[i] == self.curve[j]) & (beyond > 0), beyond, 0.0)

    def bulge(self, i: _Index, j: _Index, k: _Index) -> np.ndarray:
        """How far the middle quote lies above the chord of the other two."""
        with np.errstate(invalid="ignore", divide="ignore"):
            share = (self.strike[j] - self.strike[i]) / (self.strike[k] - self.strike[i])
            chord = self.price[i] + share * (self.price[k] - self.price[i])
            blur = self.precision[i] + share * (self.precision[k] - self.precision[i])
            beyond = self.price[j] - chord - SLACK * np.maximum(self.precision[j], blur)
        return np.where((self.curve[i] == self.curve[k]) & (beyond > 0), beyond, 0.0)


def misshapen(
    book: Book,
    precision: np.ndarray,
    steepest: np.ndarray,
    *,
    monotonicity: bool = True,
    convexity: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the quotes that break monotonicity, and of those that break only convexity.

    `steepest` is, for each chain, the most that a price may change per unit of strike.
    """
    order = np.concatenate([np.flatnonzero(book.is_call), np.flatnonzero(~book.is_call)])
    chain, is_call = book.chain[order], book.is_call[order]
    curves = _Curves(
        order,
        2 * chain + is_call,
        np.where(is_call, 1.0, -1.0),
        book.strike[order],
        book.price[order],
        precision[order],
        steepest[chain],
    )
    not_monotone, not_convex = np.zeros((2, len(book)), bool)
    while size := len(curves.position):
        # Padded so that slope[i] and slope[i + 1], and bulge[i] to bulge[i + 2], involve quote i.
        slope, bulge = np.zeros(size + 1), np.zeros(size + 2)
        if monotonicity:
            slope[1:-1] = curves.slope_breach(slice(-1), slice(1, None))
        if convexity:
            bulge[2:-2] = curves.bulge(slice(-2), slice(1, -1), slice(2, None))
        sloped = slope[:-1] + slope[1:]
        involved = sloped + bulge[:-2] + bulge[1:-1] + bulge[2:]
        i = np.flatnonzero(involved)
        if not len(i):
            break
        mended = involved[i] - _left_without(curves, i, monotonicity, convexity)
        # Where either of two removals would do, the price that is too high goes.
        before, after = np.maximum(i - 1, 0), np.minimum(i + 1, size - 1)
        too_high = bulge[i + 1] + slope[i] * (curves.price[i] > curves.price[before])
        too_high += slope[i + 1] * (curves.price[i] > curves.price[after])
        blame = mended + 0.01 * too_high
        worst = _local_maxima(i, blame, curves.curve[i])
        not_monotone[curves.position[worst]] = sloped[worst] > 0
        not_convex[curves.position[worst]] = sloped[worst] == 0
        unsettled = np.zeros(2 * book.n_chains, bool)
        unsettled[curves.curve[i]] = True
        again = unsettled[curves.curve]
        again[worst] = False
        curves = curves.take(again)
    return not_monotone, not_convex


def _left_without(curves: _Curves, i: np.ndarray, monotone: bool, convex: bool) -> np.ndarray:
    """The breaches that would appear among the neighbours of each quote i if it went."""
    size = len(curves.position)
    a, b, c, d = (np.clip(i + step, 0, size - 1) for step in (-2, -1, 1, 2))
    left = np.zeros(len(i))
    if monotone:
        left += curves.slope_breach(b, c)
    if convex:
        left += curves.bulge(a, b, c) * (i > 1) + curves.bulge(b, c, d) * (i < size - 2)
    return left * ((i > 0) & (i < size - 1))


def _local_maxima(index: np.ndarray, blame: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """The suspects with no worse suspect within reach. Of two equals, the first is worse."""
    wins = np.ones(len(index), bool)
    for step in range(1, _REACH + 1):
        rivals = (curve[step:] == curve[:-step]) & (index[step:] - index[:-step] <= _REACH)
        later_is_worse = blame[step:] > blame[:-step] + 1e-9 * np.abs(blame[:-step])
        wins[:-step] &= ~(rivals & later_is_worse)
        wins[step:] &= ~(rivals & ~later_is_worse)
    if not wins.any():  # near-ties can beat each other in a ring
        wins[np.argmax(blame)] = True
    return index[wins]
