"""Which devices to use, how much to give each in one call, and the threads that feed them."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeAlias, TypeVar

import jax
import numpy as np
from jax import Array, Device

from rndjax._errors import InputError
from rndjax._runtime.kernels import Shape
from rndjax._solver.arrays import Chains, Points

Devices: TypeAlias = str | Device | Sequence[str | Device] | None
Item = TypeVar("Item")
Result = TypeVar("Result")
_PIECE = 4096  # quotes in one call of a function that works quote by quote
_WIDTHS = 512, 4096, 32768  # the first holds nearly every real chain
# A tile fits a core's second-level cache, and a chunk keeps the host's share of the time small.
_CPU = Shape(tile=64, lanes=4096, chains=512, points=32768, widest=_WIDTHS[0])
_ASSUMED_MEMORY = 4 << 30


def find_devices(wanted: Devices = None) -> list[Device]:
    """From None (the best kind there is), "cpu", "gpu", "gpu:1", a JAX device, or several."""
    if wanted is None:
        return jax.local_devices()
    if isinstance(wanted, jax.Device):
        return [wanted]
    if isinstance(wanted, list | tuple) and wanted:
        return [device for each in wanted for device in find_devices(each)]
    if isinstance(wanted, str) and "," in wanted:
        return find_devices(wanted.split(","))
    kind, _, number = str(wanted).strip().lower().partition(":")
    try:
        found = jax.local_devices(backend=kind or "none")
    except RuntimeError:
        found = []
    if number:
        found = found[int(number) :][:1] if number.isdecimal() else []
    if not found:
        there = dict.fromkeys([*jax.local_devices(), *jax.local_devices(backend="cpu")])
        raise InputError(
            f"there is no device {wanted!r}: JAX has {', '.join(map(device_name, there))}. "
            'Name one, or for an NVIDIA GPU install the extra: pip install ".[cuda13]" (or cuda12)'
        )
    return found


def device_name(device: Device) -> str:
    return f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"


def accelerator_shape(memory: int, widest: int = _WIDTHS[0]) -> Shape:
    """One tile of as many lanes as a quarter of the memory holds; two chunks are in flight."""
    per_lane = 8 * (2 * widest * len(Points._fields) + 4096)
    lanes = 1 << int(np.clip(np.log2(memory / 4 / per_lane), 6, 17))
    chains = max(lanes // 8, 256)
    return Shape(lanes, lanes, chains, max(64 * chains, widest), widest)


def shape_for(device: Device, chains: Chains | None = None) -> Shape:
    most = 0 if chains is None else np.diff(chains.offsets).max()
    widest = next(width for width in _WIDTHS if width > most)
    if device.platform == "cpu":
        return _CPU._replace(points=max(_CPU.points, widest), widest=widest)
    memory = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    usual, wide = accelerator_shape(memory), accelerator_shape(memory, widest)
    return wide._replace(chains=usual.chains, points=max(usual.points, widest))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worker_count(devices: Sequence[Device]) -> int:
    # An accelerator gets two, so that one prepares a chunk while the other's runs.
    return max(cores(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)


@cache
def threads(name: str, count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, name)


def in_order(submitted: Iterable[Future[Result]], window: int) -> Iterator[Result]:
    """The results of lazily submitted tasks, with at most `window` of them under way."""
    pending: deque[Future[Result]] = deque()
    try:
        for future in submitted:
            pending.append(future)
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def on_devices(
    task: Callable[[Device, Item], Result], items: Iterable[Item], devices: Sequence[Device]
) -> Iterator[Result]:
    """`task(device, item)` for every item, in order, on all cores or devices."""
    workers = worker_count(devices)
    submitted = (
        threads("rndjax", workers).submit(task, devices[number % len(devices)], item)
        for number, item in enumerate(items)
    )
    return in_order(submitted, 4 * workers)


def padded(rows: np.ndarray, size: int, dtype: type) -> np.ndarray:
    """Repeat the last entry of the last axis up to `size`."""
    out: np.ndarray = np.empty((*rows.shape[:-1], size), dtype)
    out[..., : rows.shape[-1]], out[..., rows.shape[-1] :] = rows, rows[..., -1:]
    return out


def in_pieces(function: Callable[..., Array], table: np.ndarray) -> np.ndarray:
    """A compiled `function(*table)` on all cores, in pieces of one size along the last axis."""

    def of_piece(device: Device, first: int) -> np.ndarray:
        with jax.enable_x64(True), jax.default_device(device):
            return np.asarray(function(*padded(table[..., first : first + _PIECE], _PIECE, float)))

    pieces = on_devices(of_piece, range(0, table.shape[-1], _PIECE), find_devices("cpu"))
    return np.concatenate(list(pieces), -1)[..., : table.shape[-1]]
