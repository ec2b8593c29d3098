"""Runs a traced formula in NumPy, where that is over before XLA could have compiled it.

XLA takes seconds to compile a quantile, and NumPy takes milliseconds to find a thousand. The choice
depends on sizes alone, so a call gives the same digits whatever came before it. The interpreter
reads JAX's traces, whose form may change with any release, so XLA takes over after any failure.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from rndjax._runtime.memory_maps import make_room_for_code

# The mean count of numbers in an operation's results, at which NumPy needs over half of the
# time that XLA takes to compile.
_MOST_NUMBERS = 1_000_000
MOST_CALLS = 4  # more mean a large panel, whose figures are worth compiling for
_calls_expected: ContextVar[tuple[float, int]] = ContextVar("calls", default=(np.inf, 1))
_log = logging.getLogger(__name__)


@partial(jax.jit, static_argnums=0)
def _compiled(formula: Callable[..., Any], *arguments: Any) -> Any:
    # One compilation for a whole formula, where an eager call would make one per operation.
    make_room_for_code()  # this line runs only when there are new shapes to compile for
    return formula(*arguments)


@lru_cache(256)
def _traced(formula: Callable[..., Any], structure: Any, *kinds: Any) -> Any:
    """The formula as a NumPy `Program` and the tree of its results, or None if there is none."""
    traced = _compiled.trace(formula, *jax.tree.unflatten(structure, kinds))
    try:
        from rndjax._runtime.interpreter.flattened import jaxpr_of
        from rndjax._runtime.interpreter.numpy_program import Program

        return Program(jaxpr_of(traced)), traced.out_tree
    except Exception as error:
        _log.info("XLA runs %s, which NumPy cannot: %r", formula, error)
        return None


@contextmanager
def expecting_calls(count: float, pieces: int = 1) -> Iterator[None]:
    """Allow `evaluate` to use NumPy, given that each formula will be called `count` times.

    Each of those calls may be made in several `pieces`.
    """
    token = _calls_expected.set((count, pieces))
    try:
        yield
    finally:
        _calls_expected.reset(token)


def calls_expected() -> float:
    """How often each formula will be called in all, which is endless outside `expecting_calls`."""
    return math.prod(_calls_expected.get())


def evaluate(formula: Callable[..., Any], *arguments: Any) -> Any:
    """Give `formula(*arguments)` by XLA, or by NumPy if within `expecting_calls` that is sooner."""
    (calls, pieces), (leaves, structure) = _calls_expected.get(), jax.tree.flatten(arguments)
    # What the formula calls in its turn is part of its trace.
    with expecting_calls(np.inf):
        if calls > MOST_CALLS or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return _compiled(formula, *arguments)
        leaves = list(map(np.asarray, leaves))
        kinds = (jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        program, results = _traced(formula, structure, *kinds) or (None, None)
        if program and calls * pieces * program.numbers <= _MOST_NUMBERS * program.operations:
            try:
                with np.errstate(all="ignore"):
                    return jax.tree.unflatten(results, program(*leaves))
            except Exception as error:
                _log.info("XLA runs %s, which failed in NumPy: %r", formula, error)
        return _compiled(formula, *jax.tree.unflatten(structure, leaves))
