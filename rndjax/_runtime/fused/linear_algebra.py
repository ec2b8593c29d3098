"""Matrix products and Cholesky's factor, in tiles whose sums stay in the processor's registers."""

import math
from functools import partial
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rndjax._runtime.fused.graph import Node, Scratch
from rndjax._runtime.fused.large_arrays import RAGGED, Arrays, Held, Index, Value, squeezed

SHORTEST = 8  # the least length of a ragged axis, which a tile must fit in
_SPARSE = 0.6  # the share of a constant that is not zero, below which its zeros are skipped


def _side(arrays: Arrays) -> int:
    """The side of a tile. Processors with the widest vectors also have twice the registers."""
    return 4 if arrays.graph.width >= 8 else 3


def _nonzero_range(
    arrays: Arrays, held: Held, rank: int, axis: int, side: int, counters: dict[int, Node]
) -> tuple[Node, Node] | None:
    """The range of its last axis beyond which a tile of an operand is known to be zero, if any.

    The operand has the result's `rank` axes first, and the tile has this `side` along that `axis`.
    """
    own, length = [n for n in counters if n >= 0 and held.strides[n]], held.shape[-1]
    if isinstance(held.memory, Scratch):
        if own != [axis] or len(held.shape) != rank + 1:
            return None
        first, steps = held.cells.flat[0], (held.strides[axis], held.strides[-1])
        if held.memory.triangle == (first, *steps):
            return counters[axis], arrays.number(length)
        if held.memory.triangle == (first, *steps[::-1]):
            stop = arrays.graph.apply("add", counters[axis], arrays.number(side))
            return arrays.number(0), arrays.clamped(stop, arrays.number(length))
        return None
    if len(held.shape) == rank or length in (1, RAGGED):
        return None
    cells = held.cells[tuple(slice(None if n in own else 1) for n in range(rank))]
    used = (arrays.graph.tables[held.memory][cells] != 0).any(tuple(range(rank, cells.ndim - 1)))
    if used.mean() > _SPARSE:
        return None
    if axis >= 0:
        used = sliding_window_view(used, side, axis).any(-1)
    first, stop = used.argmax(-1), used.any(-1) * (length - used[..., ::-1].argmax(-1))
    index = [counters[n] for n in range(rank) if first.shape[n] > 1]
    return arrays.load(arrays.held(first), index), arrays.load(arrays.held(stop), index)


def dot(arrays: Arrays, left: Held, right: Held, result: Held) -> None:
    """Sum the products of two arrays into `result`, over the axes that it lacks.

    Both are views with the result's axes first. A stride of 0 marks those that one of them lacks.
    """
    graph, apply, number = arrays.graph, arrays.graph.apply, arrays.number
    shape, rank, pair = left.shape, len(result.shape), (left, right)
    long_axes = [axis for axis in range(rank) if shape[axis] > 1]
    # A tile runs along the last axis that only the left has, and the last that only the right has.
    axes = [
        max((n for n in long_axes if own.strides[n] and not other.strides[n]), default=-1)
        for own, other in (pair, pair[::-1])
    ]
    most, lengths = SHORTEST if -1 in axes else _side(arrays), [(*shape, 1)[n] for n in axes]
    sides = [math.ceil(length / math.ceil(length / most)) for length in lengths]
    steps = [(*held.strides, 0)[axis] for held, axis in zip(pair, axes, strict=True)]
    result_steps = [(*result.strides, 0)[axis] for axis in axes]
    first, second = (
        (held.memory, held.cells.flat[0], held.strides[rank:], step, length)
        for held, step, length in zip(pair, steps, lengths, strict=True)
    )
    is_symmetric = axes == long_axes and first == second
    others, places = [n for n in long_axes if n not in axes], list(product(*map(range, sides)))

    def fill(counters: dict[int, Node]) -> None:
        index = [counters[axis] for axis in long_axes]

        def add(inner: Index, *sums: Node) -> list[Node]:
            rows, columns = (
                [arrays.load(held, [*index, *inner], step * place) for place in range(side)]
                for held, step, side in zip(pair, steps, sides, strict=True)
            )
            terms = (apply("mul", rows[row], columns[column]) for row, column in places)
            return [apply("add", *both) for both in zip(sums, terms, strict=True)]

        def along_last(outer: Index, *sums: Node) -> list[Node]:
            assert ends
            return graph.counted(*ends, lambda n, *sums: add([*outer, n], *sums), sums)

        zeros, inner = [graph.constant(0, result.dtype)] * len(places), squeezed(shape[rank:])
        ranges = (
            _nonzero_range(arrays, held, rank, axis, side, counters)
            for held, axis, side in zip(pair, axes, sides, strict=True)
        )
        if ends := next(filter(None, ranges), None):
            totals = arrays.nest(inner[:-1], along_last, zeros)
        else:
            totals = arrays.nest(inner, add, zeros)
        for place, total in zip(places, totals, strict=True):
            arrays.store(result, index, total, int(np.dot(place, result_steps)))
            if is_symmetric:
                arrays.store(result, index[::-1], total, int(np.dot(place[::-1], result_steps)))

    def tiles(level: int, counters: dict[int, Node], outer: Node | None = None) -> None:
        def step(state: list[Node]) -> list[Node]:
            # The last tile overlaps the one before it, and so needs no code of its own.
            last, following = apply("sub", length, side), apply("add", state[0], side)
            first = apply("select", apply("gt", state[0], last), last, state[0])
            tiles(level + 1, counters | {axes[level]: first}, following)
            return [following]

        if level == 2:
            fill(counters)
        elif lengths[level] == sides[level]:
            tiles(level + 1, counters | {axes[level]: number(0)})
        else:
            side, length = number(sides[level]), arrays.length(lengths[level])
            stop = outer if is_symmetric and outer else length
            graph.loop(lambda state: apply("lt", state[0], stop), step, [number(0)], [False])

    arrays.nest([shape[n] for n in others], lambda at: tiles(0, dict(zip(others, at, strict=True))))


def cholesky_and_inverse(arrays: Arrays, matrix: Value, dtype: np.dtype) -> tuple[Held, Held]:
    """A matrix whose lower triangle is the factor L, and the inverse of L.

    The identity is stacked below the matrix. Factoring goes a column of tiles at a time, and the
    same steps that turn the lower tiles into L turn the identity into the transpose of L⁻¹.
    """
    graph, apply, number, side = arrays.graph, arrays.graph.apply, arrays.number, _side(arrays)
    size, tiles = matrix.shape[0], math.ceil(matrix.shape[0] / side)
    padded, cells = side * tiles, list(product(range(side), repeat=2))
    whole = arrays.empty((2 * padded, padded), dtype)
    assert isinstance(whole.memory, Scratch)
    whole.memory.triangle, one = (padded**2, padded, 1), graph.constant(1, dtype)
    arrays.copy(np.zeros((), dtype), whole.viewed(lambda cells: cells[size:]))
    arrays.copy(np.ones((), dtype), whole.strided((2, padded), (padded**2, padded + 1)))
    arrays.copy(matrix, whole.viewed(lambda cells: cells[:size, :size]))
    times_side, minus = partial(apply, "mul", number(side)), partial(apply, "sub")

    def reduced(row: Node, column: Node, first: Node, wanted: list) -> dict[tuple[int, ...], Node]:
        """A tile, less the products of its rows and its column's from `first` up to that column."""

        def subtract(inner: Node, *sums: Node) -> list[Node]:
            own, other = (
                [arrays.load(whole, [at, inner], padded * n) for n in range(side)]
                for at in (row, column)
            )
            terms = (apply("mul", own[i], other[j]) for i, j in wanted)
            return [minus(*pair) for pair in zip(sums, terms, strict=True)]

        start = [arrays.load(whole, [row, column], padded * i + j) for i, j in wanted]
        return dict(zip(wanted, graph.counted(first, column, subtract, start), strict=True))

    def factor_column(tile: Node) -> None:
        column, inverses = times_side(tile), list[Node]()

        def substitute(row: Node, found: dict[tuple[int, ...], Node]) -> None:
            for i, j in found:
                for k in range(j):
                    found[i, j] = minus(found[i, j], apply("mul", found[i, k], corner[j, k]))
                if found is corner and i == j:
                    inverses.append(apply("div", one, apply("sqrt", found[i, j])))
                found[i, j] = apply("mul", found[i, j], inverses[j])
                arrays.store(whole, [row, column], found[i, j], padded * i + j)

        def below(other: Node) -> None:
            row = times_side(other)
            first = arrays.clamped(minus(row, number(padded)), column)
            substitute(row, reduced(row, column, first, cells))

        corner = reduced(column, column, number(0), [(i, j) for i, j in cells if j <= i])
        substitute(column, corner)
        graph.counted(apply("add", tile, number(1)), apply("add", tile, number(tiles + 1)), below)

    graph.counted(0, tiles, factor_column)
    return (
        whole.viewed(lambda cells: cells[:size, :size]),
        whole.viewed(lambda cells: cells[padded : padded + size, :size].T),
    )
