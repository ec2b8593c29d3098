"""Black's model and mixtures of lognormals."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rndjax._engine.arrays import Points, Rows, Setting, namespace, total
from rndjax._engine.models.family import Family, touches
from rndjax._pricing.kernel import black_terms
from rndjax._pricing.mixture import Mixture

# Keeps the mean of a component that has no weight from being 0/0.
_FLOOR = 1e-15


class Components(NamedTuple):
    """A mixture in the coordinates in which its price is nearly linear. Components come first."""

    weight: Rows
    mass: Rows  # weight × mean
    sigma: Rows

    @property
    def mean(self) -> Rows:
        return self.mass / self.weight


def _slopes(mixture: Components, points: Points) -> tuple[Array, Array, Array]:
    log_mean, sigma = lax.optimization_barrier((jnp.log(mixture.mean), mixture.sigma))
    by_mass, by_strike, density = black_terms(
        log_mean[:, None] - points.log_strike, sigma[:, None], points.sign
    )
    # Without the barrier XLA works these out again in every sum that reads them.
    return lax.optimization_barrier((by_mass, by_strike * points.strike, density))


def _combine(*pairs: tuple[Array, Array]) -> Array:
    return total(a * b for amounts, slopes in pairs for a, b in zip(amounts, slopes, strict=True))


@jax.custom_jvp
def _value(mixture: Components, points: Points) -> Array:
    by_mass, by_weight, _ = _slopes(mixture, points)
    return _combine((mixture.mass, by_mass), (mixture.weight, by_weight))


@_value.defjvp
def _value_jvp(
    primals: tuple[Components, Points], tangents: tuple[Components, Points]
) -> tuple[Array, Array]:
    (mixture, points), (change, _) = primals, tangents
    by_mass, by_weight, density = _slopes(mixture, points)
    vega = mixture.mass * change.sigma, density
    return (
        _combine((mixture.mass, by_mass), (mixture.weight, by_weight)),
        _combine((change.mass, by_mass), (change.weight, by_weight), vega),
    )


@dataclass(frozen=True)
class Black(Family):
    """One lognormal. Its only row is sigma."""

    def terms(self, theta: Rows, mean: Rows, setting: Setting) -> Components:
        ones = namespace(theta).ones_like(theta)
        return Components(ones, ones * mean, self.sigma(theta, mean, setting))

    def value(self, terms: Components, points: Points) -> Array:
        return _value(terms, points)

    def distribution(self, terms: Components, forward: Array) -> Mixture:
        mu = jnp.log(terms.mean * forward) - terms.sigma**2 / 2
        return Mixture(*(jnp.moveaxis(row, 0, -1) for row in (terms.weight, mu, terms.sigma)))


@dataclass(frozen=True)
class Lognormals(Black):
    """A mixture whose component means lie between L and U, and whose mean is M.

    With P = (U − M)/(U − L), component i has the weight P pᵢ + (1 − P) qᵢ and the mass
    L P pᵢ + U (1 − P) qᵢ. Every constraint then holds for any p and q on the unit simplex.
    """

    components: int = 2

    @property
    def simplex(self) -> int:  # type: ignore[override]
        return self.components

    @property
    def rows(self) -> int:  # type: ignore[override]
        return 3 * self.components

    def terms(self, theta: Rows, mean: Rows, setting: Setting) -> Components:
        n, low, high = self.components, setting.mean_low, setting.mean_high
        at_low = (theta[:n] + _FLOOR) * ((high - mean) / (high - low))
        at_high = (theta[n : 2 * n] + _FLOOR) * ((mean - low) / (high - low))
        weight, mass = at_low + at_high, low * at_low + high * at_high
        return Components(weight, mass, self.sigma(theta[2 * n :], mass / weight, setting))

    def encode(self, mixture: Components, mean: Rows, setting: Setting) -> Rows:
        """Feasible rows near a mixture; the exact inverse of `terms` if it is feasible."""
        xp, low, high = namespace(mixture.mass), setting.mean_low, setting.mean_high
        means = xp.clip(mixture.mean * (mean / mixture.mass.sum(0)), low, high)
        p, q = (mixture.weight * (gap + _FLOOR) for gap in (high - means, means - low))
        sigma = self.sigma_share(mixture.sigma, means, setting)
        return xp.concatenate([p / p.sum(0), q / q.sum(0), sigma])

    def at_bound(self, theta: Rows) -> Rows:
        p, q, sigma = theta.reshape(3, self.components, -1)
        present = p + q > 1e-9
        return (present & (touches(p / (p + q + _FLOOR)) | touches(sigma))).any(0)
