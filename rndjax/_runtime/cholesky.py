"""Cholesky's factor of a small matrix, in a call that the fused kernels know by its name."""

from functools import partial

import jax
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from rndjax._runtime.compiler import inlined
from rndjax._runtime.loops import entry, repeat, with_entry

_factor = partial(lax.linalg.cholesky, symmetrize_input=False)


def _by_library(matrix: Array) -> tuple[Array, Array]:
    factor, identity = _factor(matrix), np.eye(len(matrix))
    return factor, lax.linalg.triangular_solve(factor, identity, left_side=True, lower=True)


def _on_cpu(matrix: Array) -> tuple[Array, Array]:
    """Avoid batched LAPACK, which can deadlock, and its solver, which wakes the threads of BLAS."""
    factor, place = sequential_vmap(_factor)(matrix), np.arange(len(matrix))

    def substitute(index: Array, inverse: Array) -> Array:
        row = entry(factor, index)
        return with_entry(inverse, index, ((place == index) - row @ inverse) / entry(row, index))

    return factor, repeat(len(matrix), substitute, 0 * factor)


@jax.custom_jvp
@jax.jit
def cholesky_and_inverse(matrix: Array) -> tuple[Array, Array]:
    return lax.platform_dependent(matrix, cpu=_on_cpu, default=_by_library)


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
