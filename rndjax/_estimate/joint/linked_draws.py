"""Correlates the normal numbers behind the draws of chains whose joint fits err together.

Each chain's numbers stay standard normal, so that its own band is the same either way.
"""

import zlib

import numpy as np

from rndjax._estimate.estimator import Columns, packed
from rndjax._estimate.smooth.prior import SHARED
from rndjax._estimate.smooth.sampling import OPEN_TAILS

LINKS = "_links"  # the column of a chain's covariances with its day's factors and its day before
_RECORD = np.dtype([("seed", "<u4"), ("covariances", "<f4", (2, SHARED, SHARED))])
_MOST_CORRELATION = 0.98  # which leaves a draw some of its own


def stored_links(names: np.ndarray, dates: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The cells of the column `LINKS`, with a seed for the factors of each underlying and date."""
    days = zip(names, dates.astype("datetime64[s]"), strict=True)
    seeds = [zlib.crc32(f"{name} {date}".encode(errors="replace")) for name, date in days]
    return packed(np.rec.fromarrays([np.array(seeds), covariances], _RECORD, names.shape))


def _to_normals(root: np.ndarray) -> np.ndarray:
    """For each chain, the matrix that turns an error in its shape into its normal numbers."""
    return np.linalg.pinv(root[:, 2 : 2 + SHARED])


def _mixed(own: np.ndarray, others: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Mix normal numbers of the shape (chain, draw, number), so that they have this correlation."""
    left, sizes, right = np.linalg.svd(correlation, full_matrices=False)
    sizes = sizes.clip(max=_MOST_CORRELATION)[:, None]
    along = others @ right.swapaxes(1, 2) * sizes + own @ left * (np.sqrt(1 - sizes**2) - 1)
    return own + along @ left.swapaxes(1, 2)


def share_with_day(normals: np.ndarray, root: np.ndarray, columns: Columns, seed: int) -> None:
    """Mix in the factors that a day's chains share, so that its expiries err together."""
    links = np.frombuffer(b"".join(columns[LINKS]), _RECORD)
    randoms = (np.random.default_rng([seed, int(day)]) for day in links["seed"])
    factors = np.stack([random.standard_normal((normals.shape[1], SHARED)) for random in randoms])
    correlation = _to_normals(root) @ links["covariances"][:, 0]
    normals[..., OPEN_TAILS:] = _mixed(normals[..., OPEN_TAILS:], factors, correlation)


def following(
    today: tuple[np.ndarray, np.ndarray], before: tuple[np.ndarray, np.ndarray], cells: np.ndarray
) -> np.ndarray:
    """Today's normal numbers, given the day before's. Each pair is of those and their roots."""
    lasting = np.frombuffer(b"".join(cells), _RECORD)["covariances"][:, 1]
    correlation = _to_normals(today[1]) @ lasting @ _to_normals(before[1]).swapaxes(1, 2)
    own = _mixed(today[0][..., OPEN_TAILS:], before[0][..., OPEN_TAILS:], correlation)
    # What no strike reaches is as unknown as it was, and in the same way.
    return np.concatenate([before[0][..., :OPEN_TAILS], own], -1)
