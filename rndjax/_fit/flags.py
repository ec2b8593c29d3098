"""Cautions about a fit that can be told from its quotes and its result."""

import numpy as np

from rndjax._solver.arrays import Chains

POOR_FIT = 0.05  # RMSE, as a share of the price at the money
LIMIT_MOVE = 0.01  # the gap between a free mean and the quoted future, as a share of it
# The share of the interest that a premium holds. Much more than all of it means a wrong rate.
_PREMIUM_SHARE, _PREMIUM_T = (0.15, 1.25), 4.0


def poor_fit(rmse: np.ndarray, chains: Chains, black_sigma: np.ndarray) -> np.ndarray:
    return rmse > POOR_FIT * chains.premium_unit * black_sigma / np.sqrt(2 * np.pi)


def limit_move(mean: np.ndarray, chains: Chains) -> np.ndarray:
    return np.abs(mean - chains.forward) > LIMIT_MOVE * chains.unit


def early_exercise(chains: Chains, mean: np.ndarray) -> np.ndarray:
    """Whether quotes in the money hold the interest on their intrinsic value, as American ones do.

    That shows as an excess over put-call parity which grows with that interest, or, with nothing
    to compare with, as the deepest quotes standing at their undiscounted intrinsic value.
    """
    owner, discount = chains.owners(), chains.discount
    same = (chains.strike[1:] == chains.strike[:-1]) & (owner[1:] == owner[:-1])
    call = np.flatnonzero(same & (chains.sign[:-1] > chains.sign[1:]))
    chain = owner[call]
    depth = 1 - chains.strike[call] / mean[chain]
    gap = (chains.price[call] - chains.price[call + 1]) / mean[chain] - discount[chain] * depth
    interest = (1 - discount[chain]) * depth

    def total(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(chain, values, chains.size)

    with np.errstate(all="ignore"):
        # The intercept takes up an error in the forward.
        count = total(None)
        x, y = (values - (total(values) / count)[chain] for values in (interest, gap))
        xx, xy = total(x * x), total(x * y)
        noise = (np.maximum(total(y * y) - xy**2 / xx, 0) / (count - 2) + 1e-14) ** 0.5
        plausible = (xy > _PREMIUM_SHARE[0] * xx) & (xy < _PREMIUM_SHARE[1] * xx)
        grows = (count >= 4) & plausible & (xy > _PREMIUM_T * noise * xx**0.5)

    first, last = chains.offsets[:-1], chains.offsets[1:] - 1
    deepest = np.array([[first, np.minimum(first + 1, last)], [np.maximum(last - 1, first), last]])
    intrinsic = chains.sign[deepest] * (mean - chains.strike[deepest])
    pinned = np.abs(chains.price[deepest] - intrinsic) < 0.02 * (1 - discount) * intrinsic
    return (discount < 1) & (grows | pinned.all(1).any(0))


def with_flags(earlier: np.ndarray, raised: dict[str, np.ndarray]) -> np.ndarray:
    """Each chain's `earlier` flags, then the names that are raised for it."""
    codes = sum(held.astype(int) << bit for bit, held in enumerate(raised.values()))
    texts = [
        " ".join(name for bit, name in enumerate(raised) if code >> bit & 1)
        for code in range(1 << len(raised))
    ]
    flags, some = np.array(texts, object)[codes], earlier != ""
    flags[some] = [
        f"{old} {new}".strip() for old, new in zip(earlier[some], flags[some], strict=True)
    ]
    return flags
