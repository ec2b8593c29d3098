import jax
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from rndjax import black_price, implied_volatility

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)
COUNT = 2000
VOLATILITY, TAU = 10 ** RNG.uniform(-2, 0.3, COUNT), 10 ** RNG.uniform(-3, 0.7, COUNT)
SIGMA, DISTANCE = VOLATILITY * np.sqrt(TAU), RNG.uniform(-1, 1, COUNT)
RATE, IS_CALL = RNG.uniform(-0.02, 0.1, COUNT), RNG.random(COUNT) < 0.5


def test_black_matches_quantlib():
    strike = 80 * np.exp(3 * DISTANCE * SIGMA)
    kind = np.where(IS_CALL, ql.Option.Call, ql.Option.Put)
    expected = np.vectorize(ql.blackFormula, [float])(
        kind, strike, 80.0, SIGMA, np.exp(-RATE * TAU)
    )
    price = black_price(80, strike, VOLATILITY, TAU, rate=RATE, is_call=IS_CALL)
    assert_allclose(price, expected, rtol=1e-9)


def test_gradients_are_finite_at_expiry_and_at_a_zero_strike():
    def price(terms):
        return black_price(*terms)

    cases = np.array([[100, 90, 0.2, 0], [100, 100, 0.2, 0], [100, 0, 0.2, 1], [100, 1e9, 0, 1]])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(price)))(cases)
    assert_allclose(values, [10, 0, 100, 0])
    assert_allclose(gradients, [[1, -1, 0, 0], [0.5, -0.5, 0, 0], [1, -1, 0, 0], [0, 0, 0, 0]])


@pytest.mark.parametrize(("reach", "is_call"), [(4, IS_CALL), (30, DISTANCE > 0)])
def test_implied_volatility_inverts_black(reach, is_call):
    """Either type within 4 sigmas of the money, and out of it to prices of 1e-200."""
    strike = 80 * np.exp(reach * DISTANCE * SIGMA)
    price = black_price(80, strike, VOLATILITY, TAU, rate=RATE, is_call=is_call)
    implied = implied_volatility(price, 80, strike, TAU, rate=RATE, is_call=is_call)
    assert_allclose(implied, VOLATILITY, rtol=1e-7)


def test_prices_without_a_volatility():
    prices, tau = [10, 9, 100, np.nan, -1, 12], [1, 1, 1, 1, 1, 0]
    assert_allclose(implied_volatility(prices, 100, 90, tau), [0] + 5 * [np.nan])


@pytest.mark.slow
def test_implied_volatility_is_differentiable():
    def round_trip(terms):
        forward, strike, volatility = terms
        return implied_volatility(black_price(forward, strike, volatility, 2), forward, strike, 2)

    cases = np.array([[100, 80, 0.3], [100, 100, 0.3], [100, 150, 0.3]])
    assert_allclose(jax.jit(jax.vmap(jax.grad(round_trip)))(cases), 3 * [[0, 0, 1]], atol=1e-10)
