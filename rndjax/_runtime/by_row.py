"""Runs a formula for a batch as a fused kernel, with a row of the batch in each lane."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from rndjax._runtime.by_chain import fused_by_chain
from rndjax._runtime.devices import find_devices
from rndjax._runtime.interpreter.short_formulas import calls_expected, evaluate, expecting_calls

FEWEST_COMPILED = 4096  # rows in all the calls to come; NumPy is done with fewer before that


@dataclass(frozen=True, repr=False)
class _Formula:
    """A function, and the axis that the rows are on in each of its arguments and in its results."""

    function: Callable[..., Any]
    axes: tuple[int, ...]
    result_axis: int
    is_built_in = True

    def __repr__(self) -> str:
        return repr(
            (self.function.__module__, self.function.__qualname__, self.axes, self.result_axis)
        )


def _of_row(formula: _Formula, *arguments: Any) -> Any:
    batches = (
        jax.tree.map(lambda leaf, axis=axis: jnp.expand_dims(leaf, axis), each)
        for each, axis in zip(arguments, formula.axes, strict=True)
    )
    with expecting_calls(np.inf):
        found = formula.function(*batches)
    return jax.tree.map(
        lambda leaf: leaf.squeeze(formula.result_axis) if np.ndim(leaf) else leaf, found
    )


def _is_ours(item: Any) -> bool:
    return item.__module__.partition(".")[0] in ("rndjax", "builtins")


def _holds_ours(structure: PyTreeDef) -> bool:
    node = structure.node_data()
    return not node or (_is_ours(node[0]) and all(map(_holds_ours, structure.children())))


def evaluate_rows(
    function: Callable[..., Any],
    rows: int,
    axes: tuple[int, ...],
    result_axis: int,
    *arguments: Any,
) -> Any:
    """Do as `evaluate` does, or fuse the formula if enough rows are expected and it is our own.

    Each argument has its rows on the axis 0, or on the axis -1, where it may also be broadcast.
    """

    def rows_first(leaf: Any, axis: int) -> np.ndarray:
        if not axis:
            return np.asarray(leaf)
        return np.moveaxis(np.broadcast_to(leaf, (*np.shape(leaf)[:-1], rows)), -1, 0)

    leaves, structure = jax.tree.flatten(arguments)
    if (
        FEWEST_COMPILED <= rows * calls_expected() < np.inf
        and _is_ours(function)
        and "<" not in function.__qualname__  # a closure's name would not identify it
        and _holds_ours(structure)
        and not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
        and all(np.asarray(leaf).dtype == float for leaf in leaves)
        and all(np.shape(leaf)[:1] == (rows,) for leaf in jax.tree.leaves(arguments[0]))
    ):
        moved = (
            jax.tree.map(lambda leaf, axis=axis: rows_first(leaf, axis), each)
            for each, axis in zip(arguments, axes, strict=True)
        )
        found = fused_by_chain(
            find_devices()[0], _of_row, _Formula(function, axes, result_axis), *moved
        )
        if found is not None:
            return jax.tree.map(lambda leaf: np.moveaxis(leaf, 0, result_axis), found)
    return evaluate(function, *arguments)
