"""The smooth density with the expiries of a day, or the days of a history, fitted together.

Every chain is fitted alone first. A filter turns those fits into a prior for each, under which it
is fitted again; and each day's expiries are then freed of calendar arbitrage.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from jax import Device

from rndjax._distributions.arrays import Chains
from rndjax._estimate.batch import cut, in_block_order
from rndjax._estimate.estimator import POSTERIOR, Columns, Estimate, Sampling
from rndjax._estimate.joint.calendar_repair import (
    looks_like_futures,
    pairs_in_order,
    without_arbitrage,
)
from rndjax._estimate.joint.linked_draws import LINKS, following, share_with_day, stored_links
from rndjax._estimate.joint.shape_filter import (
    Borrowed,
    Readings,
    ShapeFilter,
    ShapeLikelihood,
    of_contracts,
)
from rndjax._estimate.joint.stale_quotes import without_stale_weight
from rndjax._estimate.smooth.posterior import TRUSTED, Posteriors, covariance_root
from rndjax._estimate.smooth.prior import NOISE, POWER, SHARED, STREAK, USUAL_SCALES, Lent, Prior
from rndjax._estimate.smooth.smooth_estimator import SmoothEstimator, SmoothFits
from rndjax._runtime.by_chain import joined_rows, replace_rows, rows_of
from rndjax._runtime.devices import confined, shape_for, threads, worker_count

_DISBELIEF = -3.0  # the scale of the streaks of an absurd chain: a fifth of the time value
# Of recent days. On some, futures look like a spot's carry, and a pegged price is no needle.
_OFTEN = 0.25
_DAY, _YEAR = np.timedelta64(1, "D"), np.timedelta64(365, "D")


def first_day_needed(date: np.ndarray) -> np.ndarray:
    """The earliest date that a fit of `joint="history"` on each date depends on.

    The filter starts afresh at the beginning of the month before, by when it has long forgotten
    anything earlier. So a history grows, and is corrected, without being fitted again as a whole.
    """
    return (date.astype("datetime64[M]") - np.timedelta64(1, "M")).astype(date.dtype)


def _was_sound(absurd: list[bool]) -> bool:
    """Whether a contract's earlier days speak against a needle: the last had none, nor had many."""
    return bool(absurd) and not absurd[-1] and sum(absurd) < _OFTEN * len(absurd)


def _own_likelihood(fits: SmoothFits, lends: np.ndarray) -> ShapeLikelihood:
    """What the quotes say of the shape of each chain that `lends`. The others get a usual prior."""
    size, (prior, rows, fitted) = fits.chains.size, fits.groups[0]
    one, scales = replace(prior, humps=1), np.tile(USUAL_SCALES, (size, 1))
    usual = one.variances(fits.search.known, scales)[0][:, one.shared]
    evidence = ShapeLikelihood(np.zeros((size, SHARED, SHARED)), np.zeros((size, SHARED)), usual)
    if prior == one:
        found = rows_of(fitted.posteriors, own := lends[rows])
        variance = prior.variances(found.known, found.scales)[0][:, prior.shared]
        root = covariance_root(found.factor)[:, 2 : 2 + SHARED]
        whole = np.linalg.inv(root @ root.swapaxes(1, 2))
        pull = (whole @ (found.theta - prior.means)[:, prior.shared, None])[..., 0]
        precision = whole - np.eye(SHARED) / variance[..., None]
        replace_rows(evidence, rows[own], (precision, pull, variance))
    return evidence


@dataclass(frozen=True)
class JointEstimator(SmoothEstimator):
    """A smooth density for each chain, whose neighbours lend it shape.

    Attributes:
        through_time: Whether earlier days lend too, and not only the day's other expiries.
        pool: Pairs of a root and the name of the underlying that it counts as.
    """

    through_time: bool = False
    pool: tuple[tuple[str, str], ...] = ()

    @property
    def parameters(self) -> list[str]:
        return [*self._own_parameters, LINKS]

    def _names(self, chains: Chains) -> np.ndarray:
        names = dict(self.pool)
        return np.array([names.get(root, root) for root in chains.underlying], object)

    def blocks(self, chains: Chains) -> np.ndarray:
        names, dates = (
            np.unique(each, return_inverse=True)[1] for each in (self._names(chains), chains.date)
        )
        return names if self.through_time else names * chains.size + dates

    def estimate(self, device: Device, chains: Chains) -> Estimate:
        by_day = replace(self, through_time=False)

        def in_order(chains: Chains) -> Estimate:
            shape = shape_for(device)
            workers = worker_count([device]) if self.through_time and not shape.accelerator else 1
            runs, days = cut(chains, by_day, shape, workers), by_day.blocks(chains)
            pieces = [slice(run.start, run.stop) for run in runs]
            alone = _on_threads(
                device,
                lambda piece: self._judged(device, chains.part(piece.start, piece.stop)),
                pieces,
            )
            usable, lends, absurd, own = joined_rows(each[1:] for each in alone)
            on_future = self._on_futures(chains, days, usable)
            borrowed, overruled = self._lend(device, chains, days, lends | absurd, absurd, own)

            def finish(number: int) -> Estimate:
                fits, at = alone[number][0], pieces[number]
                refits, unchecked = (lends | overruled)[at], fits.chains.is_unchecked
                groups = fits.search.with_one_hump(fits.groups, overruled[at], unchecked)
                fits = fits._replace(groups=groups)
                _fit_again(fits, refits, overruled[at], rows_of(borrowed, at))
                pairs = pairs_in_order(
                    fits.chains, days[at], (usable & (overruled | ~absurd))[at], on_future[at]
                )
                crossing = without_arbitrage(device, fits.groups, pairs)
                estimate = self.described(device, fits)
                estimate.flags["implausible_shape"] |= absurd[at]
                estimate.flags["calendar_arbitrage"] = np.isin(
                    np.arange(fits.chains.size), crossing
                )
                links = np.stack(rows_of(borrowed[2:], at), 1) * refits[:, None, None, None]
                estimate.columns[LINKS] = stored_links(
                    self._names(fits.chains), fits.chains.date, links
                )
                return estimate

            return joined_rows(_on_threads(device, finish, range(len(pieces))))

        chains = without_stale_weight(chains) if self.through_time else chains
        return in_block_order(chains, by_day.blocks(chains), in_order)

    def _judged(self, device: Device, chains: Chains) -> tuple:
        """Fit chains alone, and say which succeeded, which lend shape, and which are absurd."""
        fits = self.alone(device, chains)
        estimate = self.described(device, fits)
        usable = estimate.status == "ok"
        absurd = usable & estimate.flags["implausible_shape"]
        lends = usable & (estimate.columns["humps"] == 1) & ~absurd
        return fits, usable, lends, absurd, _own_likelihood(fits, lends)

    def _on_futures(self, chains: Chains, days: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """Which chains are on futures, by their own day or by many of those that it rests on."""
        found = looks_like_futures(chains, days, usable)
        if not self.through_time:
            return found
        names, often = self._names(chains), np.zeros(chains.size, bool)
        counted = np.r_[0, found.cumsum()]
        for rows in np.split(np.arange(chains.size), np.flatnonzero(names[1:] != names[:-1]) + 1):
            date = chains.date[rows]
            first = rows[0] + np.searchsorted(date, first_day_needed(date))
            stop = rows[0] + np.searchsorted(date, date, "right")
            often[rows] = counted[stop] - counted[first] > _OFTEN * (stop - first)
        return found | often

    def _lend(
        self,
        device: Device,
        chains: Chains,
        days: np.ndarray,
        takes_part: np.ndarray,
        absurd: np.ndarray,
        own: ShapeLikelihood,
    ) -> tuple[Borrowed, np.ndarray]:
        """Each chain's prior from the others, and which absurd chains those overrule."""
        blurred, follows = of_contracts(own)
        borrowed = Borrowed(np.zeros_like(own.pull), *np.zeros((3, *own.precision.shape)))
        overruled, names = np.zeros(chains.size, bool), self._names(chains)
        by_day = np.split(np.arange(chains.size), np.flatnonzero(np.diff(days)) + 1)
        by_day = [rows[takes_part[rows]] for rows in by_day if takes_part[rows].any()]
        firsts = np.array([rows[0] for rows in by_day], int)
        date, name = chains.date[firsts], names[firsts]
        since = first_day_needed(date) if self.through_time else date
        starts = np.flatnonzero((name[1:] != name[:-1]) | (since[1:] != since[:-1])) + 1
        evidence = blurred, Readings.of(blurred)

        def run_filter(stretch: tuple[int, int]) -> None:
            """Serve a range of the days, which all rest on the same earliest one."""
            first, stop = stretch
            earliest = int(np.argmax((name == name[first]) & (date >= since[first])))
            shapes, ends = ShapeFilter(), dict[Hashable, np.datetime64]()
            records: dict[Hashable, list[bool]] = defaultdict(list)  # which days were absurd
            for day in range(earliest, stop):
                rows, now = by_day[day], date[day]
                quoted = list(zip(chains.underlying[rows], chains.expiry[rows], strict=True))
                left = (chains.tau[rows] * 365 * 86_400).astype("timedelta64[s]")
                ends |= zip(quoted, now + left, strict=True)
                lives = {key: (end - now) / _YEAR for key, end in ends.items() if end > now}
                passed = (now - date[max(day - 1, earliest)]) / _DAY
                elapsed = np.clip(passed, 0.1, (passed + 1) / 2)
                offer = shapes.update(lives, quoted, rows_of(evidence, rows), elapsed)
                if day >= first:
                    replace_rows(borrowed, rows, offer())
                    overruled[rows] = absurd[rows] & [_was_sound(records[key]) for key in quoted]
                for key, is_absurd in zip(quoted, absurd[rows], strict=True):
                    records[key].append(is_absurd)

        _on_threads(device, run_filter, pairwise(np.unique([0, *starts, len(by_day)])))
        follows /= np.sqrt(TRUSTED)
        lasting = follows @ borrowed.lasting @ follows.swapaxes(1, 2)
        return borrowed._replace(common=follows @ borrowed.common, lasting=lasting), overruled

    def _normals(
        self, prior: Prior, columns: Columns, root: np.ndarray, request: Sampling, count: int
    ) -> np.ndarray:
        """Mix into each chain's own numbers those of the fits that err together with it."""
        normals = super()._normals(prior, columns, root, request, count)
        if prior.humps > 1:
            return normals
        share_with_day(normals, root, columns, request.seed)
        if self.through_time and request.earlier:
            earlier, randoms = request.earlier
            if len(rows := np.flatnonzero(earlier["humps"] == 1)):
                earlier, randoms = rows_of((dict(earlier), np.array(randoms, object)), rows)
                before = covariance_root(Posteriors.from_bytes(prior, earlier[POSTERIOR]).factor)
                alone = request._replace(randoms=randoms, earlier=None)
                normals[rows] = following(
                    (normals[rows], root[rows]),
                    (self._normals(prior, earlier, before, alone, count), before),
                    columns[LINKS][rows],
                )
        return normals


def _fit_again(
    fits: SmoothFits, chosen: np.ndarray, overruled: np.ndarray, borrowed: Borrowed
) -> None:
    """Fit the chosen chains in place, under the priors that they have borrowed.

    Those that are `overruled` start again from a usual shape, and their quotes count for little.
    """
    prior, all_rows, fitted = fits.groups[0]
    if not len(own := np.flatnonzero(chosen[all_rows])):
        return
    rows, (before, *_, corrected) = all_rows[own], rows_of(fitted, own)
    before.scales[overruled[rows]] = np.where(np.arange(5) == STREAK, _DISBELIEF, USUAL_SCALES)
    before.theta[overruled[rows]] = prior.means
    variance = prior.variances(before.known, before.scales)[0][:, prior.shared]
    precision, usual = np.linalg.inv(borrowed.covariance[rows]), prior.means[prior.shared]
    pull = (precision @ (borrowed.mean[rows] + usual)[..., None])[..., 0] - usual / variance
    free = np.isin(np.arange(5), [NOISE, POWER, STREAK]) & ~overruled[rows, None]
    unchecked = fits.chains.is_unchecked[rows]
    search = fits.search.holding(rows[unchecked], corrected[unchecked])
    lent = Lent(precision - np.eye(SHARED) / variance[..., None], pull, 1.0 * free)
    peaks = search.peaks(
        prior, rows, before.theta, before.scales, lent=lent, for_bands=before.known
    )
    replace_rows(fitted, own, search.finished(prior, rows, peaks, before.known, corrected))


def _on_threads(device: Device, task: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Share the pieces of one block among the cores, since a history may be the only block."""

    def run(item: Any) -> Any:
        with confined(device), np.errstate(all="ignore"):
            return task(item)

    return list(threads("rndjax-joint", worker_count([device])).map(run, items))
