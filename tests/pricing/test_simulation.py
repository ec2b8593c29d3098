import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from rndjax import Beta, Gamma, Mixture, Uniform, simulate_price

pytestmark = pytest.mark.usefixtures("x64")
STRIKES, IS_CALL = np.linspace(1.9, 3.1, 7), np.arange(7) % 2 == 0
OPTIONS = {"discount": 0.9, "is_call": IS_CALL, "draws": 5000}


@pytest.mark.parametrize("family", [Mixture, Gamma, Beta, Uniform])
@pytest.mark.slow
def test_simulation_agrees_with_closed_forms_within_its_standard_errors(family):
    distribution = family.from_moments(2.5, 0.2, *((0, 3.4) if family is Beta else ()))
    exact = np.where(IS_CALL, distribution.call(STRIKES, 0.9), distribution.put(STRIKES, 0.9))
    runs = [simulate_price(distribution, STRIKES, seed=seed, **OPTIONS) for seed in range(40)]
    scores = np.array([(run.price - exact) / run.standard_error for run in runs])
    assert np.abs(scores).max() < 4
    assert 0.75 < np.sqrt(np.mean(scores**2)) < 1.25  # nor are the errors overstated


def test_a_users_own_distribution_gets_the_same_draws():
    class Own:
        quantile = staticmethod(stats.uniform(1, 3).ppf)

    expected = simulate_price(Uniform(1, 4), STRIKES, **OPTIONS)
    for own in (Own(), stats.uniform(1, 3), stats.uniform(1, 3).ppf, lambda p: 1 + 3 * p):
        run = simulate_price(own, STRIKES, seed=jax.random.key(0), **OPTIONS)
        assert_allclose(run.samples, expected.samples)
        assert_allclose(run.price, expected.price)


def test_a_batch_shares_its_draws_and_a_failed_row_stays_alone():
    run = simulate_price(Uniform([1, np.nan, 2], [4, 4, 5]), STRIKES[:, None], draws=5000)
    assert run.price.shape == run.standard_error.shape == (7, 3)
    assert_allclose(run.samples[:, 2] - run.samples[:, 0], 1)
    assert_array_equal(np.isnan(run.price), 7 * [[False, True, False]])
    payoffs = np.maximum(np.asarray(run.samples[:, 2]) - STRIKES[:, None], 0)
    assert_allclose(run.price[:, 2], payoffs.mean(1))
    assert_allclose(run.standard_error[:, 2], stats.sem(payoffs, 1))


def test_simulation_is_differentiable():
    def price(shift):
        return simulate_price(Uniform(1 + shift, 4 + shift), 2.0, draws=5000).price

    assert_allclose(jax.jit(jax.grad(price))(0.0), 2 / 3, atol=0.03)
