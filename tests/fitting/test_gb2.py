"""The generalised beta of the second kind, against SciPy's beta prime distribution."""

import numpy as np
import pandas as pd
import pytest
from known_chains import chain
from numpy.testing import assert_allclose
from scipy import special, stats

import rndjax

pytestmark = pytest.mark.slow
SHAPES = [(8, 1.5, 2.5), (25, 0.4, 0.9), (3, 12, 6), (14, 0.8, 0.25), (60, 0.3, 3), (4, 2, 0.45)]


def scale(a, p, q):
    return np.exp(special.betaln(p, q) - special.betaln(p + 1 / a, q - 1 / a))


def exact_chain(a, p, q):
    b = scale(a, p, q)

    def value(strike, sign):
        odds = (strike / b) ** a
        call = stats.betaprime(p + 1 / a, q - 1 / a).sf(odds) - strike * stats.betaprime(p, q).sf(
            odds
        )
        return call - (sign < 0) * (1 - strike)

    strikes = b * stats.betaprime(p, q).ppf(np.linspace(0.02, 0.98, 25)) ** (1 / a)
    return chain(value, name=str(SHAPES.index((a, p, q))), strikes=strikes)


@pytest.fixture(scope="module")
def fits():
    return rndjax.fit(pd.concat(exact_chain(*shapes) for shapes in SHAPES), model="gb2")


def test_it_recovers_its_parameters_from_exact_prices(fits):
    expected = [(a, 100 * scale(a, p, q), p, q) for a, p, q in SHAPES]
    assert_allclose(fits.table[["a", "b", "p", "q"]], expected, rtol=1e-6)


def test_a_moment_that_does_not_exist_is_infinite_and_flagged(fits, tmp_path):
    a, _, q = np.transpose(SHAPES)
    exists = np.arange(2, 5) < (a * q)[:, None]
    names = ["sd", "skewness", "kurtosis"]
    assert (fits.table["status"] == "ok").all()
    for table in (fits.table, fits.stats()):
        assert (np.isposinf(table[names]) != exists).all(axis=None)
    assert (fits.table["flags"].str.contains("infinite_moment") != exists.all(1)).all()
    assert np.isfinite(fits.stats(of="log_return")["kurtosis"]).all()
    parts = fits.variance_by_range(100).iloc[-1]
    assert 0 < parts["variance_below_100"] < parts["variance_above_100"] == np.inf
    assert fits.real_world(2).table["status"].iloc[-1] == "no_real_density"
    fits.report(tmp_path / "report.html")


def test_the_distribution_matches_scipy(x64):
    a, p, q = np.transpose(SHAPES[:3])
    ours, odds, levels = (
        rndjax.GB2(a, 7.0, p, q),
        stats.betaprime(p, q),
        np.array([[1e-6], [0.3], [0.99]]),
    )
    x = 7 * odds.ppf(levels) ** (1 / a)
    assert_allclose(ours.quantile(levels), x, rtol=1e-9)
    assert_allclose(ours.pdf(x), odds.pdf((x / 7) ** a) * a * (x / 7) ** a / x, rtol=1e-9)
    raw = [7**m * special.beta(p + m / a, q - m / a) / special.beta(p, q) for m in (1, 2, 3)]
    assert_allclose(ours.partial_moment(np.arange(1, 4)[:, None]), raw, rtol=1e-10)
    third = raw[2] - 3 * raw[0] * raw[1] + 2 * raw[0] ** 3
    assert_allclose(ours.skewness(), third / (raw[1] - raw[0] ** 2) ** 1.5, rtol=1e-8)
    with pytest.raises(rndjax.InputError, match="mean is infinite"):
        rndjax.GB2(2, 1, 1, 0.5)
