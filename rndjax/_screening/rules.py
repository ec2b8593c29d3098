"""The rules of screening, each applied to every chain at once."""

from dataclasses import dataclass

import numpy as np

from rndjax._errors import InputError
from rndjax._screening.chains import group_count
from rndjax._screening.outcomes import Outcomes
from rndjax._screening.parity import Pairs, find_pairs, parity_forward, parity_slope
from rndjax._screening.quotes import NumericColumns, Quotes
from rndjax._screening.screen import Screen
from rndjax._screening.shape import SLACK, misshapen

FORWARD_TOLERANCE = 0.005
_MANY = 1 / 3  # of a chain's quotes; sound chains lose a few percent


def screen_rows(numbers: NumericColumns, screen: Screen, outcomes: Outcomes) -> None:
    """The rules that need only the row itself."""
    price, bid, ask = numbers["price"], numbers["bid"], numbers["ask"]
    if screen.untraded and not {"volume", "open_interest"} & set(numbers.frame.columns):
        raise InputError(
            "untraded quotes cannot be told without a volume or open_interest column: "
            "add one, or leave that rule off"
        )
    if screen.zero_bid:
        outcomes.drop(bid <= 0, "zero_bid")
    if screen.crossed:
        outcomes.drop((bid > ask) & (ask > 0), "crossed")
    if screen.zero_price:
        outcomes.drop(price <= 0, "no_price")


def find_duplicates(quotes: Quotes) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the spare copies of a quote, and of all the copies of one whose prices differ."""
    repeat = np.zeros(len(quotes), bool)
    repeat[1:] = quotes.same_strike_as_next() & (quotes.is_call[1:] == quotes.is_call[:-1])
    if not repeat.any():
        return repeat, repeat
    option = np.cumsum(~repeat) - 1
    differs = repeat & ~np.isclose(quotes.price, np.roll(quotes.price, 1), rtol=1e-9, atol=0)
    conflicting = (group_count(differs, option, option[-1] + 1) > 0)[option]
    return repeat & ~conflicting, conflicting


def sound_pairs(quotes: Quotes) -> Pairs:
    """Calls and puts for parity, without those that are wrong whatever the forward may be."""
    unlimited = np.full(quotes.n_chains, 1e100)  # the strikes' unit may not be known yet
    return find_pairs(quotes.take(~np.logical_or(*misshapen(quotes, unlimited))))


@dataclass
class ChainRules:
    """The rules that compare a quote with its chain. `quotes` shrinks as they are applied.

    `forward` and `discount` have a value for each chain.
    """

    quotes: Quotes
    numbers: NumericColumns
    forward: np.ndarray
    discount: np.ndarray
    outcomes: Outcomes

    def run(self, screen: Screen, *, free_mean: bool, american: bool) -> np.ndarray:
        """Apply the rules, and return the forwards that parity implies."""
        if screen.duplicates:
            spare, conflicting = find_duplicates(self.quotes)
            self.outcomes.flag(self._count(conflicting) > 0, "conflicting_duplicates")
            self._drop(duplicate=spare, conflicting_duplicate=conflicting)
        implied = self._consult_parity(free_mean)
        self._choices(screen)  # first, so that unwanted quotes cannot discredit wanted ones
        before = self._count()
        self._bounds(screen, american)
        not_monotone, not_convex = misshapen(
            self.quotes,
            np.maximum(self.discount, 1),
            monotonicity=screen.monotonicity,
            convexity=screen.convexity,
        )
        self._drop(not_monotone=not_monotone, not_convex=not_convex)
        self.outcomes.flag(before - self._count() > _MANY * before, "many_dropped")
        if screen.minimum_tick:
            self._minimum_ticks()
        return implied

    def _count(self, mask: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.bincount(self.quotes.chain[mask], minlength=self.quotes.n_chains)

    def _keep(self, kept: np.ndarray) -> None:
        if not kept.all():
            self.quotes = self.quotes.take(kept)

    def _drop(self, **masks: np.ndarray) -> None:
        for reason, mask in masks.items():
            self.outcomes.drop(self.quotes.row[mask], reason)
        self._keep(~np.logical_or.reduce(list(masks.values())))

    def _exercise_value(self) -> np.ndarray:
        gain = self.forward[self.quotes.chain] - self.quotes.strike
        return gain * (2.0 * self.quotes.is_call - 1)

    def _consult_parity(self, free_mean: bool) -> np.ndarray:
        pairs = find_pairs(self.quotes)
        implied, doubt = parity_forward(pairs, self.discount)
        doubted = free_mean | self._contradicts(implied, doubt)
        if doubted.any():  # worth the cost of a second look, without the stale quotes
            again = parity_forward(
                sound_pairs(self.quotes.take(doubted[self.quotes.chain])), self.discount
            )
            implied, doubt = np.where(doubted, again, (implied, doubt))
        self.outcomes.flag(self._contradicts(implied, doubt), "forward_contradicts_parity")
        self.outcomes.refuse(self._in_other_units(pairs), "unit_mismatch")
        self._keep(self.outcomes.ok[self.quotes.chain])
        if free_mean:  # on a limit day the future is stuck while its options trade on
            self.forward = np.where(np.isnan(implied), self.forward, implied)
        return implied

    def _contradicts(self, implied: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        miss = np.abs(implied - self.forward)
        return miss > np.maximum(FORWARD_TOLERANCE * self.forward, 3 * doubt)

    def _in_other_units(self, pairs: Pairs) -> np.ndarray:
        """Chains whose prices are several times too small or too large for their strikes."""
        quotes, slope = self.quotes, parity_slope(pairs) / self.discount
        by_parity = (slope < 1 / 3) | (slope > 3)
        unconfirmed = ~(np.abs(slope - 1) < 0.5)
        if not unconfirmed.any():
            return unconfirmed
        value, forward = self._exercise_value(), self.forward[quotes.chain]
        deep = value > 0.05 * forward
        tiny = self._count(deep & (quotes.price < value * self.discount[quotes.chain] / 5))
        huge = self._count(quotes.price > np.where(quotes.is_call, forward, quotes.strike))
        too_small = (tiny >= 2) & (tiny > 0.8 * self._count(deep))
        too_large = (huge >= 3) & (huge > _MANY * self._count())
        return by_parity | unconfirmed & (too_small | too_large)

    def _bounds(self, screen: Screen, american: bool) -> None:
        quotes, slack = self.quotes, SLACK * self.quotes.precision
        discount = self.discount[quotes.chain]
        ceiling = np.where(quotes.is_call, self.forward[quotes.chain], quotes.strike)
        ceiling *= np.maximum(discount, 1) if american else discount
        below = quotes.price < discount * self._exercise_value() - slack
        above = quotes.price > ceiling + slack
        self._drop(
            below_intrinsic=below & screen.intrinsic, above_upper_bound=above & screen.upper_bound
        )

    def _minimum_ticks(self) -> None:
        quotes = self.quotes
        # One and a half, for the mid of a market that is one tick bid and two offered.
        floored = (quotes.price <= 1.5 * SLACK * quotes.tick) & (self._exercise_value() < 0)
        wing = 2 * quotes.chain + quotes.is_call
        floored &= (group_count(floored, wing, 2 * quotes.n_chains) > 1)[wing]
        self._drop(minimum_tick=floored)

    def _choices(self, screen: Screen) -> None:
        if screen.untraded:
            volume, held = (self.numbers[n][self.quotes.row] for n in ("volume", "open_interest"))
            self._drop(untraded=~((volume > 0) | (held > 0)))
        if screen.otm_only:
            self._drop(in_the_money=self._exercise_value() > 0)
        if screen.moneyness:
            low, high = screen.moneyness
            ratio = self.quotes.strike / self.forward[self.quotes.chain]
            self._drop(outside_moneyness=(ratio < low - 1e-12) | (ratio > high + 1e-12))
