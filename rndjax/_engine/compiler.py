"""Compiles each kernel once for each device, several at a time, and keeps it."""

import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from rndjax._engine import kernels
from rndjax._engine.arrays import Points, Setting
from rndjax._engine.descent import Solver
from rndjax._engine.kernels import Pool, Shape
from rndjax._engine.problem import Problem
from rndjax._engine.traces import traced

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Keep the barriers that stop XLA from fusing the same work into many loops, and leave the
    # cores to our own threads. Together these make a step several times cheaper.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
}
_MOST_KERNELS = 256
_lock = threading.Lock()
_kernels: dict[Hashable, Future] = {}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _compilers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), "rndjax-compile")


def advance_call(problem: Problem, solver: Solver, shape: Shape, dtype: type) -> tuple[Any, tuple]:
    """The kernel that steps lanes, and the types of its arguments."""
    spec, per_chain = jax.ShapeDtypeStruct, jax.ShapeDtypeStruct((shape.chains,), np.int32)
    tiles, tile = shape.tiled(dtype)
    return partial(kernels.advance, problem, solver, shape), (
        spec((tiles, problem.rows + 3, tile), dtype),
        spec((tiles, tile), np.int32),
        spec((shape.chains, len(Setting._fields)), np.float64),
        Pool(spec((shape.points, len(Points._fields)), np.float64), per_chain, per_chain),
        *[spec((), np.int32)] * 3,
        spec((), dtype),
    )


def describe_call(problem: Problem, shape: Shape) -> tuple[Any, tuple]:
    """The kernel that reports fits, and the types of its arguments."""
    spec = jax.ShapeDtypeStruct
    return partial(kernels.describe, problem), (
        spec((problem.rows, shape.chains), np.float64),
        spec((shape.chains, len(Setting._fields)), np.float64),
        spec((2, shape.points), np.float64),
        spec((shape.points,), np.int32),
    )


def trace(platform: str, call: Callable[..., tuple[Any, tuple]], *static: Any) -> Any:
    function, arguments = call(*static)
    function = traced(function, arguments, platform, (call.__name__, *static))
    return jax.jit(function).trace(*arguments)


def _compile(device: Any, call: Callable[..., tuple[Any, tuple]], *static: Any) -> Any:
    with jax.enable_x64(True), jax.default_device(device):
        lowered = trace(device.platform, call, *static).lower()
        if device.platform == "cpu":
            # XLA promises nothing of these options: one that it refuses may cost only speed.
            with suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(_CPU_OPTIONS)
        return lowered.compile()


def compiled(device: Any, call: Callable[..., tuple[Any, tuple]], *static: Any) -> Future:
    """Start compiling a kernel, unless that has been done."""
    key = device, call, *static
    with _lock:
        _kernels[key] = (
            _kernels.pop(key) if key in _kernels else _compilers().submit(_compile, *key)
        )
        if len(_kernels) > _MOST_KERNELS:
            del _kernels[next(iter(_kernels))]  # the one that has gone unused for longest
        return _kernels[key]
