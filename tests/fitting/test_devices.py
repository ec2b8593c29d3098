"""What can be proved of accelerators without one, and of the engine's own derivatives."""

import os
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from known_chains import chain, panel
from numpy.testing import assert_allclose
from scipy.special import ndtr

import rndjax
from rndjax._distributions.arrays import Setting
from rndjax._distributions.pricers.black import black_terms
from rndjax._distributions.schedule import Round
from rndjax._estimate import batch
from rndjax._estimate.least_squares import accelerator
from rndjax._estimate.least_squares.accelerator_kernels import Tile, one_step_kernel
from rndjax._estimate.least_squares.description import _of_chain
from rndjax._estimate.least_squares.least_squares_estimator import LeastSquares
from rndjax._estimate.least_squares.levenberg import LEVENBERG
from rndjax._estimate.least_squares.slots import Slots
from rndjax._fit.inputs import prepare
from rndjax._fit.specification import Specification
from rndjax._runtime import compiler, devices, fusing
from rndjax._runtime.by_chain import Ragged, _Call, _chain_kernel
from rndjax._runtime.devices import accelerator_shape

SPECIFICATIONS = [
    Specification(model="mln3"),
    Specification.of("melick1992", model="mln2"),
    Specification(model="black", exercise="american"),
    Specification(model="gamma", mean="penalty"),
    Specification(model="beta"),
    Specification(model="gb2", exercise="american"),
    Specification(model="uniform", solver="projected-gradient"),
]


def assert_lowers_for_cuda(traced):
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo." in text
    assert not re.search(
        r"custom_call|callback|infeed|outfeed", re.sub(r"(?m)^#loc.*|@mhlo\.", "", text)
    )


@pytest.mark.parametrize(
    "specification", SPECIFICATIONS, ids=lambda specification: specification.model
)
@pytest.mark.slow
def test_every_kernel_lowers_for_cuda_without_calling_the_host(specification, x64):
    assert jax.config.jax_compilation_cache_dir  # so the traces are stored, as for the command
    plan, shape = specification.estimator.plan, accelerator_shape(16 << 30)
    for problem, solver, dtype in plan.kernels():
        tile = Tile(shape.tile, 32, 16, dtype)
        assert_lowers_for_cuda(compiler.trace("gpu", one_step_kernel, problem, solver, tile))
    one, problem = np.ones(1), plan.problems[0]
    rows = (np.ones((1, size)) for size in (problem.feasible.size, len(Setting._fields)))
    call = replace(_Call.of(_of_chain, (Ragged((one, one), one), *rows)).padded(96), together=8)
    assert_lowers_for_cuda(compiler.trace("gpu", _chain_kernel, problem, call))


def as_accelerator(monkeypatch, memory=1 << 27):
    """The CPU takes an accelerator's path: by default, with chunks of 256 and tiles of 512."""
    monkeypatch.setattr(devices, "accelerator_memory", lambda _: memory)
    monkeypatch.setattr(fusing, "_FEW_CHAINS", 0)


def with_wide_chain(quotes, strikes):
    wide = chain(name="wide", strikes=np.linspace(0.65, 1.5, strikes), tick=0.05)
    return pd.concat([quotes, wide[wide.price > 0]], ignore_index=True)


@pytest.mark.slow
def test_an_accelerators_search_gives_the_cpus_fits(monkeypatch):
    quotes = with_wide_chain(panel(24), 150)  # its lanes fill several tiles
    expected = rndjax.fit(quotes, model="mln3").table
    as_accelerator(monkeypatch)
    found = rndjax.fit(quotes, model="mln3").table
    assert (found.status == "ok").all()
    assert_allclose(found.rmse, expected.rmse, rtol=1e-3)


@pytest.mark.slow
def test_a_lane_of_many_slots_is_penalised_once_and_gives_the_cpus_bands(monkeypatch):
    quotes = with_wide_chain(panel(3), 400).assign(forward=100.5)

    def fitted():
        fits = rndjax.fit(quotes, model="black", mean="penalty", screen=False)
        return fits.table[["rmse", "mean"]], fits.bands(draws=40).table.select_dtypes("float")

    expected = fitted()
    as_accelerator(monkeypatch)
    for found, wanted in zip(fitted(), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-6, equal_nan=False)


def test_a_head_gets_the_sum_over_its_lanes_slots():
    counts = np.array([1, 16, 17, 2, 300, 1, 33])
    heads, values = counts.cumsum() - counts, np.arange(counts.sum()) ** 2 % 101
    head = np.repeat(heads, counts)
    slots = Slots(head, np.repeat(counts.cumsum(), counts) - 1 - np.arange(len(head)), 1024)
    found = np.asarray(jax.jit(slots.summed)(values))
    assert found[heads].tolist() == np.add.reduceat(values, heads).tolist()


@pytest.mark.parametrize("queued", [256, 513, 2048, 16383, 16384, 32769, 300_000])
def test_tiles_hold_every_lane_whole_and_are_half_full(queued):
    shape, counts, order = accelerator_shape(60 << 30), np.array([20, 200]), Round(np.float32, 1, 0)
    tiles, firsts, stops = zip(
        *accelerator.tiles_for(queued, shape, LEVENBERG, counts, order), strict=True
    )
    assert (0, *stops) == (*firsts, queued)
    ends = np.minimum(np.array(stops) - 1 + 7, queued)  # of a widest lane that begins last
    assert (ends - firsts <= [tile.slots for tile in tiles]).all()
    assert queued >= sum(tile.slots for tile in tiles) / 2
    assert len(tiles) <= max(5, queued / 30_000)


@pytest.mark.parametrize(
    ("asked", "working", "sizes"), [(1 << 36, 1 << 36, [1400]), (1 << 36, None, [700, 700])]
)
def test_an_executor_hands_a_device_chunks_of_its_own_size(monkeypatch, asked, working, sizes):
    """The caller has only a CPU. The worker that gets the chunk may differ from the one asked."""
    memory, chunks = threading.local(), []
    monkeypatch.setattr(devices, "accelerator_memory", lambda _: getattr(memory, "size", None))
    monkeypatch.setattr(LeastSquares, "estimate", lambda _, __, part: chunks.append(part.size))

    class Cluster(ThreadPoolExecutor):
        def submit(self, task, *arguments):
            size = working if task is batch._fit_remotely else asked
            super().submit(setattr, memory, "size", size)
            return super().submit(task, *arguments)

    specification = Specification(model="black")
    chains = prepare(chain(), specification).chains.take(np.zeros(1400, int))[0]
    with Cluster(1) as cluster:
        batch.fit_chains(chains, specification.estimator, executor=cluster)
    assert chunks == sizes


@pytest.mark.slow
def test_several_devices_give_one_devices_results(tmp_path):
    quotes = panel(60)
    quotes.to_parquet(tmp_path / "quotes")
    program = """
import pandas, rndjax
from rndjax._runtime import compiler
quotes = pandas.read_parquet("quotes")
rndjax.fit(quotes, model="mln2", device="cpu:1,cpu:2").table.to_parquet("table")
print(sorted({key[0].id for key in compiler._kernels}))
"""
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    environment["RNDJAX_FUSED"] = "0"  # a fused kernel runs on the host, and on no device
    command = [sys.executable, "-c", program]
    assert subprocess.check_output(command, cwd=tmp_path, env=environment).strip() == b"[1, 2]"
    expected = rndjax.fit(quotes, model="mln2").table.rmse
    assert_allclose(pd.read_parquet(tmp_path / "table").rmse, expected, 1e-6)


CONFINED = """
import pickle, jax, pandas, rndjax, rndjax.plot
from rndjax._runtime.interpreter import short_formulas
short_formulas.MOST_CALLS = 0  # so that XLA runs every formula, as it does for a large panel
def devices_used():
    programs = jax.devices()[0].client.live_executables()
    print(sorted({program.local_devices()[0].id for program in programs}))
quotes = pandas.read_parquet("quotes")
fits = rndjax.fit(quotes, model="black", exercise="tree", device="cpu:1")
fits = pickle.loads(pickle.dumps(fits))
fits.quotes, fits.holdout(folds=2), fits.real_world(2), rndjax.plot.smile(fits)
horizon = fits.horizon(90)
rndjax.fit(quotes, device="cpu:1").stats()
devices_used()
for panel in (fits, horizon):
    panel.bands(draws=20, device="cpu:2").probability(above=110)
devices_used()
"""


@pytest.mark.slow
def test_all_work_stays_on_the_device_that_was_named(tmp_path):
    pd.concat(chain(days=days, tick=0.01) for days in (60, 180)).to_parquet(tmp_path / "quotes")
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "MPLBACKEND": "agg"}
    command = [sys.executable, "-c", CONFINED]
    used = subprocess.check_output(command, cwd=tmp_path, env=os.environ | flags, text=True)
    assert used.splitlines() == ["[1]", "[1, 2]"]


def test_the_float32_search_prices_to_its_own_precision():
    d1 = np.linspace(-8, 8, 1001, dtype=np.float32)
    by_forward, by_strike, _ = black_terms(0.5 * d1 - 0.125, np.float32(0.5), np.float32(1))
    assert_allclose([by_forward, -by_strike], [ndtr(d1), ndtr(d1 - 0.5)], rtol=0, atol=5e-7)


@pytest.mark.slow
def test_a_compiler_option_that_xla_refuses_costs_only_speed(monkeypatch):
    expected = rndjax.fit(panel(2), model="black").table.rmse
    monkeypatch.setattr(compiler, "_kernels", {})
    monkeypatch.setattr(compiler, "_CPU_OPTIONS", {"xla_no_such_option": 1})
    assert_allclose(rndjax.fit(panel(2), model="black").table.rmse, expected, rtol=1e-9)
