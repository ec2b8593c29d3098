"""A Kalman filter through the days, whose state is the shape of every live contract.

Each chain's own fit is taken as a noisy observation of its contract's shared coefficients, measured
from their prior means. What the filter knows of a chain from all the others becomes that chain's
prior. docs/joint.md says where the numbers come from.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import scipy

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
_UNSEEN = 1e-9  # the least precision, over the prior's, that quotes give any direction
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


class Readings(NamedTuple):
    """A `ShapeLikelihood` as readings `loadings @ shape` that have standard normal errors."""

    loadings: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, own: ShapeLikelihood) -> Self:
        sd = np.sqrt(own.variance)
        sizes, axes = np.linalg.eigh(own.precision * sd[:, None] * sd[..., None])
        axes, root = axes.swapaxes(1, 2), np.sqrt(sizes.clip(_UNSEEN))
        return cls(root[..., None] * axes / sd[:, None], _times(axes, own.pull * sd) / root)

    def of_rows(self, matrix: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The readings of a matrix's columns, whose entries `at` are the chains' shapes."""
        return (self.loadings @ matrix[at]).reshape(at.size, -1)

    def spread(self, covariance: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The covariance of the readings, but for their errors."""
        return self.of_rows(self.of_rows(covariance, at).T, at)

    def misses(self, mean: np.ndarray, at: np.ndarray) -> np.ndarray:
        return (self.values - _times(self.loadings, mean[at])).ravel()


def _whitened(spread: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    """Make readings of this `spread` independent, and give the log determinant of their factor."""
    factor = np.linalg.cholesky(spread + np.eye(len(spread)))
    found = scipy.linalg.solve_triangular(factor.T, values, "T", check_finite=False)
    return found, np.log(factor.diagonal()).sum()


def _for_each_coefficient(correlation: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The covariance of contracts' shapes, in which only like coefficients are correlated."""
    count, each = len(correlation), np.arange(SHARED)
    covariance = np.zeros((count, SHARED, count, SHARED))
    covariance[:, each, :, each] = variance[:, None, None] * correlation
    return covariance.reshape(count * SHARED, -1)


@dataclass
class ShapeFilter:
    """The belief about the shapes of an underlying's contracts, which lie end to end."""

    contracts: list[Hashable] = field(default_factory=list)
    mean: np.ndarray = field(default_factory=lambda: np.zeros(0))
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    record: np.ndarray = field(default_factory=lambda: np.ones(len(_FORGETTING)) / len(_FORGETTING))

    def _carried(
        self, contracts: list[Hashable], correlation: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The last belief for today's contracts, and the covariance of those with what they were.

        A new one starts like its neighbours.
        """
        if contracts == self.contracts:
            return self.mean, self.covariance, self.covariance
        old = np.array([contract in self.contracts for contract in contracts])
        kept = [self.contracts.index(each) for each in contracts if each in self.contracts]
        weights = np.zeros((len(contracts), len(self.contracts)))
        weights[:, kept] = np.linalg.solve(correlation[old][:, old], correlation[old]).T
        carry = np.kron(weights, np.eye(SHARED))
        unknown = _for_each_coefficient(correlation - weights[:, kept] @ correlation[old], variance)
        carried = carry @ self.covariance @ carry.T
        return carry @ self.mean, carried + unknown, carried

    def _remembered(self, spreads: list[np.ndarray], misses: Callable, days: float) -> float:
        """Weigh the rates of forgetting, and give the share of the last belief that is kept.

        The `spreads` are those of the readings if none is kept and if all is, and `misses` gives
        their misses of that share of the last mean.
        """
        scores = np.log(self.record + _ANY_DAY)
        for rate, kept in enumerate((1 - _FORGETTING) ** days):
            spread = (1 - kept) * spreads[0] + kept * spreads[1]
            found, log_determinant = _whitened(spread, misses(np.sqrt(kept)))
            scores[rate] -= found @ found / 2 + log_determinant
        chances = _weights(scores)
        self.record = _RECORD * self.record + (1 - _RECORD) * chances
        return (1 - np.exp(chances @ np.log(_FORGETTING)).clip(max=1)) ** days

    def _observe(
        self, mean: np.ndarray, covariance: np.ndarray, readings: Readings, at: np.ndarray
    ) -> None:
        """Make the belief that which a prior becomes after the readings."""
        across = readings.of_rows(covariance, at)
        both = np.c_[across, readings.misses(mean, at)]
        found = _whitened(readings.of_rows(across.T, at), both)[0]
        products = found.T @ found
        self.mean, self.covariance = mean + products[-1, :-1], covariance - products[:-1, :-1]

    def _without(self, own: ShapeLikelihood, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of each chain's shape, were its own quotes left out."""
        whole = np.linalg.inv(self.covariance[at[..., None], at[:, None]])
        others = np.linalg.inv(whole - own.precision)
        return _times(others, _times(whole, self.mean[at]) - own.pull), others

    def update(
        self,
        lives: dict[Hashable, float],
        quoted: Sequence[Hashable],
        evidence: tuple[ShapeLikelihood, Readings],
        days: float,
    ) -> Callable[[], Borrowed]:
        """Take in the chains of a day, so many `days` after the last, and offer each its prior.

        `lives` has the years left of each contract that is to be remembered, and the `evidence` is
        what `of_contracts` gives for those that are `quoted`.
        """
        (own, readings), logs = evidence, np.log(list(lives.values()))
        contracts, logs = [*lives, _TYPICAL], np.append(logs, np.median(logs))
        correlation = (1 - _OWN) * np.exp(-((logs[:, None] - logs) ** 2) / _REACH)
        correlation += _OWN * np.eye(len(logs))
        usual = _PLAINNESS * own.variance.max(0)
        at = SHARED * np.array([[contracts.index(each)] for each in quoted]) + np.arange(SHARED)
        covariance = _for_each_coefficient(correlation, usual)
        mean, lasting, share = np.zeros(len(covariance)), covariance, 0.0
        if self.contracts:
            last_mean, last, lasting = self._carried(contracts, correlation, usual)
            spreads = [readings.spread(each, at) for each in (covariance, last)]
            share = self._remembered(spreads, lambda n: readings.misses(n * last_mean, at), days)
            mean, covariance = np.sqrt(share) * last_mean, covariance + share * (last - covariance)
        self._observe(mean, covariance, readings, at)
        expected, doubt = self._without(own, at)
        wider = doubt + _SURPRISES[0][:, None, None, None] * _diagonal(own.variance)
        scores = np.log(_SURPRISES[1])[:, None] + _log_evidence(expected, wider, *own[:2])
        covariance[at, at] += (_SURPRISES[0] @ _weights(scores))[:, None] * own.variance
        self._observe(mean, covariance, readings, at)
        self.contracts = contracts
        return lambda: self._borrowed(own, at, np.sqrt(share) * lasting)

    def _borrowed(self, own: ShapeLikelihood, at: np.ndarray, lasting: np.ndarray) -> Borrowed:
        """`lasting` is the covariance of the shapes with the last day's, before today's quotes."""
        expected, doubt = self._without(own, at)
        root = np.linalg.cholesky(self.covariance[-SHARED:, -SHARED:])
        common = self.covariance[at, -SHARED:] @ np.linalg.inv(root).T
        # Today's quotes replace a part of yesterday's error with their own.
        pull = (own.precision @ lasting[at]).reshape(at.size, -1)[:, at].swapaxes(0, 1)
        lasting = lasting[at[..., None], at[:, None]] - self.covariance[at][..., at.ravel()] @ pull
        return Borrowed(expected, doubt + _diagonal(_OF_THE_DAY * own.variance), common, lasting)
