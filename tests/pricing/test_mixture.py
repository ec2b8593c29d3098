import jax
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy import stats

from rndjax import Mixture

pytestmark = pytest.mark.usefixtures("x64")


def test_prices_match_quantlib():
    weights, means, sigma = np.array([[0.2, 0.5, 0.3], [70, 100, 130], [0.4, 0.1, 0.25]])
    mixture = Mixture(weights, np.log(means) - sigma**2 / 2, sigma)
    strikes = np.linspace(0, 300, 31)
    for kind, price in [(ql.Option.Call, mixture.call), (ql.Option.Put, mixture.put)]:
        parts = np.vectorize(ql.blackFormula, [float])(kind, strikes[:, None], means, sigma, 0.95)
        assert_allclose(price(strikes, 0.95), parts @ weights, rtol=0, atol=1e-12)


def test_the_mode_is_the_higher_hump_not_the_heavier():
    sigma = [[0.02, 0.1], [0.05, 0.1]]
    modes = Mixture([0.15, 0.85], [0, 0.7], sigma).mode()
    assert_allclose(modes, np.exp([-(0.02**2), 0.7 - 0.1**2]), rtol=1e-6)


def test_shape_statistics_keep_their_digits_at_a_tiny_sigma():
    sigma = np.array([1e-3, 1e-6, 1e-12])
    split = Mixture([0.3, 0.7], 4.6, sigma[:, None])
    assert_allclose(split.sd(), np.exp(4.6) * sigma, rtol=1e-5)
    assert_allclose(split.skewness(), 3 * sigma, rtol=1e-5)
    assert_allclose(split.kurtosis(), 3 + 16 * sigma**2, rtol=1e-10)


def test_logpdf_is_finite_where_the_density_underflows():
    mixture = Mixture([1, 0], [0, 20], [0.1, 0.1])
    assert mixture.pdf(1e9) == 0
    assert_allclose(mixture.logpdf(1e9), stats.lognorm(0.1).logpdf(1e9), rtol=1e-13)


@pytest.mark.slow
def test_expiry_and_zero_weight_have_finite_values_and_gradients():
    def summary(mixture, x):
        values = [getattr(mixture, name)(x) for name in ("call", "put", "cdf", "pdf")]
        values += [getattr(mixture, name)() for name in ("mean", "sd", "skewness", "kurtosis")]
        return jax.numpy.stack([*values, mixture.quantile(0.3)])

    weights, sigma = [[1, 0], [0.5, 0.5], [1, 0], [1, 0]], [[0, 0], [0, 0], [0.2, 0.3], [0.2, 20]]
    mixtures, x = Mixture(weights, [0, 0.5], sigma), np.array([1, 1.2, 1.1, 0])
    values = summary(mixtures, x)
    slopes = jax.jit(jax.vmap(jax.jacrev(summary)))(mixtures, x)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((values, slopes)))
    assert_allclose(values[:2, 1], [0.5 * (np.exp(0.5) - 1.2), 0.1])
    assert_allclose(values[-1, :2], 1)
    assert_allclose(slopes.sigma[0, 0, 0], stats.norm.pdf(0))  # at-the-money vega at expiry
    unused = ql.blackFormula(ql.Option.Call, 1.1, np.exp(0.5 + 0.3**2 / 2), 0.3)
    assert_allclose(slopes.weights[2, 0, 1], unused)


def test_second_derivative_in_the_strike_is_the_density():
    mixture = Mixture([0.4, 0.6], [0, 0.3], [0.1, 0.2])
    assert_allclose(jax.jit(jax.grad(jax.grad(mixture.call)))(1.2), mixture.pdf(1.2), rtol=1e-12)
