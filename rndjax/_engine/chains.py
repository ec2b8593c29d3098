"""The engine's input, and its points."""

from typing import NamedTuple, Self

import numpy as np

from rndjax._engine.arrays import Points, Rows


class Limits(NamedTuple):
    """Per chain, with means over the forward. The first three are in units of Black's sigma."""

    sigma_ratio_low: Rows = 0.0
    sigma_ratio_high: Rows = np.inf
    shift: Rows = np.inf
    sigma_low: Rows = 0.0
    sigma_high: Rows = np.inf
    mean_low: Rows = 0.0
    mean_high: Rows = np.inf
    mu_low: Rows = -np.inf
    mu_high: Rows = np.inf
    log_ceiling: Rows = np.inf
    support_low: Rows = 0.0
    support_high: Rows = np.inf


class Chains(NamedTuple):
    """Quotes in units of price, sorted by chain and strike. No chain is empty."""

    offsets: np.ndarray  # chain i has the quotes offsets[i]:offsets[i + 1]
    strike: np.ndarray
    sign: np.ndarray
    price: np.ndarray
    weight: np.ndarray
    forward: np.ndarray
    rate: np.ndarray
    tau: np.ndarray
    limits: Limits

    @property
    def size(self) -> int:
        return len(self.forward)

    @property
    def unit(self) -> np.ndarray:
        """The discounted forward, by which prices are divided."""
        return self.forward * np.exp(-self.rate * self.tau)

    def owners(self) -> np.ndarray:
        """The chain of each quote."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.offsets))

    def _subset(self, offsets: np.ndarray, quotes: Rows, chains: Rows) -> Self:
        return self._replace(
            offsets=offsets,
            limits=Limits(*(row[chains] for row in self.limits)),
            **{name: getattr(self, name)[quotes] for name in ("strike", "sign", "price", "weight")},
            **{name: getattr(self, name)[chains] for name in ("forward", "rate", "tau")},
        )

    def part(self, first: int, stop: int) -> Self:
        offsets = self.offsets[first : stop + 1]
        return self._subset(offsets - offsets[0], slice(*offsets[[0, -1]]), slice(first, stop))

    def take(self, chains: np.ndarray) -> tuple[Self, np.ndarray]:
        """These chains, repeats allowed, and the positions of their quotes."""
        counts = np.diff(self.offsets)[chains]
        offsets = np.append(0, counts.cumsum())
        quotes = np.arange(offsets[-1]) + np.repeat(self.offsets[chains] - offsets[:-1], counts)
        return self._subset(offsets, quotes, chains), quotes


def steadied(values: np.ndarray) -> np.ndarray:
    """Round to 36 bits, so that a change of units leaves the search's input identical."""
    return ((np.asarray(values, float).view(np.int64) + (1 << 15)) & -(1 << 16)).view(float)


def scaled_points(chains: Chains, *, merge: bool) -> tuple[Points, np.ndarray]:
    """Points and their offsets.

    Where put-call parity holds in the model, `merge` makes one out-of-the-money point of all
    quotes at a strike. That changes the sum of squares by a constant.
    """
    owner, firsts = chains.owners(), chains.offsets[:-1]
    strike = steadied(chains.strike / chains.forward[owner])
    price = steadied(chains.price / chains.unit[owner])
    average = np.add.reduceat(chains.weight, firsts) / np.diff(chains.offsets)
    sign, weight, offsets = chains.sign, steadied(chains.weight / average[owner]), chains.offsets
    if merge:
        begins = np.append(True, strike[1:] != strike[:-1])
        begins[firsts] = True
        point = begins.cumsum() - 1
        time_value = price - np.maximum(sign * (1 - strike), 0)
        weight, weighted = np.bincount(point, weight), np.bincount(point, weight * time_value)
        strike, price = strike[begins], weighted / np.maximum(weight, 1e-300)
        sign, offsets = np.where(strike < 1, -1.0, 1.0), np.append(point[firsts], len(strike))
    return Points(strike, np.log(strike), sign, price, np.sqrt(weight)), offsets
