"""Beta distributions, on a support that is stated or fitted."""

from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from rndjax._engine.arrays import Points, Rows, Setting, namespace
from rndjax._engine.models.family import Family
from rndjax._engine.models.moment_matched import variance_of
from rndjax._pricing.beta import Beta, beta_shapes, beta_value

# A fitted end lies this many standard deviations from the mean; beyond, prices cannot tell.
NEAREST_END, FARTHEST_END = 1.1, 100.0


@dataclass(frozen=True)
class BetaOnSupport(Family):
    """Its only row is the spread, as for the gamma."""

    def widest(self, mean: Rows, setting: Setting) -> Rows:
        room = (mean - setting.support_low) * (setting.support_high - mean)
        return namespace(room).maximum(0.99 * room, 1e-30) / mean**2

    def _ends(self, theta: Array, mean: Array, sd: Array, setting: Setting) -> tuple[Array, Array]:
        return setting.support_low, setting.support_high

    def terms(self, theta: Array, mean: Array, setting: Setting) -> tuple[Array, ...]:
        variance = variance_of(mean, self.sigma(theta[0], mean, setting))
        ends = self._ends(theta, mean, jnp.sqrt(variance), setting)
        return *beta_shapes(mean, variance, *ends), *ends

    def value(self, terms: tuple[Array, Array, Array, Array], points: Points) -> Array:
        return beta_value(*terms, points.strike, points.sign)

    def distribution(self, terms: tuple[Array, ...], forward: Array) -> Beta:
        a, b, low, high = terms
        return Beta(a, b, low * forward, high * forward)


@dataclass(frozen=True)
class BetaFamily(BetaOnSupport):
    """Two more rows place the ends, the lower of them at zero or above."""

    rows: ClassVar[int] = 3

    def widest(self, mean: Rows, setting: Setting) -> Rows:
        return 0.99 / NEAREST_END**2

    def _ends(self, theta: Array, mean: Array, sd: Array, setting: Setting) -> tuple[Array, Array]:
        # Prices are nearly linear in the inverse of an end's distance.
        nearest, to_zero = 1 / NEAREST_END, jnp.maximum(sd / mean, 1 / FARTHEST_END)
        below = sd / (nearest + theta[1] * (to_zero - nearest))
        above = sd / (nearest + theta[2] * (1 / FARTHEST_END - nearest))
        return jnp.maximum(mean - below, 0), mean + above

    def starts(self, mean: Rows, setting: Setting) -> Rows:
        ends = np.array(list(product([0.6, 0.9], repeat=2))).T[..., None]
        return np.stack(np.broadcast_arrays(super().starts(mean, setting)[0, :1], *ends))
