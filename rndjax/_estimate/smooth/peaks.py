"""Takes many chains to the peaks of their evidence, in rounds that drop those that have arrived."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, Device

from rndjax._estimate.smooth import humps
from rndjax._estimate.smooth.evidence import Ascent, LaplaceEvidence, Point
from rndjax._estimate.smooth.likelihood import Observed
from rndjax._estimate.smooth.posterior import factor_for_bands
from rndjax._estimate.smooth.prior import STREAK, Known, Lent, Prior
from rndjax._runtime.by_chain import Ragged, by_chain, replace_rows, rows_of, start_compiling
from rndjax._runtime.devices import shape_for

TOLERANCE = 1e-3  # a gain in −2 ln evidence: a move of a thirtieth of the posterior's sd
MOST_STEPS = 150
# The steps after which a CPU regroups the chains that are left, since eight step as one.
_ROUNDS = 12, 20, MOST_STEPS
_TURNS = 8  # the steps in each of an accelerator's rounds


class Peaks(NamedTuple):
    """The most probable densities of some chains, with what their last steps found.

    Attributes:
        carry: The covariance of the log mean and the log discount factor.
        factor: The Cholesky factor of the precision that bands give the density's own parameters.
        rounding_share: How much of the variance of a typical error is due to rounding.
    """

    theta: np.ndarray
    scales: np.ndarray
    gain: np.ndarray
    log_evidence: np.ndarray
    freedom: np.ndarray
    carry: np.ndarray
    factor: np.ndarray
    rounding_share: np.ndarray
    weights: np.ndarray
    mu: np.ndarray
    sigma: np.ndarray

    @property
    def odds(self) -> np.ndarray:
        return humps.log_odds(self.log_evidence, self.weights, self.mu, self.sigma)


class Given(NamedTuple):
    """What a chain's search is given, beside its quotes.

    Attributes:
        for_bands: What is known when bands are drawn, which may doubt what the fit holds.
        lent: None for a density of several humps, which borrows nothing.
    """

    known: Known
    for_bands: Known
    lent: Lent | None


def one_round(
    prior: Prior, quotes: Ragged, given: Given, start: Ascent, steps: Array, turns: int = 0
) -> tuple:
    """A chain's credence and ascent once it has taken so many steps in all, and then its peak."""
    observed, credence = quotes.values
    observed = observed._replace(used=quotes.used)
    evidence = LaplaceEvidence.of(prior, given.known, observed, given.lent)
    ascent, found = evidence.climb(start, credence, TOLERANCE, steps, turns)
    theta, scales = ascent.point
    streak = jnp.exp(scales[STREAK]) * observed.time_value**2
    share = observed.average(
        observed.rounding / (evidence.likelihood.variances(scales)[0] + streak)
    )
    factor = factor_for_bands(
        prior, given.for_bands, scales, found.products, evidence.lent.precision
    )
    figures = ascent.gain, found.log_evidence, found.freedom, found.carry, factor, share
    peak = theta, scales, *figures, *evidence.density(theta).humps[:3]
    return found.credence, ([*ascent.move, ascent.shares, ascent.steps], peak)


def fixed_round(prior: Prior, quotes: Ragged, given: Given, start: Ascent, steps: Array) -> tuple:
    return one_round(prior, quotes, given, start, steps, _TURNS)


def _with_credence(quotes: Ragged) -> Ragged:
    observed = quotes.values._replace(used=None)  # the padding tells that
    return Ragged((observed, np.ones_like(observed.price)), quotes.counts)


def prepare_search(device: Device, prior: Prior) -> None:
    """Start compiling the search for densities of the prior's number of humps."""
    one = np.ones(1)
    known, start = Known(*[one] * len(Known._fields)), Point(prior.means[None], np.zeros((1, 5)))
    given = Given(known, known, Lent.nothing((1,)) if prior.humps == 1 else None)
    quotes = _with_credence(Ragged(Observed(*[one] * len(Observed._fields)), one))
    start_compiling(device, one_round, prior, quotes, given, Ascent.at(start), one)


def climbed(
    device: Device, prior: Prior, quotes: Ragged, given: Given, start: Point, most: int = MOST_STEPS
) -> Peaks:
    """Search from a start for each chain, with at most so many steps."""
    at_once = shape_for(device).accelerator
    quotes, ascent = _with_credence(quotes), Ascent.at(start)
    kernel, rows, peaks = fixed_round if at_once else one_round, np.arange(len(ascent.gain)), None
    for steps in range(_TURNS, most + _TURNS, _TURNS) if at_once else _ROUNDS:
        limit = np.full(len(rows), min(steps, most))
        credence, (last, found) = by_chain(device, kernel, prior, quotes, given, ascent, limit)
        if peaks is None:
            peaks = Peaks(*found)
        else:
            replace_rows(peaks, rows, found)
        (theta, scales, gain), (*move, shares, count) = found[:3], last
        if steps >= most or not len(live := np.flatnonzero(gain > TOLERANCE)):
            break
        ascent = Ascent(Point(theta, scales), Point(*move), shares, gain, count)
        rows, given, ascent = rows_of((rows, given, ascent), live)
        quotes = Ragged((quotes.values[0], credence), quotes.counts).take(live)
    assert peaks
    return peaks
