"""Each paper's restrictions hold, and its preset is its recipe."""

import numpy as np
import pandas as pd
import pytest
from known_chains import DATE, chain, mixture_of, panel
from numpy.testing import assert_allclose
from scipy.stats import norm

import rndjax
from rndjax import Bounds
from rndjax._fit.specification import Specification

TAU = 180 / 365


def components(table, name):
    return table.filter(regex=rf"^{name}_\d").to_numpy()


@pytest.mark.slow
def test_fans_lattice_finds_the_truth_and_his_box_binds():
    assert rndjax.fit(chain(), preset="fan2001").table.rmse[0] < 1e-6
    table = rndjax.fit(panel(8), bounds=Bounds.fan2001(width=0.05)).table
    assert_allclose(np.abs(components(table, "mu") - np.log(100)).max(), 0.05, rtol=1e-9)
    assert_allclose(table["mean"], 100, rtol=1e-12)
    assert table["flags"].str.contains("at_bound").any()


def test_fans_own_width_collapses_at_a_zero_rate():
    quotes = pd.concat([chain(rate=0.06), chain(name="y", rate=0.0)])
    table = rndjax.fit(quotes, bounds=Bounds.fan2001(width=None)).table
    assert table.status.tolist() == ["ok", "bounds_exclude_forward"]


def test_melick_and_thomass_ceiling_holds_five_percent():
    def beyond(ceiling):
        table = rndjax.fit(chain(), bounds=Bounds.melick1992(ceiling)).table
        assert_allclose(table["mean"], 100, rtol=1e-12)
        return norm.sf(np.log(ceiling), components(table, "mu"), components(table, "sigma")).max()

    assert_allclose(beyond(140), 0.05, rtol=1e-8)
    assert beyond(200) < 0.02
    table = rndjax.fit(chain(), bounds=Bounds.melick1992(90)).table
    assert table.status[0] == "bounds_exclude_forward"


def test_chengs_bands_hold_around_the_spot_price():
    quotes = panel(8).assign(spot=98.0)
    table = rndjax.fit(quotes, model="mln3", bounds=Bounds.cheng2010(0.05, 0.1)).table
    drift, volatility = components(table, "drift"), components(table, "volatility")
    assert_allclose([drift.min(), drift.max(), volatility.max()], [-0.15, 0.25, 0.3], rtol=1e-8)
    assert volatility.min() > 0.1 / 3.000001
    _, means, sigmas = mixture_of(table.iloc[0])
    assert_allclose([98 * np.exp(drift[0] * TAU), volatility[0] * TAU**0.5], [means, sigmas])


def test_chengs_bands_can_exclude_the_future():
    table = rndjax.fit(chain(), bounds=Bounds.cheng2010(-0.5, 0.1)).table
    assert table.status[0] == "bounds_exclude_forward" and np.isnan(table["mean"][0])


def test_chengs_history_is_the_last_year_and_nothing_later():
    days = pd.bdate_range(end=DATE + pd.Timedelta(days=90), periods=500)
    returns = pd.Series(np.random.default_rng(0).normal(0, 0.004, 500), days)
    returns[returns.index > DATE] *= 20
    year, prices = returns[:DATE].iloc[-260:], 100 * np.exp(returns.cumsum())
    expected = rndjax.fit(
        chain(), bounds=Bounds.cheng2010(year.mean() * 260, year.std() * 260**0.5)
    )
    assert "at_bound" in expected.table["flags"][0]
    for history in (
        prices,
        prices[:DATE].to_numpy(),
        pd.DataFrame({"date": days, "close": prices}),
    ):
        fits = rndjax.fit(chain(), bounds=Bounds.cheng2010(history=history))
        assert_allclose(fits.table.rmse, expected.table.rmse, rtol=1e-6)
    later = Bounds.cheng2010(history=prices[DATE:])
    assert rndjax.fit(chain(), bounds=later).table.status[0] == "no_history"


def test_explicit_options_override_a_preset():
    recipe = Specification.of("melick1992", model="mln2")
    assert (recipe.model, recipe.exercise, recipe.mean) == ("mln2", "american", "free")
    assert recipe.screen.untraded and Specification.of("melick1992", screen=False).screen is False
    assert Specification.of("fan2001", model="mln5").starts is None
    assert rndjax.fit(chain(), preset="cheng2010").table.model[0] == "mln4"


@pytest.mark.parametrize("preset", [None, "fan2001", "melick1992", "cheng2010"])
def test_settings_survive_as_plain_data(preset):
    assert Specification.from_json(Specification.of(preset).to_json()) == Specification.of(preset)
