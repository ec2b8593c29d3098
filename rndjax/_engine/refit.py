"""Many refits of each chain to other prices, every one starting from the chain's solution."""

from typing import Any, NamedTuple

import jax
import numpy as np

from rndjax._engine.arrays import Points, Setting
from rndjax._engine.batch import cut
from rndjax._engine.chains import Chains, steadied
from rndjax._engine.devices import shape_for
from rndjax._engine.ladder import weighted_points
from rndjax._engine.lanes import COST, DONE, PACE, Chunk, Round, describe
from rndjax._engine.plan import LEVENBERG, Plan
from rndjax._engine.problem import Problem

# A draw needs only to be placed well within its own noise, and it starts close by.
_ROUND = Round(np.float64, 6, 1e-3)
_MOST_ROUNDS = 8
_FIRST_DAMPING = 1e-6


class Solution(NamedTuple):
    """Fitted chains, whose prices are the model's. Chains lie on the first axis."""

    chains: Chains
    theta: np.ndarray
    settings: np.ndarray


def _point_prices(
    chains: Chains, points: Points, offsets: np.ndarray, noise: list[np.ndarray]
) -> np.ndarray:
    """The scaled prices of every draw, end to end: chain by chain, and then draw by draw."""
    prices = []
    for chain, (shift, unit) in enumerate(zip(noise, chains.unit, strict=True)):
        price = points.price[offsets[chain] : offsets[chain + 1]]
        if len(price) < shift.shape[1]:
            # The quotes at one strike are one point, which moves by their weighted mean.
            own = slice(*chains.offsets[chain : chain + 2])
            strike, weight = strike_starts(chains, chain), chains.weight[own]
            shift = np.add.reduceat(shift * weight, strike, 1) / np.add.reduceat(weight, strike)
        prices.append((price + shift / unit).ravel())
    return np.concatenate(prices)


def strike_starts(chains: Chains, chain: int) -> np.ndarray:
    """Where each strike begins among a chain's quotes."""
    strike = steadied(
        chains.strike[slice(*chains.offsets[chain : chain + 2])] / chains.forward[chain]
    )
    return np.flatnonzero(np.append(True, strike[1:] != strike[:-1]))


def _polish(chunk: Chunk, problem: Problem, theta: np.ndarray) -> np.ndarray:
    state = np.zeros((len(theta) + 3, 1, theta.shape[1]))
    state[:COST, 0], state[PACE] = theta, _FIRST_DAMPING
    for _ in range(_MOST_ROUNDS):
        live = np.isfinite(state[COST]) & (state[DONE] == 0)
        if not live.any():
            break
        chunk.advance(problem, LEVENBERG, state, live, _ROUND)
    return np.where(np.isfinite(state[COST]), state[:COST, 0], np.nan)


def refit(
    device: Any, plan: Plan, problem: Problem, solution: Solution, noise: list[np.ndarray]
) -> list[np.ndarray]:
    """The leaves, of the shape (chain, draw, ...), of the fits to the prices plus each noise.

    `noise` holds an array of the shape (draw, quote) for each chain, in units of price.
    """
    chains, draws = solution.chains, len(noise[0])
    shape = shape_for(device, chains)
    points, offsets = weighted_points(chains, plan, Setting(*solution.settings.T))
    prices = _point_prices(chains, points, offsets, noise)
    owner = np.repeat(np.arange(chains.size), draws)
    counts = np.diff(offsets)[owner]
    edges, found = np.append(0, counts.cumsum()), []
    with jax.enable_x64(True):
        for run in cut(edges, shape):
            lanes, first, stop = slice(run.start, run.stop), edges[run.start], edges[run.stop]
            source = np.arange(first, stop) + np.repeat(
                offsets[owner[lanes]] - edges[lanes], counts[lanes]
            )
            copies = Points(*(row[source] for row in points))._replace(price=prices[first:stop])
            chunk = Chunk(device, shape, copies, edges[run.start : run.stop + 1] - first)
            chunk.use(Setting(*solution.settings[owner[lanes]].T))
            theta = _polish(chunk, problem, solution.theta[owner[lanes]].T)
            any_quote = np.ones((2, 1)), np.zeros(1, np.int32)
            found.append(
                describe(device, shape, problem, theta, chunk.setting, *any_quote).parameters
            )
    leaves = map(np.concatenate, zip(*found, strict=True))
    return [leaf.reshape(chains.size, draws, *leaf.shape[1:]) for leaf in leaves]
