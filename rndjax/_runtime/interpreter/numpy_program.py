"""Runs a traced function as a list of NumPy calls, without repeated or unused work."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress, repeat
from typing import Any

import numpy as np

from rndjax._runtime.interpreter.flattened import Flattened, Step
from rndjax._runtime.interpreter.numpy_primitives import VIEWS, prepared

_TURNS = 6  # that a loop is assumed to take
_LARGEST_FOLDED = 4096  # numbers in a result of constants, which is worked out once and kept


class Program:
    """The NumPy calls for the `wanted` results of a closed jaxpr; KeyError if one is lacking.

    `operations` counts those that XLA would have to compile, and `numbers` estimates how many
    numbers one run works out.
    """

    def __init__(self, closed: Any, wanted: Sequence[bool] | None = None) -> None:
        flat, chosen = Flattened(closed), wanted or repeat(True)
        self.operations, self.numbers = 0, 0.0
        self._values, self._outputs = flat.values, list(compress(flat.outputs, chosen))
        self._steps: list[tuple] = []
        for step, used, last_used in flat.steps_for(self._outputs):
            self._append(step, used, last_used)

    def _append(self, step: Step, used: list[bool], last_used: set[int]) -> None:
        equation, values = step.equation, self._values
        function, kinds = self._function(equation, used), [each.aval for each in equation.outvars]
        if equation.primitive.multiple_results:
            made = [(at, kind.dtype) for at, kind in zip(step.results, kinds, strict=True)]
            self._steps.append((function, step.operands, [*compress(made, used)], None, last_used))
        elif kinds[0].size <= _LARGEST_FOLDED and all(values[n] is not None for n in step.operands):
            with np.errstate(all="ignore"):
                result = function(*(values[place] for place in step.operands))
            values[step.results[0]] = np.asarray(result, kinds[0].dtype)
        else:
            self._steps.append((function, step.operands, *step.results, kinds[0].dtype, last_used))

    def _inner(self, closed: Any, runs: float, wanted: Sequence[bool] | None = None) -> "Program":
        inner = Program(closed, wanted)
        self.operations += inner.operations
        self.numbers += runs * inner.numbers
        return inner

    def _function(self, equation: Any, used: list[bool]) -> Callable[..., Any]:
        """Make the function that turns an equation's operands into its `used` results."""
        name, given = equation.primitive.name, equation.params
        if name == "cond":
            share = 1 / len(given["branches"])
            ways = [self._inner(branch, share, used) for branch in given["branches"]]
            return lambda which, *operands: ways[which](*operands)
        function: Callable[..., Any]
        if name == "while" and not given["cond_jaxpr"].out_avals[0].shape:
            test, body = (self._inner(given[f"{part}_jaxpr"], _TURNS) for part in ("cond", "body"))
            function = partial(_while, test, body, given["cond_nconsts"], given["body_nconsts"])
        elif name == "scan" and not given["reverse"]:
            body = self._inner(given["jaxpr"], given["length"])
            function = partial(_scan, body, given["length"], _scanned_count(equation), len(used))
        else:
            function = prepared(equation)
            self.operations += 1
            self.numbers += (name not in VIEWS) * sum(each.aval.size for each in equation.outvars)
        if equation.primitive.multiple_results:
            return lambda *operands: compress(function(*operands), used)
        return function

    def __call__(self, *arguments: np.ndarray) -> list[np.ndarray]:
        values = [*arguments, *self._values[len(arguments) :]]
        value_at, as_array = values.__getitem__, np.asarray
        for function, operands, made, dtype, last_used in self._steps:
            if dtype is not None:
                values[made] = as_array(function(*map(value_at, operands)), dtype)
            else:
                results = function(*map(value_at, operands))
                for (place, own), result in zip(made, results, strict=True):
                    values[place] = as_array(result, own)
            for place in last_used:
                values[place] = None
        return list(map(value_at, self._outputs))


def _while(
    condition: Program, body: Program, for_condition: int, for_body: int, *operands: np.ndarray
) -> Sequence[np.ndarray]:
    fixed = for_condition + for_body
    state: Sequence[np.ndarray] = operands[fixed:]
    while condition(*operands[:for_condition], *state)[0]:
        state = body(*operands[for_condition:fixed], *state)
    return state


def _scanned_count(equation: Any) -> int:
    """The number of a scan's operands that it takes a row at a time.

    Their shapes tell, whereas the parameters that count them differ between releases of JAX.
    """
    body = equation.params["jaxpr"]
    if any(a.aval.ndim != b.ndim for a, b in zip(equation.outvars, body.out_avals, strict=True)):
        raise KeyError("a scan that stacks its results")
    return sum(a.aval.ndim != b.ndim for a, b in zip(equation.invars, body.in_avals, strict=True))


def _scan(
    body: Program, turns: int, scanned: int, carried: int, *operands: np.ndarray
) -> Sequence[np.ndarray]:
    fixed = len(operands) - scanned - carried
    state: Sequence[np.ndarray] = operands[fixed : fixed + carried]
    for turn in range(turns):
        rows = (each[turn, ...] for each in operands[fixed + carried :])
        state = body(*operands[:fixed], *state, *rows)
    return state
