"""The stepping kernel as one fused loop, which a CPU runs on the host's own arrays."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from rndjax._fused.graph import INDEX, Graph, Node, NotFusable
from rndjax._fused.machine_code import Loaded, object_code, processor, vector_width
from rndjax._fused.translate import Stored, call
from rndjax._runtime.kernel_store import entry_path, read_entry, write_entry
from rndjax._runtime.kernels import Pool
from rndjax._solver.arrays import Lanes, Points, Setting, Values
from rndjax._solver.descent import Objective, descend
from rndjax._solver.levenberg import LEVENBERG
from rndjax._solver.objective import Blocks, Problem
from rndjax._solver.schedule import Round

_FIELDS = len(Points._fields)


def _buffers(dtype: type) -> dict[str, type]:
    return {
        "rows": np.float64,  # of `Lanes`: (row, place)
        **dict.fromkeys(("place", "chain"), np.int32),  # of each lane that is to be stepped
        "settings": np.float64,
        "points": np.float64,
        **dict.fromkeys(("first", "size"), np.int32),
        "counts": np.int32,  # the places in a row, the steps, and the limit on a lane's points
        "tolerance": dtype,
        "gathered": dtype,  # room for the points of one vector of lanes
    }


def _source(dtype: type, first: Array, size: Array, limit: Array, place: Array) -> Array:
    taken = jnp.minimum(size, limit)
    stride = size.astype(dtype) / taken.astype(dtype)
    return jnp.where(
        place < taken, first + ((place.astype(dtype) + 0.5) * stride).astype(np.int32), 0
    )


def _graph(problem: Problem, dtype: type) -> Graph:
    graph = Graph(_buffers(dtype))
    number = partial(graph.constant, dtype=INDEX)
    add, times = partial(graph.apply, "add"), partial(graph.apply, "mul")

    def read_row(buffer: str, row: Node, length: int) -> list[Node]:
        start = times(row, number(length))
        return [graph.read(buffer, add(start, number(column))) for column in range(length)]

    places, steps, limit = read_row("counts", number(0), 3)
    place, chain = graph.read("place", graph.lane), graph.read("chain", graph.lane)
    first, size = graph.read("first", chain), graph.read("size", chain)
    widest = graph.apply("greatest", call(graph, jnp.minimum, size, limit))

    def gather(state: list[Node]) -> list[Node]:
        source = call(graph, partial(_source, dtype), first, size, limit, state[0])
        for column, value in enumerate(read_row("points", source, _FIELDS)):
            graph.store("gathered", times(state[0], number(_FIELDS)), column, value)
        return [add(state[0], number(1))]

    graph.loop(lambda state: graph.apply("lt", state[0], widest), gather, [number(0)])

    def advance(rows: Array, settings: Array, points: Array, *orders: Array) -> Array:
        setting = problem.setting(settings.astype(dtype)[:, None])
        objective = Objective(problem, setting, Blocks(points, orders[0]))
        return descend(objective, LEVENBERG, Lanes(rows.astype(dtype)[:, None]), *orders[1:]).rows

    row_count = len(Lanes.of(np.zeros(problem.feasible.size), 0, 0, 0).rows)
    cells = [add(times(places, number(row)), place) for row in range(row_count)]
    stepped = call(
        graph,
        advance,
        [graph.read("rows", cell) for cell in cells],
        read_row("settings", chain, len(Setting._fields)),
        Stored("gathered", (1 << 15, _FIELDS, 1, 1)),
        widest,
        steps,
        graph.read("tolerance", number(0)),
    )
    for cell, value in zip(cells, stepped.flat, strict=True):
        graph.write("rows", cell, value)
    return graph


def fused_kernel(problem: Problem, dtype: type) -> Callable[..., None] | None:
    """Levenberg-Marquardt steps on this problem, or None if only XLA can compile them."""
    width = vector_width(dtype)
    path = entry_path(problem, repr(("fused", problem, dtype, processor())))
    if (code := path and read_entry(path)) is None:
        try:
            code = object_code(_graph(problem, dtype), width)
        except NotFusable:
            code = b""
        if path:
            write_entry(path, code)
    if not code:
        return None
    loaded = Loaded(code, _buffers(dtype))

    def advance(
        rows: np.ndarray,
        place: np.ndarray,
        chain: np.ndarray,
        settings: Values,
        pool: Pool,
        order: Round,
    ) -> None:
        points, first, size = map(np.asarray, pool)
        loaded(
            len(place),
            rows=rows,
            place=place.astype(np.int32),
            chain=chain.astype(np.int32),
            settings=np.asarray(settings),
            points=points,
            first=first,
            size=size,
            counts=np.array([rows.shape[1], order.steps, order.points], np.int32),
            tolerance=np.array([order.tolerance], dtype),
            gathered=np.empty((size.max(), _FIELDS, width), dtype),
        )

    return advance
