"""Moves the fits of a day as little as their posteriors allow, until none has a calendar arbitrage.

The condition is that no option out of the money is dearer than the next expiry's at the same share
of the forward. It is met by sequential quadratic programming, in the coordinates of the draws.
"""

from collections.abc import Iterator
from copy import deepcopy

import jax.numpy as jnp
import numpy as np
from jax import Array, Device

from rndjax._distributions.arrays import Chains
from rndjax._distributions.families.quantile_map import EDGE, SCORES, WIDTH
from rndjax._estimate.smooth import sampling
from rndjax._estimate.smooth.jacobian import Density
from rndjax._estimate.smooth.panel_search import Group
from rndjax._estimate.smooth.prior import Known, Prior
from rndjax._runtime.by_chain import by_chain, replace_rows, rows_of

_STRIKES = 60  # at which two expiries are compared, among the nearer one's quantiles
_NEGLIGIBLE = 1e-7  # of the forward: a thousandth of a basis point
_MARGIN = 1e-3  # in log price: what the later expiry is asked to gain, so that none hides between
_NEAR = 0.25  # in log price: a smaller gain is watched while others are mended
_MOST_ROUNDS, _LONGEST_MOVE = 25, 1.5  # the second is in sds of the posterior
_REJECTED = 100.0  # a squared distance, in those sds, at which the quotes plainly object
_SERIAL = 14 / 365  # two expiries this far apart with one forward are months on the same future
# Forwards that stray from the rate by more than this yield, and this share, are not of one spot.
_MOST_YIELD, _MOST_LAG = 0.05, 0.003


def _neighbours(chains: Chains, day: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The positions of each expiry and of the day's next, in an array of the shape (2, pair)."""
    order = np.lexsort([chains.tau, day])
    order = order[(usable & (chains.unit == chains.forward))[order]]
    return np.array([order[:-1], order[1:]])[:, day[order[:-1]] == day[order[1:]]]


def looks_like_futures(chains: Chains, day: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Which chains are of a day that names futures, or whose forwards no spot's carry explains."""
    near, far = _neighbours(chains, day, usable)
    between = chains.tau[far] - chains.tau[near]
    basis = abs(np.log(chains.forward[far] / chains.forward[near]) - chains.rate[far] * between)
    serial = (chains.forward[near] == chains.forward[far]) & (between >= _SERIAL)
    suspected = (serial | (basis > _MOST_YIELD * between + _MOST_LAG)) & ~chains.on_spot[near]
    return np.isin(day, np.append(day[near][suspected], day[chains.on_future]))


def pairs_in_order(
    chains: Chains, day: np.ndarray, usable: np.ndarray, on_future: np.ndarray
) -> np.ndarray:
    """The positions of neighbouring expiries of one price, in an array of the shape (pair, 2)."""
    near, far = _neighbours(chains, day, usable)
    one_price = (chains.forward[near] == chains.forward[far]) | ~on_future[near]
    return np.c_[near, far][one_price & (chains.tau[near] < chains.tau[far])]


def _quantile_strikes(group: Group) -> np.ndarray:
    """For each chain, shares of its mean that cover every hump."""
    (_, mu, sigma), humps = group.fitted.density, group.prior.humps
    z = np.linspace(-EDGE, EDGE, _STRIKES // humps)
    rise = np.clip(z[:, None] - SCORES, -WIDTH / 2, WIDTH / 2) - np.clip(
        -SCORES, -WIDTH / 2, WIDTH / 2
    )
    return np.exp(mu[..., None] + sigma @ rise.T).reshape(len(mu), -1)


def moved(
    prior: Prior,
    known: Known,
    own: Array,
    variance: Array,
    root: Array,
    anchors: Array,
    move: Array,
    shares: Array,
) -> tuple[Array, ...]:
    """A density's log prices at shares of its mean after a move, and their slopes in the move.

    After them come its own parameters, weights, mu and sigma.
    """
    normals = jnp.pad(move, (sampling.OPEN_TAILS, 0))[None]
    own, *density = (
        each[0] for each in sampling.draws(prior, known, own, variance, root, anchors, normals)
    )
    scaled = Density.of(prior, known, own)
    value, jacobian = scaled.linearised(
        prior, known.scale, shares * scaled.mean, jnp.where(shares < 1, -1.0, 1.0)
    )
    value = jnp.maximum(value, 1e-300)
    slopes = (jacobian[:, 1:] / value[:, None]) @ root[1:]  # the mean cancels from a share of it
    return jnp.log(value / scaled.mean), slopes, own, *density


class _Repair:
    """The moves of a chunk's chains. Each has the strikes of its pair with the expiry before it,
    and then of that with the one after.
    """

    def __init__(self, device: Device, groups: list[Group], pairs: np.ndarray) -> None:
        self.device, self.groups, self.pairs = device, groups, pairs
        self.arguments = deepcopy(
            [group.fitted.posteriors.for_draws(group.prior) for group in groups]
        )
        count, size = (
            sum(len(group.rows) for group in groups),
            max(each[1].shape[1] for each in self.arguments),
        )
        self.shares, self.move = np.ones((count, 2, _STRIKES)), np.zeros((count, size))
        for group in groups:
            self.shares[group.rows, 1] = _quantile_strikes(group)
        self.shares[pairs[:, 1], 0] = self.shares[pairs[:, 0], 1]
        self.logs, self.slopes = np.zeros_like(self.shares), np.zeros((*self.shares.shape, size))

    def price(self, rows: np.ndarray, keep: bool = True) -> None:
        """Price these chains after their moves, and make those their fits unless told otherwise."""
        for group, arguments in zip(self.groups, self.arguments, strict=True):
            if len(own := np.flatnonzero(np.isin(group.rows, rows))):
                at, size = group.rows[own], arguments[1].shape[1]
                inputs = (
                    *rows_of(arguments, own),
                    self.move[at, :size],
                    self.shares[at].reshape(len(at), -1),
                )
                logs, slopes, theta, *density = by_chain(self.device, moved, group.prior, *inputs)
                self.logs[at] = logs.reshape(len(at), 2, -1)
                self.slopes[at, ..., :size] = slopes.reshape(len(at), 2, -1, size)
                if keep:
                    group.fitted.posteriors.theta[own, group.prior.mean_at :] = theta
                    replace_rows(group.fitted.density, own, density)

    def gains(self) -> tuple[np.ndarray, np.ndarray]:
        """For each pair and strike, the later log price less the nearer; and which pairs cross."""
        near, far = self.logs[self.pairs[:, 0], 1], self.logs[self.pairs[:, 1], 0]
        gain = np.where(near > np.log(_NEGLIGIBLE), far - near, np.inf)
        return gain, (np.exp(near) - np.exp(far) > _NEGLIGIBLE).any(1)

    def least_moves(self, run: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shortest moves of the chains of some successive pairs that meet their linearised
        conditions, and the pressure on each pair.
        """
        from scipy.optimize import nnls

        (near, far), (pair, strike) = self.pairs[run].T, np.nonzero(gain[run] < _NEAR)
        rows, each = np.append(near, far[-1]), np.arange(len(pair))
        slopes = np.zeros((len(pair), len(rows), self.move.shape[1]))
        slopes[each, pair], slopes[each, pair + 1] = (
            -self.slopes[near[pair], 1, strike],
            self.slopes[far[pair], 0, strike],
        )
        slopes = slopes.reshape(len(pair), -1)
        needed = _MARGIN - gain[run][pair, strike] + slopes @ self.move[rows].ravel()
        # Lawson and Hanson's reduction of a least distance to non-negative least squares.
        system = np.nan_to_num(np.vstack([slopes.T, needed]) / np.linalg.norm(slopes, axis=1))
        target = np.append(np.zeros(slopes.shape[1]), 1)
        pressure = nnls(system, target, maxiter=50 * len(pair))[0]
        rest = system @ pressure - target
        moves = (rest[:-1] / np.maximum(-rest[-1], 1e-12)).reshape(len(rows), -1)
        return moves, np.bincount(pair, pressure, len(run))


def _runs(pairs: np.ndarray, chosen: np.ndarray) -> Iterator[np.ndarray]:
    """Cut the chosen pairs into runs in which each shares a chain with the next."""
    at = np.flatnonzero(chosen)
    yield from np.split(at, np.flatnonzero(pairs[at[1:], 0] != pairs[at[:-1], 1]) + 1)


def without_arbitrage(device: Device, groups: list[Group], pairs: np.ndarray) -> np.ndarray:
    """Move the groups' fits in place, and give the positions of the chains that still cross."""
    if not len(pairs):
        return pairs.ravel()
    repair, held = _Repair(device, groups, pairs), np.ones(len(pairs), bool)
    repair.price(pairs.ravel(), keep=False)
    for _ in range(_MOST_ROUNDS):
        (gain, crossing), changed = repair.gains(), []
        for run in _runs(pairs, held & (gain < _NEAR).any(1)):
            if not crossing[run].any():
                continue
            rows, (moves, pressure) = (
                np.append(pairs[run, 0], pairs[run[-1], 1]),
                repair.least_moves(run, gain),
            )
            step = moves - repair.move[rows]
            moves = repair.move[rows] + step / max(
                np.linalg.norm(step, axis=1).max() / _LONGEST_MOVE, 1
            )
            if (moves**2).sum(1).max() > _REJECTED:
                held[run[pressure.argmax()]], moves = False, 0 * moves
            changed += list(rows[(moves != repair.move[rows]).any(1)])
            repair.move[rows] = moves
        if not changed:
            break
        repair.price(np.array(changed))
    return pairs[repair.gains()[1]].ravel()
