"""Runs a function of one chain on many chains: fused on a CPU, and at once on an accelerator."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device, ShapeDtypeStruct
from jax.tree_util import PyTreeDef

from rndjax._runtime.compiler import Kernel, compiled, inlined
from rndjax._runtime.devices import shape_for, size_class
from rndjax._runtime.fusing import fusing, suits_host
from rndjax._runtime.kernel_store import Subject
from rndjax._runtime.loops import entry, repeat, with_entry

# XLA pads ragged arrays to these, and compiles each afresh. The first holds most chains.
_WIDTHS = np.array([96, 384, 4096, 32768])
# In one call. A CPU takes the chains in turn, so that none waits for another to converge.
_CPU_POINTS = 2048
# An accelerator takes them at once: at least these, and at most these for each slot of its tile.
_FEWEST_POINTS, _POINTS_PER_SLOT = 8192, 16
_ANY = -1  # stands for the length of a ragged axis


class Ragged(NamedTuple):
    """A pytree of arrays in which the chains' entries lie end to end, and the `counts` of those.

    A function of one chain gets that chain's, padded with repeats of the last. Its results must not
    depend on the length of the padding.
    """

    values: Any
    counts: Any

    @property
    def used(self) -> Array:
        """Within a function of one chain, 1 for each of its entries and 0 for the padding."""
        return (jnp.arange(len(jax.tree.leaves(self.values)[0]), dtype=float) < self.counts) * 1.0

    def places(self, rows: np.ndarray) -> np.ndarray:
        """The positions of all the entries of these chains."""
        ends, own = self.counts.cumsum()[rows], self.counts[rows]
        return np.arange(own.sum()) + np.repeat(ends - own.cumsum(), own)

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(rows_of(self.values, self.places(rows)), self.counts[rows])


def rows_of(tree: Any, rows: Any) -> Any:
    """Index every leaf of a pytree on its first axis."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def joined_rows(trees: Iterable[Any]) -> Any:
    """Lay pytrees of one structure end to end, on the first axis of every leaf."""
    return jax.tree.map(lambda *pieces: np.concatenate(pieces), *trees)


def replace_rows(whole: Any, rows: np.ndarray, part: Any) -> None:
    """Overwrite some rows of every array of a pytree."""
    for array, values in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
        array[rows] = values


@dataclass(frozen=True, repr=False)
class _Call:
    """A function, and the shapes of one chain's arguments. XLA's takes so many `together`."""

    function: Callable[..., Any]
    structure: PyTreeDef
    shapes: tuple[tuple[int, ...], ...]
    together: int = 0
    in_turn: bool = False

    @classmethod
    def of(cls, function: Callable[..., Any], arguments: tuple) -> Self:
        leaves, structure = jax.tree.flatten(arguments)
        ragged = len(jax.tree.leaves(arguments[0].values)) if type(arguments[0]) is Ragged else 0
        shapes = ((_ANY,) * (n < ragged) + leaf.shape[1:] for n, leaf in enumerate(leaves))
        return cls(function, structure, tuple(shapes))

    def __repr__(self) -> str:
        name = f"{self.function.__module__}.{self.function.__qualname__}"
        return f"{name}({self.structure}, {self.shapes}, {self.together}, {self.in_turn})"

    def padded(self, width: int) -> Self:
        shapes = (tuple(width if n == _ANY else n for n in shape) for shape in self.shapes)
        return replace(self, shapes=tuple(shapes))

    def of_one(self, subject: Subject, *leaves: Array) -> Any:
        with inlined(subject.is_built_in):
            return self.function(subject, *jax.tree.unflatten(self.structure, leaves))


def _fused_kernel(subject: Subject, call: _Call) -> Callable[..., Any] | None:
    from rndjax._runtime.fused.large_arrays import RAGGED
    from rndjax._runtime.fused.row_kernel import row_kernel

    if any(RAGGED in shape for shape in call.shapes):  # it would be taken for a ragged axis
        return None
    shapes = call.padded(RAGGED).shapes
    return row_kernel(subject, repr(call), lambda *leaves: call.of_one(subject, *leaves), shapes)


def _unpacked(table: Any, shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    """Cut the last axis of a table into arrays of these shapes."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    return [
        table[..., end - math.prod(shape) : end].reshape((*table.shape[:-1], *shape))
        for end, shape in zip(ends, shapes, strict=True)
    ]


def _chain_kernel(subject: Subject, call: _Call) -> Kernel:
    """Build the kernel that turns the first `used` rows of one table into those of another.

    So a call costs one transfer each way. Empty arrays tell the shapes and types of the results.
    """

    @jax.jit
    def of_one(row: Array) -> tuple[Array, Any]:
        found = call.of_one(subject, *_unpacked(row, call.shapes))
        flat = [jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(found)]
        return jnp.concatenate(flat), found

    def kernel(used: Array, table: Array) -> tuple[Array, Any]:
        def add(index: Array, results: Array) -> Array:
            return with_entry(results, index, of_one(entry(table, index))[0])

        flat, found = jax.eval_shape(of_one, table[0])
        kinds = jax.tree.map(lambda own: jnp.zeros((0, *own.shape), own.dtype), found)
        if call.in_turn:
            return repeat(used, add, jnp.zeros((call.together, flat.size))), kinds
        return jax.vmap(of_one)(table)[0], kinds

    shape = call.together, sum(map(math.prod, call.shapes))
    return kernel, (ShapeDtypeStruct((), np.int32), ShapeDtypeStruct(shape, np.float64))


def _compiling(device: Device, subject: Subject, call: _Call, chains: int) -> tuple[Future, int]:
    """Start compiling XLA's kernel for so many chains, and say how many it takes in a call."""
    room, width = shape_for(device), max(shape[0] for shape in call.shapes if shape)
    points = min(size_class(width * chains, _FEWEST_POINTS), _POINTS_PER_SLOT * room.tile)
    together = max((points if room.accelerator else _CPU_POINTS) // width, 1)
    call = replace(call, together=together, in_turn=not room.accelerator)
    return compiled(device, _chain_kernel, subject, call, short_loops=True), together


def _by_xla(device: Device, subject: Subject, call: _Call, leaves: list[np.ndarray]) -> Any:
    table = np.hstack([leaf.reshape(len(leaf), math.prod(leaf.shape[1:])) for leaf in leaves])
    (kernel, together), size, calls = _compiling(device, subject, call, len(table)), len(table), []
    for first in range(0, size, together):
        rows = np.minimum(first + np.arange(together), size - 1)
        with jax.enable_x64(True):
            calls.append(kernel.result()(np.int32(min(together, size - first)), table[rows] * 1.0))
    found = np.concatenate([np.asarray(results) for results, _ in calls])[:size]
    kinds, structure = jax.tree.flatten(calls[0][1])
    parts = zip(_unpacked(found, [kind.shape[1:] for kind in kinds]), kinds, strict=True)
    return jax.tree.unflatten(structure, [part.astype(kind.dtype) for part, kind in parts])


def _ragged_by_xla(device: Device, subject: Subject, call: _Call, arguments: tuple) -> Any:
    """Pad each chain to the least width that holds it, and run the chains of each width."""
    (values, counts), room = arguments[0], shape_for(device)
    widths, parts, order = _WIDTHS[np.searchsorted(_WIDTHS, counts)], [], []
    # While an accelerator has room to spare, padding costs less than a second set of launches.
    if room.accelerator and widths.max() * len(counts) <= _POINTS_PER_SLOT * room.tile:
        widths[:] = widths.max()
    for width in np.unique(widths).tolist():
        rows = np.flatnonzero(widths == width)
        own, place = counts[rows, None], np.arange(width)
        places = (counts.cumsum() - counts)[rows, None] + np.minimum(place, own - 1)
        leaves = jax.tree.leaves([rows_of(values, places), rows_of((counts, *arguments[1:]), rows)])
        by_entry, by_row = _by_xla(device, subject, call.padded(width), leaves)
        parts.append((rows_of(by_entry, place < own), by_row))
        order.append((places[place < own], rows))
    return tuple(map(rows_of, joined_rows(parts), map(np.argsort, joined_rows(order))))


def start_compiling(
    device: Device, function: Callable[..., Any], subject: Subject, *arguments: Any
) -> None:
    """Start compiling what `by_chain` will need on a CPU."""
    if shape_for(device).accelerator:  # its kernels depend on the number of chains
        return
    call = _Call.of(function, arguments)
    if not (subject.is_built_in and fusing(_fused_kernel, subject, call)):
        _compiling(device, subject, call.padded(int(_WIDTHS[0])), 1)


def fused_by_chain(
    device: Device, function: Callable[..., Any], subject: Subject, *arguments: Any
) -> Any:
    """Do as `by_chain` does with a fused kernel, or give None if there can be none."""
    call, leaves = _Call.of(function, arguments), jax.tree.leaves(arguments)
    is_ragged = type(arguments[0]) is Ragged
    counts = arguments[0].counts if is_ragged else np.ones(len(leaves[0]), int)
    on_host = suits_host(len(counts)) or not shape_for(device).accelerator
    # Our own functions are tested against XLA, which a user's cannot be.
    fused = on_host and subject.is_built_in and fusing(_fused_kernel, subject, call)
    return kernel(leaves, counts) if (kernel := fused and fused.result()) else None


def by_chain(
    device: Device, function: Callable[..., Any], subject: Subject, *arguments: Any
) -> Any:
    """Give `function(subject, *arguments)` for each row of the arguments, which are floats.

    The function must give arrays in plain tuples and lists, which a stored trace can hold. If the
    first argument is `Ragged`, it gives a pair: its results for each entry, and for the chain.
    """
    if type(first := arguments[0]) is Ragged and not first.counts.all():
        empty = first.counts.cumsum()[first.counts == 0]  # each gets a stand-in
        values = jax.tree.map(lambda leaf: np.insert(leaf, empty, 1, 0), first.values)
        filled = Ragged(values, first.counts.clip(1)), *arguments[1:]
        by_entry, by_row = by_chain(device, function, subject, *filled)
        places = empty + np.arange(len(empty))
        return jax.tree.map(lambda leaf: np.delete(leaf, places, 0), by_entry), by_row
    if (found := fused_by_chain(device, function, subject, *arguments)) is not None:
        return found
    call = _Call.of(function, arguments)
    if type(arguments[0]) is Ragged:
        return _ragged_by_xla(device, subject, call, arguments)
    return _by_xla(device, subject, call, jax.tree.leaves(arguments))


def by_quote(
    device: Device, function: Callable[..., Any], subject: Subject, quotes: Ragged, *arguments: Any
) -> Any:
    """Do as `by_chain` does, for a function in which no quote's result depends on another quote.

    XLA then gets wide chains in pieces, so that it pads little and compiles for one width only.
    """
    if quotes.counts.all() and (
        found := fused_by_chain(device, function, subject, quotes, *arguments)
    ):
        return found
    pieces = -(-quotes.counts.clip(1) // _WIDTHS[0])
    owner, firsts = np.repeat(np.arange(len(pieces)), pieces), pieces.cumsum() - pieces
    left = quotes.counts[owner] - _WIDTHS[0] * (np.arange(len(owner)) - firsts[owner])
    cut = Ragged(quotes.values, left.clip(max=_WIDTHS[0]))
    by_entry, by_piece = by_chain(device, function, subject, cut, *rows_of(arguments, owner))
    return by_entry, rows_of(by_piece, firsts)
