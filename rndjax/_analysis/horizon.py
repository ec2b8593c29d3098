"""A constant-maturity distribution for each underlying and date.

Each of the two expiries around the horizon is divided by its mean. Total variance and the logarithm
of the forward are linear in time between them, and the mean at the horizon is that forward.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from rndjax._analysis.rows import Question, Rows, blanked, take
from rndjax._analysis.scales import SCALES
from rndjax._analysis.statistics import BRIEF, statistics
from rndjax._arguments import number
from rndjax._errors import InputError
from rndjax._pricing.beta import Beta, beta_shapes
from rndjax._pricing.distribution import Distribution
from rndjax._pricing.gamma import Gamma, gamma_parameters
from rndjax._pricing.mixture import Mixture
from rndjax._pricing.uniform import Uniform

_MOST_DAYS = 36_500


class Bracket(NamedTuple):
    """For each date, the expiry on either side of the horizon, on the first axis."""

    chain: np.ndarray
    share: np.ndarray
    growth: np.ndarray  # 1, or the horizon over the life of the one expiry that is extrapolated

    def average(self, values: np.ndarray) -> np.ndarray:
        return (self.share * values).sum(0)

    def total(self, variances: np.ndarray) -> np.ndarray:
        return self.growth * self.average(variances)


def _nearest(group: np.ndarray, distance: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """In each group, the allowed chain of least distance; -1 if there is none."""
    order = np.lexsort((distance, ~allowed, group))
    first = order[np.unique(group[order], return_index=True)[1]]
    return np.where(allowed[first], first, -1)


def _bracket(rows: Rows, days: float, extrapolate: bool) -> tuple[pd.DataFrame, Bracket]:
    labels = rows.labels
    group = labels.groupby(["underlying", "date"], dropna=False).ngroup().to_numpy()
    life = (labels["expiry"] - labels["date"]).dt.days.to_numpy(float)
    distance, sides = np.abs(life - days), (life <= days, life >= days)
    fitted = np.stack([_nearest(group, distance, rows.ok & side) for side in sides])
    listed = np.stack([_nearest(group, distance, side & (life > 0)) for side in sides])
    closest = _nearest(group, distance, np.ones(len(group), bool))

    # Where a failed chain is why the horizon is out of reach, its status says more.
    status = labels["status"].to_numpy(object)
    lacking = np.where(fitted[0] < 0, listed[0], listed[1])
    outside = np.where(fitted[0] < 0, "before_first_expiry", "after_last_expiry")
    served = (fitted >= 0).any(0) if extrapolate else (fitted >= 0).all(0)
    verdict = np.select(
        [served, (fitted < 0).all(0), lacking >= 0],
        ["ok", status[closest], status[lacking]],
        outside,
    )
    dates = labels[["underlying", "date"]].iloc[closest].reset_index(drop=True)

    chain = np.where(fitted < 0, fitted[::-1], fitted)
    near, far = life[chain]
    later = np.where(far > near, (days - near) / (far - near), 0)
    bracket = Bracket(chain, np.stack([1 - later, later]), np.where(far > near, 1, days / near))
    return dates.assign(status=pd.array(verdict, dtype="str")), bracket


def _mixed(pair: Any, stretch: np.ndarray, share: np.ndarray, forward: np.ndarray) -> Mixture:
    """Stretch each expiry's log price, bring its mean to the forward, and mix the two."""
    centred = pair.mu - (pair.weights * pair.mu).sum(-1, keepdims=True)
    mu, sigma = stretch[..., None] * centred, stretch[..., None] * pair.sigma
    mean = (pair.weights * np.exp(mu + sigma**2 / 2)).sum(-1, keepdims=True)
    leaves = share[..., None] * pair.weights, mu + np.log(forward[:, None] / mean), sigma
    return Mixture._unflatten(None, [np.concatenate(leaf, -1) for leaf in leaves])


def _in_family(pair: Any, mean: Any, variance: Any, bracket: Bracket, forward: Any) -> Distribution:
    """A gamma, beta or uniform of this variance; NaN where the family cannot hold it."""
    if isinstance(pair, Gamma):
        return Gamma._unflatten(None, gamma_parameters(forward, variance))
    # The distances to the ends grow as the standard deviation does.
    below, above = (np.sqrt(bracket.total((end / mean - 1) ** 2)) for end in (pair.low, pair.high))
    ends: Any = forward * np.maximum(1 - below, 0), forward * (1 + above)
    if isinstance(pair, Uniform):
        return blanked(Uniform._unflatten(None, ends), below > 1 + 1e-12)
    a, b = beta_shapes(forward, variance, *ends)
    return blanked(Beta._unflatten(None, (a, b, *ends)), ~np.asarray(a > 0))


def _mean_and_variance(batch: Distribution, forward: np.ndarray) -> np.ndarray:
    """The variance is that of ln S for a mixture, and of S over its mean for another family."""
    mean, variance, *_ = SCALES["price"].moments(batch, forward)
    if isinstance(batch, Mixture):
        return np.stack([mean, SCALES["log_return"].moments(batch, forward)[1]])
    return np.stack([mean, variance / mean**2])


def at_horizon(rows: Rows, days: Any, extrapolate: bool) -> tuple[Rows, pd.DataFrame]:
    """The distributions at the horizon, and their table."""
    if (days := number("days", days)) > _MOST_DAYS:
        raise InputError(f"days is {days:g}, over a century: give the horizon in calendar days")
    with np.errstate(all="ignore"):
        labels, bracket = _bracket(rows, days, extrapolate)
        figures = Question([], _mean_and_variance, 64).ask(rows.distribution, rows.forward)
        mean, variance = figures[:, bracket.chain]
        forward, total = np.exp(bracket.average(np.log(mean))), bracket.total(variance)
        pair, stretch = take(rows.distribution, bracket.chain), np.sqrt(total / variance)
        if isinstance(pair, Mixture):
            batch: Distribution = _mixed(pair, stretch, bracket.share, forward)
        else:
            batch = _in_family(pair, mean, total * forward**2, bracket, forward)
    unheld = np.isnan(jax.tree.leaves(batch)[0].reshape(len(labels), -1)[:, 0])
    labels["status"] = labels["status"].mask((labels["status"] == "ok") & unheld, "too_wide")
    failed = (labels["status"] != "ok").to_numpy()

    def strike_range() -> np.ndarray:
        moneyness = stretch * np.log(rows.strike_range()[:, bracket.chain] / mean)
        return forward * np.exp([bracket.average(end) for end in moneyness])

    target = labels["date"].to_numpy("datetime64[D]") + np.timedelta64(round(days), "D")
    found = Rows(labels, blanked(batch, failed), forward, target, strike_range)
    table = found.table(statistics("log_return", BRIEF))
    table["forward"] = np.where(failed, np.nan, forward)
    for name, chain in zip(("near_expiry", "far_expiry"), bracket.chain, strict=True):
        table[name] = pd.Series(rows.labels["expiry"].to_numpy()[chain]).mask(failed)
    return found, table
