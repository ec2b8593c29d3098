"""Which chains are worth a fit of several humps, where it starts, and when it is preferred.

Mixtures of lognormals, which are cheap to search from many starts, show where humps may lie. The
functions here take NumPy arrays with a chain on the first axis, or one chain's under a trace.
"""

import math

import numpy as np

from rndjax._distributions.arrays import Limits, Values, namespace
from rndjax._distributions.families.mixture_starts import Components
from rndjax._distributions.families.quantile_map import CELLS
from rndjax._distributions.families.smooth import Smooth
from rndjax._distributions.schedule import Round, Stage
from rndjax._estimate.smooth.prior import NOISE, SWELL, Prior

MOST_HUMPS = 5
ALWAYS_SOUGHT = 3  # two lognormals can miss three humps, if the middle one is the largest
# One hump that needs less swell and less noise than these has explained the quotes.
_PLAIN, _EXACT = -2.2, -1.6
# The share of the variance that must lie between a mixture's components for its humps to be fitted.
_APART = {2: 0.25, 3: 0.7, 4: 0.85, 5: 0.9}
_APART_IN_THREE = 0.3  # the same for two humps, of which three components show one as a pair
_MERGED = 0.4  # with less than this between them, fitted humps only draw fat tails in another way
_COST = 1.0  # of having several humps, in log evidence
_FURTHER_COST = 3.0  # of each beyond those always sought: one hump cut in two gains up to about 2
_NEAR = 4.0  # humps that lose by less than this may have been too few
_NARROWEST = 0.1  # of the Black sigma, for the lognormals that show where humps may lie
# Their search, which finds humps as often as a full one does at a third of its cost.
PROBE_STARTS = 11
PROBE_STAGES = (
    Stage(PROBE_STARTS, np.inf, Round(np.float32, 8, 1e-3, 32)),
    Stage(3, 5, Round(np.float32, 16, 1e-4)),
)


def probing(limits: Limits) -> Limits:
    """The limits for those lognormals, which may be narrower than a fitted mixture's."""
    return limits._replace(sigma_ratio_low=_NARROWEST + 0 * limits.sigma_ratio_low)


def calls_for_more(scales: Values) -> Values:
    """Whether a fit was so rough, or left so much unexplained, that more humps might do better."""
    return (scales[..., SWELL] > _PLAIN) | (scales[..., NOISE] > _EXACT)


def _between_share(weights: Values, mu: Values, sigma: Values) -> Values:
    between = (weights * (mu - (weights * mu).sum(-1, keepdims=True)) ** 2).sum(-1)
    return between / (between + (weights * sigma**2).sum(-1))


def _in_two(mixture: Components) -> Components:
    """The component that lies most apart from the others, and one lognormal for those."""
    xp, (weight, mass, sigma) = namespace(mixture.mass), mixture
    mu = xp.log(mass / weight) - sigma**2 / 2
    rest, rest_mass, first, second = (
        each.sum(0) - each for each in (weight, mass, weight * mu, weight * (sigma**2 + mu**2))
    )
    apart = xp.argmax(weight * rest * (mu - first / rest) ** 2, 0)[None]
    pairs = (weight, rest), (mass, rest_mass), (sigma, xp.sqrt(second / rest - (first / rest) ** 2))
    return Components(
        *(xp.concatenate([xp.take_along_axis(each, apart, 0) for each in pair]) for pair in pairs)
    )


def _as_start(prior: Prior, mixture: Components, scale: Values) -> tuple[Values, Values]:
    """The θ that equals a mixture, and the share of its variance between the components."""
    xp = namespace(scale)
    heaviest_first = xp.argsort(-mixture.weight, 0)
    weights, mass, sigma = (xp.take_along_axis(each, heaviest_first, 0).T for each in mixture)
    mu = xp.log(mass / weights) - sigma**2 / 2
    theta = prior.start(weights, mu / scale[..., None], sigma / scale[..., None])
    return theta, _between_share(weights, mu, sigma)


def start_from(prior: Prior, mixtures: list[Components], scale: Values) -> tuple[Values, Values]:
    """Where a fit of the prior's humps starts, and whether they lie apart enough to try it.

    The `mixtures` have two components, three, and so on.
    """
    theta, share = _as_start(prior, mixtures[prior.humps - 2], scale)
    apart = share > _APART[prior.humps]
    if prior.humps > 2 or len(mixtures) == 1:
        return theta, apart
    # Two lognormals may draw a skewed hump and a wide rest, where three show a second hump.
    other, share = _as_start(prior, _in_two(mixtures[1]), scale)
    return namespace(scale).where(apart[:, None], theta, other), apart | (share > _APART_IN_THREE)


def log_odds(log_evidence: Values, weights: Values, mu: Values, sigma: Values) -> Values:
    """What a fit counts for against those of other numbers of humps; −∞ if it cannot be chosen."""
    xp, humps = namespace(log_evidence), weights.shape[-1]
    central = sigma[..., CELLS // 2 - 2 : CELLS // 2 + 4].mean(-1)
    # The evidence is that of one order of the humps after the first, and any would do as well.
    bonus = math.lgamma(humps) - _COST * (humps > 1) - _FURTHER_COST * max(humps - ALWAYS_SOUGHT, 0)
    distinct = (humps == 1) | (_between_share(weights, mu, central) > _MERGED)
    return xp.where(distinct & xp.isfinite(log_evidence), log_evidence + bonus, -xp.inf)


def is_promising(odds: Values, best: Values) -> Values:
    """Whether a fit came near enough to the best for one more hump to be sought."""
    return odds > best - _NEAR


def with_humps(density: Smooth, humps: int) -> Smooth:
    """The same densities with more humps, which are copies of the first that have no weight."""
    if humps == density.mu.shape[-1]:
        return density
    own = np.arange(humps) < density.mu.shape[-1]
    order = np.arange(humps) * own
    sigma = density._splines[..., order, :].reshape(*density.sigma.shape[:-1], -1)
    return Smooth.unchecked(
        density.weights[..., order] * own, density.mu[..., order], sigma, density.origin
    )


def in_price(weights: Values, mu: Values, sigma: Values, unit: Values, origin: Values) -> Smooth:
    """Turn scaled densities into ones of the price, with their humps in order."""
    xp = namespace(mu)
    if mu.shape[-1] > 1:
        order = xp.argsort(mu, -1)
        weights, mu = (xp.take_along_axis(each, order, -1) for each in (weights, mu))
        sigma = xp.take_along_axis(sigma, order[..., None], -2)
    sigma = sigma.reshape(*mu.shape[:-1], -1)
    return Smooth.unchecked(weights, mu + xp.log(unit)[..., None], sigma, origin + 0 * mu[..., 0])
