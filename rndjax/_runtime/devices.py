"""Which devices to use, how much to give each in one call, and the threads that feed them."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jax import Array, Device

from rndjax._errors import InputError


class Shape(NamedTuple):
    """The fixed sizes of the arrays in one call of a kernel."""

    tile: int  # lanes that step together: on a CPU, few enough to stay in its cache
    lanes: int
    chains: int
    points: int
    widest: int  # points in one chain
    accelerator: bool = False  # whether lanes stay on the device, in tiles of up to `tile` slots

    def tiled(self, dtype: type) -> tuple[int, int]:
        """The number of tiles, and the lanes in each, of which float32 has twice as many."""
        tile = min(self.tile * 8 // np.dtype(dtype).itemsize, self.lanes)
        return self.lanes // tile, tile


Devices: TypeAlias = str | Device | Sequence[str | Device] | None
Item = TypeVar("Item")
Result = TypeVar("Result")
_PIECE = 4096  # quotes in one call of a function that works quote by quote
_CPU_ROWS = 4096
_WIDTHS = 512, 4096, 32768  # the first holds nearly every real chain
# A tile fits a core's second-level cache, and a chunk keeps the host's share of the time small.
_CPU = Shape(tile=64, lanes=4096, chains=1024, points=65536, widest=_WIDTHS[0])
_ASSUMED_MEMORY = 4 << 30
# The slots that an accelerator steps together. Each size is compiled afresh, so they are few.
TILES = 512, 4096, 32768
_FEWEST_CHAINS, _MOST_CHAINS = 256, 16384  # that an accelerator's chunk has room for
_CHAIN_POINTS = 128  # the room for each chain's points, on average
# Bytes of an accelerator's memory for each slot of a tile, and for each chain of a chunk. Both are
# several times what the kernels take, since two chunks are in flight and a family may need more.
_SLOT_MEMORY, _CHAIN_MEMORY = 1 << 18, 1 << 19
_confinement: ContextVar[tuple[Device, ...]] = ContextVar("devices", default=())


def find_devices(wanted: Devices = None) -> list[Device]:
    """The devices named by "cpu", "gpu", "gpu:1", a JAX device, or a list of these.

    None means those that the work is `confined` to, or else all of JAX's best kind.
    """
    if wanted is None:
        return list(_confinement.get() or jax.local_devices())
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


@contextmanager
def confined(wanted: Devices) -> Iterator[None]:
    """Keep this thread's JAX work, and all that it hands to `on_devices`, on the wanted devices.

    None leaves the choice as it is. So do devices that this process lacks, such as a worker's.
    """
    devices = _confinement.get()
    if wanted is not None:
        with suppress(InputError):
            devices = tuple(find_devices(wanted))
    token = _confinement.set(devices)
    try:
        with jax.default_device(devices[0] if devices else jax.config.values["jax_default_device"]):
            yield
    finally:
        _confinement.reset(token)


def confinement() -> list[str] | None:
    """The names of the devices that the work is `confined` to, for a result to remember."""
    return list(map(device_name, _confinement.get())) or None


def cpu_devices() -> list[Device]:
    """The devices for work that suits a CPU: those among the `confined` ones, or else all."""
    return [each for each in _confinement.get() if each.platform == "cpu"] or find_devices("cpu")


def accelerator_memory(device: Device) -> int | None:
    """The bytes of memory that an accelerator offers, or None if the device is a CPU."""
    if device.platform == "cpu":
        return None
    return (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)


def size_class(needed: int, least: int) -> int:
    """Round `needed` up to `least` times a power of four, so that few sizes are compiled."""
    while least < needed:
        least *= 4
    return least


def accelerator_shape(memory: int) -> Shape:
    """The largest chunk and tile for an accelerator that has so many bytes."""
    tile = max(size for size in TILES if size * _SLOT_MEMORY <= memory or size == TILES[0])
    chains = min(size_class(memory // _CHAIN_MEMORY // 4 + 1, _FEWEST_CHAINS), _MOST_CHAINS)
    return Shape(tile, 8 * chains, chains, _CHAIN_POINTS * chains, _WIDTHS[0], accelerator=True)


def shrunk(shape: Shape, chains: int, points: int) -> Shape:
    """Cut an accelerator's shape down to so many chains and points, since it computes padding."""
    if not shape.accelerator:
        return shape
    return shape._replace(
        chains=min(shape.chains, size_class(chains, _FEWEST_CHAINS)),
        points=min(shape.points, size_class(points, _FEWEST_CHAINS * _CHAIN_POINTS)),
    )


def shape_for(device: Device, most_quotes: int = 0, *, on_host: bool = False) -> Shape:
    """The sizes of the largest call that suits the device, with room for a chain this long."""
    memory = None if on_host else accelerator_memory(device)
    shape = _CPU if memory is None else accelerator_shape(memory)
    widest = next(width for width in _WIDTHS if width > most_quotes)
    return shape._replace(points=max(shape.points, widest), widest=widest)


def rows_at_a_time() -> int:
    """The most distributions that are worked out together, on the devices in use."""
    shape = shape_for(find_devices()[0])
    return max(_CPU_ROWS, 2 * shape.tile * shape.accelerator)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worker_count(devices: Sequence[Device]) -> int:
    # An accelerator gets two, so that one prepares a chunk while the other's runs.
    return 2 * len(devices) if accelerator_memory(devices[0]) else max(cores(), len(devices))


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
    """Give `task(device, item)` for every item, in order, using all the cores or devices."""

    def run(device: Device, item: Item) -> Result:
        with confined(device):
            return task(device, item)

    workers = worker_count(devices)
    submitted = (
        threads("rndjax", workers).submit(run, devices[number % len(devices)], item)
        for number, item in enumerate(items)
    )
    return in_order(submitted, 4 * workers)


def padded(rows: np.ndarray, size: int, dtype: type) -> np.ndarray:
    """Repeat the last entry of the last axis up to `size`."""
    out: np.ndarray = np.empty((*rows.shape[:-1], size), dtype)
    out[..., : rows.shape[-1]], out[..., rows.shape[-1] :] = rows, rows[..., -1:]
    return out


def setting_table(fields: Sequence[np.ndarray] | np.ndarray, shape: Shape) -> np.ndarray:
    """Lay out fields that have a value for each chain as a table with `shape.chains` rows."""
    return np.ascontiguousarray(padded(np.asarray(fields), shape.chains, np.float64).T)


def in_pieces(function: Callable[..., Array], table: np.ndarray) -> np.ndarray:
    """Apply a jitted function to the rows of a table, in equal pieces of columns on all cores."""

    def of_piece(_: Device, first: int) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(function(*padded(table[..., first : first + _PIECE], _PIECE, float)))

    pieces = on_devices(of_piece, range(0, table.shape[-1], _PIECE), cpu_devices())
    return np.concatenate(list(pieces), -1)[..., : table.shape[-1]]
