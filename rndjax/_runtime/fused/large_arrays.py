"""Arrays that are too large for a node to stand for each element, and the loops over them.

Such an array is either `Held` in memory, or a `Formula` that waits for a loop to need its elements.
So a run of operations on arrays of one shape becomes one loop. A small array is a NumPy array of
nodes, and a constant one a NumPy array of numbers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import as_strided

from rndjax._runtime.fused.graph import BOOL, COUNT, INDEX, Graph, Node, NotFusable, Scratch

# An axis that is traced with this length has the graph's own when it runs. No other has it.
RAGGED = 211
Index: TypeAlias = Sequence[Node]  # a counter for each axis whose length is not 1


@dataclass(frozen=True, eq=False)
class Held:
    """An array in working memory, or in a table of constants that has this name.

    Attributes:
        cells: The position of each element, in a view that NumPy can rearrange without copying.
    """

    memory: Scratch | str
    cells: np.ndarray
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape

    @property
    def strides(self) -> list[int]:
        return [stride // self.cells.itemsize for stride in self.cells.strides]

    def viewed(self, rearrange: Callable[[np.ndarray], np.ndarray]) -> "Held":
        return replace(self, cells=rearrange(self.cells))

    def strided(self, shape: Sequence[int], strides: Sequence[int]) -> "Held":
        """The array that starts at the same element, and has these strides in cells."""
        size = self.cells.itemsize
        return self.viewed(lambda cells: as_strided(cells, shape, [size * n for n in strides]))


@dataclass(eq=False)
class Formula:
    """An array whose `element` at an index is worked out by the first loop that reads it.

    That loop also stores it, as `held`. The store is dropped if nothing loads from it.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    element: Callable[[Index], Node]
    held: Held | None = None


Value: TypeAlias = np.ndarray | Held | Formula


def squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def has_nodes(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


class Arrays:
    """Adds the loops over arrays to a graph."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.number = graph, cache(partial(graph.constant, dtype=COUNT))
        self._pending: dict[Formula, tuple[Node, Held]] = {}  # of the loop that is being built

    def length(self, traced: int) -> Node:
        return self.graph.length if traced == RAGGED else self.number(traced)

    def clamped(self, value: Node, highest: Node) -> Node:
        apply, zero = self.graph.apply, self.number(0)
        value = apply("convert", value, dtype=COUNT)
        value = apply("select", apply("lt", value, zero), zero, value)
        return apply("select", apply("gt", value, highest), highest, value)

    def position(self, index: Index, strides: Sequence[int]) -> Node:
        """The sum of counters times strides, which begins with those of the outer loops."""
        apply = self.graph.apply
        terms = [apply("mul", n, self.number(step)) for n, step in zip(index, strides, strict=True)]
        terms.sort(key=lambda term: term.scope.depth)
        return reduce(lambda *pair: apply("add", *pair), terms, self.number(0))

    def empty(self, shape: Sequence[int], dtype: np.dtype) -> Held:
        """New memory. A ragged axis is the outermost, so that no stride depends on its length."""
        if shape.count(RAGGED) > 1:
            raise NotFusable("an array has two ragged axes")
        size, order = math.prod(shape), sorted(range(len(shape)), key=lambda n: shape[n] != RAGGED)
        cells = np.arange(size).reshape([shape[axis] for axis in order])
        memory = Scratch(size // RAGGED if RAGGED in shape else size, dtype, RAGGED in shape)
        return Held(memory, cells.transpose(np.argsort(order)), dtype)

    def _slot(self, held: Held, index: Index) -> Node:
        lengths = zip(held.strides, held.shape, strict=True)
        return self.position(index, [stride for stride, length in lengths if length != 1])

    def load(self, held: Held, index: Index, further: Node | int = 0) -> Node:
        """The element that lies so many cells `further` than that at an index."""
        graph, slot, first = self.graph, self._slot(held, index), int(held.cells.flat[0])
        if isinstance(further, Node):
            slot, further = graph.apply("add", slot, further), 0
        if isinstance(held.memory, Scratch):
            return graph.load(held.memory, slot, first + further)
        slot = graph.apply("add", slot, self.number(first + further))
        if slot.is_constant:
            return graph.constant(graph.tables[held.memory][slot.detail], held.dtype)
        return graph.apply("convert", graph.read(held.memory, slot), dtype=held.dtype)

    def store(self, held: Held, index: Index, value: Node, further: int = 0) -> None:
        assert isinstance(held.memory, Scratch)
        first = int(held.cells.flat[0]) + further
        self.graph.store(held.memory, self._slot(held, index), first, value)

    def element(self, value: Held | Formula, index: Index) -> Node:
        """An element, within a call of `over` that visits each of the array's once."""
        if isinstance(value, Held):
            return self.load(value, index)
        if value.held:
            return self.load(value.held, index)
        if value not in self._pending:
            node, held = value.element(index), self.empty(value.shape, value.dtype)
            self.store(held, index, node)
            self._pending[value] = node, held
        return self._pending[value][0]

    def nest(
        self,
        lengths: Sequence[int],
        body: Callable[..., Sequence[Node] | None],
        start: Sequence[Node] = (),
    ) -> list[Node]:
        """Add loops that call `body(index, *values)` for the next values, and give the last."""
        order = sorted(range(len(lengths)), key=lambda axis: lengths[axis] != RAGGED)

        def level(counters: list[Node], *values: Node) -> Sequence[Node] | None:
            if len(counters) == len(lengths):
                return body([counters[order.index(axis)] for axis in range(len(order))], *values)
            stop = self.length(lengths[order[len(counters)]])
            return self.graph.counted(
                0, stop, lambda n, *rest: level([*counters, n], *rest), values
            )

        return list(level([], *start) or ())

    def over(self, shape: Sequence[int], body: Callable[[Index], Any]) -> None:
        """Add a loop over a shape, after which every formula that it read is held."""
        self.nest(squeezed(shape), body)
        for formula, (_, held) in self._pending.items():
            formula.held = held
        self._pending.clear()

    def copy(self, source: Value, target: Held) -> None:
        if has_nodes(source):
            assert isinstance(source, np.ndarray) and isinstance(target.memory, Scratch)
            for cell, node in zip(target.cells.flat, source.flat, strict=True):
                self.graph.store(target.memory, self.number(0), int(cell), node)
        elif target.cells.size:
            own = self.readable(source, target.shape)
            self.over(target.shape, lambda at: self.store(target, at, self.element(own, at)))

    def copied(self, value: Value, dtype: np.dtype) -> Held:
        self.copy(value, held := self.empty(value.shape, dtype))
        return held

    def held(self, value: Value) -> Held:
        """Put an array in memory, unless it is there."""
        if isinstance(value, Held):
            return value
        if isinstance(value, Formula):
            if not value.held:
                self.over(value.shape, lambda index: self.element(value, index) and None)
            assert value.held
            return value.held
        if (constants := self.constants(value)) is None:
            return self.copied(value, value.flat[0].dtype)
        for axis in range(constants.ndim):  # a table holds only the axes along which it changes
            if (constants == (first := constants.take([0], axis))).all():
                constants = first
        if RAGGED in constants.shape:
            raise NotFusable("a constant changes along the ragged axis")
        table = self.graph.table(constants.astype(INDEX) if constants.dtype == BOOL else constants)
        cells = np.arange(constants.size).reshape(constants.shape)
        return Held(table, np.broadcast_to(cells, value.shape), constants.dtype)

    def readable(self, value: Value, shape: Sequence[int]) -> Held | Formula:
        """An array broadcast to a shape, in a form that a loop over that can read."""
        if isinstance(value, Formula) and value.shape == tuple(shape):
            return value
        return self.held(value).viewed(lambda cells: np.broadcast_to(cells, shape))

    def constants(self, value: Value) -> np.ndarray | None:
        """An array's numbers, if they are known before the program runs."""
        if not isinstance(value, np.ndarray):
            return None
        if value.dtype != object or not value.size:
            return value
        if not all(node.is_constant for node in value.flat):
            return None
        return np.array([node.detail for node in value.flat]).reshape(value.shape)

    def nodes(self, value: Value) -> np.ndarray:
        """A node for each element of a small array."""
        if has_nodes(value):
            assert isinstance(value, np.ndarray)
            return value
        if isinstance(value, np.ndarray):
            nodes = [self.graph.constant(number, value.dtype) for number in value.flat]
        else:
            held = self.held(value)
            nodes = [
                self.load(held, [*map(self.number, index)])
                for index in np.ndindex(squeezed(held.shape))
            ]
        return np.array(nodes, object).reshape(value.shape)
