"""Cuts a program of many loops into functions, since LLVM's time grows as the square of one's."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rndjax._runtime.fused.graph import Graph, Loop, Node

Item = Node | Loop
_MOST_LOOPS = 16  # in one function


class Piece(NamedTuple):
    """Successive items of a program, with the nodes that they take and those that they give."""

    items: list[Item]
    given: list[Node]
    found: list[Node]


def source(node: Node) -> Node:
    """The node that holds a value: for the end of a loop, the one that the loop carried."""
    return source(node.operands[0]) if node.operation == "end" else node


class Outliner:
    def __init__(self, graph: Graph, needed: set[Item]) -> None:
        self._graph, self._needed = graph, needed
        self._uses, self._loops = self._used(needed), Counter[Loop]()  # in each loop, with itself
        for item in needed:
            loop = item if isinstance(item, Loop) else None
            while loop:
                self._loops[loop] += 1
                loop = loop.parent

    def _within(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in filter(self._needed.__contains__, items):
            yield item
            if isinstance(item, Loop):
                yield from self._within([*item.carried, *item.head, *item.body])

    def _used(self, items: Iterable[Item]) -> Counter[Node]:
        used: list[Node] = []
        for item in items:
            if isinstance(item, Loop):
                used += [item.condition] if item.condition else []
            elif item.operation != "end":
                used += item.operands
                if item.operation in ("load", "store") and item.detail[0].is_ragged:
                    used.append(self._graph.length)
        return Counter(source(node) for node in used if not node.is_constant)

    def _piece(self, items: list[Item]) -> Piece:
        own = dict.fromkeys(self._within(items))
        own.pop(self._graph.lane, None)
        used = self._used(own)
        found = [n for n in own if isinstance(n, Node) and self._uses[n] > used[n]]
        return Piece(items, [node for node in used if node not in own], found)

    def parts(self, items: list[Item]) -> Iterator[Item | Piece]:
        """The items of a loop's body that are needed, in pieces if they hold many loops."""
        items = list(filter(self._needed.__contains__, items))
        sizes = [self._loops[item] if isinstance(item, Loop) else 0 for item in items]
        if sum(sizes) <= _MOST_LOOPS:
            yield from items
            return
        waiting, loops = list[Item](), 0
        for item, size in zip(items, sizes, strict=True):
            if loops + size > _MOST_LOOPS and waiting:
                yield self._piece(waiting)
                waiting, loops = [], 0
            if size > _MOST_LOOPS:  # its own body is cut in its turn
                yield item
            else:
                waiting.append(item)
                loops += size
        yield self._piece(waiting)
