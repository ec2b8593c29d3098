"""Fits the smooth densities of many chains on a device, each with the humps that it calls for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
from jax import Device

from rndjax._distributions.families.mixture_starts import Components
from rndjax._estimate.smooth import carry, humps
from rndjax._estimate.smooth.evidence import Point, first_scales
from rndjax._estimate.smooth.observations import HELD, Observations
from rndjax._estimate.smooth.peaks import MOST_STEPS, TOLERANCE, Given, Peaks, climbed
from rndjax._estimate.smooth.posterior import ANCHORS, Posteriors, rounding_counted_once
from rndjax._estimate.smooth.prior import Known, Lent, Prior
from rndjax._runtime.by_chain import joined_rows, replace_rows, rows_of


class Fitted(NamedTuple):
    """The finished fits of some chains that have one number of humps.

    Attributes:
        density: The weights, mu and sigma of the scaled densities.
        corrected: For each chain, whether its quotes moved its forward, and its rate.
    """

    posteriors: Posteriors
    density: tuple[np.ndarray, ...]
    freedom: np.ndarray
    converged: np.ndarray
    corrected: np.ndarray


class Group(NamedTuple):
    """The chains, by position, whose fits have one number of humps."""

    prior: Prior
    rows: np.ndarray
    fitted: Fitted


@dataclass(frozen=True)
class PanelSearch:
    """The chains of a chunk, with an entry for each in `unit` and in every field of `known`."""

    device: Device
    observations: Observations
    known: Known
    unit: np.ndarray

    def peaks(
        self,
        prior: Prior,
        rows: np.ndarray,
        theta: np.ndarray,
        scales: np.ndarray | None = None,
        steps: int = MOST_STEPS,
        lent: Lent | None = None,
        for_bands: Known | None = None,
    ) -> Peaks:
        """Fit the chains at these positions from a start for each, by default with large errors."""
        known, quotes = rows_of(self.known, rows), self.observations.quotes.take(rows)
        if scales is None:
            scales = first_scales(known, self.observations.log_variance[rows])
        lent = (lent or Lent.nothing(rows.shape)) if prior.humps == 1 else None
        given = Given(known, for_bands or known, lent)
        return climbed(self.device, prior, quotes, given, Point(theta, scales), steps)

    def most_probable(
        self,
        most: Prior,
        mixtures: Callable[[np.ndarray, int], list[Components]],
        prepare: Callable[[Prior], None],
    ) -> list[tuple[Prior, np.ndarray, Peaks]]:
        """Give each chain the number of humps, up to that of `most`, which its evidence favours.

        `mixtures` fits from two up to so many lognormals to the chains at some positions, and
        `prepare` is told of each number of humps that is about to be tried.
        """
        prior, rows = replace(most, humps=1), np.arange(len(self.known.scale))
        one = self.peaks(prior, rows, np.zeros((len(rows), len(prior.means))))
        tried, best, winner = [(prior, rows, one)], one.odds, np.ones(len(rows))
        rows, count = rows[humps.calls_for_more(one.scales)], 2
        while len(rows) and count <= most.humps:
            # Those that are always sought come from one search, and are compiled side by side.
            last = min(max(count, humps.ALWAYS_SOUGHT), most.humps)
            priors = [replace(most, humps=each) for each in range(count, last + 1)]
            probes, scale = mixtures(rows, last), self.known.scale[rows]
            starts = [humps.start_from(prior, probes, scale) for prior in priors]
            for prior in compress(priors, (apart.any() for _, apart in starts)):
                prepare(prior)
            for prior, (start, apart) in zip(priors, starts, strict=True):
                promising = np.zeros(len(rows), bool)
                if len(some := rows[apart]):
                    tried.append((prior, some, found := self.peaks(prior, some, start[apart])))
                    promising[apart] = humps.is_promising(found.odds, best[some])
                    winner[some[found.odds > best[some]]] = prior.humps
                    best[some] = np.maximum(best[some], found.odds)
            rows, count = rows[promising], last + 1
        won = [(prior, at, peaks, winner[at] == prior.humps) for prior, at, peaks in tried]
        return [(prior, at[own], rows_of(peaks, own)) for prior, at, peaks, own in won if own.any()]

    def with_one_hump(
        self, groups: list[Group], chosen: np.ndarray, is_unchecked: np.ndarray
    ) -> list[Group]:
        """The groups again, with the `chosen` chains that had several humps fitted with one."""
        prior = replace(groups[0].prior, humps=1)
        ones, several = (
            [each for each in groups if (each.prior == prior) == one] for one in (True, False)
        )
        rows = np.array([row for each in several for row in each.rows if chosen[row]], int)
        if not len(rows):
            return groups
        peaks = self.peaks(prior, rows, np.zeros((len(rows), len(prior.means))))
        parts = (each[1:] for each in (*ones, self.settled(prior, rows, peaks, is_unchecked)))
        joined = Group(prior, *joined_rows(parts))
        rest = [Group(each.prior, *rows_of(each[1:], ~chosen[each.rows])) for each in several]
        return [joined, *(each for each in rest if len(each.rows))]

    def holding(self, rows: np.ndarray, corrected: np.ndarray) -> Self:
        """The same search, with the forwards and rates of some chains held, unless `corrected`."""
        doubts = np.array([self.known.mean_doubt, self.known.discount_doubt])
        doubts[:, rows] = np.where(corrected.T, doubts[:, rows], HELD)
        return replace(
            self, known=self.known._replace(mean_doubt=doubts[0], discount_doubt=doubts[1])
        )

    def finished(
        self, prior: Prior, rows: np.ndarray, peaks: Peaks, known: Known, corrected: np.ndarray
    ) -> Fitted:
        """The fits of the chains at these positions, with what is `known` for their bands."""
        factor = rounding_counted_once(peaks.factor, peaks.rounding_share)
        anchors = self.observations.spaced_strikes(ANCHORS)[rows]
        posteriors = Posteriors(self.unit[rows], known, peaks.theta, peaks.scales, anchors, factor)
        return Fitted(posteriors, peaks[-3:], peaks.freedom, peaks.gain <= TOLERANCE, corrected)

    def settled(
        self, prior: Prior, rows: np.ndarray, peaks: Peaks, is_unchecked: np.ndarray
    ) -> Group:
        """Refit the unchecked chains with their forward and rate held, unless the quotes object.

        A figure that is held keeps, for the bands, the doubt that it may be wrong after all.
        """
        known, wrong = rows_of(self.known, rows), np.zeros((len(rows), 2), bool)
        if len(own := np.flatnonzero(is_unchecked[rows])):
            free, at = rows_of(peaks, own), carry.positions(prior)
            variance = prior.variances(rows_of(known, own), free.scales)[0][:, at]
            chance = carry.chances_wrong(free.theta[:, at], free.carry, variance)
            wrong[own] = chance > 0.5
            free.theta[:, at] *= wrong[own]
            kept = HELD + variance * np.where(wrong[own], 1, chance)
            known.mean_doubt[own], known.discount_doubt[own] = kept.T
            held = self.holding(rows[own], wrong[own])
            found = held.peaks(
                prior, rows[own], free.theta, free.scales, for_bands=rows_of(known, own)
            )
            replace_rows(peaks, own, found)
        return Group(prior, rows, self.finished(prior, rows, peaks, known, wrong))
