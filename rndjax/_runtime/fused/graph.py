"""A program on single numbers, each of which is a vector of lanes wherever lanes can differ in it.

It is simplified as it is built: constants are folded, a repeated operation is made once, and an
operation goes outside every loop that it does not depend on.
"""

from __future__ import annotations

import zlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from operator import or_
from typing import Any

import numpy as np

from rndjax._runtime.interpreter.numpy_primitives import PRIMITIVES

BOOL, INDEX = np.dtype(bool), np.dtype(np.int32)
COUNT = np.dtype(np.int64)  # of the counters of loops over arrays, and the positions in those
_MOST_NODES = 200_000  # beyond this XLA's loops compile sooner
_COMPARISONS = {"eq", "ne", "lt", "le", "gt", "ge"}
# The primitives that are one operation of a graph.
OPERATIONS = _COMPARISONS | {"add", "sub", "mul", "div", "neg", "abs", "sqrt", "and", "or", "not"}
OPERATIONS |= {"shift_left", "shift_right_arithmetic", "floor"}
_FOLDS = {name: PRIMITIVES[name] for name in OPERATIONS} | {"convert": PRIMITIVES["copy"]}
_COMMUTATIVE = {"add", "mul", "and", "or", "eq", "ne"}


class NotFusable(Exception):
    """The function uses something that only XLA can compile."""


@dataclass(eq=False, slots=True)
class Node:
    """An operation of the graph, whose result is one number in each lane.

    Attributes:
        detail: A constant's value, or the name of the buffer that is read or written.
        varies: Whether lanes can differ in it.
    """

    number: int
    operation: str
    dtype: np.dtype
    operands: tuple[Node, ...]
    scope: Loop
    varies: bool
    detail: Any = None
    is_constant: bool = False

    def equals(self, value: float) -> bool:
        return self.is_constant and self.detail == value


@dataclass(eq=False)
class Loop:
    """A loop that runs `head`, then `body` and `head` again while any lane meets `condition`.

    A value that it carries is a node whose operands are its first value and its next.
    """

    depth: int
    parent: Loop | None = None
    carried: list[Node] = field(default_factory=list)
    head: list[Node | Loop] = field(default_factory=list)
    body: list[Node | Loop] = field(default_factory=list)
    condition: Node | None = None


@dataclass(eq=False)
class Scratch:
    """Working memory of so many cells, each of which holds a number for every lane.

    Attributes:
        is_ragged: Whether it has that many for each unit of the graph's `length`.
        triangle: The first cell and the two strides of an upper triangular matrix in it.
    """

    size: int
    dtype: np.dtype
    is_ragged: bool = False
    triangle: tuple[int, int, int] | None = None


class Graph:
    """A program under construction. It reads and writes buffers: flat arrays that lanes share.

    Attributes:
        width: The number of lanes in a vector.
        tables: The buffers that are constant, and so are part of the program.
        length: That of ragged arrays. It must be the same in all the lanes of a vector.
    """

    def __init__(self, buffers: dict[str, type], width: int) -> None:
        self.buffers = {name: np.dtype(dtype) for name, dtype in buffers.items()}
        self.width = width
        self.tables: dict[str, np.ndarray] = {}
        self.root = self._scope = Loop(0)
        self.effects: list[Node] = []
        self._known: dict[Hashable, Node] = {}
        self._count = 0
        self.lane = self._node("lane", INDEX, (), self.root, True)
        self.length = self.constant(0, COUNT)

    def _node(
        self,
        operation: str,
        dtype: np.dtype,
        operands: tuple[Node, ...],
        scope: Loop,
        varies: bool,
        detail: Any = None,
    ) -> Node:
        self._count += 1
        if self._count > _MOST_NODES:
            raise NotFusable("the function is too long")
        scope.body.append(
            node := Node(self._count, operation, dtype, operands, scope, varies, detail)
        )
        return node

    def constant(self, value: Any, dtype: Any) -> Node:
        value = np.dtype(dtype).type(value)
        key = value.dtype, value.tobytes()
        if (node := self._known.get(key)) is None:
            node = self._node("constant", value.dtype, (), self.root, False, value)
            self._known[key], node.is_constant = node, True
        return node

    def apply(self, operation: str, *operands: Node, dtype: np.dtype | None = None) -> Node:
        """Add the operation that has this name in JAX. Only a conversion needs `dtype`."""
        if dtype is None:
            dtype = BOOL if operation in _COMPARISONS else operands[-1].dtype
        if operation in _COMMUTATIVE and operands[0].number > operands[1].number:
            operands = operands[::-1]
        key = operation, dtype, operands
        if (node := self._known.get(key)) is None:
            node = self._simplified(operation, dtype, operands)
            if node is None:
                scope, varies = self.root, False
                for each in operands:
                    scope = each.scope if each.scope.depth > scope.depth else scope
                    varies |= each.varies
                node = self._node(
                    operation, dtype, operands, scope, varies and operation != "greatest"
                )
            self._known[key] = node
        return node

    def _simplified(self, operation: str, dtype: np.dtype, nodes: tuple[Node, ...]) -> Node | None:
        first, last = nodes[0], nodes[-1]
        if operation in _FOLDS and first.is_constant and last.is_constant:
            with np.errstate(all="ignore"):
                return self.constant(_FOLDS[operation](*(node.detail for node in nodes)), dtype)
        if operation in ("convert", "bitcast") and first.dtype == dtype:
            return first
        if operation == "bitcast" and first.is_constant:
            return self.constant(first.detail.view(dtype), dtype)
        if operation == "select" and (first.is_constant or nodes[1] is last):
            return nodes[1] if first.equals(1) else last
        if operation in ("mul", "add", "and", "or") and (first.is_constant or last.is_constant):
            fixed, other = (first, last) if first.is_constant else (last, first)
            # Zero times anything is taken as zero, which is what makes a Jacobian sparse.
            if fixed.equals(0):
                return other if operation in ("add", "or") else fixed
            if fixed.equals(1) and (operation == "mul" or dtype == BOOL):
                return fixed if operation == "or" else other
        if operation in ("sub", "div") and last.equals(operation == "div"):
            return first
        if operation == "div" and first.equals(0):
            return first
        if operation == "div" and (last.is_constant or last.scope.depth < first.scope.depth):
            return self.apply("mul", first, self.apply("div", self.constant(1, dtype), last))
        return None

    def table(self, values: np.ndarray) -> str:
        """Make a buffer of constants, and give its name."""
        name = f"table{zlib.crc32(values.tobytes())}.{values.dtype}.{values.size}"
        while not np.array_equal(
            self.tables.setdefault(name, values.ravel()), values.ravel(), True
        ):
            name += "_"
        return name

    def dtype_of(self, buffer: str) -> np.dtype:
        return self.tables[buffer].dtype if buffer in self.tables else self.buffers[buffer]

    def read(self, buffer: str, index: Node) -> Node:
        index = self.apply("convert", index, dtype=INDEX) if index.varies else index
        return self._node(
            "read", self.dtype_of(buffer), (index,), self._scope, index.varies, buffer
        )

    def write(self, buffer: str, index: Node, value: Node) -> None:
        index = self.apply("convert", index, dtype=INDEX)
        value = self.apply("convert", value, dtype=self.buffers[buffer])
        self.effects.append(self._node("write", BOOL, (index, value), self._scope, True, buffer))

    def load(self, memory: Scratch, slot: Node, offset: int = 0) -> Node:
        """Read each lane's own number from the cell `slot + offset`."""
        if slot.varies and memory.dtype == BOOL:
            raise NotFusable("lanes would load truth values from different cells")
        slot = self.apply("convert", slot, dtype=INDEX) if slot.varies else slot
        return self._node("load", memory.dtype, (slot,), self._scope, True, (memory, offset))

    def store(self, memory: Scratch, slot: Node, offset: int, value: Node) -> None:
        """Write each lane's own number in the cell `slot + offset`."""
        if slot.varies:
            raise NotFusable("lanes would store in different cells")
        operands = slot, self.apply("convert", value, dtype=memory.dtype)
        self.effects.append(
            self._node("store", BOOL, operands, self._scope, True, (memory, offset))
        )

    def counted(
        self,
        first: Node | int,
        stop: Node | int,
        step: Callable[..., Sequence[Node] | None],
        start: Sequence[Node] = (),
    ) -> list[Node]:
        """Add a loop that calls `step(counter, *values)` for the next values, and give the last."""
        first, stop = (
            end if isinstance(end, Node) else self.constant(end, COUNT) for end in (first, stop)
        )
        if first.is_constant and stop.equals(first.detail + 1):
            return list(step(first, *start) or ())

        def advance(state: list[Node]) -> list[Node]:
            following = step(*state) or ()
            return [self.apply("add", state[0], self.constant(1, COUNT)), *following]

        return self.loop(
            lambda state: self.apply("lt", state[0], stop),
            advance,
            [first, *start],
            [False, *(True for _ in start)],
        )[1:]

    def loop(
        self,
        condition: Callable[[list[Node]], Node],
        step: Callable[[list[Node]], list[Node]],
        start: Sequence[Node],
        varying: list[bool] | None = None,
    ) -> list[Node]:
        """Add a `lax.while_loop` for every lane. A lane that has finished keeps its values.

        Unless it is told which values are likely to be `varying`, it assumes that those which start
        equal stay so, and builds the loop again where they do not. That finds the symmetry of a
        matrix of products, and halves its cost.
        """
        groups = _numbered(start) if varying is None else list(range(len(start)))
        varies = [*map(or_, [node.varies for node in start], varying or repeat(False))]
        outer, effects = self._scope, len(self.effects)
        while True:
            loop = self._scope = Loop(outer.depth + 1, outer)
            del self.effects[effects:]
            try:
                carried: dict[int, Node] = {}
                for group, own, first in zip(groups, varies, start, strict=True):
                    if group not in carried:
                        carried[group] = self._node("carried", first.dtype, (), loop, own)
                state = [carried[group] for group in groups]
                loop.carried, loop.body = list(carried.values()), []
                going = loop.condition = condition(state)
                if going.varies and not all(varies):
                    varies = [True] * len(start)
                    continue
                loop.head, loop.body = loop.body, []
                following = step(state)
                if going.varies:
                    pairs = zip(following, state, strict=True)
                    following = [self.apply("select", going, *pair) for pair in pairs]
            finally:
                self._scope = outer
            changes = list(zip(state, following, strict=True))
            found = _numbered(changes), [old.varies or new.varies for old, new in changes]
            if found == (groups, varies):
                break
            groups, varies = found
        outer.body.append(loop)
        ends = {}
        for node, first, new in zip(state, start, following, strict=True):
            if node not in ends:
                node.operands = first, new
                ends[node] = self._node("end", node.dtype, (node,), outer, node.varies)
        return [ends[node] for node in state]

    def needed(self) -> set[Node | Loop]:
        """The nodes and loops that something written to a buffer depends on."""
        needed: set[Node | Loop] = set()
        pending, stores = [self.length], defaultdict[Scratch, list[Node]](list)
        for node in self.effects:
            (stores[node.detail[0]] if node.operation == "store" else pending).append(node)
        while pending:
            if (node := pending.pop()) not in needed:
                needed.add(node)
                pending += node.operands
                if node.operation == "load":
                    pending += stores.pop(node.detail[0], ())
                loop = node.scope
                while loop.parent and loop.condition and loop not in needed:
                    needed.add(loop)
                    pending.append(loop.condition)
                    loop = loop.parent
        return needed


def _numbered(items: Sequence[Hashable]) -> list[int]:
    """For each item, the position of the first that equals it."""
    firsts: dict[Hashable, int] = {}
    return [firsts.setdefault(item, position) for position, item in enumerate(items)]
