"""How much of the variance between two expiries is an event's, and how well that can be told.

The variance per day in each gap between expiries is a usual level, plus a smooth trend, plus a part
of the gap's own, plus any events. Every account of the gaps is a linear Gaussian model, and the
accounts are averaged by their evidence. So the other gaps say how uneven this market's variance is.

Rates are in units of the other gaps' median, and an event's variance is in days at that rate.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

_QUARTER = 365.25 / 4  # days from one report of earnings to the next
_MOST_OTHER_EVENTS = 2
_USUAL_EVENT, _EVENT_DOUBT, _REPEAT_DOUBT = 10.0, 0.7, 0.3  # days; and sds as shares of a size
# The prior mean and sd of the event's variance, in days. A single event may be of any size, but a
# regular report seldom carries over two fifths of its quarter's variance.
_SIZE_MEAN, _SIZE_DOUBT = np.array([[0.0, 8.0], [300.0, 15.0]])[..., None, None, None]
_TREND_LAG, _TREND_REACH = 20.0, 2.0  # a trend is smooth over this reach in ln(days + lag)
_NEGLIGIBLE = 1e-9


def _sizes(least: float, usual: float, most: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Standard deviations and their log prior: lognormal, but with no size ruled out."""
    sizes = np.geomspace(least, most, count)
    return sizes, np.log(np.exp(-0.5 * np.log(sizes / usual) ** 2) + 0.02)


_TRENDS, _OWN_PARTS = _sizes(0.004, 0.25, 1.0, 6), _sizes(0.002, 0.15, 0.6, 9)


class Curve(NamedTuple):
    """Some of one date's fitted expiries in order, after the one or the date that precedes them."""

    days: np.ndarray
    clock_days: np.ndarray
    variance: np.ndarray  # of the log return to each
    noise: np.ndarray  # the sd of that variance, from the quotes


class EventVariance(NamedTuple):
    """The variance that an event adds with its interval, and the usual variance of a day."""

    median: float
    low: float
    high: float
    daily: float


@cache
def _other_events(count: int, own: int) -> np.ndarray:
    """Each choice of other gaps that hold an event too, as a row of ones and zeros."""
    others = [gap for gap in range(count) if gap != own]
    chosen = (each for n in range(_MOST_OTHER_EVENTS + 1) for each in combinations(others, n))
    return np.array([np.isin(np.arange(count), each) for each in chosen], float)


def _trend(days: np.ndarray) -> np.ndarray:
    """The covariance of the gaps' averages of a smooth curve, by Matérn's kernel of order 3/2."""
    points = days[:-1, None] + np.diff(days)[:, None] * np.array([1, 3, 5]) / 6
    place = np.log(points + _TREND_LAG) * 3**0.5 / _TREND_REACH
    apart = np.abs(np.subtract.outer(place, place))
    return ((1 + apart) * np.exp(-apart)).mean((1, 3))


def _accounts(curve: Curve, own: int, days: float, unit: float) -> tuple[np.ndarray, ...]:
    """Each account's chance, and under it the mean and sd of the event's variance."""
    length = np.diff(curve.clock_days)
    count, rate = len(length), np.diff(curve.variance) / length / unit
    size = max((rate[own] - 1) * length[own], _USUAL_EVENT)

    # The axes: whether the event comes every quarter, the other events, the trend, the own parts.
    alone = np.eye(count)[own]
    quarterly = np.diff(np.floor((curve.days - days) / _QUARTER))
    times, others = np.stack([alone, np.maximum(quarterly, alone)]), _other_events(count, own)
    events = (times - alone)[:, None] * _REPEAT_DOUBT**2 + others * _EVENT_DOUBT**2
    own_parts = _OWN_PARTS[0][:, None] ** 2 * (0.5 + 3.5 / length)  # which is 1 for a week
    apart = (events * (size / length) ** 2)[:, :, None, None] + own_parts
    noise = np.diff(np.diag(curve.noise), axis=0) / length[:, None] / unit
    shared = 1 + noise @ noise.T + _TRENDS[0][:, None, None, None] ** 2 * _trend(curve.days)
    covariance = shared + apart[..., None] * np.eye(count)

    x, y = np.broadcast_arrays((times / length)[:, None], rate - 1 - others * size / length)
    both = np.stack([x, y], -1)[:, :, None, None]
    products = both.swapaxes(-1, -2) @ np.linalg.solve(covariance, both)
    precision = products[..., 0, 0] + _SIZE_DOUBT**-2
    cross = products[..., 0, 1] + _SIZE_MEAN / _SIZE_DOUBT**2
    misfit = products[..., 1, 1] + (_SIZE_MEAN / _SIZE_DOUBT) ** 2 - cross**2 / precision
    room = np.linalg.slogdet(covariance)[1] + np.log(precision * _SIZE_DOUBT**2)
    evidence = -0.5 * (misfit + room)
    odds = np.log(np.clip(length / _QUARTER / 2, 0.02, 0.5))
    prior = (others @ odds)[:, None, None] + _TRENDS[1][:, None] + _OWN_PARTS[1]
    chance = scipy.special.softmax(evidence + prior)
    kept = chance > _NEGLIGIBLE
    return chance[kept], (cross / precision)[kept], precision[kept] ** -0.5


def event_variance(curve: Curve, own: int, days: float, level: float) -> EventVariance | None:
    """Measure an event `days` ahead, in the gap at the position `own`; None if variance falls."""
    added, length = np.diff(curve.variance), np.diff(curve.clock_days)
    unit = float(np.median(np.delete(added / length, own)))
    most = added[own] + 2 * np.hypot(*curve.noise[own : own + 2])
    if unit <= 0 or most <= 0:
        return None
    chance, mean, sd = _accounts(curve, own, days, unit)
    mean, sd = mean * unit, sd * unit

    def below(variance: float) -> float:
        return chance @ scipy.special.ndtr((variance - mean) / sd)

    def quantile(share: float) -> float:
        # An event has neither a negative variance, nor more than the whole of its gap.
        if not below(0) < share < below(most):
            return 0.0 if share <= below(0) else most
        return scipy.optimize.brentq(lambda variance: below(variance) - share, 0, most)

    tail, median = (1 - level) / 2, quantile(0.5)
    # So that a calm gap is not a sure nothing, the band holds half of what lies above zero.
    high = quantile(1 - min(tail, (1 - below(0)) / 2))
    return EventVariance(median, quantile(tail), high, max(added[own] - median, 0) / length[own])
