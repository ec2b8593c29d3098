"""Many refits of each chain to other prices, every one starting from the chain's solution."""

from collections.abc import Iterator

import jax
import numpy as np
from jax import Device

from rndjax._distributions.arrays import Chains, Points, Setting
from rndjax._distributions.schedule import Round
from rndjax._estimate.least_squares.chunk import NO_WEIGHT, rounds_for, weighted
from rndjax._estimate.least_squares.description import parameters_of
from rndjax._estimate.least_squares.kernels import PackedPoints
from rndjax._estimate.least_squares.lanes import Lanes
from rndjax._estimate.least_squares.levenberg import LEVENBERG
from rndjax._estimate.least_squares.objective import Problem
from rndjax._estimate.least_squares.stepper import Stepper
from rndjax._estimate.least_squares.warm_start import Plan
from rndjax._runtime.by_chain import by_chain
from rndjax._runtime.devices import Shape, padded, setting_table, shape_for, shrunk

# A draw that stops early stays near its start: a looser tolerance or fewer steps narrow the bands.
_ROUND = Round(np.float64, 15, 1e-3)
_MOST_ROUNDS = 4
_FIRST_DAMPING = 1e-8  # a draw starts beside its minimum
_ALIGNMENT = 64  # bytes, at which XLA reads a NumPy array without copying it


def _point_table(shape: Shape) -> np.ndarray:
    """Allocate an aligned table of points, for reuse: a new one costs half as much as its steps."""
    size = shape.points * len(NO_WEIGHT)
    memory = np.zeros(size + _ALIGNMENT // 8)
    skipped = -memory.ctypes.data % _ALIGNMENT // 8
    table = memory[skipped : skipped + size].reshape(shape.points, -1)
    table[0] = NO_WEIGHT
    return table


def _point_prices(
    chains: Chains, points: Points, offsets: np.ndarray, noise: list[np.ndarray]
) -> np.ndarray:
    """The scaled prices of every draw, end to end: chain by chain, and then draw by draw."""
    prices, begins = [], chains.strike_begins()
    for chain, (shift, unit) in enumerate(zip(noise, chains.premium_unit, strict=True)):
        price = points.price[offsets[chain] : offsets[chain + 1]]
        if len(price) < len(shift):
            # The quotes at one strike are one point, which moves by their weighted mean.
            own = slice(*chains.offsets[chain : chain + 2])
            starts, weight = np.flatnonzero(begins[own]), chains.weight[own, None]
            shift = np.add.reduceat(shift * weight, starts) / np.add.reduceat(weight, starts)
        prices.append((price + shift.T / unit).ravel())
    return np.concatenate(prices)


def _runs(edges: np.ndarray, shape: Shape) -> Iterator[slice]:
    """Cut the lanes into runs that each fit a chunk, in whole tiles where there are enough."""
    first, size = 0, len(edges) - 1
    while first < size:
        room = np.searchsorted(edges, edges[first] + shape.points) - 1 - first
        count = int(min(room, shape.chains))
        yield slice(first, first := min(first + (count - count % shape.tile or count), size))


def _polish(stepper: Stepper, theta: np.ndarray) -> np.ndarray:
    rounds = rounds_for(stepper, 1)
    lanes = rounds.hold(Lanes.of(theta[:, None], 0, _FIRST_DAMPING, False))
    for _ in range(_MOST_ROUNDS):
        if (stepped := rounds.run(lanes, _ROUND, False)) is None:
            break
        lanes = stepped
    found = rounds.best(lanes)
    return np.where(np.isfinite(found.cost), found.theta, np.nan)


def refit(
    device: Device,
    plan: Plan,
    problem: Problem,
    chains: Chains,
    theta: np.ndarray,
    settings: np.ndarray,
    noise: list[np.ndarray],
) -> list[np.ndarray]:
    """Refit the chains with each draw of noise added, and give parameters by (chain, draw, ...).

    `theta` and `settings` have a row for each chain. `noise` holds an array of the shape
    (quote, draw) for each chain, in units of price.
    """
    draws = noise[0].shape[1]
    points, offsets = weighted(chains, plan.weights, Setting(*settings.T)).points(merge=plan.merge)
    shape = shrunk(
        shape_for(device, chains.most_quotes), draws * chains.size, draws * offsets[-1] + 1
    )
    prices, originals = _point_prices(chains, points, offsets, noise), np.stack(points, axis=1)
    owner, table = np.repeat(np.arange(chains.size), draws), _point_table(shape)
    theta, settings, counts = theta[owner], settings[owner], np.diff(offsets)[owner]
    edges = np.append(0, counts.cumsum())
    with jax.enable_x64(True):
        for lanes in _runs(edges, shape):
            # Each lane is a chain of its own here: a copy of the original points, at other prices.
            starts, size = edges[lanes] - edges[lanes.start], counts[lanes].sum()
            source = np.arange(size) + np.repeat(offsets[owner[lanes]] - starts, counts[lanes])
            originals.take(source, axis=0, out=table[1 : size + 1], mode="clip")
            Points(*table[1 : size + 1].T).price[:] = prices[edges[lanes.start] : edges[lanes.stop]]
            packed = PackedPoints(
                table, *padded(np.stack([starts + 1, counts[lanes]]), shape.chains, np.int32)
            )
            own = setting_table(settings[lanes].T, shape)
            if shape.accelerator:  # once, and not for each tile
                packed, own = jax.device_put((packed, own), device)
            stepper = Stepper(device, shape, packed, counts[lanes], own, problem, LEVENBERG)
            theta[lanes] = _polish(stepper, theta[lanes].T).T
    leaves = by_chain(device, parameters_of, problem, theta, settings)
    return [leaf.reshape(chains.size, draws, *leaf.shape[1:]) for leaf in leaves]
