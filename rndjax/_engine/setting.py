"""Each chain's scale and limits, before and after its Black fit."""

from collections.abc import Sequence

import numpy as np

from rndjax._engine.arrays import Points, Rows, Setting
from rndjax._engine.chains import Chains, steadied
from rndjax._engine.models.family import CEILING_QUANTILE
from rndjax._engine.problem import Problem

DEFAULT_SIGMA, DEFAULT_SHIFT = (0.25, 4.0), 5.0  # in units of Black's sigma
BLACK_SIGMA = 1e-5, 10.0
_BLACK_MEAN = 0.2, 5.0
_FAR = 20.0  # stands for no limit on a logarithm, and stays finite in float32


def _setting(chains: Chains, *middle: np.ndarray | float) -> Setting:
    return Setting(*np.broadcast_arrays(chains.forward, *middle, chains.rate, chains.tau))


def plain_setting(
    forward: Rows, sigma: Sequence[Rows], means: Sequence[Rows], scale: Rows
) -> Setting:
    """For a European mixture with an exact mean, and no limits but these two pairs."""
    unused = dict.fromkeys(Setting._fields[7:])
    return Setting(forward, scale, 1.0, *sigma, *means, **unused)  # type: ignore[misc]


def most_time_value(points: Points, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's greatest time value, and which points have it."""
    time_value = np.maximum(points.price - np.maximum(points.sign * (1 - points.strike), 0), 0)
    most = np.maximum.reduceat(time_value, offsets[:-1])
    return most, time_value == np.repeat(most, np.diff(offsets))


def before_black(chains: Chains, points: Points, offsets: np.ndarray) -> Setting:
    """Wide limits, and a sigma guessed from the quote with the most time value."""
    most, dearest = most_time_value(points, offsets)
    distance = np.minimum.reduceat(np.where(dearest, abs(points.log_strike), np.inf), offsets[:-1])
    guess = np.clip(2.5 * most + distance / 2, *BLACK_SIGMA)
    return _setting(chains, guess, 1.0, *BLACK_SIGMA, *_BLACK_MEAN, -_FAR, _FAR, _FAR, 0.0, 1.0)


def after_black(
    chains: Chains, problem: Problem, scale: np.ndarray, centre: np.ndarray
) -> tuple[Setting, np.ndarray]:
    """The limits of the fit, and whether they leave it any room.

    A chain with no room gets harmless limits instead, so that its lanes stay finite.
    """
    limits = type(chains.limits)(*map(steadied, chains.limits))
    sigma_low = np.maximum(limits.sigma_ratio_low * scale, limits.sigma_low)
    sigma_high = np.minimum(limits.sigma_ratio_high * scale, limits.sigma_high)
    mu_low, mu_high, ceiling = np.clip(
        [limits.mu_low, limits.mu_high, limits.log_ceiling], -_FAR, _FAR
    )
    sigma_high = np.minimum(sigma_high, np.where(ceiling < _FAR, CEILING_QUANTILE, np.inf))
    reach = np.exp(np.minimum(limits.shift * scale, _FAR))
    # The means for which some sigma meets the limits on mu and the ceiling.
    lows = centre / reach, limits.mean_low, np.exp(mu_low + sigma_low**2 / 2), limits.support_low
    highs = (
        centre * reach,
        limits.mean_high,
        np.exp(np.minimum(mu_high + sigma_high**2 / 2, _FAR)),
        np.exp(ceiling - CEILING_QUANTILE * sigma_low + sigma_low**2 / 2),
        limits.support_high,
    )
    low, high = np.max(lows, 0), np.min(highs, 0)
    figures = scale, centre, sigma_low, sigma_high, low, high, mu_low, mu_high, ceiling
    setting = _setting(chains, *figures, limits.support_low, np.minimum(limits.support_high, 1e9))
    least, most = problem.family.sigma_limits(np.clip(centre, low, high), setting)
    inside = low < high if problem.free_mean else (low < 1) & (high > 1)
    room = inside & (sigma_low <= sigma_high) & (least <= most)
    harmless = _setting(chains, 0.1, 1.0, 0.05, 0.2, 0.5, 2.0, -_FAR, _FAR, _FAR, 0.0, 4.0)
    return Setting(*np.where(room, setting, harmless)), room
