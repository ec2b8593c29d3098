"""Compiles each kernel once for each device, several at a time, and keeps it.

JAX's persistent cache skips compiling but not tracing, which is most of a short run's time. So
where that cache is on, the traces of the package's own kernels are stored beside it.
"""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from contextlib import AbstractContextManager, suppress
from functools import cache
from typing import Any

import jax
from jax import Device
from jax.stages import Compiled, Lowered, Traced

from rndjax._runtime import memory_maps
from rndjax._runtime.devices import cores, threads
from rndjax._runtime.kernel_store import Subject, entry_path, stored

# What a *builder* gives: a function to compile, and the types of its arguments.
Kernel = tuple[Callable[..., Any], tuple]
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Keep the barriers that stop XLA from fusing the same work into many loops, and leave the
    # cores to our own threads. Together these make a step several times cheaper.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
}
# A kernel of hundreds of short loops takes longer to compile than to run on a thousand chains.
# With these options it compiles in half the time, and runs as fast.
_SHORT_LOOPS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 256,
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_disable_hlo_passes": _CPU_OPTIONS["xla_disable_hlo_passes"] + ",tree_reduction_rewriter",
}
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}  # jax 0.12 no longer has them
_MOST_KERNELS = 256  # each holds a megabyte or two
_FEWEST_THREADS = 6  # LLVM compiles one fused kernel at a time, and those that wait hold a thread
_lock = threading.Lock()
# Threads that trace together share one core. In turn, the first can be compiling meanwhile.
tracing = threading.RLock()
_kernels: dict[Hashable, Future[Any]] = {}


def inlined(wanted: bool = True) -> AbstractContextManager:
    """Trace `jax.numpy`'s functions without a `jit` for each, which saves a third of the time.

    It also unrolls every `scan`, so it is only for our own code, whose scans are short.
    """
    return jax.disable_jit(wanted)


def trace(platform: str, builder: Callable[..., Kernel], subject: Subject, *static: Any) -> Traced:
    """Trace the kernel `builder(subject, *static)`, or read its stored trace."""
    (function, arguments), key = builder(subject, *static), (platform, builder.__name__, static)
    if entry_path(subject, key) is None:
        return jax.jit(function).trace(*arguments)
    leaves, structure = jax.tree.flatten(arguments)

    def export() -> bytes:
        flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)))
        # A device calls itself "gpu", but an export must name the makers that it may run on.
        platforms = ["cuda", "rocm"] if platform == "gpu" else [platform]
        return bytes(jax.export.export(flat, platforms=platforms)(*leaves).serialize())

    # Going through the stored form gives the compiler's cache the key that later runs have.
    exported = jax.export.deserialize(bytearray(stored(subject, key, export)))
    return jax.jit(lambda *arguments: exported.call(*jax.tree.leaves(arguments))).trace(*arguments)


@cache
def _short_loop_options() -> dict[str, Any]:
    """The CPU options for a kernel of many short loops, as far as this XLA accepts them."""
    nothing = jax.jit(lambda: None).lower()
    for options in (_SHORT_LOOPS | _OLDER_EMITTERS, _SHORT_LOOPS):
        with suppress(jax.errors.JaxRuntimeError):
            nothing.compile(options)
            return options
    return {}


def compile_for(device: Device, lowered: Lowered, *, short_loops: bool = False) -> Compiled:
    """Compile with the options that the device's speed rests on."""
    if device.platform == "cpu":
        # XLA promises nothing of these options: one that it refuses may cost only speed.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(_CPU_OPTIONS | (_short_loop_options() if short_loops else {}))
    if device.platform == "gpu":
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile()
        # XLA cannot tile some of the matrix products that it fuses, as in the draws of "smooth".
        return lowered.compile({"xla_gpu_enable_triton_gemm": False})
    return lowered.compile()


def _compile(
    device: Device, short_loops: bool, builder: Callable[..., Kernel], *static: Any
) -> Compiled:
    memory_maps.make_room_for_code()
    with jax.enable_x64(True), jax.default_device(device):
        with tracing:
            lowered = trace(device.platform, builder, *static).lower()
        return compile_for(device, lowered, short_loops=short_loops)


def _release_kernels() -> None:
    with _lock:
        for key in [key for key, future in _kernels.items() if future.done()]:
            del _kernels[key]


memory_maps.releases.append(_release_kernels)


def compiled(
    device: Device,
    builder: Callable[..., Kernel],
    subject: Subject,
    *static: Any,
    short_loops: bool = False,
) -> Future[Compiled]:
    """Start compiling the kernel `builder(subject, *static)` with XLA, unless that is done.

    `short_loops` chooses the options that suit a kernel of hundreds of short loops.
    """
    return compiled_by(_compile, device, short_loops, builder, subject, *static)


def compiled_by(compiler: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Start `compiler(*arguments)` on a thread, unless that call is under way or has succeeded."""
    key = *arguments, compiler
    with _lock:
        future = _kernels.pop(key, None)
        if future is None or (future.done() and future.exception()):
            future = threads("rndjax-compile", max(cores(), _FEWEST_THREADS)).submit(
                compiler, *arguments
            )
        _kernels[key] = future
        if len(_kernels) > _MOST_KERNELS:
            del _kernels[next(iter(_kernels))]  # the one that has gone unused for longest
        return future
