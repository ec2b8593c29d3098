"""Cholesky's factor of a small matrix, in a call that the fused kernels know by its name."""

import jax
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from rndjax._runtime.compiler import inlined


def _by_library(matrix: Array) -> tuple[Array, Array]:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return factor, lax.linalg.triangular_solve(
        factor, np.eye(len(matrix)), left_side=True, lower=True
    )


@jax.custom_jvp
@jax.jit
def cholesky_and_inverse(matrix: Array) -> tuple[Array, Array]:
    # Batched calls to LAPACK from two threads can deadlock a CPU.
    return lax.platform_dependent(matrix, cpu=sequential_vmap(_by_library), default=_by_library)


@cholesky_and_inverse.defjvp
def _factor_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    factor, inverse = cholesky_and_inverse(*primals)
    lower = (np.tri(len(factor)) - np.eye(len(factor)) / 2) * (inverse @ tangents[0] @ inverse.T)
    return (factor, inverse), (factor @ lower, -lower @ inverse)


def factored(matrix: Array) -> tuple[Array, Array]:
    """The lower triangular L whose L Lᵀ is a positive definite matrix, and the inverse of L."""
    with inlined(False):
        return cholesky_and_inverse(matrix)


def diagonal(matrix: Array) -> Array:
    """A square matrix's diagonal. That of `jax.numpy` takes another form on each platform."""
    return matrix.at[np.diag_indices(len(matrix))].get(
        mode="promise_in_bounds", wrap_negative_indices=False
    )
