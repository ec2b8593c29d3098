"""From a tidy frame to chains of quotes that are ready to fit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rndjax._errors import InputError
from rndjax._screening.book import Book, Figures, sort_book, type_signs
from rndjax._screening.chains import DAYS_IN_YEAR, find_chains
from rndjax._screening.groups import group_count, group_offsets, group_value
from rndjax._screening.parity import parity_forward
from rndjax._screening.rules import FORWARD_TOLERANCE, Sieve, screen_rows, sound_pairs
from rndjax._screening.screen import Screen
from rndjax._screening.ticks import precisions, ticks
from rndjax._screening.verdicts import RATE_RANGE, Verdicts
from rndjax._statuses import PROBLEMS
from rndjax._tables.frames import as_pandas

REQUIRED = ("date", "expiry", "type", "strike", "price", "forward", "rate")
MOST_QUOTES = 20_000  # in one chain; the widest real ones have about a thousand
FAR_FROM_STRIKES = 4  # a forward this many times above or below every strike is in another unit


@dataclass
class Panel:
    """Chains, the quotes to fit, and the fate of every input row.

    Attributes:
        frame: The input, as pandas.
        chains: A row per chain, sorted: underlying, date, expiry, tau, forward, rate, status,
            flags, parity_forward.
        offsets: The used quotes of chain i are at offsets[i]:offsets[i + 1]; none unless it is ok.
        row, strike, price, is_call: Per used quote, sorted by chain, strike, type (calls first)
            and price. `row` is the position in `frame`.
        chain_of_row, reason: Per input row. The reason is "" for a used quote.
    """

    frame: pd.DataFrame
    chains: pd.DataFrame
    offsets: np.ndarray
    row: np.ndarray
    strike: np.ndarray
    price: np.ndarray
    is_call: np.ndarray
    chain_of_row: np.ndarray
    reason: pd.Categorical
    _book: Book = field(repr=False)
    _tick: np.ndarray | None = field(repr=False)

    def tick(self) -> np.ndarray:
        """Per used quote: the `tick` column, else inferred; zero for prices on no grid."""
        if self._tick is None:
            self._tick = ticks(self._book, Figures(self.frame))
        return self._tick

    def precision(self) -> np.ndarray:
        """Per used quote, and always positive: a tick or half the spread, whichever is larger."""
        return precisions(self._book, Figures(self.frame), self.tick())


@np.errstate(over="ignore", invalid="ignore")  # absurd figures end as reasons, not as warnings
def build_panel(
    quotes: Any, *, screen: bool | Screen = True, free_mean: bool = False, american: bool = False
) -> Panel:
    """Group, sort and screen tidy quotes. A bad cell or chain gets a reason, and never raises.

    With `free_mean`, bounds are taken from parity's forward. With `american`, the upper bound is
    not discounted.
    """
    frame, rules = _checked(quotes), _rules(screen)
    figures = Figures(frame)
    chain_of_row, chains = find_chains(frame)
    count, tau = len(chains), chains["tau"].to_numpy()
    verdicts = Verdicts(chain_of_row, count)
    verdicts.refuse(np.isnat(chains["date"].to_numpy()), "no_date")
    verdicts.refuse(np.isnan(tau), "no_expiry")
    verdicts.refuse(tau <= 0, "expired")
    if rules:
        verdicts.refuse(np.round(tau * DAYS_IN_YEAR) < rules.min_days, "near_expiry")
    book = _usable_rows(figures, rules, verdicts)
    forward, rate = _forward_and_rate(figures, verdicts)
    _check_strikes(book, forward, verdicts)
    if not verdicts.ok.all():
        book = book.take(verdicts.ok[book.chain])

    discount = np.exp(-np.where(verdicts.ok, rate * tau, 0))
    implied, tick = np.full(count, np.nan), None
    if rules:
        tick = np.empty(len(frame))
        for own, block in book.blocks():
            sieve = Sieve(block, figures, forward[own], discount[own], verdicts.of_chains(own))
            implied[own] = sieve.run(rules, free_mean=free_mean, american=american)
            tick[sieve.book.row] = sieve.tick
        book = book.take((verdicts.reason[book.row] == 0) & verdicts.ok[book.chain])
        tick = tick[book.row]
    elif free_mean:
        tick = ticks(book, figures)
        implied, _ = parity_forward(sound_pairs(book, precisions(book, figures, tick)), discount)
    found = {"forward": forward, "rate": rate, **verdicts.chain_columns()}
    return Panel(
        frame=frame,
        chains=pd.DataFrame({**chains, **found, "parity_forward": implied}),
        offsets=group_offsets(book.chain, count),
        row=book.row,
        strike=book.strike,
        price=book.price,
        is_call=book.is_call,
        chain_of_row=chain_of_row,
        reason=verdicts.reasons(),
        _book=book,
        _tick=tick,
    )


def _checked(quotes: Any) -> pd.DataFrame:
    frame = as_pandas(quotes)
    if missing := [name for name in REQUIRED if name not in frame.columns]:
        raise InputError(
            f"the quotes have no column {', '.join(missing)}: add it, or pass them through "
            "rndjax.read_quotes, which knows other names and can supply forwards and rates"
        )
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"the quotes have two columns named {twice!r}: drop or rename one")
    if frame.empty:
        raise InputError("the quotes have no rows: check the file, or the filter that made them")
    return frame


def _rules(screen: object) -> Screen | None:
    if isinstance(screen, Screen):
        return screen
    if not isinstance(screen, bool | np.bool_):
        raise InputError(f"screen must be True, False or a rndjax.Screen, not {screen!r}")
    return Screen() if screen else None


def _usable_rows(figures: Figures, rules: Screen | None, verdicts: Verdicts) -> Book:
    frame, chain, count = figures.frame, verdicts.chain_of_row, len(verdicts.status)
    sign = type_signs(frame["type"])
    strike, price = figures["strike"], figures["price"]
    if "problem" in frame:
        for problem in PROBLEMS:
            verdicts.drop(frame["problem"].isin([problem]).to_numpy(), problem)
    verdicts.drop(sign == 0, "no_type")
    verdicts.drop(~(strike > 0), "no_strike")
    if rules:
        screen_rows(figures, rules, verdicts)
    verdicts.drop(np.isnan(price), "no_price")
    usable = verdicts.reason == 0
    priced = group_count(usable & (price > 0), chain, count)
    verdicts.refuse(priced > MOST_QUOTES, "too_many_quotes")
    verdicts.refuse(priced == 0, "no_prices")
    book = Book(count, np.arange(len(frame)), chain, strike, sign > 0, price)
    return sort_book(book if usable.all() else book.take(usable), frame)


def _forward_and_rate(figures: Figures, verdicts: Verdicts) -> tuple[np.ndarray, np.ndarray]:
    frame, chain, count = figures.frame, verdicts.chain_of_row, len(verdicts.status)
    forward, forward_range = group_value(figures["forward"], chain, count)
    rate, rate_range = group_value(figures["rate"], chain, count)
    verdicts.refuse(~(forward > 0), "no_forward")
    verdicts.refuse(forward_range > FORWARD_TOLERANCE * forward, "forwards_disagree")
    verdicts.refuse(np.isnan(rate), "no_rate")
    verdicts.refuse((rate < RATE_RANGE[0]) | (rate >= RATE_RANGE[1]), "implausible_rate")
    verdicts.flag(rate_range > 0.001, "rates_disagree")
    if "forward_source" in frame:
        verdicts.flag(chain[frame["forward_source"].isin(["spot"])], "forward_from_spot")
    return forward, rate


def _check_strikes(book: Book, forward: np.ndarray, verdicts: Verdicts) -> None:
    if len(book):
        offsets = group_offsets(book.chain, book.n_chains)
        lowest = book.strike[np.minimum(offsets[:-1], len(book) - 1)]
        highest = book.strike[offsets[1:] - 1]
        far = (forward < lowest / FAR_FROM_STRIKES) | (forward / FAR_FROM_STRIKES > highest)
        verdicts.refuse(far, "unit_mismatch")
