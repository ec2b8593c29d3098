"""The expected payoffs of options under a smooth density, and their exact derivatives."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._distributions.arrays import Values, total
from rndjax._distributions.families.quantile_map import (
    SCORES,
    Cubic,
    QuantileMap,
    beyond,
    by_coefficient,
    lies_beyond,
)
from rndjax._distributions.families.smooth import payoff
from rndjax._estimate.smooth.prior import Humps, Known, Prior


class Density(NamedTuple):
    """A scaled density, with all that pricing needs which is the same for every strike.

    Attributes:
        humps: Their `mu` gives the density its mean.
        maps, moments: Each hump's, and its cells' parts of its mean, with an axis for options.
        hump_means: Each hump's mean, over that of the whole.
        by_sigma: The derivatives of each cell's part of its hump's mean in the spline's
            coefficients, of the shape (hump, cell, coefficient).
    """

    humps: Humps
    mean: Array
    maps: QuantileMap
    moments: Array
    hump_means: Array
    by_sigma: Array

    @classmethod
    def of(cls, prior: Prior, known: Known, own: Array, added: Values = 0.0) -> Self:
        """From the density's `own` parameters, with `added` to each ln σ."""
        humps = prior.humps_of(own, known, added)
        mean, maps = known.centre * jnp.exp(known.scale * own[0]), QuantileMap.of(*humps[1:3])
        moments, pull = jax.vjp(lambda maps: maps.cell_moments(jnp.ones(())), maps)
        factor = mean / (humps.weights[:, None] * moments).sum()
        # The barriers keep XLA from working the same thing out again in each loop that reads it.
        by_term = lax.optimization_barrier(factor * pull(jnp.ones_like(moments))[0].cells)
        return cls(
            humps._replace(mu=humps.mu + jnp.log(factor)),
            mean,
            QuantileMap(maps.shifted(jnp.log(factor)).cells[:, None]),
            factor * moments[:, None],
            factor / mean * moments.sum(1),
            by_coefficient(by_term, np.arange(len(SCORES), dtype=np.int32)),
        )

    def _around(self, strike: Array, sign: Array) -> tuple[Array, Array, Cubic, Array]:
        """For each hump and option, the score and what `QuantileMap.around` gives."""
        z = lax.optimization_barrier(self.maps.score(jnp.log(strike)))
        return z, *lax.optimization_barrier(self.maps.around(self.moments, z, sign))

    def values(self, strike: Array, sign: Array) -> Array:
        """The expected payoff of each option."""
        z, _, cell, rest = self._around(strike, sign)
        within, chance = beyond(cell, jnp.ones(()), z, sign)
        each = payoff(rest + within, chance, strike, sign)
        return total(self.humps.weights[:, None] * each)

    def linearised(
        self, prior: Prior, scale: Array, strike: Array, sign: Array
    ) -> tuple[Array, Array]:
        """The expected payoffs, and their Jacobian in the density's own parameters.

        The score of a strike makes its payoff greatest, so the score's own derivative drops out.
        Every change is followed by the shift that restores the mean.
        """
        (z, place, cell, rest), humps = self._around(strike, sign), self.humps
        within, pull, chance = jax.vjp(
            lambda cell: beyond(cell, jnp.ones(()), z, sign), cell, has_aux=True
        )
        by_term, received = jnp.stack(pull(jnp.ones_like(within))[0], -1), rest + within
        by_term, received, each = lax.optimization_barrier(
            (by_term, received, payoff(received, chance, strike, sign))
        )
        weights, means = humps.weights[:, None], self.hump_means[:, None]
        value, in_all = total(weights * each), total(weights * received)
        by_cells = lies_beyond(place, sign) - (in_all / self.mean)[:, None]
        by_sigma = by_cells @ self.by_sigma + by_coefficient(by_term, place)
        by_log_sigma = sign[:, None] * by_sigma * (weights * humps.sigma_slope)[:, None]
        by_curves = jnp.tensordot(by_log_sigma, prior.basis, ((0, 2), (0, 1)))
        columns = [(scale * sign * in_all)[:, None], by_curves]
        if prior.humps > 1:
            by_logit = weights * (each - value - sign * in_all * (means - 1))
            by_place = weights * sign * (received - in_all * means) * humps.mu_slope[:, None]
            columns += [by_logit.T, by_place[1:].T]
        return value, jnp.concatenate(columns, 1)
