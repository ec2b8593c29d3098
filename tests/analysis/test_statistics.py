"""Every family's figures against SciPy's densities and adaptive quadrature."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from analysis.simulated import lognormals, stated
from scipy import integrate, optimize, stats

from rndjax import InputError

MIXTURE = {
    "weight_1": 0.3,
    "mu_1": 4.4,
    "sigma_1": 0.25,
    "weight_2": 0.7,
    "mu_2": 4.7,
    "sigma_2": 0.08,
}
PARTS = stats.lognorm(0.25, scale=np.exp(4.4)), stats.lognorm(0.08, scale=np.exp(4.7))
FAMILIES = {
    "mln2": (MIXTURE, lambda x: 0.3 * PARTS[0].pdf(x) + 0.7 * PARTS[1].pdf(x), (5, 1500)),
    "gamma": ({"shape": 12.0, "scale": 8.5}, stats.gamma(12, scale=8.5).pdf, (1, 800)),
    "beta": (
        {"a": 3.0, "b": 7.0, "low": 55.0, "high": 205.0},
        stats.beta(3, 7, 55, 150).pdf,
        (55, 205),
    ),
    "uniform": ({"low": 60.0, "high": 140.0}, stats.uniform(60, 80).pdf, (60, 140)),
}
# The function of the price, and the size of its slope.
SCALES = {
    "price": (lambda x: x, lambda x: 1),
    "log_return": (lambda x: np.log(x / 100), lambda x: 1 / x),
    "falling": (lambda x: 600 / x, lambda x: 600 / x**2),
}
# A user's function takes the log return's path in a family that is no mixture.
CASES = [(model, scale) for model in FAMILIES for scale in ("price", "log_return")]
CASES += [("mln2", "falling"), ("uniform", "falling")]


class Reference:
    """Simpson's rule on a fine grid."""

    def __init__(self, model, power=0):
        _, self.density, self.ends = FAMILIES[model]
        self.power, self.total = power, 1
        self.total = self.expect(np.ones_like)

    def pdf(self, x):
        return self.density(x) * x**self.power / self.total

    def expect(self, function, low=0, high=np.inf):
        x = np.linspace(max(low, self.ends[0]), min(high, self.ends[1]), 20001)
        return integrate.simpson(function(x) * self.pdf(x), x=x)

    def quantile(self, p):
        return optimize.brentq(
            lambda x: self.expect(np.ones_like, high=x) - p, self.ends[0] + 1e-6, self.ends[1]
        )

    def stats(self, function, slope):
        mean = self.expect(function)
        m2, m3, m4 = (self.expect(lambda x, k=k: (function(x) - mean) ** k) for k in (2, 3, 4))
        p10, p25, p50, p75, p90 = sorted(
            function(self.quantile(p)) for p in (0.1, 0.25, 0.5, 0.75, 0.9)
        )
        x = np.linspace(*self.ends, 400001)
        mode = function(x[np.argmax(self.pdf(x) / slope(x))])
        exact = {"mean": mean, "median": p50, "sd": m2**0.5, "dispersion": m2**0.5 / mean}
        exact |= {
            "skewness": m3 / m2**1.5,
            "kurtosis": m4 / m2**2,
            "excess_kurtosis": m4 / m2**2 - 3,
        }
        return exact | {
            "iqr": p75 - p25,
            "p10": p10,
            "p90": p90,
        }, mode


def one(model):
    """One sound chain, and one that failed."""
    return stated(model, status=["ok", "no_rate"], days=[90, 120], **FAMILIES[model][0])


def figures(table):
    table = table.drop(columns="of", errors="ignore")
    assert list(table["status"]) == ["ok", "no_rate"]
    assert table.iloc[1, 4:].isna().all()
    return table.iloc[0, 4:].astype(float)


def named(scale):
    return SCALES[scale][0] if scale == "falling" else scale


@pytest.mark.parametrize(("model", "scale"), CASES)
@pytest.mark.slow
def test_statistics_agree_with_quadrature(model, scale):
    found = figures(one(model).stats(of=named(scale)))
    expected, mode = Reference(model).stats(*SCALES[scale])
    assert dict(found[list(expected)]) == pytest.approx(expected, rel=1e-6, abs=1e-8)
    if (model, scale) != ("uniform", "price"):  # which is flat
        assert found["mode"] == pytest.approx(mode, rel=1e-4, abs=1e-4)
    if scale != "log_return":  # whose median may be zero
        assert found["mean_over_median"] == pytest.approx(expected["mean"] / expected["median"])


@pytest.mark.parametrize(("model", "scale"), CASES)
@pytest.mark.slow
def test_ranges_agree_with_quadrature(model, scale):
    fits, reference, function = one(model), Reference(model), SCALES[scale][0]
    low, high = sorted(function(np.array([85.0, 120.0])))
    spans = [(0, 85), (85, 120), (120, np.inf)][:: -1 if scale == "falling" else 1]
    mean = reference.expect(function)
    mass, first, spread = (
        np.array([reference.expect(integrand, *span) for span in spans])
        for integrand in (np.ones_like, function, lambda x: (function(x) - mean) ** 2)
    )
    asked = {"below": low, "between": (low, high), "above": high, "of": named(scale)}
    assert list(figures(fits.probability(**asked))) == pytest.approx(mass, rel=1e-7)
    assert list(figures(fits.tail_mean(**asked))) == pytest.approx(first / mass, rel=1e-6)
    parts = fits.variance_by_range([high, low], of=named(scale))
    assert list(figures(parts)) == pytest.approx(spread, rel=1e-6)


@pytest.mark.parametrize("model", ["mln2", "gamma", "beta"])
@pytest.mark.slow
def test_the_real_world_is_the_density_times_a_power(model):
    real, reference = one(model).real_world(4, elasticity=0.75), Reference(model, 3)
    expected, mode = reference.stats(*SCALES["price"])
    found = figures(real.stats())
    assert dict(found[list(expected)]) == pytest.approx(expected, rel=1e-6)
    assert found["mode"] == pytest.approx(mode, rel=1e-4)
    assert real.pdf(110).iloc[0, 0] == pytest.approx(reference.pdf(110), rel=1e-7)
    assert real.table["mean"][0] == pytest.approx(expected["mean"])


def test_a_real_world_density_without_an_integral_has_a_status():
    table = stated("gamma", shape=[2.0, 20.0], scale=5.0, days=[30, 60]).real_world(-3).table
    assert list(table["status"]) == ["no_real_density", "ok"]
    assert list(table["mean"]) == pytest.approx([np.nan, 17 * 5], nan_ok=True)


@pytest.mark.parametrize(("narrow", "hump"), [(0.03, 140), (0.09, 80)])
def test_the_mode_is_the_higher_hump_whatever_the_weights(narrow, hump):
    fits = stated(
        "mln2",
        weight_1=0.65,
        mu_1=np.log(80),
        sigma_1=0.15,
        weight_2=0.35,
        mu_2=np.log(140),
        sigma_2=narrow,
    )
    for of in ("price", lambda x: x):
        assert fits.stats(of=of)["mode"][0] == pytest.approx(hump, rel=0.025)


@pytest.mark.filterwarnings("ignore:.* is far outside")
def test_relative_levels_follow_each_forward():
    fits = lognormals([0.2, 0.2], np.array([50.0, 4000.0]), days=[30, 60])
    table = fits.probability(above=1.25, below=[-1, 1e-3], of="relative")
    assert list(table.columns[4:]) == ["below_-1", "below_0.001", "above_1.25"]
    assert list(table["above_1.25"]) == pytest.approx([stats.norm.sf(np.log(1.25) / 0.2 + 0.1)] * 2)
    far = stats.norm.cdf(np.log(1e-3) / 0.2 + 0.1)
    assert list(table.iloc[0, 4:6]) == pytest.approx([0, far], rel=1e-9, abs=0)
    assert np.isnan(fits.tail_mean(below=0)["mean_below_0"]).all()


@pytest.mark.filterwarnings("ignore:.* is far outside")
def test_a_level_that_a_function_never_reaches():
    table = lognormals(0.2).probability(above=[-1, 2], of=lambda x: np.tanh(x / 500))
    assert list(table.iloc[0, 4:]) == [1, 0]


def test_fans_variance_by_range():
    """Fan (2001), Table 7.1: December corn on 2000-08-16."""
    published = Path(__file__).parents[1] / "published"
    parts = pd.read_csv(published / "fan2001_variance_by_range.csv")
    fit = pd.read_csv(published / "fan2001_fits.csv").query("underlying == 'corn'")
    fit = fit.set_index("date").loc["2000-08-16"]
    fit = fit[["weight_1", "mu_1", "sigma_1", "mu_2", "sigma_2"]].astype(float)
    mixture = stated("mln2", forward=1.91, **fit, weight_2=1 - fit["weight_1"])
    black = lognormals(math.log1p((0.19696 / 1.91) ** 2) ** 0.5, 1.91)
    for name, fits in (("mln", mixture), ("black", black)):
        found = fits.variance_by_range(parts["low"][1:]).iloc[0, 4:]
        assert list(found) == pytest.approx(list(parts[name]), rel=2e-3)


def test_beyond_the_strikes(fits):
    table, used = fits.beyond_strikes(), fits.quotes.query("used and underlying == 'u0002'")
    strikes, last = used[used["expiry"] == used["expiry"].max()]["strike"], table.iloc[-1]
    assert (last["lowest_strike"], last["highest_strike"]) == (strikes.min(), strikes.max())
    below, within = fits.cdf([strikes.min(), strikes.max()]).iloc[-1]
    assert last["below_strikes"] == pytest.approx(below)
    assert last["beyond_strikes"] == pytest.approx(below + 1 - within)
    assert last["mean_below_strikes"] < strikes.min() < strikes.max() < last["mean_above_strikes"]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fits: fits.stats(of="yield"), "choose price, relative, log_return"),
        (lambda fits: fits.stats(of=lambda x: (x - 100) ** 2), "not finite and monotone"),
        (lambda fits: fits.stats(of=lambda x: np.log(x - 90)), "not finite and monotone"),
        (lambda fits: fits.stats(of=math.log), "numpy.vectorize"),
        (lambda fits: fits.stats(of=np.mean), "as many numbers"),
        (lambda fits: fits.probability(), "no level was given"),
        (lambda fits: fits.probability(above="high"), "above must be a number"),
        (lambda fits: fits.tail_mean(between=(70, 40)), "the lower first"),
        (lambda fits: fits.tail_mean(between=[1, 2, 3]), "give two levels"),
        (lambda fits: fits.real_world(np.nan), "risk_aversion is nan"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(InputError, match=message):
        ask(lognormals(0.2))
