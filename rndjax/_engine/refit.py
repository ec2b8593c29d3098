"""Many refits of each chain to other prices, every one starting from the chain's solution."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from rndjax._engine.arrays import Points, Setting
from rndjax._engine.chains import Chains, steadied
from rndjax._engine.devices import shape_for
from rndjax._engine.kernels import Pool, Shape
from rndjax._engine.ladder import weighted_points
from rndjax._engine.lanes import COST, DONE, PACE, Chunk, Round, describe, padded, setting_table
from rndjax._engine.plan import LEVENBERG, Plan
from rndjax._engine.problem import Problem

# A draw that stops early stays near its start: a looser tolerance or fewer steps narrow the bands.
_ROUND = Round(np.float64, 15, 1e-3)
_MOST_ROUNDS = 4
_FIRST_DAMPING = 1e-8
_DESCRIBED = 2048  # draws that are turned into distributions at a time
_ALIGNMENT = 64  # bytes, at which XLA reads a NumPy array without copying it


class Solution(NamedTuple):
    """Fitted chains, whose prices are the model's. Chains lie on the first axis."""

    chains: Chains
    theta: np.ndarray
    settings: np.ndarray


class _Copies(Chunk):
    """A chunk that is filled again and again: making one costs half as much as its steps."""

    def __init__(self, device: Any, shape: Shape, points: Points) -> None:
        self.device, self.shape, self._originals = device, shape, np.stack(points, axis=1)
        size = shape.points * len(points)
        memory = np.zeros(size + _ALIGNMENT // 8)
        skipped = -memory.ctypes.data % _ALIGNMENT // 8
        self._table = memory[skipped : skipped + size].reshape(shape.points, -1)
        self._table[0] = Points(strike=1, log_strike=0, sign=1, price=0, root_weight=0)

    def fill(
        self, firsts: np.ndarray, counts: np.ndarray, prices: np.ndarray, settings: np.ndarray
    ) -> None:
        """Each lane copies `counts` of the original points from `firsts` on, at its own prices."""
        starts, table = counts.cumsum() - counts, self._table[1 : len(prices) + 1]
        source = np.arange(len(prices)) + np.repeat(firsts - starts, counts)
        self._originals.take(source, axis=0, out=table, mode="clip")
        table[:, Points._fields.index("price")] = prices
        self.counts, self.by_width = counts, np.arange(len(counts))
        places = padded(np.stack([starts + 1, counts]), self.shape.chains, np.int32)
        self._pool = Pool(self._table, *places)
        self._settings = setting_table(settings.T, self.shape)


def strike_starts(chains: Chains, chain: int) -> np.ndarray:
    """Where each strike begins among a chain's quotes."""
    own = slice(*chains.offsets[chain : chain + 2])
    strike = steadied(chains.strike[own] / chains.forward[chain])
    return np.flatnonzero(np.append(True, strike[1:] != strike[:-1]))


def _point_prices(
    chains: Chains, points: Points, offsets: np.ndarray, noise: list[np.ndarray]
) -> np.ndarray:
    """The scaled prices of every draw, end to end: chain by chain, and then draw by draw."""
    prices = []
    for chain, (shift, unit) in enumerate(zip(noise, chains.unit, strict=True)):
        price = points.price[offsets[chain] : offsets[chain + 1]]
        if len(price) < len(shift):
            # The quotes at one strike are one point, which moves by their weighted mean.
            starts = strike_starts(chains, chain)
            weight = chains.weight[slice(*chains.offsets[chain : chain + 2]), None]
            shift = np.add.reduceat(shift * weight, starts) / np.add.reduceat(weight, starts)
        prices.append((price + shift.T / unit).ravel())
    return np.concatenate(prices)


def _runs(edges: np.ndarray, shape: Shape) -> Iterator[slice]:
    """As many lanes as a chunk holds, in whole tiles where there are enough."""
    first, size = 0, len(edges) - 1
    while first < size:
        room = np.searchsorted(edges, edges[first] + shape.points) - 1 - first
        count = int(min(room, shape.chains))
        yield slice(first, first := min(first + (count - count % shape.tile or count), size))


def _polish(chunk: Chunk, problem: Problem, theta: np.ndarray) -> np.ndarray:
    state = np.zeros((len(theta) + 3, 1, theta.shape[1]))
    state[:COST, 0], state[PACE] = theta, _FIRST_DAMPING
    for _ in range(_MOST_ROUNDS):
        live = np.isfinite(state[COST]) & (state[DONE] == 0)
        if not live.any():
            break
        chunk.advance(problem, LEVENBERG, state, live, _ROUND)
    return np.where(np.isfinite(state[COST]), state[:COST, 0], np.nan)


def _leaves(
    device: Any, problem: Problem, theta: np.ndarray, settings: np.ndarray
) -> list[np.ndarray]:
    shape = shape_for(device)._replace(chains=_DESCRIBED, points=1)
    any_quote = np.ones((2, 1)), np.zeros(1, np.int32)
    blocks = (slice(first, first + _DESCRIBED) for first in range(0, len(settings), _DESCRIBED))
    found = [
        describe(device, shape, problem, theta[:, some], settings[some].T, *any_quote).parameters
        for some in blocks
    ]
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]


def refit(
    device: Any, plan: Plan, problem: Problem, solution: Solution, noise: list[np.ndarray]
) -> list[np.ndarray]:
    """The leaves, of the shape (chain, draw, ...), of the fits to the prices plus each noise.

    `noise` holds an array of the shape (quote, draw) for each chain, in units of price.
    """
    chains, draws = solution.chains, noise[0].shape[1]
    points, offsets = weighted_points(chains, plan, Setting(*solution.settings.T))
    prices = _point_prices(chains, points, offsets, noise)
    owner = np.repeat(np.arange(chains.size), draws)
    firsts, counts = offsets[owner], np.diff(offsets)[owner]
    theta, settings = solution.theta[owner].T, solution.settings[owner]
    chunk, edges = _Copies(device, shape_for(device, chains), points), np.append(0, counts.cumsum())
    with jax.enable_x64(True):
        for lanes in _runs(edges, chunk.shape):
            own = prices[edges[lanes.start] : edges[lanes.stop]]
            chunk.fill(firsts[lanes], counts[lanes], own, settings[lanes])
            theta[:, lanes] = _polish(chunk, problem, theta[:, lanes])
        leaves = _leaves(device, problem, theta, settings)
    return [leaf.reshape(chains.size, draws, *leaf.shape[1:]) for leaf in leaves]
