"""A Kalman filter through the days, whose state is the shape of every live contract.

Each chain's own fit is taken as a noisy observation of its contract's shared coefficients, measured
from their prior means. What the filter knows of a chain from all the others becomes that chain's
prior. docs/joint.md says where the numbers come from.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rndjax._estimate.smooth.prior import SHARED

# Shapes are correlated between expiries as exp(−Δ² / this) in the logarithm of their lives, but for
# a share of the variance that is a contract's own, and one that is a chain's own on the day.
_REACH, _OWN, _OF_THE_DAY = 5.0, 0.03, 0.003
# The shares of its variance that a shape may forget in a day, from almost none to all.
_FORGETTING = np.array([0.002, 0.01, 0.04, 0.15, 0.5, 1.0])
_RECORD, _ANY_DAY = 0.85, 0.01  # how much of a rate's record a day keeps, and its least chance
# What news for one contract alone adds to its variance, and the prior chance of each amount.
_SURPRISES = np.array([[0.0, 0.01, 0.1, 1.0], [0.95, 0.03, 0.015, 0.005]])
# One chain's prior must allow for any market, but an underlying's usual shape is plainer than that:
# beyond the tilt and the bowl it gets this share of the variance that its roughest chain calls for.
_PLAINNESS = np.where(np.arange(SHARED) < 2, 1, 0.15)
_TYPICAL = None  # the key of a contract that is never quoted, and lies amid those that are


class ShapeLikelihood(NamedTuple):
    """What some chains' own quotes say of their contracts' shapes.

    Attributes:
        precision, pull: The log likelihood is pullᵀ x − ½ xᵀ precision x.
        variance: That of each coefficient under the chain's own prior.
    """

    precision: np.ndarray
    pull: np.ndarray
    variance: np.ndarray


class Borrowed(NamedTuple):
    """For some chains, a normal prior of their shapes that leaves their own quotes out.

    Attributes:
        common: After all quotes, the covariance of each shape with standard normal factors that
            the chains of a day share.
        lasting: After all quotes, its covariance with the same contract's on the day before.
    """

    mean: np.ndarray
    covariance: np.ndarray
    common: np.ndarray
    lasting: np.ndarray


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (matrix @ vector[..., None])[..., 0]


def _diagonal(values: np.ndarray) -> np.ndarray:
    return values[..., None] * np.eye(values.shape[-1])


def _weights(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(0))
    return weights / weights.sum(0)


def _log_evidence(
    mean: np.ndarray, covariance: np.ndarray, precision: np.ndarray, pull: np.ndarray
) -> np.ndarray:
    """Of a normal likelihood under a normal prior, but for a constant. Both may be batches."""
    system, rest = np.eye(mean.shape[-1]) + covariance @ precision, pull - _times(precision, mean)
    move = np.linalg.solve(system, _times(covariance, rest)[..., None])[..., 0]
    return ((mean * (pull + rest) + rest * move).sum(-1) - np.linalg.slogdet(system)[1]) / 2


def of_contracts(own: ShapeLikelihood) -> tuple[ShapeLikelihood, np.ndarray]:
    """Blur the chains' evidence by what is theirs for the day alone.

    Also gives the matrices by which a chain's shape follows a change in its contract's.
    """
    daily = 1 / (_OF_THE_DAY * own.variance)
    follows = np.linalg.solve(own.precision + _diagonal(daily), _diagonal(daily))
    precision = daily[..., None] * (np.eye(SHARED) - follows)
    return ShapeLikelihood(
        precision, _times(follows.swapaxes(1, 2), own.pull), own.variance
    ), follows


@dataclass
class ShapeFilter:
    """The belief about the shapes of an underlying's contracts, which lie end to end."""

    contracts: list[Hashable] = field(default_factory=list)
    mean: np.ndarray = field(default_factory=lambda: np.zeros(0))
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    record: np.ndarray = field(default_factory=lambda: np.ones(len(_FORGETTING)) / len(_FORGETTING))

    def _carried(
        self, contracts: list[Hashable], correlation: np.ndarray, variance: np.ndarray
    ) -> tuple:
        """The last belief for today's contracts, and the covariance of those with what they were.

        A new one starts like its neighbours.
        """
        old = np.array([contract in self.contracts for contract in contracts])
        weights = np.zeros((len(contracts), len(self.contracts)))
        regression = np.linalg.solve(correlation[old][:, old], correlation[old]).T
        weights[:, [self.contracts.index(each) for each in contracts if each in self.contracts]] = (
            regression
        )
        carry, unknown = (
            np.kron(weights, np.eye(SHARED)),
            correlation - regression @ correlation[old],
        )
        carried = carry @ self.covariance @ carry.T
        return carry @ self.mean, carried + np.kron(unknown, np.diag(variance)), carried

    def update(
        self,
        lives: dict[Hashable, float],
        quoted: Sequence[Hashable],
        own: ShapeLikelihood,
        days: float,
    ) -> Borrowed:
        """Take in the chains of a day, so many `days` after the last, and give each its prior.

        `lives` has the years left of each contract that is to be remembered, and `own` the
        evidence that `of_contracts` gives for those that are `quoted`.
        """
        logs = np.log(list(lives.values()))
        contracts, logs = [*lives, _TYPICAL], np.append(logs, np.median(logs))
        correlation = (1 - _OWN) * np.exp(-((logs[:, None] - logs) ** 2) / _REACH) + _OWN * np.eye(
            len(logs)
        )
        usual = _PLAINNESS * own.variance.max(0)
        at = SHARED * np.array([contracts.index(each) for each in quoted])[:, None] + np.arange(
            SHARED
        )
        blocks, size = (at[..., None], at[:, None]), SHARED * len(contracts)
        precision, pull = np.zeros((size, size)), np.zeros(size)
        precision[blocks], pull[at] = own.precision, own.pull
        mean, covariance = np.zeros(size), np.kron(correlation, np.diag(usual))
        lasting = np.zeros_like(covariance)
        if self.contracts:
            last_mean, last, lasting = self._carried(contracts, correlation, usual)
            kept = (1 - _FORGETTING) ** days
            options = (
                np.sqrt(kept)[:, None] * last_mean,
                covariance + kept[:, None, None] * (last - covariance),
            )
            chances = _weights(
                np.log(self.record + _ANY_DAY) + _log_evidence(*options, precision, pull)
            )
            self.record = _RECORD * self.record + (1 - _RECORD) * chances
            share = (1 - np.exp(chances @ np.log(_FORGETTING)).clip(max=1)) ** days
            mean, covariance = np.sqrt(share) * last_mean, covariance + share * (last - covariance)
            lasting *= np.sqrt(share)

        def without_own() -> tuple[np.ndarray, np.ndarray]:
            self.covariance = np.linalg.solve(np.eye(size) + covariance @ precision, covariance)
            self.mean = mean + self.covariance @ (pull - precision @ mean)
            whole = np.linalg.inv(self.covariance[blocks])
            others = np.linalg.inv(whole - own.precision)
            return _times(others, _times(whole, self.mean[at]) - own.pull), others

        expected, doubt = without_own()
        wider = doubt + _SURPRISES[0][:, None, None, None] * _diagonal(own.variance)
        scores = np.log(_SURPRISES[1])[:, None] + _log_evidence(
            expected, wider, own.precision, own.pull
        )
        covariance[at, at] += (_SURPRISES[0] @ _weights(scores))[:, None] * own.variance
        (expected, doubt), self.contracts = without_own(), contracts
        root = np.linalg.cholesky(self.covariance[-SHARED:, -SHARED:])
        common = self.covariance[at, -SHARED:] @ np.linalg.inv(root).T
        # Today's quotes replace a part of yesterday's error with their own.
        lasting = lasting[blocks] - self.covariance[at] @ precision @ lasting[:, at].swapaxes(0, 1)
        return Borrowed(expected, doubt + _diagonal(_OF_THE_DAY * own.variance), common, lasting)
