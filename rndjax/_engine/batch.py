"""Cuts a panel into chunks of bounded size, and runs them on threads or on an executor."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import jax
import numpy as np

from rndjax._engine.chains import Chains
from rndjax._engine.compiler import advance_call, compiled, cores, describe_call
from rndjax._engine.devices import device_name, find_devices, shape_for
from rndjax._engine.kernels import Shape
from rndjax._engine.ladder import Fitted, fit_chunk
from rndjax._engine.lanes import describe
from rndjax._engine.plan import Plan
from rndjax._engine.problem import Problem

Progress = Callable[[int, int], None]
_CHAIN_COST = 60  # a chain's fixed work, in quotes
_SMALLEST = 1500  # the work below which a chunk is not worth cutting
_REMOTE_WINDOW = 256


def cut(offsets: np.ndarray, shape: Shape, workers: int = 1, starts: int = 1) -> list[range]:
    """Runs of chains that fit `shape`, of like work, and in a number that the workers share."""
    size = len(offsets) - 1
    most_chains = max(1, min(shape.chains, 8 * shape.lanes // starts))
    work = offsets + _CHAIN_COST * np.arange(size + 1)
    needed = max(size / most_chains, offsets[-1] / shape.points)
    target = max(work[-1] / (workers * math.ceil(1.25 * needed / workers)), _SMALLEST)
    edges = [0]
    while (first := edges[-1]) < size:
        by_points = np.searchsorted(offsets, offsets[first] + shape.points) - 1
        by_work = np.searchsorted(work, work[first] + target)
        edges.append(int(max(first + 1, min(first + most_chains, by_points, by_work, size))))
    return [range(*pair) for pair in pairwise(edges)]


def worker_count(devices: Sequence[Any]) -> int:
    # An accelerator gets two, so that one prepares a chunk while the other's runs.
    return max(cores(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)


@cache
def _threads(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, "rndjax")


def in_order(submitted: Iterable[Future], window: int) -> Iterator[Any]:
    """The results of lazily submitted tasks, with at most `window` of them under way."""
    pending: deque[Future] = deque()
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


def on_devices(task: Callable[[Any, Any], Any], items: Iterable, devices: Sequence) -> Iterator:
    """`task(device, item)` for every item, in order, on all cores or devices."""
    workers = worker_count(devices)
    submitted = (
        _threads(workers).submit(task, devices[number % len(devices)], item)
        for number, item in enumerate(items)
    )
    return in_order(submitted, 4 * workers)


def compile_ahead(device: Any, plan: Plan, chains: Chains | None = None) -> list[Future]:
    """Start compiling all that a plan needs, so that its kernels compile side by side."""
    shape = shape_for(device, chains)
    return [
        *(compiled(device, advance_call, p, s, shape, dtype) for p, s, dtype in plan.kernels()),
        *(compiled(device, describe_call, problem, shape) for problem in plan.problems),
    ]


def _fit_part(device: Any, chains: Chains, plan: Plan) -> Fitted:
    compile_ahead(device, plan, chains)
    return fit_chunk(device, chains, plan)


@cache
def _unpacked(plan: bytes) -> Plan:
    """Once in each worker: every copy of an optimiser's closures would be compiled afresh."""
    import cloudpickle

    return cloudpickle.loads(plan)


def _fit_remotely(wanted: Any, number: int, chains: Chains, plan: bytes) -> Fitted:
    devices = find_devices(wanted)
    return _fit_part(devices[number % len(devices)], chains, _unpacked(plan))


def _portable(wanted: Any) -> Any:
    if isinstance(wanted, list | tuple):
        return [_portable(each) for each in wanted]
    return device_name(wanted) if isinstance(wanted, jax.Device) else wanted


def fit_chains(
    chains: Chains,
    plan: Plan,
    *,
    device: Any = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Fitted:
    """Fit every chain. With an executor, `device` names the workers' devices."""
    devices = find_devices(device if executor is None else "cpu")
    starts = max(map(plan.start_count, plan.rungs))
    runs = cut(chains.offsets, shape_for(devices[0]), worker_count(devices), starts)
    parts = (chains.part(run.start, run.stop) for run in runs)
    if executor is None:
        results = on_devices(lambda device, part: _fit_part(device, part, plan), parts, devices)
    else:
        import cloudpickle

        packed = cloudpickle.dumps(plan)  # a process pool could not send an optax optimiser
        submitted = (
            executor.submit(_fit_remotely, _portable(device), number, part, packed)
            for number, part in enumerate(parts)
        )
        results = in_order(submitted, _REMOTE_WINDOW)
    done, report = [], progress or (lambda done, total: None)
    report(0, chains.size)
    for run, result in zip(runs, results, strict=True):
        done.append(result)
        report(run.stop, chains.size)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *done)


def price_quotes(
    problem: Problem, theta: np.ndarray, settings: np.ndarray, quotes: np.ndarray, owner: np.ndarray
) -> np.ndarray:
    """Scaled prices of any `quotes` (scaled strike, and sign), sorted by the chain `owner`."""
    device = find_devices("cpu")[0]
    shape, prices, first = shape_for(device), np.empty(len(owner)), 0
    with jax.enable_x64(True):
        while first < len(owner):
            chains = slice(owner[first], owner[first] + shape.chains)
            some = slice(first, min(first + shape.points, np.searchsorted(owner, chains.stop)))
            rows = theta[chains].T, settings[chains].T, quotes[:, some], owner[some] - chains.start
            prices[some], first = describe(device, shape, problem, *rows).prices, some.stop
    return prices
