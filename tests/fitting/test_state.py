"""A result holds its own state: nothing that a user names, edits or stores can change it."""

import gc
import json
import pickle
import weakref
from dataclasses import dataclass

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from known_chains import chain
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import rndjax
from rndjax._distributions.arrays import Points
from rndjax._distributions.families.lognormal import Black
from rndjax._distributions.families.mixture_starts import Components
from rndjax._estimate.least_squares import gradient
from rndjax._runtime import compiler

QUOTES = pd.concat([chain(tick=0.01, days=days) for days in (60, 180)], ignore_index=True)
WEIGHT = np.linspace(1, 50, len(QUOTES))


@pytest.fixture
def fits():
    return rndjax.fit(QUOTES, model="black")


@pytest.mark.parametrize("name", ["error", "reason", "used", "fitted", "error_as_given"])
@pytest.mark.slow
def test_a_column_with_a_results_name_is_kept_and_still_weights(name, tmp_path):
    plain = rndjax.fit(QUOTES.assign(mine=WEIGHT), model="black", weights="mine")
    fresh = rndjax.fit(QUOTES.assign(**{name: WEIGHT}), model="black", weights=name)
    fresh.save(tmp_path / "run")
    for fits in (fresh, rndjax.load(tmp_path / "run")):
        assert_allclose(fits.quotes[f"{name}_as_given"], WEIGHT)
        assert_allclose(fits.quotes["error"], plain.quotes["error"])
        assert_frame_equal(fits.bands(0.5, 9).table, plain.bands(0.5, 9).table)
        assert_frame_equal(fits.holdout(folds=2), plain.holdout(folds=2))


def test_an_archive_notices_a_change_in_such_a_column(cli, tmp_path):
    def command(weight):
        QUOTES.assign(reason=weight).to_csv(tmp_path / "q.csv", index=False)
        return cli("fit", tmp_path / "q.csv", "--model", "black", "--out", tmp_path / "run")[1]

    command(WEIGHT)
    assert "2 unchanged" in command(WEIGHT)
    assert "1 changed" in command(np.r_[7, WEIGHT[1:]])
    assert float(rndjax.load(tmp_path / "run").quotes["reason_as_given"][0]) == 7


def test_editing_the_table_or_the_quotes_changes_no_result(fits, tmp_path):
    def results():
        return fits.quantile(0.1), fits.horizon(90).table, fits.beyond_strikes(), fits.errors()

    before, table = results(), fits.table.copy()
    fits.table.loc[0, ["sigma_1", "forward", "status"]] = 5.0, 1.0, "expired"
    fits.table["note"] = ["a", "b"]
    fits.table = fits.table[::-1]
    fits.quotes["strike"] *= 2
    fits.settings["model"] = "gamma"
    for now, then in zip(results(), before, strict=True):
        assert_frame_equal(now, then)
    fits.save(tmp_path / "run")
    assert_frame_equal(rndjax.load(tmp_path / "run").table, table.assign(note=["a", "b"]))


def test_dropped_fits_are_freed_without_waiting_for_the_garbage_collector():
    fits = rndjax.fit(QUOTES, model="black")
    assert fits.quotes["used"].any()
    assert len(fits.beyond_strikes()) == 2
    held = [weakref.ref(each) for each in (fits, fits._fresh_inputs, fits._quotes)]
    gc.disable()
    try:
        del fits
        assert [each() for each in held] == [None] * 3
    finally:
        gc.enable()


def test_every_result_can_be_pickled(fits, tmp_path):
    fits.save(tmp_path / "run")
    for result in (fits, rndjax.load(tmp_path / "run"), fits.horizon(90), fits.real_world(2)):
        again = pickle.loads(pickle.dumps(result))
        assert_frame_equal(again.beyond_strikes(), result.beyond_strikes())
    bands = fits.bands(0.5, 9)
    assert_frame_equal(pickle.loads(pickle.dumps(bands)).cdf(90), bands.cdf(90))


@pytest.mark.slow
def test_bands_and_holdout_keep_the_users_optimiser(monkeypatch, tmp_path):
    solver = optax.sgd(1e-9)  # which stays at its start, unlike any other
    fits = rndjax.fit(QUOTES, model="black", solver=solver)
    fits.save(tmp_path / "run")
    with pytest.warns(UserWarning, match="solver="):
        rndjax.load(tmp_path / "run").holdout(folds=2)
    monkeypatch.setattr(gradient, "default_optimiser", None)
    loaded = rndjax.load(tmp_path / "run", solver=solver)
    assert_frame_equal(loaded.holdout(folds=2), fits.holdout(folds=2))
    assert_frame_equal(loaded.bands(0.5, 9).table, fits.bands(0.5, 9).table)
    assert_frame_equal(pickle.loads(pickle.dumps(fits)).table, fits.table)


def test_bounds_can_be_subclassed(tmp_path):
    @dataclass(frozen=True)
    class HouseBounds(rndjax.Bounds):
        shift: float = 3.0
        desk: str = "grains"

    rndjax.fit(QUOTES, model="black", bounds=HouseBounds()).save(tmp_path / "run")
    assert rndjax.load(tmp_path / "run").settings["bounds"]["shift"] == 3


@pytest.mark.parametrize("model", ["gamma", "mln2"])
def test_a_run_whose_model_contradicts_its_columns_is_damaged(fits, cli, tmp_path, model):
    fits.save(tmp_path / "run")
    manifest = json.loads((tmp_path / "run/run.json").read_text())
    manifest["settings"]["model"] = model
    (tmp_path / "run/run.json").write_text(json.dumps(manifest))
    status, _, err = cli("stats", tmp_path / "run")
    assert status == 2 and "damaged" in err


@pytest.mark.parametrize("model", ["black", "uniform"])
def test_an_absurd_risk_aversion_is_not_ok(model):
    table = rndjax.fit(QUOTES, model=model).real_world(1e6).table
    assert (table["status"] == "no_real_density").all() and table["mean"].isna().all()


def test_grids_of_many_lengths_share_their_compiled_code(fits):
    from rndjax._runtime.interpreter.short_formulas import _compiled, _traced

    fits.pdf(np.linspace(50, 150, 33))
    held = _compiled._cache_size(), _traced.cache_info().misses
    assert [fits.pdf(np.linspace(50, 150, n)).shape[1] for n in range(34, 65)] == [*range(34, 65)]
    assert (_compiled._cache_size(), _traced.cache_info().misses) == held


def test_a_failed_compilation_is_tried_again(monkeypatch):
    monkeypatch.setenv("RNDJAX_FUSED", "0")
    monkeypatch.setattr(compiler, "_kernels", {})
    with monkeypatch.context() as broken:
        broken.setattr(compiler, "trace", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            rndjax.fit(QUOTES, model="black")
    assert (rndjax.fit(QUOTES, model="black").table["status"] == "ok").all()


@pytest.mark.slow
def test_the_searchs_price_has_its_derivative_in_the_strike(x64):
    terms = Components(*np.array([[0.6, 0.4], [0.54, 0.46], [0.1, 0.3]])[..., None])

    def call(strike):
        strike = strike.reshape(1, 1)
        return Black().value(terms, Points(strike, jax.numpy.log(strike), 1.0, None, None)).sum()

    mixture = rndjax.Mixture([0.6, 0.4], np.log([0.9, 1.15]) - [0.005, 0.045], [0.1, 0.3])
    assert_allclose(jax.grad(call)(np.array(1.05)), -mixture.sf(1.05), rtol=1e-12)
