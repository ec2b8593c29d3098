"""Adds a JAX function to a graph, one equation of its trace after another."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax import ShapeDtypeStruct
from jax.extend.core import ClosedJaxpr

from rndjax._runtime.fused.graph import BOOL, Graph, Node, NotFusable
from rndjax._runtime.fused.large_arrays import RAGGED, Arrays, Formula, Held, Index, Value
from rndjax._runtime.fused.looped import KEPT_CALL, Looped
from rndjax._runtime.fused.unrolled import ComputedIndex, Elementwise, unrolled_rule
from rndjax._runtime.interpreter.flattened import Flattened, jaxpr_of
from rndjax._runtime.interpreter.numpy_primitives import PRIMITIVES

_TYPES = set(map(np.dtype, (bool, np.int32, np.int64, np.float32, np.float64)))
_MOST_TURNS = 64  # of a loop that is written out


def call(graph: Graph, function: Callable[..., Any], *arguments: Any) -> Any:
    """Add a function of nodes or `Held` arrays to the graph, and give its one result's nodes.

    Every array is unrolled that can be, which lets the graph drop the zeros of a sparse Jacobian.
    """
    values = [each if isinstance(each, Held) else np.asarray(each) for each in arguments]
    types = [
        ShapeDtypeStruct(each.shape, (each if isinstance(each, Held) else each.flat[0]).dtype)
        for each in values
    ]
    with jax.enable_x64(True):
        translator = Translator(graph, 512)
        (result,) = translator.run(jaxpr_of(jax.jit(function).trace(*types)), values)
        return translator.arrays.nodes(result)[()]


def _flat(arrays: Sequence[np.ndarray]) -> list[Node]:
    return [node for array in arrays for node in array.flat]


class Translator:
    """Unrolls the operations on arrays of at most `largest` elements, and loops over the rest."""

    def __init__(self, graph: Graph, largest: int) -> None:
        self.graph, self.largest = graph, largest
        self.arrays, self.elementwise = Arrays(graph), Elementwise(graph)
        self.looped = Looped(self.arrays, self.elementwise)
        self._flattened = cache(partial(Flattened, kept=[KEPT_CALL]))

    def _is_small(self, array: Any) -> bool:
        return RAGGED not in array.shape and math.prod(array.shape) <= self.largest

    def run(self, program: ClosedJaxpr, arguments: Sequence[Value]) -> list[Value]:
        trace = self._flattened(program)
        values = [*arguments, *trace.values[len(arguments) :]]
        for (equation, operands, places), *_ in trace.steps_for(trace.outputs):
            kinds = [variable.aval for variable in equation.outvars]
            if unknown := [kind for kind in kinds if getattr(kind, "dtype", None) not in _TYPES]:
                raise NotFusable(f"an array is {unknown[0]}")
            if self.graph.length.is_constant and any(RAGGED in kind.shape for kind in kinds):
                raise NotFusable("an axis would be taken for a ragged one")
            name, inputs = equation.primitive.name, [values[place] for place in operands]
            results = self._results(name, kinds, inputs, equation.params)
            results = results if isinstance(results, list | tuple) else [results]
            for place, kind, result in zip(places, kinds, results, strict=True):
                if not isinstance(result, Held | Formula):
                    result = np.asarray(result)
                    result = result if result.dtype == object else result.astype(kind.dtype)
                values[place] = result if kind.size else np.zeros(kind.shape, kind.dtype)
        return [values[place] for place in trace.outputs]

    def _results(self, name: str, kinds: list, operands: list[Value], parameters: dict) -> Any:
        if name in ("while", "cond"):
            return getattr(self, f"_{name}")(kinds, operands, **parameters)
        if not any(kind.size for kind in kinds):
            return [np.zeros(kind.shape) for kind in kinds]
        if name in PRIMITIVES and not any(RAGGED in each.shape for each in (*kinds, *operands)):
            constants = list(map(self.arrays.constants, operands))
            if all(each is not None for each in constants):
                with np.errstate(all="ignore"):
                    return PRIMITIVES[name](*constants, **parameters)
        is_small = all(map(self._is_small, (*kinds, *operands)))
        if is_small and (rule := unrolled_rule(self.elementwise, name, parameters)):
            return rule(*map(self.arrays.nodes, operands))
        return self.looped.result(name, kinds[0], operands, parameters)

    def _outside_loop(self, values: Sequence[Value]) -> list[Value]:
        """Work out what a loop reads before it begins, since it may take no turn or many."""
        return [
            (self.arrays.nodes if self._is_small(each) else self.arrays.held)(each)
            if isinstance(each, Formula | Held)
            else each
            for each in values
        ]

    def _loop(
        self,
        condition: Callable[[list[Value]], Value],
        step: Callable[[list[Value]], list[Value]],
        start: Sequence[Value],
        dtypes: Sequence[np.dtype],
    ) -> list[Value]:
        """Add a loop that carries its small arrays as nodes, and its large ones in memory."""
        arrays, graph, going = self.arrays, self.graph, list[Node]()
        first: list[Any] = [
            arrays.nodes(each) if self._is_small(each) else arrays.copied(each, dtype)
            for each, dtype in zip(start, dtypes, strict=True)
        ]
        memories = [each.memory for each in first if isinstance(each, Held)]

        def state_of(nodes: list[Node]) -> list[Value]:
            rest = iter(nodes)
            return [
                each
                if isinstance(each, Held)
                else np.array([next(rest) for _ in each.flat], object).reshape(each.shape)
                for each in first
            ]

        def test(nodes: list[Node]) -> Node:
            going[:] = [arrays.nodes(condition(state_of(nodes))).item()]
            return going[0]

        def update(old: Held, new: Held, index: Index) -> None:
            value = arrays.load(new, index)
            if going[0].varies:
                value = graph.apply("select", going[0], value, arrays.load(old, index))
            arrays.store(old, index, value)

        def advance(nodes: list[Node]) -> list[Node]:
            pairs = list(zip(first, step(state_of(nodes)), strict=True))
            small = [arrays.nodes(new) for old, new in pairs if not isinstance(old, Held)]
            large = [(a, arrays.held(b)) for a, b in pairs if isinstance(a, Held) and a is not b]
            # All the new values are set aside before any old one is overwritten.
            for old, new in [
                (old, arrays.copied(new, new.dtype) if new.memory in memories else new)
                for old, new in large
            ]:
                arrays.over(old.shape, partial(update, old, new))
            return _flat(small)

        nodes = _flat([each for each in first if not isinstance(each, Held)])
        varying = [node.dtype.kind == "f" for node in nodes] if memories else None
        return state_of(graph.loop(test, advance, nodes, varying))

    def _while(
        self,
        kinds: list,
        operands: list[Value],
        *,
        cond_jaxpr: ClosedJaxpr,
        body_jaxpr: ClosedJaxpr,
        cond_nconsts: int,
        body_nconsts: int,
    ) -> list[Value]:
        fixed = self._outside_loop(operands[: cond_nconsts + body_nconsts])
        state = operands[len(fixed) :]

        def condition(state: list[Value]) -> Value:
            return self.run(cond_jaxpr, [*fixed[:cond_nconsts], *state])[0]

        def step(state: list[Value]) -> list[Value]:
            return self.run(body_jaxpr, [*fixed[cond_nconsts:], *state])

        if cond_jaxpr.out_avals[0].shape:
            raise NotFusable("a loop's condition is an array")
        try:
            return self._loop(condition, step, state, [kind.dtype for kind in kinds])
        except ComputedIndex:  # written out turn by turn, the loop's counter is known
            pass
        for _ in range(_MOST_TURNS):
            if (going := self.arrays.constants(condition(state))) is None:
                break
            if not going:
                return state
            state = step(state)
        raise NotFusable("a long loop computes an index")

    def _cond(
        self, kinds: list, operands: list[Value], *, branches: Sequence[ClosedJaxpr], **_: Any
    ) -> list[Value]:
        """Run the first branch, and then the second if any lane takes that."""
        which, *given = self._outside_loop(operands)
        if (known := self.arrays.constants(which)) is not None:
            return self.run(branches[int(known)], given)
        if len(branches) != 2:
            raise NotFusable("there are more than two branches")
        pending = self.graph.apply("convert", self.arrays.nodes(which).item(), dtype=BOOL)
        return self._loop(
            lambda state: state[0],
            lambda _: [np.array(False), *self.run(branches[1], given)],
            [np.asarray(pending), *self.run(branches[0], given)],
            [BOOL, *(kind.dtype for kind in kinds)],
        )[1:]
