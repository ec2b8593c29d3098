"""What follows from fitted parameters: the quotes' prices, the distributions and their moments."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device, lax

from rndjax._distributions.arrays import Points, Setting
from rndjax._estimate.least_squares.objective import Problem
from rndjax._runtime.by_chain import Ragged, by_quote, start_compiling


class Description(NamedTuple):
    """Chains lie on the first axis, or quotes for `prices`."""

    prices: np.ndarray  # scaled
    parameters: list[np.ndarray]  # the leaves of the batch of distributions
    moments: np.ndarray  # (chain, mean sd skewness kurtosis)
    finite: np.ndarray  # whether every moment that exists came out finite


def parameters_of(problem: Problem, theta: Array, settings: Array) -> list[Array]:
    """The leaves of one chain's distribution."""
    fitted = problem.distribution(theta[:, None], problem.setting(settings[:, None]))
    return [leaf[0] for leaf in jax.tree.leaves(fitted)]


def _of_chain(problem: Problem, quotes: Ragged, theta: Array, settings: Array) -> tuple:
    # A family's formulas take many fits on a last axis.
    theta, strike, sign = (each[:, None] for each in (theta, *quotes.values))
    setting, points = (
        problem.setting(settings[:, None]),
        Points(strike, jnp.log(strike), sign, None, None),
    )
    # The barrier keeps the chain's terms from being worked out again for each of its quotes.
    prices = problem.prices(lax.optimization_barrier(problem.terms(theta, setting)), points)
    fitted = problem.distribution(theta, setting)
    moments, finite = fitted._summary()
    return prices[:, 0], ([leaf[0] for leaf in jax.tree.leaves(fitted)], moments[:, 0], finite[0])


def prepare_describing(device: Device, problem: Problem) -> None:
    """Start compiling the kernel of `describe`."""
    one, rows = np.ones(1), (np.ones((1, n)) for n in (problem.feasible.size, len(Setting._fields)))
    start_compiling(device, _of_chain, problem, Ragged((one, one), one), *rows)


def describe(
    device: Device, problem: Problem, theta: np.ndarray, settings: np.ndarray, quotes: Ragged
) -> Description:
    """Price `quotes`: their scaled strikes and signs. The others have a row for each chain."""
    prices, others = by_quote(device, _of_chain, problem, quotes, theta, settings)
    return Description(prices, *others)
