"""What can be proved of accelerators without one, and of the engine's own derivatives."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from known_chains import panel
from numpy.testing import assert_allclose
from scipy.special import ndtr

import rndjax
from rndjax._exercise.tree import to_european
from rndjax._fit.specification import Specification
from rndjax._pricing.black import black_terms
from rndjax._runtime import batch, chunk, compiler
from rndjax._runtime.devices import accelerator_shape
from rndjax._runtime.kernels import describing_kernel, stepping_kernel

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
    plan, shape = specification.plan(), accelerator_shape(16 << 30)
    for problem, solver, dtype in plan.kernels():
        assert_lowers_for_cuda(
            compiler.trace("gpu", stepping_kernel, problem, solver, shape, dtype)
        )
    assert_lowers_for_cuda(compiler.trace("gpu", describing_kernel, plan.problems[0], shape))


def test_the_tree_lowers_for_cuda(x64):
    assert_lowers_for_cuda(to_european.trace(*np.ones((6, 4096))))


@pytest.mark.slow
def test_chunks_are_sized_to_the_devices_memory(monkeypatch):
    assert accelerator_shape(64 << 30).lanes == 8 * accelerator_shape(8 << 30).lanes
    quotes = panel(30)
    expected = rndjax.fit(quotes, model="black").table.rmse
    for module in (batch, chunk):
        monkeypatch.setattr(module, "shape_for", lambda *_: accelerator_shape(1 << 28))
    assert_allclose(rndjax.fit(quotes, model="black").table.rmse, expected, rtol=1e-9)


@pytest.mark.slow
def test_several_devices_give_one_devices_results(tmp_path):
    quotes = panel(60)
    quotes.to_parquet(tmp_path / "quotes")
    program = """
import pandas, rndjax
from rndjax._runtime import compiler
rndjax.fit(pandas.read_parquet("quotes"), device="cpu:1,cpu:2").table.to_parquet("table")
print(sorted({key[0].id for key in compiler._kernels}))
"""
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    command = [sys.executable, "-c", program]
    assert subprocess.check_output(command, cwd=tmp_path, env=environment).strip() == b"[1, 2]"
    assert_allclose(pd.read_parquet(tmp_path / "table").rmse, rndjax.fit(quotes).table.rmse, 1e-9)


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
