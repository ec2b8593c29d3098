"""Compiles each kernel once for each device, several at a time, and keeps it.

JAX's persistent cache skips compiling but not tracing, which is most of a short run's time. So
where that cache is on, the traces of the package's own kernels are stored beside it.
"""

import hashlib
import threading
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jax import Device
from jax.stages import Compiled, Lowered, Traced

from rndjax._runtime.devices import cores, threads
from rndjax._runtime.kernels import Kernel
from rndjax._solver.objective import Problem

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Keep the barriers that stop XLA from fusing the same work into many loops, and leave the
    # cores to our own threads. Together these make a step several times cheaper.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
}
_MOST_KERNELS = 256  # each holds a megabyte or two
_DIGEST = hashlib.sha256().digest_size
_TRACED_FOLDERS = "_pricing", "_solver", "_runtime", "_exercise", "_families"
_lock = threading.Lock()
_kernels: dict[Hashable, Future[Compiled]] = {}


@cache
def _code_version() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256(jax.__version__.encode())
    for folder in _TRACED_FOLDERS:
        for source in sorted((package / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()


def _read(path: Path) -> jax.export.Exported | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST:]).digest() == stored[:_DIGEST]:
            return jax.export.deserialize(bytearray(stored[_DIGEST:]))
    return None


def _write(path: Path, data: bytes) -> None:
    draft = path.with_name(uuid.uuid4().hex)
    with suppress(OSError):  # a cache that cannot be written only costs time
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _is_ours(problem: Problem, described: str) -> bool:
    """Whether all the traced code is the package's own. We cannot tell when a user's changes."""
    # An address in the description belongs to a user's optimiser.
    return type(problem.family).__module__.startswith("rndjax.") and " at 0x" not in described


def trace(platform: str, builder: Callable[..., Kernel], problem: Problem, *static: Any) -> Traced:
    """Trace a kernel, or read its stored trace. The `repr` of `static` must say all about it."""
    function, arguments = builder(problem, *static)
    folder = jax.config.values["jax_compilation_cache_dir"]
    described = repr((platform, builder.__name__, problem, static))
    if not folder or "://" in str(folder) or not _is_ours(problem, described):
        return jax.jit(function).trace(*arguments)
    name = hashlib.sha256((_code_version() + described).encode()).hexdigest()
    path, (leaves, structure) = Path(folder, "rndjax-traces", name), jax.tree.flatten(arguments)
    if (exported := _read(path)) is None:
        flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)))
        # A device calls itself "gpu", but an export must name the makers that it may run on.
        platforms = ["cuda", "rocm"] if platform == "gpu" else [platform]
        data = bytes(jax.export.export(flat, platforms=platforms)(*leaves).serialize())
        _write(path, data)
        # Going through the stored form gives the compiler's cache the key that later runs have.
        exported = jax.export.deserialize(bytearray(data))
    return jax.jit(lambda *arguments: exported.call(*jax.tree.leaves(arguments))).trace(*arguments)


def compile_for(device: Device, lowered: Lowered) -> Compiled:
    """Compile with the options that the device's speed rests on."""
    if device.platform == "cpu":
        # XLA promises nothing of these options: one that it refuses may cost only speed.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(_CPU_OPTIONS)
    return lowered.compile()


def _compile(device: Device, *kernel: Any) -> Compiled:
    with jax.enable_x64(True), jax.default_device(device):
        return compile_for(device, trace(device.platform, *kernel).lower())


def compiled(device: Device, builder: Callable[..., Kernel], *static: Any) -> Future[Compiled]:
    """Start compiling a kernel, unless that is under way or has succeeded."""
    key = device, builder, *static
    with _lock:
        future = _kernels.pop(key, None)
        if future is None or (future.done() and future.exception()):
            future = threads("rndjax-compile", cores()).submit(_compile, *key)
        _kernels[key] = future
        if len(_kernels) > _MOST_KERNELS:
            del _kernels[next(iter(_kernels))]  # the one that has gone unused for longest
        return future
