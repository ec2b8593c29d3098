"""What needs whole chains: the unit of the strikes, the rate and the forward."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from rndjax._errors import InputError
from rndjax._reading.extract import month_texts
from rndjax._reading.futures import match_futures
from rndjax._reading.notes import Notes
from rndjax._reading.options import ReadOptions
from rndjax._reading.rates import STALEST_DAYS, Curves
from rndjax._reading.units import premia_in_money, scale_prices, strike_divisors
from rndjax._screening.chains import find_chains, group_value
from rndjax._screening.parity import Pairs, parity_forward, parity_rate
from rndjax._screening.quotes import NumericColumns, live_quotes, numbers_of
from rndjax._screening.rules import find_duplicates, sound_pairs
from rndjax._tables.distinct import distinct

_FIRST = ["underlying", "date", "expiry", "type", "strike", "price", "forward", "rate"]
_SOURCES = ["", "given", "column", "file", "futures", "parity", "spot", "zero"]
_HIGH_RATE = 0.25  # above it, a rate such as 0.5 more likely meant 0.5%


class _Sourced:
    """The forward or the rate of every chain, from the first source that has it."""

    def __init__(self, count: int) -> None:
        self.value, self.source = np.full(count, np.nan), np.zeros(count, np.int8)

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.value)

    def offer(self, values: np.ndarray | float, source: str) -> np.ndarray:
        taken = self.missing & ~np.isnan(values)
        self.value = np.where(taken, values, self.value)
        self.source[taken] = _SOURCES.index(source)
        return taken


class Completion:
    """Supplies the unit, the rate and the forward of every chain in a frame of whole chains."""

    def __init__(self, frame: pd.DataFrame, options: ReadOptions, notes: Notes) -> None:
        self.frame, self.options, self.notes = frame, options, notes
        self.chain_of_row, self.chains = find_chains(frame)
        self.count, self.tau = len(self.chains), self.chains["tau"].to_numpy()
        self.live = self.tau > 0
        notes.live_chains += int(self.live.sum())
        self.forward, self.rate = _Sourced(self.count), _Sourced(self.count)

    def run(self, curves: Curves | None, futures: pd.DataFrame | None) -> pd.DataFrame:
        options, spot = self.options, self._stated("spot")
        if options.source("forward") is None:
            self._state("forward", self.forward, options.number("forward"))
        matched = None
        if futures is not None and self.forward.missing.any():
            matched = match_futures(self.chains, self._months(), futures, self.notes)
        level = self.forward.value
        for fallback in (*(matched[0] if matched else ()), spot):
            level = np.where(np.isnan(level), fallback, level)
        self._unify_units(level)
        self._find_rates(curves)
        if matched:
            self._choose_futures(*matched)
        self._imply_forwards(spot)
        columns: dict[str, np.ndarray | pd.Categorical[str]] = {}
        for name, sourced in ("forward", self.forward), ("rate", self.rate):
            source, own = sourced.source[self.chain_of_row], numbers_of(self.frame, name)
            # Rows keep their own numbers, so that a disagreement within a chain is seen later.
            kept = (source == _SOURCES.index("column")) & ~np.isnan(own)
            columns[name] = (
                own if kept.all() else np.where(kept, own, sourced.value[self.chain_of_row])
            )
            columns[f"{name}_source"] = pd.Categorical.from_codes(source, pd.Index(_SOURCES))
        frame = self.frame.assign(**columns)
        return frame[_FIRST + [name for name in frame if name not in _FIRST]]

    def _per_chain(self, name: str) -> np.ndarray:
        if name not in self.frame:
            return np.full(self.count, np.nan)
        return group_value(numbers_of(self.frame, name), self.chain_of_row, self.count)[0]

    def _stated(self, name: str) -> np.ndarray:
        given = self.options.number(name)
        values = self._per_chain(name) if given is None else np.full(self.count, given)
        return np.where(values > 0, values, np.nan)

    def _state(self, name: str, sourced: _Sourced, given: float | None) -> None:
        if given is None:
            values = self._per_chain(name)
            sourced.offer(
                np.where(values > 0, values, np.nan) if name == "forward" else values, "column"
            )
            return
        sourced.offer(given, "given")
        self.notes.assume(
            f"the {name} is {given:g}, as given" + ", not the file's" * (name in self.frame)
        )
        if name == "forward" and self.notes.live_chains > 1:
            self._caution(
                self.live,
                "one forward serves {chains}: leave it out to take each chain's own from parity, "
                "or give a file of futures",
            )

    def _months(self) -> np.ndarray:
        months = np.full(self.count, np.datetime64("NaT", "M"))
        if "contract" in self.frame:
            codes, texts = distinct(self.frame["contract"])
            of_row = np.array([text or "NaT" for text in texts], months.dtype)[codes]
            np.fmin.at(months, self.chain_of_row, of_row)
        return months

    def _unify_units(self, level: np.ndarray) -> None:
        options, notes = self.options, self.notes
        if divisor := options.number("price_scale"):
            self.frame = scale_prices(self.frame, 1 / divisor)
            notes.assume(f"the prices were divided by {divisor:,g}, as given")
        if options.premium_in_underlying:
            self.frame = premia_in_money(self.frame, self.chain_of_row, level, notes)
        given = options.number("strike_scale")
        divisors = strike_divisors(self.frame, self.chain_of_row, self.chains, level, given, notes)
        if (divisors != 1).any():
            self.frame = self.frame.assign(
                strike=self.frame["strike"] / divisors[self.chain_of_row]
            )

    @cached_property
    def _pairs(self) -> list[tuple[slice, Pairs]]:
        """For each block of chains, the calls and puts that can be trusted."""
        found, numbers = [], NumericColumns(self.frame)
        for own, block in live_quotes(self.frame, self.chain_of_row, self.count).blocks():
            kept = ~np.logical_or(*find_duplicates(block)) & self.live[own][block.chain]
            found.append((own, sound_pairs(block.take(kept).measured(numbers))))
        return found

    @cached_property
    def _parity_forward(self) -> np.ndarray:
        discount = np.exp(-np.nan_to_num(self.rate.value * self.tau).clip(-5, 5))
        return np.concatenate([parity_forward(p, discount[own])[0] for own, p in self._pairs])

    def _assume(self, chains: np.ndarray, template: str, values: Iterable[float] = ()) -> None:
        """Say something of these chains, if there are any. Expired ones need no mention."""
        if count := (chains & self.live).sum():
            self.notes.assume(self.notes.count(template, count, values))

    def _caution(self, chains: np.ndarray, template: str) -> None:
        if count := (chains & self.live).sum():
            self.notes.caution(self.notes.count(template, count))

    def _find_rates(self, curves: Curves | None) -> None:
        rate, notes = self.rate, self.notes
        if curves:
            rate.offer(curves.at(self.chains["date"].to_numpy(), self.tau), "file")
            notes.assume(f"rates are from {curves.description}, as known on each date")
            problem = (
                f"the rates run from {curves.span()}, and {{chains}} have none on their date or "
                f"in the {STALEST_DAYS} days before: give a file that covers the quotes"
            )
            if rate.missing.all() and self.live.any():
                raise InputError(problem.format(chains="the chains"))
            self._caution(rate.missing, problem)
            return
        self._state("rate", rate, self.options.yearly("rate"))
        if (rate.value > _HIGH_RATE).any():
            highest = np.nanmax(rate.value)
            notes.caution(
                f"a rate of {highest:g} is {highest:.0%} a year: if not, write {highest:g}%"
            )
        if (rate.missing & self.live).any():
            implied = [parity_rate(pairs, self.tau[own]) for own, pairs in self._pairs]
            taken = rate.offer(np.concatenate(implied), "parity")
            said = "the rate is from put-call parity in {chains}: {low:.2%} to {high:.2%}"
            self._assume(taken, said, rate.value[taken])
        self._caution(
            rate.offer(0.0, "zero"),
            "the rate is taken as zero in {chains}, where parity does not settle it: "
            "give rate (--rate) as a number or a FRED or Treasury file",
        )

    def _choose_futures(self, prices: np.ndarray, months: np.ndarray) -> None:
        rival = np.zeros(self.count, bool)
        if not np.isnan(prices[1]).all():
            miss = np.abs(prices - self._parity_forward)
            rival = (miss[1] < miss[0]) | (np.isnan(prices[0]) & np.isnat(months[0]))
        taken = self.forward.offer(np.where(rival, prices[1], prices[0]), "futures")
        self._assume(taken, "the forward is the same day's future in {chains}")
        unpriced = "the futures have no price for the date and contract of {chains}"
        self._caution(self.forward.missing, unpriced)
        month = np.where(taken, np.where(rival, months[1], months[0]), self._months())
        if not np.isnat(month).all():
            self.frame = self.frame.assign(contract=month_texts(month[self.chain_of_row]))

    def _imply_forwards(self, spot: np.ndarray) -> None:
        forward = self.forward
        if not (forward.missing & self.live).any():
            return
        taken = forward.offer(self._parity_forward, "parity")
        self._assume(taken, "the forward is from put-call parity near the money in {chains}")
        dividends = self.options.yearly("dividend_yield") or 0.0
        carry = np.clip((self.rate.value - dividends) * self.tau, -50, 50)
        self._caution(
            forward.offer(spot * np.exp(carry), "spot"),
            f"the forward is the spot price carried at the rate, less a dividend yield of "
            f"{dividends:.2%}, in {{chains}}: give dividend_yield (--dividend-yield), or forward",
        )
        self._caution(
            forward.missing,
            "there is no forward for {chains}, where no strike has both a call and a put: "
            "give forward (--forward) or spot (--spot)",
        )
