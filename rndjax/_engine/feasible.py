"""The feasible set of every model: two unit simplices or none, beside a unit box."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rndjax._engine.arrays import total


def project_simplex(point: Array) -> Array:
    """The nearest point with no negative coordinate and a sum of one, along the first axis."""
    # The shift is the largest of those that make the k greatest coordinates sum to one.
    among = [(row >= point).astype(point.dtype) for row in point]
    sums = total(kept * row for kept, row in zip(among, point, strict=True))
    shift = reduce(jnp.maximum, (sums - 1) / total(among))
    return jnp.maximum(point - shift, 0)


def _largest(point: Array) -> Array:
    index, value = jnp.zeros_like(point[0]), point[0]
    for position, row in enumerate(point[1:], 1):
        index, value = jnp.where(row > value, position, index), jnp.maximum(row, value)
    return index


class Chart(NamedTuple):
    """Free coordinates around a point: each simplex's largest coordinate follows the others."""

    position: Array  # (free, lane), between 0 and 1
    basis: Array  # (free + 1, parameter, lane); the last direction is zero

    def move(self, step: Array) -> Array:
        return total(
            direction * length for direction, length in zip(self.basis, step, strict=False)
        )

    def pressed(self, gradient: Array) -> Array:
        """Where descent would cross a bound that the point already touches."""
        return ((self.position <= 0) & (gradient > 0)) | ((self.position >= 1) & (gradient < 0))


class Feasible(NamedTuple):
    """Parameters are two simplices of `simplex` rows each, then the rows of the box."""

    simplex: int

    def parts(self, theta: Array) -> tuple[list[Array], Array]:
        n = self.simplex
        return ([theta[:n], theta[n : 2 * n]] if n else []), theta[2 * n :]

    def project(self, theta: Array) -> Array:
        simplices, box = self.parts(theta)
        return jnp.concatenate([*map(project_simplex, simplices), jnp.clip(box, 0, 1)])

    def chart(self, theta: Array) -> Chart:
        simplices, box = self.parts(theta)
        n, dtype = self.simplex, theta.dtype
        parameter = jnp.arange(len(theta), dtype=dtype)[:, None]
        positions, basis = [], []
        for first, simplex in zip((0, n), simplices, strict=False):
            pivot, others = _largest(simplex), jnp.arange(n - 1, dtype=dtype)[:, None]
            # The last coordinate takes the pivot's place among the free ones.
            swapped = others == pivot
            rises = parameter == first + jnp.where(swapped, n - 1, others)[:, None]
            basis.append(rises.astype(dtype) - (parameter == first + pivot).astype(dtype))
            positions.append(jnp.where(swapped, simplex[-1], simplex[:-1]))
        axes = np.eye(len(theta) + 1, len(theta), dtype=dtype)[2 * n :, :, None]
        basis.append(jnp.broadcast_to(axes, (len(axes), *theta.shape)))
        return Chart(jnp.concatenate([*positions, box]), jnp.concatenate(basis))
