"""The rules of screening, each applied to every chain at once."""

from dataclasses import dataclass

import numpy as np

from rndjax._errors import InputError
from rndjax._screening.book import Book, Figures
from rndjax._screening.groups import group_count
from rndjax._screening.parity import Pairs, find_pairs, parity_forward, parity_slope
from rndjax._screening.screen import Screen
from rndjax._screening.shape import SLACK, misshapen
from rndjax._screening.ticks import precisions, ticks
from rndjax._screening.verdicts import Verdicts

FORWARD_TOLERANCE = 0.005
_MANY = 1 / 3


def screen_rows(figures: Figures, screen: Screen, verdicts: Verdicts) -> None:
    """The rules that need only the row itself."""
    price, bid, ask = figures["price"], figures["bid"], figures["ask"]
    if screen.untraded and not {"volume", "open_interest"} & set(figures.frame.columns):
        raise InputError(
            "untraded quotes cannot be told without a volume or open_interest column: "
            "add one, or leave that rule off"
        )
    if screen.zero_bid:
        verdicts.drop(bid <= 0, "zero_bid")
    if screen.crossed:
        verdicts.drop((bid > ask) & (ask > 0), "crossed")
    if screen.zero_price:
        verdicts.drop(price <= 0, "no_price")


def find_duplicates(book: Book) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the spare copies of a quote, and of all the copies of one whose prices differ."""
    repeat = np.zeros(len(book), bool)
    repeat[1:] = book.same_strike_as_next() & (book.is_call[1:] == book.is_call[:-1])
    if not repeat.any():
        return repeat, repeat
    option = np.cumsum(~repeat) - 1
    differs = repeat & ~np.isclose(book.price, np.roll(book.price, 1), rtol=1e-9, atol=0)
    conflicting = (group_count(differs, option, option[-1] + 1) > 0)[option]
    return repeat & ~conflicting, conflicting


def sound_pairs(book: Book, precision: np.ndarray) -> Pairs:
    """Calls and puts for parity, without those that are wrong whatever the forward may be."""
    unlimited = np.full(book.n_chains, 1e100)  # the strikes' unit may not be known yet
    wrong = np.logical_or(*misshapen(book, precision, unlimited))
    return find_pairs(book.take(~wrong), precision[~wrong])


@dataclass
class Sieve:
    """A book that shrinks as rules are applied. `forward` and `discount` are per chain."""

    book: Book
    figures: Figures
    forward: np.ndarray
    discount: np.ndarray
    verdicts: Verdicts

    def run(self, screen: Screen, *, free_mean: bool, american: bool) -> np.ndarray:
        """Apply the rules, and return the forwards that parity implies."""
        self.tick = ticks(self.book, self.figures)
        self.precision = precisions(self.book, self.figures, self.tick)
        if screen.duplicates:
            spare, conflicting = find_duplicates(self.book)
            self.verdicts.flag(self._count(conflicting) > 0, "conflicting_duplicates")
            self._drop(duplicate=spare, conflicting_duplicate=conflicting)
        implied = self._consult_parity(free_mean)
        self._choices(screen)  # first, so that unwanted quotes cannot discredit wanted ones
        before = self._count()
        self._bounds(screen, american)
        not_monotone, not_convex = misshapen(
            self.book,
            self.precision,
            np.maximum(self.discount, 1),
            monotonicity=screen.monotonicity,
            convexity=screen.convexity,
        )
        self._drop(not_monotone=not_monotone, not_convex=not_convex)
        self.verdicts.flag(before - self._count() > _MANY * before, "many_dropped")
        if screen.minimum_tick:
            self._minimum_ticks()
        return implied

    def _count(self, mask: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.bincount(self.book.chain[mask], minlength=self.book.n_chains)

    def _keep(self, kept: np.ndarray) -> None:
        if not kept.all():
            kept = np.flatnonzero(kept)
            self.book = self.book.take(kept)
            self.tick, self.precision = self.tick[kept], self.precision[kept]

    def _drop(self, **masks: np.ndarray) -> None:
        for reason, mask in masks.items():
            self.verdicts.drop(self.book.row[mask], reason)
        self._keep(~np.logical_or.reduce(list(masks.values())))

    def _exercise_value(self) -> np.ndarray:
        gain = self.forward[self.book.chain] - self.book.strike
        return gain * (2.0 * self.book.is_call - 1)

    def _consult_parity(self, free_mean: bool) -> np.ndarray:
        pairs = find_pairs(self.book, self.precision)
        implied, doubt = parity_forward(pairs, self.discount)
        doubted = free_mean | self._contradicts(implied, doubt)
        if doubted.any():  # worth the cost of a second look, without the stale quotes
            rows = doubted[self.book.chain]
            sound = sound_pairs(self.book.take(rows), self.precision[rows])
            implied, doubt = np.where(
                doubted, parity_forward(sound, self.discount), (implied, doubt)
            )
        self.verdicts.flag(self._contradicts(implied, doubt), "forward_contradicts_parity")
        self.verdicts.refuse(self._in_other_units(pairs), "unit_mismatch")
        self._keep(self.verdicts.ok[self.book.chain])
        if free_mean:  # on a limit day the future is stuck while its options trade on
            self.forward = np.where(np.isnan(implied), self.forward, implied)
        return implied

    def _contradicts(self, implied: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        miss = np.abs(implied - self.forward)
        return miss > np.maximum(FORWARD_TOLERANCE * self.forward, 3 * doubt)

    def _in_other_units(self, pairs: Pairs) -> np.ndarray:
        """Chains whose prices are several times too small or too large for their strikes."""
        book, slope = self.book, parity_slope(pairs) / self.discount
        by_parity = (slope < 1 / 3) | (slope > 3)
        unconfirmed = ~(np.abs(slope - 1) < 0.5)
        if not unconfirmed.any():
            return unconfirmed
        value, forward = self._exercise_value(), self.forward[book.chain]
        deep = value > 0.05 * forward
        tiny = self._count(deep & (book.price < value * self.discount[book.chain] / 5))
        huge = self._count(book.price > np.where(book.is_call, forward, book.strike))
        too_small = (tiny >= 2) & (tiny > 0.8 * self._count(deep))
        too_large = (huge >= 3) & (huge > _MANY * self._count())
        return by_parity | unconfirmed & (too_small | too_large)

    def _bounds(self, screen: Screen, american: bool) -> None:
        book, slack = self.book, SLACK * self.precision
        discount = self.discount[book.chain]
        ceiling = np.where(book.is_call, self.forward[book.chain], book.strike)
        ceiling *= np.maximum(discount, 1) if american else discount
        below = book.price < discount * self._exercise_value() - slack
        above = book.price > ceiling + slack
        self._drop(
            below_intrinsic=below & screen.intrinsic, above_upper_bound=above & screen.upper_bound
        )

    def _minimum_ticks(self) -> None:
        book = self.book
        # One and a half, for the mid of a market that is one tick bid and two offered.
        floored = (book.price <= 1.5 * SLACK * self.tick) & (self._exercise_value() < 0)
        wing = 2 * book.chain + book.is_call
        self._drop(minimum_tick=floored & (group_count(floored, wing, 2 * book.n_chains) > 1)[wing])

    def _choices(self, screen: Screen) -> None:
        if screen.untraded:
            volume, held = (self.figures[n][self.book.row] for n in ("volume", "open_interest"))
            self._drop(untraded=~((volume > 0) | (held > 0)))
        if screen.otm_only:
            self._drop(in_the_money=self._exercise_value() > 0)
        if screen.moneyness:
            low, high = screen.moneyness
            ratio = self.book.strike / self.forward[self.book.chain]
            self._drop(outside_moneyness=(ratio < low - 1e-12) | (ratio > high + 1e-12))
