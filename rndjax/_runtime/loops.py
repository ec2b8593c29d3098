"""Loops that spare XLA a check of each index, and an accelerator a wait at each turn."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from rndjax._runtime.devices import find_devices, shape_for

_TURNS = 6  # between two tests, for each of which an accelerator waits for its host


def repeat(times: Array | int, body: Callable[[Array, Any], Any], state: Any) -> Any:
    def step(carried: tuple[Array, Any]) -> tuple[Array, Any]:
        return carried[0] + 1, body(*carried)

    return lax.while_loop(lambda carried: carried[0] < times, step, (jnp.int32(0), state))[1]


def repeat_while(condition: Callable[[Any], Array], body: Callable[[Any], Any], state: Any) -> Any:
    """Do as `lax.while_loop` does, for a body that changes nothing once the condition fails."""
    if not shape_for(find_devices()[0]).accelerator:
        return lax.while_loop(condition, body, state)
    return lax.while_loop(condition, partial(repeat, _TURNS, lambda _, each: body(each)), state)


def entry(array: Array, index: Array, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def with_entry(array: Array, index: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)
