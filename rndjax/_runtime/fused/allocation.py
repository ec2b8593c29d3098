"""Lays out a graph's working memory, which arrays share in turn so that it stays in the cache."""

from itertools import count

from rndjax._runtime.fused.graph import Loop, Node, Scratch


def _lifetimes(root: Loop, needed: set[Node | Loop]) -> dict[Scratch, tuple[int, int]]:
    """The first and the last moment at which each array matters, in the order of the program."""
    clock, spans = count(), dict[Loop, tuple[int, int]]()
    uses: dict[Scratch, list[tuple[int, Loop]]] = {}

    def walk(loop: Loop) -> None:
        start = next(clock)
        for item in filter(needed.__contains__, loop.head + loop.body):
            if isinstance(item, Loop):
                walk(item)
            elif item.operation in ("load", "store"):
                uses.setdefault(item.detail[0], []).append((next(clock), loop))
        spans[loop] = start, next(clock)

    def widened(use: tuple[int, Loop], other: int, end: int) -> int:
        """A use within a loop lasts as long as that, unless the loop holds the other use too."""
        moment, loop = use
        while loop.parent and not spans[loop][0] < other < spans[loop][1]:
            moment, loop = spans[loop][end], loop.parent
        return moment

    walk(root)
    return {
        memory: (widened(own[0], own[-1][0], 0), widened(own[-1], own[0][0], 1))
        for memory, own in uses.items()
    }


def allocated(root: Loop, needed: set[Node | Loop]) -> tuple[dict[Scratch, int], list[int]]:
    """Each array's first cell among those of its kind, and the counts of fixed and ragged cells."""
    places, cells = dict[Scratch, int](), [0, 0]
    held: list[list[tuple[int, int, int]]] = [[], []]  # first cell, last cell and last moment
    for memory, (birth, death) in sorted(_lifetimes(root, needed).items(), key=lambda at: at[1]):
        kind, place = memory.is_ragged, 0
        held[kind] = sorted(each for each in held[kind] if each[2] > birth)
        for first, stop, _ in held[kind]:
            if first - place >= memory.size:
                break
            place = stop
        held[kind].append((place, place + memory.size, death))
        places[memory], cells[kind] = place, max(cells[kind], place + memory.size)
    return places, cells
