"""Derivatives of a constrained minimum, by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from rndjax._solver.constraints import Feasible

_FLAT = 1e-12  # a direction with less relative curvature is one that the quotes do not determine
_SMALL_STEP = 1e-5  # a longer Newton step means that the search did not end at a minimum


def differentiable(
    cost: Callable[[Array, Any], Array], feasible: Feasible, theta: Array, data: Any
) -> Array:
    """`theta`, which minimises `cost(theta, data)`, with its first derivatives in `data`.

    At a minimum a Newton step is zero, and its derivative is the minimum's own. Coordinates on a
    bound stay there, and undetermined directions do not move.
    """
    theta = lax.stop_gradient(theta)
    chart = feasible.chart(theta[:, None])
    position = chart.position[:, 0]
    basis = chart.basis[:-1, :, 0] * ((position > 0) & (position < 1))[:, None]

    def slope(step: Array, data: Any) -> Array:
        return jax.jacfwd(lambda step: cost(theta + step @ basis, data))(step)

    here = jnp.zeros_like(position)
    hessian = jax.jacfwd(slope)(here, lax.stop_gradient(data))
    diagonal = jnp.diag(hessian)
    unit = jnp.where(diagonal > _FLAT**2 * diagonal.max(), lax.rsqrt(jnp.abs(diagonal)), 0)
    scaled = jnp.nan_to_num(unit[:, None] * hessian * unit)
    inverse = unit[:, None] * jnp.linalg.pinv(scaled, rtol=_FLAT, hermitian=True) * unit
    step = -jnp.nan_to_num(inverse) @ slope(here, data)
    # Where it is safe the step is taken too: it supplies digits that comparing costs cannot.
    moved = lax.stop_gradient(theta + step @ basis)
    safe = (jnp.abs(step).max() < _SMALL_STEP) & (moved >= 0).all() & (moved <= 1).all()
    return theta + (step - jnp.where(safe, 0, lax.stop_gradient(step))) @ basis
