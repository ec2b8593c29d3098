"""Draws from a chain's posterior, which keep to the ridge that its quotes allow."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rndjax._distributions.families.quantile_map import SCORES, QuantileMap
from rndjax._estimate.smooth.jacobian import Density
from rndjax._estimate.smooth.prior import Known, Prior
from rndjax._runtime.cholesky import factored
from rndjax._runtime.loops import repeat

DRAWS = 25  # in one call
OPEN_TAILS = 2  # the normal numbers that a draw needs besides those for θ
_CORRECTIONS = 3
_LEAST_PRICE = 1e-5  # in Black sigmas: added to an anchor's price, so that it has a logarithm
_SLACK = 0.3  # of an anchor's variance, by which a correction may miss it
# A single hump's tail that is fat at the last strike is often fatter still, as an index's is. So in
# half of the draws ln σ rises further: from so many scores beyond that strike, over so many more,
# with a slope whose sd is this times the excess of ln σ at the strike, over its score squared.
_OPEN_FROM, _OPEN_LENGTH, _OPEN_SLOPE, _FAT = 0.8, 2.0, 11.0, 0.4
# Or it may thin again, as a mixture's does. So in the other half ln σ falls: from so many scores
# beyond that strike, over one more, by a share of its whole excess there that has this sd.
_CLOSED_FROM, _CLOSED_SHARE = 0.2, 0.85


def _open_tails(density: Density, scale: Array, anchors: Array) -> tuple[Array, Array]:
    """What a unit draw adds to ln σ in each tail, and what it takes: (tail, hump, coefficient)."""
    side, maps = np.array([[[-1.0]], [[1.0]]]), QuantileMap.of(*density.humps[1:3])
    z = maps.score(jnp.log(anchors[:: len(anchors) - 1, None]))
    excess, edge = jnp.log(maps.at(z)[1] / scale)[..., None], jnp.maximum(side * z[..., None], 1)
    beyond, slope = side * SCORES - edge, _OPEN_SLOPE * (excess - _FAT).clip(0, 1) / edge**2
    fall = _CLOSED_SHARE * excess.clip(0, 1) * (beyond - _CLOSED_FROM).clip(0, 1)
    return slope * (beyond - _OPEN_FROM).clip(0, _OPEN_LENGTH), fall


def draws(
    prior: Prior,
    known: Known,
    own: Array,
    variance: Array,
    root: Array,
    anchors: Array,
    normals: Array,
) -> tuple[Array, ...]:
    """The own parameters, weights, mu and sigma of a scaled density for each row of `normals`.

    The posterior is a thin, curved ridge, from which a normal draw of θ would fall. So each draw is
    corrected, at the least cost under the prior `variance`, until the logarithms of the prices at
    the `anchors` have moved as the linearised model says.
    """
    centre, sign = Density.of(prior, known, own), jnp.where(anchors < 1, -1.0, 1.0)
    value, jacobian = centre.linearised(prior, known.scale, anchors, sign)
    least, (rise, fall) = _LEAST_PRICE * known.scale, _open_tails(centre, known.scale, anchors)
    jacobian /= (value + least)[:, None]
    moves = jacobian @ root
    doubt = (moves**2).sum(1) + 1e-12
    covariance = (jacobian * variance) @ jacobian.T + np.eye(len(anchors)) * _SLACK * doubt
    whitening = factored(covariance)[1]
    response = (whitening @ (jacobian * variance)).T @ whitening

    def draw(normal: Array) -> tuple[Array, ...]:
        def correct(turn: Array, carried: tuple) -> tuple:
            tried, best, lowest = carried
            density = Density.of(prior, known, tried, added)
            miss = wanted - jnp.log(density.values(anchors, sign) + least)
            better = (cost := (miss**2 / doubt).sum()) < lowest
            found = tried, *density.humps[:3]
            best = jax.tree.map(lambda *pair: jnp.where(better, *pair), found, best)
            following = jnp.where(better, tried + response @ miss, (tried + best[0]) / 2)
            return following, best, jnp.where(better, cost, lowest)

        wanted = jnp.log(value + least) + moves @ normal[OPEN_TAILS:]
        tails = normal[:OPEN_TAILS] * (prior.humps == 1)
        added = jnp.tensordot(tails.clip(0), rise, 1) + jnp.tensordot(tails.clip(max=0), fall, 1)
        first = own + root @ normal[OPEN_TAILS:], (own, *centre.humps[:3]), np.inf
        return repeat(_CORRECTIONS + 1, correct, first)[1]

    return jax.vmap(draw)(normals)
