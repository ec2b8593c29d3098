"""The posteriors of smooth fits, and the bytes in which a table holds each."""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
from jax import Array

from rndjax._distributions.arrays import Values
from rndjax._estimate.estimator import packed
from rndjax._estimate.smooth.prior import STREAK, Known, Prior
from rndjax._runtime.cholesky import factored

ANCHORS = 16  # strikes whose prices a draw keeps as the quotes fix them
# The prior of the noise adds to rounding even where that is all the error. A fit is the steadier
# for it, but its bands would be too wide, so this share of the rounding's variance is taken back.
_COUNTED_TWICE = 0.5
# The fit leans towards a small streak whether there is none or a large one. Bands take its scale
# half as far again from this one, which is that of 0.4% of the time value.
_SMALL_STREAK = -11.0
# Errors that last for days do not average out as a joint fit's filter thinks, so bands count only
# this share of the precision that a chain has borrowed.
TRUSTED = 0.35


def covariance_root(factor: np.ndarray) -> np.ndarray:
    """For each chain's factor of a precision, a matrix R whose R Rᵀ is the covariance."""
    return np.linalg.inv(np.nan_to_num(factor, nan=1) * np.tri(factor.shape[-1])).swapaxes(1, 2)


def factor_for_bands(
    prior: Prior, known: Known, scales: Array, products: Array, lent: Values
) -> Array:
    """The Cholesky factor of the precision of one density's own parameters, as bands take it.

    `lent` is the part of the `products` that other chains gave.
    """
    scales = scales + (scales - _SMALL_STREAK) / 2 * np.eye(5)[STREAK]
    identity, variance = np.eye(len(products)), prior.variances(known, scales)[0]
    precision = products - (1 - TRUSTED) * lent + identity * (1 / variance)
    # The factor's last rows and columns are that of the last parameters, whatever the others are.
    return factored(precision * (1 + 1e-13 * identity))[0][prior.mean_at :, prior.mean_at :]


def rounding_counted_once(factor: np.ndarray, rounding_share: np.ndarray) -> np.ndarray:
    """Narrow each chain's posterior, given the share of its errors' variance that is rounding."""
    return factor / np.sqrt(1 - _COUNTED_TWICE * rounding_share)[:, None, None]


@cache
def _record_type(prior: Prior) -> np.dtype:
    size, own = len(prior.means), len(prior.means) - prior.mean_at
    lengths = {"known": len(Known._fields), "theta": size, "scales": 5, "anchors": ANCHORS}
    vectors = [(name, "<f8", (length,)) for name, length in lengths.items()]
    return np.dtype([("unit", "<f8"), *vectors, ("factor", "<f4", (own * (own + 1) // 2,))])


class Posteriors(NamedTuple):
    """The normal posteriors of some chains that have one number of humps.

    Attributes:
        unit: The change in price that is scaled to 1.
        anchors: Scaled strikes across the range of each chain's own.
        factor: The Cholesky factor of the precision of the density's own parameters.
    """

    unit: np.ndarray
    known: Known
    theta: np.ndarray
    scales: np.ndarray
    anchors: np.ndarray
    factor: np.ndarray

    def to_bytes(self, prior: Prior) -> np.ndarray:
        """A cell of about 2 kB for each chain."""
        triangle = self.factor[:, *np.tril_indices(self.factor.shape[1])]
        fields = self.unit, np.transpose(self.known), *self[2:5], triangle
        return packed(np.rec.fromarrays(fields, _record_type(prior), self.unit.shape))

    @classmethod
    def from_bytes(cls, prior: Prior, cells: np.ndarray) -> Self:
        records, size = (
            np.frombuffer(b"".join(cells), _record_type(prior)),
            len(prior.means) - prior.mean_at,
        )
        factor = np.zeros((len(cells), size, size))
        factor[:, *np.tril_indices(size)] = records["factor"]
        theta, scales, anchors = (records[name] for name in cls._fields[2:5])
        return cls(records["unit"], Known(*records["known"].T), theta, scales, anchors, factor)

    def for_draws(
        self, prior: Prior
    ) -> tuple[Known, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The arguments of `sampling.draws` before the normal numbers, by chain."""
        variance = prior.variances(self.known, self.scales)[0][:, prior.mean_at :]
        variance[:, 0] = 0  # a correction leaves the mean as it was drawn
        own, root = self.theta[:, prior.mean_at :], covariance_root(self.factor)
        return self.known, own, variance, root, self.anchors
