"""The clock on which variance grows evenly: weekends and holidays count for less than other days.

Each underlying and date learns its clock from its own expiries, as the one on which the forward
variance changes most smoothly from each gap between expiries to the next.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from rndjax._distributions.arrays import Values, namespace
from rndjax._distributions.distribution import Distribution
from rndjax._results.labelled import Labelled

_WEIGHTS = np.arange(1, 41) / 40  # that a closed day may have, as a share of an open one's
_USUAL_WEIGHT, _LOG_SPREAD = 0.15, 0.7  # the median and sd of the lognormal prior
_NEVER_CLOSES = 0.03, 0.7  # the prior chance of a weight of 1, without and with signs of that
_EXACT, _EVENT = 1e-5, 0.5  # the least and most that an uneven log forward variance counts for
_HOLIDAY_SHARE = 0.6  # of a closed day's effect, which a gap must lack beside both neighbours
_LEAST_DIP = 0.1  # in log forward variance: a smaller one is noise
_MONDAY = np.datetime64("1970-01-05")


class Clock(NamedTuple):
    """A clock, or a batch of them. A week without holidays has seven days on any clock.

    Attributes:
        start: The moment of the quotes, in days since their week began on Monday.
        weekend_weight: The variance of a weekend day or holiday, over that of a trading day.
        holidays: On a last axis, the days from the quotes to the start of each; inf for none.
    """

    start: Values
    weekend_weight: Values
    holidays: Values

    def closed(self, days: Values) -> Values:
        """How many of the next `days` calendar days are weekends or holidays."""
        xp = namespace(days)

        def weekends(until: Values) -> Values:
            return 2 * xp.floor(until / 7) + xp.maximum(until % 7 - 5, 0)

        holidays = xp.clip(days[..., None] - self.holidays, 0, 1).sum(-1)
        return weekends(self.start + days) - weekends(self.start) + holidays

    def elapsed(self, days: Values) -> Values:
        """The days on this clock that pass in the next `days` calendar days."""
        return _weighted(days, self.closed(days), self.weekend_weight)

    def take(self, at: np.ndarray | int) -> Self:
        return type(self)(*(each[at] for each in self))


def _weighted(days: Values, closed: Values, weight: Values) -> Values:
    return (days - (1 - weight) * closed) * 7 / (5 + 2 * weight)


def _variance_at_the_money(batch: Distribution) -> np.ndarray:
    """Black's total variance, or Bachelier's for a signed price. Tails hardly affect it."""
    mean = np.asarray(batch.mean())
    price = np.asarray(batch.put(mean))
    return np.where(
        batch._signed, 2 * np.pi * price**2, 4 * scipy.special.ndtri((1 + price / mean) / 2) ** 2
    )


class _Gaps(NamedTuple):
    """The time up to each fitted expiry from the one before, or from the quotes, in order."""

    day: np.ndarray  # the position of its underlying and date
    begin: np.ndarray
    end: np.ndarray
    log_variance: np.ndarray  # that it adds; NaN if it adds none

    def beside(self, values: np.ndarray, step: int) -> np.ndarray:
        """The value of the date's gap that is `step` later; NaN if there is none."""
        position = np.arange(len(values)) + step
        at = position.clip(0, len(values) - 1)
        return np.where((at == position) & (self.day[at] == self.day), values[at], np.nan)

    def lengths(self, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
        """The days in each gap, and how many of them are closed."""
        own = clock.take(self.day)
        return self.end - self.begin, own.closed(self.end) - own.closed(self.begin)


def _weekend_weights(gaps: _Gaps, clock: Clock, is_open: np.ndarray) -> np.ndarray:
    """The posterior median for each date, where unevenness is Laplace noise of unknown size."""
    count, lengths, middle = len(is_open), gaps.lengths(clock), (gaps.begin + gaps.end) / 2
    earlier, later = gaps.beside(middle, -1), gaps.beside(middle, 1)
    # A trend is no unevenness, but it takes three gaps to tell one.
    is_pair = np.bincount(gaps.day, minlength=count)[gaps.day] == 2
    evidence = np.zeros((len(_WEIGHTS), count))
    for row, weight in zip(evidence, _WEIGHTS, strict=True):
        rate = gaps.log_variance - np.log(_weighted(*lengths, weight))
        before, after = gaps.beside(rate, -1), gaps.beside(rate, 1)
        trend = np.where(is_pair, 0, (after - before) * (middle - earlier) / (later - earlier))
        uneven = np.abs(rate - before - trend).clip(_EXACT, _EVENT)
        known = ~np.isnan(uneven)
        total = np.bincount(gaps.day[known], uneven[known], count)
        row -= np.bincount(gaps.day[known], minlength=count) * np.log(np.maximum(total, _EXACT))
    prior = np.exp(-0.5 * (np.log(_WEIGHTS / _USUAL_WEIGHT) / _LOG_SPREAD) ** 2) / _WEIGHTS
    never_closes = np.take(_NEVER_CLOSES, is_open.astype(int))
    chances = np.outer(prior / prior.sum(), 1 - never_closes)
    chances[-1] += never_closes
    below = np.cumsum(chances * np.exp(evidence - evidence.max(0)), 0)
    return _WEIGHTS[(below < below[-1] / 2).sum(0)]


def _holidays(gaps: _Gaps, clock: Clock) -> np.ndarray:
    """The days that explain why a gap of under a week has less variance than both neighbours.

    Such a day is the gap's only weekday without an expiry, or else its Monday.
    """
    start, weight = clock.start[gaps.day], clock.weekend_weight[gaps.day]
    days = np.ceil(start + gaps.begin)[:, None] + np.arange(6)
    is_free = (days % 7 < 5) & (days + 1 < (start + gaps.end)[:, None])
    is_only, is_monday = is_free.sum(1, keepdims=True) == 1, days % 7 == 0
    # The first gap has one neighbour, and is often calm, so it takes both signs.
    is_first = (gaps.begin == 0)[:, None]
    suspect = is_free & np.where(is_first, is_only & is_monday, is_only | is_monday)

    length, closed = gaps.lengths(clock)
    usual, shorter = (np.log(_weighted(length, closed + more, weight)) for more in (0, 1))
    rate = gaps.log_variance - usual
    before = np.where(gaps.begin == 0, np.inf, gaps.beside(rate, -1))
    dip = np.minimum(before, gaps.beside(rate, 1)) - rate
    found = suspect.any(1) & (length < 7) & (weight < 1)
    found &= dip > np.maximum(_HOLIDAY_SHARE * (usual - shorter), _LEAST_DIP)

    day = gaps.day[found]
    place = np.arange(len(day)) - np.searchsorted(day, day)
    holidays = np.full((len(clock.start), place.max(initial=0) + 1), np.inf)
    holidays[day, place] = (days[:, 0] + suspect.argmax(1) - start)[found]
    return holidays


@np.errstate(all="ignore")
def clocks(rows: Labelled) -> Clock:
    """The clock of each chain's underlying and date."""
    labels = rows.labels
    day = labels.groupby(["underlying", "date"], dropna=False).ngroup().to_numpy()
    times = labels[["date", "expiry"]].to_numpy("datetime64[s]")
    quoted, expires = ((times - _MONDAY) / np.timedelta64(1, "D") % 7).T
    # A Saturday is the nominal expiry of older American options, and so no sign of trading.
    signs = {"timed": quoted % 1 + expires % 1 > 0, "open": (quoted >= 5) | (expires >= 6)}
    dates = pd.DataFrame(signs).assign(quoted=quoted).groupby(day).max()
    # A date without a time of day stands for its end.
    start = np.nan_to_num(dates["quoted"].to_numpy()) + ~dates["timed"].to_numpy()

    variance = rows.compute(_variance_at_the_money, rows.distribution)
    fitted = pd.DataFrame({"day": day, "life": rows.life, "variance": variance})[rows.ok]
    fitted = fitted.groupby(["day", "life"], as_index=False).mean()
    before = fitted.groupby("day").shift(fill_value=0)
    added = fitted["variance"] - before["variance"]
    columns = fitted["day"], before["life"], fitted["life"], np.log(added.where(added > 0))
    gaps, is_open = _Gaps(*map(np.asarray, columns)), dates["open"].to_numpy()

    clock = Clock(start, np.ones(len(start)), np.zeros((len(start), 0)))
    clock = clock._replace(weekend_weight=_weekend_weights(gaps, clock, is_open))
    clock = clock._replace(holidays=_holidays(gaps, clock))
    return clock._replace(weekend_weight=_weekend_weights(gaps, clock, is_open)).take(day)
