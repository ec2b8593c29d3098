"""Turns chains in units of price into the scaled quotes that a smooth fit starts from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rndjax._distributions.arrays import Chains, Points, Values, rounded
from rndjax._estimate.smooth.likelihood import Observed
from rndjax._estimate.smooth.prior import Known, noise_prior
from rndjax._runtime.by_chain import Ragged

# Over the squared tick. Rounding alone gives 1/12; more keeps settlement prices from false humps.
_ROUNDING = 0.1
HELD = 1e-24  # the prior variance of a parameter that may not move
# How far off a forward or a rate is, if it is wrong: in Black sigmas, and in a year's interest.
_FORWARD_ERROR, _RATE_ERROR = 0.1, 0.03


@dataclass(frozen=True)
class Observations:
    """The scaled quotes of many chains end to end, where a call and a put may have become one.

    Attributes:
        pairs: For each chain, the number of quotes that were merged into another.
        disagreement: Their mean squared miss of parity, in variances.
    """

    points: Observed
    offsets: np.ndarray
    pairs: np.ndarray
    disagreement: np.ndarray

    @classmethod
    def of(cls, chains: Chains, merge: np.ndarray, stated: np.ndarray | None = None) -> Self:
        """`merge` says in which chains parity holds. A `stated` variance replaces rounding's."""
        (points, offsets), owner = chains.points(merge=merge), chains.owners()
        point, unit = chains.point_begins(merge).cumsum() - 1, chains.premium_unit[owner]
        share = chains.weight / np.bincount(point, chains.weight)[point]

        def of_points(variance: np.ndarray) -> np.ndarray:
            return rounded(np.bincount(point, variance * (share / unit) ** 2))

        # Whatever the weights' unit, a typical quote's variance is its precision squared.
        typical = np.exp(chains.average(np.log(chains.weight * chains.precision**2)))
        variance = typical[owner] / chains.weight
        # A mid averages the rounding of a bid and of an ask.
        has_spreads = chains.average(chains.precision > chains.tick) > 0
        rounding = _ROUNDING * chains.tick**2 / np.where(has_spreads, 2, 1)[owner]
        observed = Observed(
            *(points.strike, points.sign, points.price, np.ones_like(points.price)),
            of_points(variance),
            of_points(rounding if stated is None else stated),
        )
        pairs = np.diff(chains.offsets) - np.diff(offsets)
        misses = (chains.price / unit - _by_parity(points, point, chains.sign)) * unit
        squares = np.bincount(owner, misses**2 / variance) * (pairs > 0)
        return cls(observed, offsets, pairs, rounded(squares / np.maximum(pairs, 1)))

    @property
    def quotes(self) -> Ragged:
        return Ragged(self.points, np.diff(self.offsets))

    @cached_property
    def log_variance(self) -> np.ndarray:
        """For each chain, the mean of its quotes' log variances."""
        sums = np.add.reduceat(np.log(self.points.variance), self.offsets[:-1])
        return sums / np.diff(self.offsets)

    def spaced_strikes(self, count: int) -> np.ndarray:
        """For each chain, so many strikes from its lowest to its highest, evenly among its own."""
        places = np.linspace(self.offsets[:-1], self.offsets[1:] - 1, count, axis=1)
        return np.interp(places, np.arange(self.offsets[-1]), self.points.strike)

    def known(self, chains: Chains, scale: np.ndarray, centre: np.ndarray, mean: str) -> Known:
        """What is known of each chain, given its Black fit and the option `mean`."""
        on_grid = chains.average(chains.tick > 0) > 0.5
        noise = noise_prior(on_grid, self.pairs, self.disagreement)
        known = held(scale, self.points.strike[self.offsets[:-1]], chains.rate, chains.tau, *noise)
        if mean == "free":
            return known._replace(centre=centre, mean_doubt=np.ones(chains.size))
        if mean == "penalty":  # the distance from the forward counts as one average quote
            variance, rounding = (
                np.diff(self.offsets)
                / np.add.reduceat(1 / each, self.offsets[:-1])
                * (chains.discount / scale) ** 2
                for each in (self.points.variance, self.points.rounding)
            )
            return known._replace(mean_doubt=HELD + rounding, mean_charge=variance)
        # Only quotes well in the money can tell a discount factor from a shape.
        depth = np.maximum.reduceat(self.points.sign * (1 - self.points.strike), self.offsets[:-1])
        shows_rate = chains.is_unchecked & (depth > scale)
        return known._replace(
            mean_doubt=np.where(chains.is_unchecked, _FORWARD_ERROR**2, HELD),
            discount_doubt=np.where(shows_rate, (_RATE_ERROR * chains.tau) ** 2, HELD),
        )


def held(
    scale: Values, lowest: Values, rate: Values, tau: Values, noise: Values, noise_sd: Values
) -> Known:
    """What is known of a chain whose forward and discount factor are taken as given.

    `lowest` is its lowest scaled strike.
    """
    zero, depth = 0 * scale, (1 - lowest).clip(0)
    return Known(
        scale, depth, *(zero + each for each in (1, rate, tau, HELD, HELD, 0, noise, noise_sd))
    )


def _by_parity(points: Points, point: np.ndarray, sign: np.ndarray) -> np.ndarray:
    """For each quote, the price that its point implies for an option of its own type."""
    return points.price[point] + (sign - points.sign[point]) / 2 * (1 - points.strike[point])
