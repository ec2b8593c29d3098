"""Quotes and a recipe in, results out."""

from functools import partial
from typing import Any

import numpy as np

from rndjax._engine.batch import Progress, fit_chains
from rndjax._engine.devices import find_devices
from rndjax._engine.ladder import Fitted
from rndjax._errors import InputError
from rndjax._fitting.account import account
from rndjax._fitting.job import prepare
from rndjax._fitting.recipe import Recipe
from rndjax._fitting.table import build_table, judge, no_verdict
from rndjax._results.results import Results


def _as_executor(executor: Any) -> Any:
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


def run(
    quotes: Any,
    recipe: Recipe,
    *,
    device: Any = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Results:
    executor = _as_executor(executor)
    if executor is None:
        find_devices(device)  # refuse a missing one before any work
    job = prepare(quotes, recipe)
    with np.errstate(all="ignore"):
        if job.chains.size:
            plan = recipe.plan()
            fitted = fit_chains(
                job.chains, plan, device=device, executor=executor, progress=progress
            )
            verdict = judge(job, fitted)
        else:
            fitted, verdict = Fitted([], *np.zeros((3, 0))), no_verdict(job)
        table = build_table(job, verdict)
    return Results(table, partial(account, job, fitted, verdict), recipe.to_json())
