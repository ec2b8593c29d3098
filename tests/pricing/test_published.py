"""The published tables that the JAX layer reproduces.

fan2001_fits.csv: Fan (2001), Tables 4.2 and 9.1, with three misprints corrected (μ₂ of soybeans on
2000-03-15, m₄^¼ of corn on 2000-05-10, Black's sd of corn on 2000-03-15).
fan2001_variance_by_range.csv: Fan (2001), Table 7.1.
rashid2001_calls.csv: Rashid (2001), Tables 18-26, undiscounted calls from 5,000 draws.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rndjax import Beta, Gamma, Mixture, Uniform

pytestmark = pytest.mark.usefixtures("x64")
PUBLISHED = Path(__file__).parents[1] / "published"
FAN = pd.read_csv(PUBLISHED / "fan2001_fits.csv")


def fan_mixtures(fits):
    weights = np.column_stack([fits.weight_1, 1 - fits.weight_1])
    return Mixture(weights, fits[["mu_1", "mu_2"]], fits[["sigma_1", "sigma_2"]])


def fan_statistics(distribution):
    """The paper's "skewness" is m₃/variance, and its "kurtosis" the fourth root of m₄."""
    sd = distribution.sd()
    return np.column_stack([sd, distribution.skewness() * sd, distribution.kurtosis() ** 0.25 * sd])


def test_fan_mixture_moments():
    assert len(FAN) == 18
    mixtures = fan_mixtures(FAN)
    published = FAN[["mln_sd", "mln_m3_over_variance", "mln_m4_fourth_root"]]
    assert_allclose(fan_statistics(mixtures), published, rtol=0, atol=0.001)
    assert_allclose(mixtures.mean(), FAN.forward, rtol=1e-4)


def test_fan_black_moments():
    black = Mixture.from_moments(FAN.forward, FAN.black_sd**2)
    published = FAN[["black_sd", "black_m3_over_variance", "black_m4_fourth_root"]]
    assert_allclose(fan_statistics(black), published, rtol=0, atol=0.001)


@pytest.mark.parametrize("model", ["mln", "black"])
@pytest.mark.slow
def test_fan_variance_by_range(model):
    table = pd.read_csv(PUBLISHED / "fan2001_variance_by_range.csv")
    corn = FAN.query("underlying == 'corn' and date == '2000-08-16'")
    density = fan_mixtures(corn) if model == "mln" else Mixture.from_moments(1.91, 0.19696**2)
    orders = np.arange(3)[:, None]
    inside = density.partial_moment(orders, table.low) - density.partial_moment(orders, table.high)
    assert_allclose(np.array([1.91**2, -2 * 1.91, 1]) @ inside, table[model], rtol=1e-3)


@pytest.mark.parametrize("family", ["lognormal", "beta", "uniform", "gamma"])
@pytest.mark.slow
def test_rashid_calls(family):
    table = pd.read_csv(PUBLISHED / "rashid2001_calls.csv")
    assert len(table) == 189
    mean, variance = table["mean"], table["variance"]
    if family == "beta":
        distribution = Beta.from_moments(mean, variance, 0, mean + 2 * np.sqrt(variance))
    else:
        kind = {"lognormal": Mixture, "uniform": Uniform, "gamma": Gamma}[family]
        distribution = kind.from_moments(mean, variance)
    assert_allclose(distribution.call(table.strike), table[family], rtol=0, atol=0.012)
