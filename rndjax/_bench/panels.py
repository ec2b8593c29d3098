"""Seeded panels whose true distributions are known.

They are priced in NumPy, apart from the code that they measure, and so that making one neither
starts JAX nor compiles anything.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

TICK = 0.01
_STRIKES = 15, 45  # in a chain, each with a call and a put
_CHAINS_A_DAY = 20


class Lognormals(NamedTuple):
    """A mixture for each chain. Every field has the shape (chain, component)."""

    weight: np.ndarray
    mean: np.ndarray
    sigma: np.ndarray

    def forward(self) -> np.ndarray:
        return (self.weight * self.mean).sum(1)

    def sd(self) -> np.ndarray:
        square = (self.weight * self.mean**2 * np.exp(self.sigma**2)).sum(1)
        return np.sqrt(square - self.forward() ** 2)

    def payoff(self, strike: np.ndarray, sign: np.ndarray) -> np.ndarray:
        """The expected payoffs of calls (sign 1) and puts (-1), of shape (chain, option)."""
        weight, mean, sigma = (field.T[..., None] for field in self)
        d1 = np.log(mean / strike) / sigma + sigma / 2
        each = sign * (mean * ndtr(sign * d1) - strike * ndtr(sign * (d1 - sigma)))
        return (weight * each).sum(0)


class Panel(NamedTuple):
    """Tidy quotes, and what is true of each chain, in the order of a fit's table."""

    quotes: pd.DataFrame
    truth: Lognormals
    rounding_rmse: np.ndarray  # the truth's own error, which the best fit cannot exceed


def _draw(generator: np.random.Generator, scale: np.ndarray, components: int) -> Lognormals:
    """Skewed and fat-tailed mixtures that lie well inside the default bounds."""
    size = len(scale), components
    weight = generator.dirichlet(np.full(components, 2.0), len(scale))
    mean = np.exp(scale * generator.uniform(-1, 1, size))
    mean *= generator.uniform(50, 150, scale.shape) / (weight * mean).sum(1, keepdims=True)
    return Lognormals(weight, mean, scale * np.exp(generator.uniform(-0.5, 0.5, size)))


def generate(chains: int, components: int, seed: int = 0) -> Panel:
    """European chains of uneven width. Prices are rounded to a tick, and zeros are left out."""
    generator = np.random.default_rng(seed)
    days, rate = generator.integers(20, 365, chains), generator.uniform(0, 0.06, chains)
    scale = (generator.uniform(0.15, 0.5, chains) * np.sqrt(days / 365))[:, None]
    truth = _draw(generator, scale, components)
    forward, count = truth.forward(), generator.integers(*_STRIKES, (chains, 1), endpoint=True)
    place, sign = np.repeat(np.arange(_STRIKES[1]), 2), np.tile([1, -1], _STRIKES[1])
    reach = 3 * scale * (2 * np.minimum(place / (count - 1), 1) - 1)
    strike = (forward[:, None] * np.exp(reach)).round(2)
    exact = np.exp(-rate * days / 365)[:, None] * truth.payoff(strike, sign)
    price = np.round(exact / TICK) * TICK
    listed = (place < count) & (price > 0)
    chain, option = np.nonzero(listed)

    # The table is sorted by name and then by date, so the chains are numbered in that order.
    dates = -(-chains // _CHAINS_A_DAY)
    names = pd.array([f"synthetic {number:02}" for number in range(_CHAINS_A_DAY)], dtype="str")
    date = np.datetime64("2000-01-03") + (chain % dates).astype("timedelta64[D]")
    quotes = {
        "underlying": names.take(chain // dates),
        "date": date,
        "expiry": date + days[chain].astype("timedelta64[D]"),
        "type": pd.array(["C", "P"], dtype="str").take(option % 2),
        "strike": strike[listed],
        "price": price[listed],
        "forward": forward[chain],
        "rate": rate[chain],
    }
    rounding = np.sqrt(np.mean((price - exact) ** 2, axis=1, where=listed))
    return Panel(pd.DataFrame(quotes), truth, rounding)
