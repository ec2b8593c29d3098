"""The fused kernel against XLA's, and the way back to that."""

import logging
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
from known_chains import panel
from numpy.testing import assert_allclose
from own_families import Ladder

import rndjax
from rndjax._estimate.least_squares import fused_stepping
from rndjax._estimate.least_squares.kernels import lane_rows
from rndjax._estimate.least_squares.objective import Problem
from rndjax._estimate.registry import MIXTURES, MODELS
from rndjax._fit.specification import Specification
from rndjax._runtime import compiler, fusing, kernel_store
from rndjax._runtime.fused import elementary, translate, unrolled
from rndjax._runtime.fused.graph import NotFusable
from rndjax._runtime.interpreter import short_formulas as interpreter

QUOTES = panel(30)
FUSED = [each.name for each in MIXTURES] + ["normal", "mn2", "mn3", "uniform", "svi"]
IN_XLA = ["gamma", "beta", "gb2"]


def rmse(model="mln2"):
    return rndjax.fit(QUOTES, model=model, exercise="european").table["rmse"]


@pytest.fixture
def afresh(monkeypatch):
    """No kernel is kept from before, and no failure is remembered after."""
    monkeypatch.setattr(compiler, "_kernels", {})
    monkeypatch.setattr(fusing, "_failures", [])
    monkeypatch.setattr(fused_stepping, "_checked", set())
    monkeypatch.setattr(kernel_store, "entry_path", lambda *_: None)


@pytest.mark.slow
@pytest.mark.parametrize("model", FUSED + IN_XLA)
def test_the_models_that_the_manual_names_are_fused(model, x64):
    problem = Problem(MODELS[model])
    with pytest.raises(NotFusable) if model in IN_XLA else nullcontext():
        one_lane = partial(fused_stepping._one_lane, problem)
        assert fused_stepping._graph(one_lane, lane_rows(problem), np.float64).effects


@pytest.mark.parametrize("model, dtype", [("black", np.float64), ("mln2", np.float32)])
def test_a_first_kernel_and_its_trial_need_no_xla(model, dtype, afresh, caplog, x64):
    with caplog.at_level(logging.INFO, "rndjax"):
        assert fused_stepping._object_code(Problem(MODELS[model]), dtype)
    assert caplog.messages == []


@pytest.mark.slow
def test_xla_takes_over_when_jax_changes_its_traces(afresh, monkeypatch):
    expected = rmse("black")
    compiler._kernels.clear()
    monkeypatch.setattr(translate, "jaxpr_of", lambda traced: traced.renamed)
    with pytest.warns(UserWarning, match="AttributeError"):
        assert_allclose(rmse("black"), expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "specification, dtype",
    [
        (Specification(model="mln2", mean="penalty"), np.float64),
        (Specification.of("melick1992", model="mln3"), np.float32),
        (Specification(model="mln4"), np.float64),
        (Specification(model="svi"), np.float64),
        (Specification(model="mn2"), np.float32),
        (Specification(model="black", exercise="american"), np.float64),
    ],
)
def test_our_families_are_fused_and_step_as_in_xla(specification, dtype, x64, monkeypatch):
    """A new JAX may bring a primitive that has no rule, which would cost the speed in silence."""
    monkeypatch.setattr(fused_stepping, "_checked", set())
    monkeypatch.setattr(interpreter, "MOST_CALLS", 0)  # so that XLA is the judge
    assert fused_stepping._object_code(specification.estimator.plan.last, dtype)


@pytest.mark.slow
def test_a_users_family_with_a_penalty_is_fused_and_passes_its_trial(x64):
    assert fused_stepping._object_code(Problem(Ladder(0.1)), np.float64)


@pytest.mark.slow
def test_whole_fits_are_those_of_xla(monkeypatch):
    fused = rmse()
    monkeypatch.setenv("RNDJAX_FUSED", "0")
    monkeypatch.setattr(fused_stepping.FusedKernel, "__call__", None)
    assert_allclose(fused, rmse(), rtol=1e-5)


@pytest.mark.slow
def test_a_kernel_that_computes_wrongly_is_found_out_and_never_used(request, monkeypatch):
    expected = rmse()
    request.getfixturevalue("afresh")
    monkeypatch.setattr(unrolled, "_elementary", unrolled._elementary.__wrapped__)
    monkeypatch.setitem(elementary.FUNCTIONS, "erfc", lambda x: 1.001 * elementary.erfc(x))
    with pytest.warns(UserWarning, match="its steps differ from its formulas"):
        assert_allclose(rmse(), expected, rtol=1e-5)
