"""The rules for JAX's primitives on large arrays, which become loops over memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jax import lax

from rndjax._runtime.fused.graph import BOOL, Node, NotFusable
from rndjax._runtime.fused.large_arrays import (
    RAGGED,
    Arrays,
    Formula,
    Held,
    Index,
    Value,
    squeezed,
)
from rndjax._runtime.fused.linear_algebra import cholesky_and_inverse, dot
from rndjax._runtime.fused.unrolled import REDUCTIONS, Elementwise
from rndjax._runtime.interpreter.numpy_primitives import PRIMITIVES, VIEWS

Axes = Sequence[int]
KEPT_CALL = "cholesky_and_inverse"  # the one jitted function that has a rule of its own
_FROM_NOTHING = {"add": 0, "or": 0, "mul": 1, "and": 1, "max": -np.inf, "min": np.inf}


class Looped:
    """The method `on_NAME` adds the primitive NAME, given its first result's shape and type."""

    def __init__(self, arrays: Arrays, elementwise: Elementwise) -> None:
        self.arrays, self.elementwise, self.graph = arrays, elementwise, arrays.graph

    def result(self, name: str, kind: Any, operands: list[Value], parameters: dict) -> Any:
        if rule := self.elementwise.rule(name, parameters):
            return self._formula(rule, kind, operands)
        if name in VIEWS or name in ("rev", "copy"):
            return self._view(name, kind, operands[0], parameters)
        if name in REDUCTIONS:
            return self._reduced(REDUCTIONS[name], kind, operands[0], parameters["axes"])
        if (own := getattr(self, f"on_{name}", None)) is None:
            raise NotFusable(f"there is no rule for {name}")
        return own(kind, *operands, **parameters)

    def _formula(self, rule: Callable[..., Node], kind: Any, operands: Sequence[Value]) -> Formula:
        arrays = self.arrays
        sources = [
            arrays.readable(each, kind.shape) if squeezed(each.shape) else arrays.nodes(each).item()
            for each in operands
        ]

        def element(index: Index) -> Node:
            return rule(*(n if isinstance(n, Node) else arrays.element(n, index) for n in sources))

        return Formula(kind.shape, kind.dtype, element)

    def _view(self, name: str, kind: Any, value: Value, parameters: dict[str, Any]) -> Any:
        arrays, rearrange = self.arrays, partial(PRIMITIVES[name], **parameters)
        only_units = name in ("squeeze", "reshape", "broadcast_in_dim", "slice", "copy")
        if (
            isinstance(value, Formula)
            and only_units
            and squeezed(value.shape) == squeezed(kind.shape)
        ):
            return Formula(kind.shape, kind.dtype, partial(arrays.element, value))
        held = arrays.held(value)
        if name == "reshape" and not np.may_share_memory(rearrange(held.cells), held.cells):
            held = arrays.copied(held, held.dtype)
        views = rearrange(held.cells)
        views = [views] if isinstance(views, np.ndarray) else views
        for view in views:
            loses_axis = RAGGED in held.shape and (RAGGED not in view.shape or name == "rev")
            if view.size and (loses_axis or not np.may_share_memory(view, held.cells)):
                raise NotFusable(f"{name} changes the ragged axis")
        return [replace(held, cells=view) for view in views]

    def _fold(
        self,
        kind: Any,
        value: Value,
        axes: Axes,
        step: Callable[..., Sequence[Node]],
        start: Sequence[Node],
    ) -> Held:
        """Give the first of the values that `step(element, index, *values)` ends with."""
        arrays, result = self.arrays, self.arrays.empty(kind.shape, kind.dtype)
        source = arrays.readable(value, value.shape)
        is_inner = [axis in axes for axis, length in enumerate(value.shape) if length != 1]

        def fold(outer: Index) -> None:
            def add(inner: Index, *values: Node) -> Sequence[Node]:
                counters = iter(outer), iter(inner)
                index = [next(counters[own]) for own in is_inner]
                return step(arrays.element(source, index), inner, *values)

            lengths = squeezed([value.shape[axis] for axis in sorted(axes)])
            arrays.store(result, outer, arrays.nest(lengths, add, start)[0])

        arrays.over(kind.shape, fold)
        return result

    def _reduced(self, operation: str, kind: Any, value: Value, axes: Axes) -> Any:
        if squeezed(value.shape) == squeezed(kind.shape):
            return self._view("reshape", kind, value, {"new_sizes": kind.shape, "dimensions": None})
        combine, first = self.elementwise.rule(operation, {}), _FROM_NOTHING[operation]
        assert combine
        if kind.dtype.kind == "i":
            first = min(max(first, np.iinfo(kind.dtype).min), np.iinfo(kind.dtype).max)
        start = [self.graph.constant(first, kind.dtype)]
        return self._fold(kind, value, axes, lambda new, _, old: [combine(old, new)], start)

    def on_argmax(self, kind: Any, value: Value, *, axes: Axes, **_: Any) -> Held:
        apply, constant = self.graph.apply, self.graph.constant

        def step(new: Node, index: Index, place: Node, best: Node) -> list[Node]:
            # The first NaN wins, as it does in XLA.
            new = apply("convert", new, dtype=best.dtype)
            wins = apply("and", apply("not", apply("le", new, best)), apply("eq", best, best))
            here = apply("convert", index[0], dtype=place.dtype) if index else place
            return [apply("select", wins, here, place), apply("select", wins, new, best)]

        return self._fold(
            kind, value, axes, step, [constant(0, kind.dtype), constant(-np.inf, float)]
        )

    def on_iota(self, kind: Any, *, dimension: int, **_: Any) -> Formula:
        if kind.shape[dimension] == 1:
            return Formula(kind.shape, kind.dtype, lambda _: self.graph.constant(0, kind.dtype))
        place, convert = len(squeezed(kind.shape[:dimension])), partial(self.graph.apply, "convert")
        return Formula(kind.shape, kind.dtype, lambda at: convert(at[place], dtype=kind.dtype))

    def on_concatenate(self, kind: Any, *parts: Value, dimension: int, **_: Any) -> Held:
        if any(each.shape[dimension] == RAGGED for each in (kind, *parts)):
            raise NotFusable("arrays are joined along the ragged axis")
        whole = self.arrays.empty(kind.shape, kind.dtype)
        edges = np.cumsum([part.shape[dimension] for part in parts])[:-1]
        for part, cells in zip(parts, np.split(whole.cells, edges, dimension), strict=True):
            self.arrays.copy(part, replace(whole, cells=cells))
        return whole

    def on_stack(self, kind: Any, *parts: Value, axis: int, **_: Any) -> Held:
        whole = self.arrays.empty(kind.shape, kind.dtype)
        for part, cells in zip(parts, np.moveaxis(whole.cells, axis, 0), strict=True):
            self.arrays.copy(part, replace(whole, cells=np.asarray(cells)))
        return whole

    def on_pad(self, kind: Any, value: Value, filling: Value, *, padding_config: Any) -> Held:
        axes = list(zip(padding_config, value.shape, kind.shape, strict=True))
        if any(min(pads) < 0 or (any(pads) and RAGGED in lengths) for pads, *lengths in axes):
            raise NotFusable("an axis is cut by padding, or is ragged")
        whole = self.arrays.copied(self._formula(lambda node: node, kind, [filling]), kind.dtype)
        inner = tuple(slice(low, new - high, gap + 1) for (low, high, gap), _, new in axes)
        self.arrays.copy(value, whole.viewed(lambda cells: cells[inner]))
        return whole

    def _windows(
        self,
        kind: Any,
        table: Held,
        strides: Axes,
        starts: dict[int, Value],
        sizes: Axes,
        fill: Any,
    ) -> Formula:
        """Read a table with these strides, from `starts` on some of its axes.

        A start that is out of range gives `fill`, or is moved inside if that is None.
        """
        arrays, apply = self.arrays, self.graph.apply
        view = table.strided(kind.shape, strides)
        firsts = {
            axis: arrays.readable(first, kind.shape)
            if squeezed(first.shape)
            else arrays.nodes(first).item()
            for axis, first in starts.items()
        }

        def element(index: Index) -> Node:
            places, inside = [], self.graph.constant(True, BOOL)
            for axis, first in firsts.items():
                wanted = first if isinstance(first, Node) else arrays.element(first, index)
                last = apply("sub", arrays.length(table.shape[axis]), arrays.length(sizes[axis]))
                places.append(place := arrays.clamped(wanted, last))
                same = apply("eq", place, apply("convert", wanted, dtype=place.dtype))
                inside = apply("and", inside, same)
            further = arrays.position(places, [table.strides[axis] for axis in firsts])
            found = arrays.load(view, index, further)
            if fill is None:
                return found
            return apply("select", inside, found, self.graph.constant(fill, kind.dtype))

        return Formula(kind.shape, kind.dtype, element)

    def on_dynamic_slice(self, kind: Any, value: Value, *starts: Value, **_: Any) -> Formula:
        table = self.arrays.held(value)
        return self._windows(kind, table, table.strides, dict(enumerate(starts)), kind.shape, None)

    def on_gather(
        self,
        kind: Any,
        value: Value,
        indices: Value,
        *,
        dimension_numbers: lax.GatherDimensionNumbers,
        slice_sizes: Axes,
        mode: lax.GatherScatterMode,
        fill_value: Any,
        **_: Any,
    ) -> Formula:
        table, chosen, numbers = (
            self.arrays.held(value),
            self.arrays.held(indices),
            dimension_numbers,
        )
        batch = [axis for axis in range(kind.ndim) if axis not in numbers.offset_dims]
        dropped = *numbers.collapsed_slice_dims, *numbers.operand_batching_dims
        kept = [axis for axis in range(len(table.shape)) if axis not in dropped]
        # For each axis of the result, the table's axis that runs along it, if any.
        along = dict(zip(numbers.offset_dims, kept, strict=True)) | dict(
            zip(
                (batch[axis] for axis in numbers.start_indices_batching_dims),
                numbers.operand_batching_dims,
                strict=True,
            )
        )
        strides = [table.strides[along[n]] if n in along else 0 for n in range(kind.ndim)]
        starts: dict[int, Value] = {
            axis: replace(chosen, cells=np.expand_dims(chosen.cells[..., n], numbers.offset_dims))
            for n, axis in enumerate(numbers.start_index_map)
        }
        fill = fill_value if mode == lax.GatherScatterMode.FILL_OR_DROP else None
        return self._windows(kind, table, strides, starts, slice_sizes, fill)

    def on_dot_general(self, kind: Any, *pair: Value, dimension_numbers: Any, **_: Any) -> Held:
        operands, (summed, batch) = [*map(self.arrays.held, pair)], dimension_numbers
        free = [
            [axis for axis in range(len(held.shape)) if axis not in (*summed[side], *batch[side])]
            for side, held in enumerate(operands)
        ]
        shape = *kind.shape, *(operands[0].shape[axis] for axis in summed[0])

        def aligned(side: int) -> Held:
            own = [free[n] if n == side else [None] * len(free[n]) for n in range(2)]
            axes, held = (*batch[side], *own[0], *own[1], *summed[side]), operands[side]
            return held.strided(shape, [0 if n is None else held.strides[n] for n in axes])

        if any(held.dtype != kind.dtype for held in operands):
            raise NotFusable("a product mixes types")
        result = self.arrays.empty(kind.shape, kind.dtype)
        dot(self.arrays, aligned(0), aligned(1), result)
        return result

    def on_jit(self, kind: Any, matrix: Value, **_: Any) -> list[Value]:
        """Add the `KEPT_CALL`."""
        if len(kind.shape) != 2:
            raise NotFusable("a batch of matrices is factored")
        factor, inverse = cholesky_and_inverse(self.arrays, matrix, kind.dtype)
        is_lower, zero = np.tri(kind.shape[0], dtype=bool), np.zeros((), kind.dtype)
        return [
            self._formula(partial(self.graph.apply, "select"), kind, [is_lower, factor, zero]),
            inverse,
        ]
