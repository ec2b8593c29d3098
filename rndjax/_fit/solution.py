"""Runs the estimator on a panel, and lays its results beside the chains that it was not given."""

from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rndjax._errors import InputError
from rndjax._estimate.batch import Progress, fit_chains, in_block_order
from rndjax._estimate.estimator import Estimate
from rndjax._fit.inputs import Inputs, prepare
from rndjax._fit.specification import Specification
from rndjax._quotes.tables.frames import Frame
from rndjax._runtime.devices import Devices, find_devices, threads


@dataclass
class Solved:
    """A panel with the `estimate` of `inputs.chains`, which is None if there were none to try."""

    inputs: Inputs
    estimate: Estimate | None

    @cached_property
    def status(self) -> np.ndarray:
        """The status of each of the panel's chains."""
        status = self.inputs.status.copy()
        if self.estimate:
            status[self.inputs.rows] = self.estimate.status
        return status

    def for_panel(self, values: np.ndarray, blank: Any = np.nan) -> np.ndarray:
        """Spread values of `inputs.chains` over the panel's, with a blank where there is no fit."""
        rows = self.inputs.rows
        column = np.full(len(self.status), blank, float if isinstance(blank, float) else object)
        ok = self.status[rows] == "ok"
        column[rows[ok]] = values[ok]
        return column


def _as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor is {executor!r}: give a concurrent.futures executor or a Dask client"
        )
    if (context := getattr(executor, "_mp_context", None)) and context.get_start_method() == "fork":
        raise InputError(
            "the executor forks its workers, which hangs JAX: make it with "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))'
        )
    return executor


def _blas_on_one_thread() -> threadpool_limits:
    """A joint fit's filter has threads of its own, beside which those of BLAS would only spin."""
    import_module("scipy.linalg")  # its BLAS must be loaded to be limited
    return threadpool_limits(1, "blas")


def solve_panel(
    quotes: Frame,
    specification: Specification,
    device: Devices = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Solved:
    executor = _as_executor(executor)
    if executor is None:
        find_devices(device)  # refuse a missing one before any work
    inputs = prepare(quotes, specification)
    if not inputs.chains.size:
        return Solved(inputs, None)
    if specification.exercise == "european":  # what the flags will need is found beside the search
        threads("rndjax-flags", 1).submit(
            np.errstate(all="ignore")(getattr), inputs.panel, "evidence"
        )
    chains, estimator = inputs.chains, specification.estimator
    fit = partial(
        fit_chains, estimator=estimator, device=device, executor=executor, progress=progress
    )
    with _blas_on_one_thread() if specification.joint else nullcontext():
        return Solved(inputs, in_block_order(chains, estimator.blocks(chains), fit))
