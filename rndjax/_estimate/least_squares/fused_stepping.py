"""The stepping kernel as one fused loop, which a CPU runs on the host's own arrays."""

import logging
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rndjax._distributions.arrays import Points, Setting, Values
from rndjax._distributions.schedule import Round
from rndjax._estimate.least_squares.descent import Objective, descend
from rndjax._estimate.least_squares.kernels import PackedPoints, Sample
from rndjax._estimate.least_squares.lanes import Lanes
from rndjax._estimate.least_squares.levenberg import LEVENBERG
from rndjax._estimate.least_squares.limits import HARMLESS
from rndjax._estimate.least_squares.objective import Blocks, Problem
from rndjax._estimate.least_squares.search import FIRST_DAMPING
from rndjax._runtime.compiler import inlined, tracing
from rndjax._runtime.fused.graph import COUNT, INDEX, Graph, Node, NotFusable
from rndjax._runtime.fused.large_arrays import RAGGED, Arrays
from rndjax._runtime.fused.machine_code import Loaded, object_code, processor, vector_width
from rndjax._runtime.fused.translate import call
from rndjax._runtime.interpreter.short_formulas import evaluate, expecting_calls
from rndjax._runtime.kernel_store import stored

_FIELDS = len(Points._fields)
_TRIAL_LANES, _TRIAL_POINTS, _TRIAL_STEPS = 8, 16, 2
_COMPARED = [0, 3, -1]  # of the trial's lanes
_checked: set[type] = set()  # the precisions in which a kernel has passed its trial


def _buffers(dtype: type) -> dict[str, type]:
    return {
        "rows": np.float64,  # of `Lanes`: (row, place)
        **dict.fromkeys(("place", "chain"), np.int32),  # of each lane that is to be stepped
        "settings": np.float64,
        "points": np.float64,
        **dict.fromkeys(("first", "size"), np.int32),
        "counts": np.int32,  # the places in a row, the steps, and the limit on a lane's points
        "tolerance": dtype,
    }


class FusedKernel:
    """Machine code that takes Levenberg-Marquardt steps on one problem, in one precision."""

    def __init__(self, code: bytes, dtype: type) -> None:
        self._run = Loaded(code, _buffers(dtype))

    def __call__(
        self,
        rows: np.ndarray,
        place: np.ndarray,
        chain: np.ndarray,
        settings: Values,
        packed: PackedPoints,
        order: Round,
    ) -> None:
        """Step, in place, the lanes at these places of `rows`, which belong to these chains."""
        points, first, size = map(np.asarray, packed)
        self._run(
            len(place),
            size.max(),
            rows,
            *(each.astype(np.int32) for each in (place, chain)),
            *(np.asarray(settings), points, first, size),
            np.array([rows.shape[1], order.steps, order.points], np.int32),
            np.array([order.tolerance], order.dtype),
        )


def _source(dtype: type, first: Array, size: Array, limit: Array, place: Array) -> Array:
    return Sample.spread(first, size, limit, dtype).source(place)


def _one_lane(
    problem: Problem, rows: Array, settings: Array, points: Array, filled: Array, *orders: Array
) -> Array:
    setting = problem.setting(settings.astype(points.dtype)[:, None])
    objective = Objective(problem, setting, Blocks(points, filled))
    with inlined(problem.is_built_in):
        lanes = Lanes(rows.astype(points.dtype)[:, None])
        return descend(objective, LEVENBERG, lanes, *orders).rows


def _graph(one_lane: Callable[..., Array], row_count: int, dtype: type) -> Graph:
    """Build the graph that reads a lane and its points, steps the lane, and writes it back."""
    graph = Graph(_buffers(dtype), vector_width(dtype))
    number = partial(graph.constant, dtype=INDEX)
    add, times = partial(graph.apply, "add"), partial(graph.apply, "mul")

    def read_row(buffer: str, row: Node, length: int) -> list[Node]:
        start = times(row, number(length))
        return [graph.read(buffer, add(start, number(column))) for column in range(length)]

    places, steps, limit = read_row("counts", number(0), 3)
    place, chain = graph.read("place", graph.lane), graph.read("chain", graph.lane)
    first, size = graph.read("first", chain), graph.read("size", chain)
    widest = graph.apply("greatest", call(graph, jnp.minimum, size, limit))
    graph.length = graph.apply("convert", widest, dtype=COUNT)
    gathered = (arrays := Arrays(graph)).empty((RAGGED, _FIELDS, 1, 1), np.dtype(dtype))

    def gather(point: Node) -> None:
        own = graph.apply("convert", point, dtype=INDEX)
        source = call(graph, partial(_source, dtype), first, size, limit, own)
        for column, value in enumerate(read_row("points", source, _FIELDS)):
            arrays.store(gathered, [point, arrays.number(0)], value, column)

    graph.counted(0, graph.length, gather)
    cells = [add(times(places, number(row)), place) for row in range(row_count)]
    stepped = call(
        graph,
        one_lane,
        [graph.read("rows", cell) for cell in cells],
        read_row("settings", chain, len(Setting._fields)),
        gathered,
        widest,
        steps,
        graph.read("tolerance", number(0)),
    )
    for cell, value in zip(cells, stepped.flat, strict=True):
        graph.write("rows", cell, value)
    return graph


def _agrees(kernel: FusedKernel, one_lane: Values, start: np.ndarray, dtype: type) -> bool:
    """Whether the kernel and the function that it came from agree on some made-up chains."""
    order, lanes = Round(dtype, _TRIAL_STEPS, 0.0), np.arange(_TRIAL_LANES, dtype=np.int32)
    # Strikes in steps of the golden ratio, so that the first few cover the range too.
    strike = 0.75 + 0.6 * (np.arange(_TRIAL_POINTS) * 0.618 % 1)
    price = 0.04 * np.exp(-12 * abs(strike - 1))
    points = np.c_[strike, np.log(strike), np.sign(strike - 1), price, np.ones_like(strike)]
    packed = PackedPoints(
        np.r_[points[:1] * [1, 1, 1, 1, 0], points], 1 + 0 * lanes, _TRIAL_POINTS - lanes
    )
    setting, rows = np.array(HARMLESS._replace(rate=0.05)), start.copy()
    kernel(rows, lanes, lanes, np.tile(setting, (_TRIAL_LANES, 1)), packed, order)
    blocks, orders = points.astype(dtype)[..., None, None], (np.int32(order.steps), dtype(0))
    with expecting_calls(1):
        ends = [
            evaluate(one_lane, start[:, lane], setting, blocks, packed.size[lane], *orders)
            for lane in lanes[_COMPARED]
        ]
    expected = Lanes(np.hstack(ends)).cost
    close = np.isclose(Lanes(rows).cost[_COMPARED], expected, np.finfo(dtype).eps ** 0.3, 0)
    return bool(close.all() and np.isfinite(expected).any())


def _object_code(problem: Problem, dtype: type) -> bytes:
    """Compile and check a problem's kernel. The code is empty if only XLA can compile it."""
    one_lane = jax.jit(partial(_one_lane, problem))
    start = Lanes.of(problem.feasible.scattered(_TRIAL_LANES, 0)[..., 0], 0, FIRST_DAMPING, False)
    try:
        with tracing:
            graph = _graph(one_lane, len(start.rows), dtype)
        code = object_code(graph)
    except NotFusable as error:
        logging.getLogger(__name__).info("XLA steps %s: %s", problem.family.name, error)
        return b""
    trial = partial(_agrees, FusedKernel(code, dtype), one_lane, start.rows, dtype)
    if not problem.is_built_in:
        return code if trial() else b""  # it may just make no sense of the made-up chains
    # The tests check each of our own families, so one trial serves to check this processor.
    if dtype not in _checked and not trial():
        raise RuntimeError(f"on {problem.family.name} its steps differ from its formulas")
    _checked.add(dtype)
    return code


def fused_kernel(problem: Problem, dtype: type) -> FusedKernel | None:
    """Load a problem's kernel from the store or compile it; None if it cannot be fused."""
    code = stored(problem, ("fused", dtype, processor()), partial(_object_code, problem, dtype))
    return FusedKernel(code, dtype) if code else None
