"""What the engine asks of a family, and the limits on sigma that all families share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from jax import Array

from rndjax._engine.arrays import Points, Rows, Setting, between, namespace, share_between
from rndjax._pricing.distribution import Distribution

# Melick and Thomas let a component put 5% beyond the ceiling.
CEILING_QUANTILE = 1.6448536269514722


@dataclass(frozen=True)
class Family(ABC):
    """A family's rows are two simplices or none, then numbers between 0 and 1.

    Its mean is given to it. `tied` says that the limits on a sigma depend on the mean beside it.
    """

    tied: bool = False
    simplex: ClassVar[int] = 0
    rows: ClassVar[int] = 1

    @abstractmethod
    def terms(self, theta: Rows, mean: Rows, setting: Setting) -> Any:
        """Whatever `value` needs that is the same for every strike."""

    @abstractmethod
    def value(self, terms: Any, points: Points) -> Array:
        """The undiscounted European price."""

    @abstractmethod
    def distribution(self, terms: Any, forward: Array) -> Distribution:
        """The distribution in units of price."""

    def starts(self, mean: Rows, setting: Setting) -> Rows:
        """Starting rows of shape (row, start, chain), from the chain's Black fit."""
        guesses = np.array([[1.0], [2.5]]) * setting.scale
        return self.sigma_share(guesses, mean, setting)[None]

    def widest(self, mean: Rows, setting: Setting) -> Rows | None:
        """The most variance that the family can hold, over the squared mean."""
        return None

    def at_bound(self, theta: Rows) -> Rows:
        return touches(theta).any(0)

    def sigma(self, share: Rows, mean: Rows, setting: Setting) -> Rows:
        return between(*self.sigma_limits(mean, setting), share)

    def sigma_share(self, sigma: Rows, mean: Rows, setting: Setting) -> Rows:
        return share_between(*self.sigma_limits(mean, setting), sigma)

    def sigma_limits(self, mean: Rows, setting: Setting) -> tuple[Rows, Rows]:
        low, high = setting.sigma_low, setting.sigma_high
        xp = namespace(low)
        if (widest := self.widest(mean, setting)) is not None:
            high = xp.minimum(high, xp.sqrt(xp.log1p(widest)))
        if not self.tied:
            return low, high
        log_mean, z = xp.log(mean), CEILING_QUANTILE
        # mu = ln(mean) - sigma²/2 must lie within its limits, and mu + z sigma under the ceiling.
        least = xp.sqrt(xp.maximum(2 * (log_mean - setting.mu_high), low**2))
        most = xp.sqrt(xp.maximum(2 * (log_mean - setting.mu_low), low**2))
        capped = z - xp.sqrt(xp.maximum(z * z - 2 * (setting.log_ceiling - log_mean), 1e-24))
        return xp.minimum(least, high), xp.maximum(xp.minimum(xp.minimum(most, capped), high), low)


def touches(share: Rows) -> Rows:
    return (share < 1e-7) | (share > 1 - 1e-7)
