"""JAX functions over a whole batch of distributions, in bounded memory and few compilations."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from rndjax._errors import InputError

_CELLS = 1 << 20  # results worked out at a time
_FEWEST_ROWS = 64


def over_rows(function: Callable[..., Any], *batches: Any, width: int = 1) -> Any:
    """`function(*batches)` in 64-bit mode, a block of rows at a time, as NumPy arrays.

    The leaves of `batches` have a row per chain on their first axis, and the results have it on
    their last, as broadcasting gives it. `width` is the number of results for each row.
    """
    size = len(jax.tree.leaves(batches)[0])
    most = 1 << max(_CELLS // max(width, 1), 1).bit_length() - 1
    block = min(most, max(_FEWEST_ROWS, 1 << (size - 1).bit_length()))

    def one_block(first: int) -> Any:
        rows = np.minimum(np.arange(first, first + block), size - 1)
        result = function(*jax.tree.map(lambda leaf: np.asarray(leaf)[rows], batches))
        return jax.tree.map(np.asarray, result)

    with jax.enable_x64(True):
        blocks = [one_block(first) for first in range(0, size, block)]
    return jax.tree.map(lambda *parts: np.concatenate(parts, -1)[..., :size], *blocks)


def levels(name: str, values: Any) -> np.ndarray:
    """One number or a list of them, as a vector."""
    try:
        vector = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        vector = np.array([np.nan])
    if vector.ndim > 1 or not len(vector) or np.isnan(vector).any():
        raise InputError(f"{name} must be a number or a flat list of numbers, with none missing")
    return vector
