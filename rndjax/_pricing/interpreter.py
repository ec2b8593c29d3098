"""Runs a traced formula in NumPy, where that is over before XLA could have compiled it.

XLA takes seconds to compile a quantile, and NumPy takes milliseconds to find a thousand. The choice
depends on sizes alone, so a call gives the same digits whatever came before it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from itertools import compress, repeat
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from rndjax._pricing.memory_maps import make_room_for_code
from rndjax._pricing.numpy_primitives import CALLS, PRIMITIVES, VIEWS

# The mean count of numbers in an operation's results, at which NumPy needs over half of the
# time that XLA takes to compile.
_MOST_NUMBERS = 1_000_000
_MOST_CALLS = 4  # more mean a large panel, whose figures are worth compiling for
_TURNS = 6  # that a loop is assumed to take
_calls_expected: ContextVar[float] = ContextVar("calls_expected", default=np.inf)


def _dtype(variable: Any) -> np.dtype:
    return variable.aval.dtype


class _Program:
    """The operations of a closed jaxpr that its `wanted` results need. KeyError if NumPy lacks one.

    Attributes:
        operations, numbers: How many there are to compile, and how many numbers a run works out.
    """

    def __init__(self, closed: Any, wanted: Sequence[bool] | None = None) -> None:
        jaxpr: Any = closed.jaxpr
        self.operations, self.numbers = 0, 0.0
        constants = map(np.asarray, closed.consts)
        self._fixed = dict(zip(map(id, jaxpr.constvars), constants, strict=True))
        self._inputs = list(map(id, jaxpr.invars))
        self._outputs = self._names(list(compress(jaxpr.outvars, wanted or repeat(True))))
        needed, self._steps = set(self._outputs), []
        for equation in reversed(jaxpr.eqns):
            if equation.effects:
                raise KeyError(equation.primitive.name)
            if any(used := [id(each) in needed for each in equation.outvars]):
                operands = self._names(equation.invars)
                made = [(id(each), _dtype(each)) for each in compress(equation.outvars, used)]
                last_used = set(operands) - needed
                self._steps.append((self._operation(equation, used), operands, made, last_used))
                needed.update(operands)
        self._steps.reverse()

    def _names(self, variables: Sequence[Any]) -> list[int]:
        for each in variables:
            if isinstance(each, Literal):
                self._fixed[id(each)] = np.asarray(each.val, _dtype(each))
        return list(map(id, variables))

    def _inner(self, closed: Any, runs: float, wanted: Sequence[bool] | None = None) -> "_Program":
        inner = _Program(closed, wanted)
        self.operations += inner.operations
        self.numbers += runs * inner.numbers
        return inner

    def _operation(self, equation: Any, used: list[bool]) -> Callable[..., Iterable[np.ndarray]]:
        """It gives the `used` results alone."""
        name, given = equation.primitive.name, equation.params
        if name in CALLS:
            return self._inner(given[CALLS[name]], 1, used)
        if name == "cond":
            share = 1 / len(given["branches"])
            ways = [self._inner(branch, share, used) for branch in given["branches"]]
            return lambda which, *operands: ways[which](*operands)
        if name == "while" and not given["cond_jaxpr"].out_avals[0].shape:
            test, body = (self._inner(given[f"{part}_jaxpr"], _TURNS) for part in ("cond", "body"))
            function = partial(_while, test, body, given["cond_nconsts"], given["body_nconsts"])
        elif name == "scan" and given["num_carry"] == len(used) and not given["reverse"]:
            body = self._inner(given["jaxpr"], given["length"])
            function = partial(_scan, body, given["length"], given["num_consts"], len(used))
        else:
            function = partial(PRIMITIVES[name], **given)
            self.operations += 1
            self.numbers += (name not in VIEWS) * sum(each.aval.size for each in equation.outvars)
        if equation.primitive.multiple_results:
            return lambda *operands: compress(function(*operands), used)
        return lambda *operands: [function(*operands)]

    def __call__(self, *arguments: np.ndarray) -> list[np.ndarray]:
        values = self._fixed | dict(zip(self._inputs, arguments, strict=True))
        for operation, operands, made, last_used in self._steps:
            results = operation(*[values[name] for name in operands])
            for (name, dtype), result in zip(made, results, strict=True):
                values[name] = np.asarray(result, dtype)
            for name in last_used:
                del values[name]
        return [values[name] for name in self._outputs]


def _while(
    condition: _Program, body: _Program, for_condition: int, for_body: int, *operands: np.ndarray
) -> Sequence[np.ndarray]:
    fixed = for_condition + for_body
    state: Sequence[np.ndarray] = operands[fixed:]
    while condition(*operands[:for_condition], *state)[0]:
        state = body(*operands[for_condition:fixed], *state)
    return state


def _scan(
    body: _Program, turns: int, fixed: int, carried: int, *operands: np.ndarray
) -> Sequence[np.ndarray]:
    state: Sequence[np.ndarray] = operands[fixed : fixed + carried]
    for turn in range(turns):
        rows = (each[turn, ...] for each in operands[fixed + carried :])
        state = body(*operands[:fixed], *state, *rows)
    return state


@partial(jax.jit, static_argnums=0)
def _compiled(formula: Callable[..., Any], *arguments: Any) -> Any:
    # One compilation for a whole formula, where an eager call would make one per operation.
    make_room_for_code()  # this line runs only when there are new shapes to compile for
    return formula(*arguments)


@lru_cache(256)
def _traced(
    formula: Callable[..., Any], structure: Any, *kinds: Any
) -> tuple[_Program | None, Any]:
    """The formula's program, if NumPy can run it, and the structure of its results."""
    traced = _compiled.trace(formula, *jax.tree.unflatten(structure, kinds))
    try:
        # `lojax` spells out the operations that JAX builds from others, such as a root.
        return _Program(traced.lojax.jaxpr), traced.out_tree
    except (KeyError, AttributeError):  # the second if a later JAX lays out its traces otherwise
        return None, None


@contextmanager
def expecting_calls(count: float) -> Iterator[None]:
    """Let `evaluate` give NumPy arrays, where each formula will be called about so often."""
    token = _calls_expected.set(count)
    try:
        yield
    finally:
        _calls_expected.reset(token)


def evaluate(formula: Callable[..., Any], *arguments: Any) -> Any:
    """`formula(*arguments)`: compiled, unless within `expecting_calls` NumPy is sooner."""
    calls, (leaves, structure) = _calls_expected.get(), jax.tree.flatten(arguments)
    # What the formula calls in its turn is part of its trace.
    with expecting_calls(np.inf):
        if calls <= _MOST_CALLS and not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            leaves = list(map(np.asarray, leaves))
            kinds = (jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
            program, results = _traced(formula, structure, *kinds)
            if program and calls * program.numbers <= _MOST_NUMBERS * program.operations:
                with np.errstate(all="ignore"):
                    return jax.tree.unflatten(results, program(*leaves))
        return _compiled(formula, *jax.tree.unflatten(structure, leaves))
