"""Compiles a JAX function of one row of some arrays, into a kernel that runs a vector of rows."""

import logging
import math
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import ShapeDtypeStruct

from rndjax._runtime.compiler import tracing
from rndjax._runtime.fused.graph import COUNT, INDEX, Graph, Node, NotFusable
from rndjax._runtime.fused.large_arrays import RAGGED, Arrays, Formula, Index, squeezed
from rndjax._runtime.fused.linear_algebra import SHORTEST
from rndjax._runtime.fused.machine_code import Loaded, object_code, processor, vector_width
from rndjax._runtime.fused.translate import Translator
from rndjax._runtime.interpreter.flattened import jaxpr_of
from rndjax._runtime.kernel_store import Subject, stored

Shapes = Sequence[tuple[int, ...]]  # of one row; a ragged array's begins with RAGGED
_LARGEST_UNROLLED = 5


def _buffers(arguments: int, results: int) -> dict[str, type]:
    """Each lane's `row`, and where that lies among the entries of the ragged arrays."""
    names = *(f"in{n}" for n in range(arguments)), *(f"out{n}" for n in range(results))
    return dict.fromkeys(("row", "first", "count"), np.int32) | dict.fromkeys(names, np.float64)


def _graph(program: Any) -> Graph:
    graph = Graph(_buffers(len(program.in_avals), len(program.out_avals)), vector_width(float))
    translator, apply = Translator(graph, _LARGEST_UNROLLED), graph.apply
    arrays: Arrays = translator.arrays
    row = graph.read("row", graph.lane)
    first, count = (graph.read(name, row) for name in ("first", "count"))
    longest = apply("convert", apply("greatest", count), dtype=COUNT)
    if any(RAGGED in kind.shape for kind in program.in_avals):
        graph.length = translator.elementwise.on_max(longest, arrays.number(SHORTEST))

    def place(shape: tuple[int, ...], index: Index) -> Node:
        """Where an element lies in its buffer. Beyond its count, a row repeats its last entry."""
        entry, lengths, counters = row, squeezed(shape), list(index)
        if lengths[:1] == (RAGGED,):
            own = apply("convert", counters.pop(0), dtype=INDEX)
            last = apply("sub", count, graph.constant(1, INDEX))
            entry, lengths = (
                apply("add", first, translator.elementwise.on_min(own, last)),
                lengths[1:],
            )
        strides = [math.prod(lengths[axis + 1 :]) for axis in range(len(lengths))]
        within = apply("convert", arrays.position(counters, strides), dtype=INDEX)
        return apply("add", apply("mul", entry, graph.constant(math.prod(lengths), INDEX)), within)

    def argument(name: str, kind: Any) -> Any:
        if not kind.size:
            return np.zeros(kind.shape)
        own = Formula(kind.shape, kind.dtype, lambda at: graph.read(name, place(kind.shape, at)))
        return arrays.held(own)

    def write(name: str, shape: tuple[int, ...], result: Any) -> None:
        held = arrays.held(result)

        def one(index: Index) -> None:
            if shape[:1] == (RAGGED,):  # backwards, so that a row's last entry overwrites padding
                last = apply("sub", graph.length, arrays.number(1))
                index = [apply("sub", last, index[0]), *index[1:]]
            graph.write(name, place(shape, index), arrays.load(held, index))

        arrays.over(shape, one)

    given = [argument(f"in{n}", kind) for n, kind in enumerate(program.in_avals)]
    for n, result in enumerate(translator.run(program, given)):
        if math.prod(result.shape):
            write(f"out{n}", result.shape, result)
    return graph


class RowKernel:
    """Machine code for a function of one row.

    Attributes:
        results: A pytree of the shapes and types of the function's results.
    """

    def __init__(self, code: bytes, arguments: int, results: Any) -> None:
        self.results, self._kinds = results, jax.tree.leaves(results)
        self._run = Loaded(code, _buffers(arguments, len(self._kinds)))

    def __call__(self, arguments: Sequence[np.ndarray], counts: np.ndarray) -> Any:
        """Run every row. Those of a ragged array lie end to end, with these `counts` of entries."""
        first, entries = counts.cumsum() - counts, counts.sum()
        found = [
            np.empty((entries, *own[1:]) if own[:1] == (RAGGED,) else (len(counts), *own))
            for own in (kind.shape for kind in self._kinds)
        ]
        if max(each.size for each in (*arguments, *found)) > np.iinfo(INDEX).max:
            raise ValueError("an array is too large for one call of a fused kernel")
        # Rows of like length share a vector, so that little of the work is padding.
        places = (each.astype(INDEX) for each in (counts.argsort(kind="stable"), first, counts))
        given = (np.ascontiguousarray(each, float) for each in arguments)
        self._run(len(counts), max(counts.max(), SHORTEST), *places, *given, *found)
        typed = (
            each.astype(kind.dtype, copy=False)
            for each, kind in zip(found, self._kinds, strict=True)
        )
        return jax.tree.unflatten(jax.tree.structure(self.results), typed)


def row_kernel(
    subject: Subject, name: str, function: Callable[..., Any], shapes: Shapes
) -> RowKernel | None:
    """Compile a function of float arrays, or load it from the store, where `name` identifies it.

    It gives None if only XLA can compile the function.
    """

    def compile_now() -> bytes:
        try:
            with tracing:
                traced = jax.jit(function).trace(*(ShapeDtypeStruct(own, float) for own in shapes))
                graph = _graph(jaxpr_of(traced))
            code = object_code(graph)
        except NotFusable as error:
            logging.getLogger(__name__).info("XLA runs %s of %s: %s", name, subject, error)
            return b""
        results = jax.tree.map(lambda own: ShapeDtypeStruct(own.shape, own.dtype), traced.out_info)
        return pickle.dumps((code, len(shapes), results))

    found = stored(subject, (name, processor()), compile_now)
    return RowKernel(*pickle.loads(found)) if found else None
