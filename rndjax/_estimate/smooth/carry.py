"""Whether the quotes of a chain that parity cannot check reject its forward or its rate.

Such a chain is first fitted with both free. Savage and Dickey's ratio then gives the evidence for
holding either or both as they were given, with no further fit.
"""

from itertools import product

import numpy as np

from rndjax._estimate.smooth.prior import STREAK_TERMS, Prior

_PRIOR_ODDS = 0.15  # that a given forward is wrong, and likewise a given rate
_CASES = np.array(list(product([False, True], repeat=2)))  # which of the two are wrong


def positions(prior: Prior) -> list[int]:
    """Where the log mean and the log discount factor are in θ."""
    return [prior.mean_at, STREAK_TERMS]


def chances_wrong(found: np.ndarray, covariance: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """For each chain, the chance that its forward, and its rate, are wrong.

    It takes the posterior mean and covariance of the two when both are free, and their prior
    variances.
    """
    sd, log_weights = np.sqrt(variance), []
    found, covariance = found / sd, covariance / sd[:, None] / sd[..., None]
    for wrong in _CASES:
        # In units of the prior's sd, the posterior's density at zero over the prior's.
        own, off = covariance[:, ~wrong][..., ~wrong], found[:, ~wrong, None]
        distance = (off * np.linalg.solve(own, off)).sum((1, 2)) + np.linalg.slogdet(own)[1]
        log_weights.append(wrong.sum() * np.log(_PRIOR_ODDS) - distance / 2)
    weights = np.exp(log_weights - np.max(log_weights, 0))
    return np.nan_to_num((weights / weights.sum(0)).T @ _CASES)
