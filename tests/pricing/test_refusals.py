import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rndjax import (
    Beta,
    Gamma,
    InputError,
    Mixture,
    Uniform,
    american_bounds,
    baw_price,
    black_price,
    implied_volatility,
    simulate_price,
    tree_price,
)

IMPOSSIBLE = {
    "holds a variance below 2, not 3": lambda: Beta.from_moments(2, 3, 0, 3),
    "mean 5 is not inside the beta's support": lambda: Beta.from_moments(5, 1, 0, 3),
    "would reach below zero, to -2": lambda: Uniform.from_moments(1, 3),
    "high is 1 and low is 2": lambda: Uniform(2, 1),
    "low is -1": lambda: Beta(2, 2, -1, 1),
    "shape b is 0": lambda: Beta(2, 0, 0, 1),
    "variance is 0": lambda: Gamma.from_moments(1, 0),
    "variance is -1": lambda: Mixture.from_moments(1, -1),
    "mean is -1": lambda: Gamma.from_moments(-1, 1),
    "scale is inf": lambda: Gamma(1, np.inf),
    "weights sum to 0.9": lambda: Mixture([0.5, 0.4], [0, 0], [1, 1]),
    "a weight is -0.5": lambda: Mixture([1.5, -0.5], [0, 0], [1, 1]),
    "sigma is -1": lambda: Mixture([0.5, 0.5], [0, 0], [1, -1]),
    r"weights \(2,\), mu \(3,\) do not broadcast": lambda: Mixture([0.5, 0.5], [0, 0, 0], 1),
    "mu must be a number": lambda: Mixture(1, "high", 1),
    "strike must be a number": lambda: Uniform(0, 1).call(None),
    r"batch \(2,\), x \(3,\)": lambda: Uniform([0, 1], 2).cdf([1, 2, 3]),
    "probability is 95": lambda: Uniform(0, 1).quantile(95),
    "discount is 0": lambda: Uniform(0, 1).call(0.5, 0),
    "no closed-form moment of order 0.5": lambda: Beta(2, 2, 1, 2).partial_moment(0.5),
    "no moment of order -1": lambda: Uniform(0, 1).partial_moment(-1),
    "no moment of order -3": lambda: Gamma(2, 1).partial_moment(-3),
    "no moment of order -2": lambda: Beta(2, 2, 0, 1).partial_moment(-2),
    "volatility is -0.2": lambda: black_price(100, 100, -0.2, 1),
    "forward is 0": lambda: baw_price(0, 100, 0.2, 1),
    "tau is -1": lambda: implied_volatility(5, 100, 100, -1),
    "is_call is not boolean": lambda: black_price(100, 100, 0.2, 1, is_call="P"),
    "is_call is -1": lambda: black_price(100, 100, 0.2, 1, is_call=-1),
    "steps is 1": lambda: tree_price(100, 100, 0.2, 1, steps=1),
    "takes a distribution first": lambda: american_bounds(100, 100, 1, rate=0.05),
    "cannot simulate a float": lambda: simulate_price(2.5, 1),
    "draws is 1": lambda: simulate_price(np.sqrt, 1, draws=1),
    "seed is 0.5": lambda: simulate_price(np.sqrt, 1, seed=0.5),
    "one price for each": lambda: simulate_price(np.mean, 1, draws=10),
    "gives inf": lambda: simulate_price(lambda p: np.where(p > 0.5, np.inf, p), 1, draws=10),
}


@pytest.mark.parametrize("reason", IMPOSSIBLE)
@pytest.mark.slow
def test_an_impossible_request_is_refused_with_the_reason(x64, reason):
    with pytest.raises(InputError, match=reason) as refusal:
        IMPOSSIBLE[reason]()
    assert "\n" not in str(refusal.value)


def test_under_a_trace_an_impossible_row_is_nan(x64):
    @jax.jit
    def means(x):
        weights = jnp.stack([x, 0 * x + 0.9], -1)
        built = Uniform.from_moments(1, x), Beta.from_moments(1, x, 0, 2), Mixture(weights, 0, 0)
        return jnp.stack([distribution.mean() for distribution in built])

    np.testing.assert_allclose(means(np.array([0.1, 3])), 3 * [[1, np.nan]])


def test_32_bit_mode_is_refused_and_left_as_it_was():
    with jax.enable_x64(True):
        built = Uniform(0, 1)
    uses = [
        built.mean,
        lambda: built.cdf(0.5),
        lambda: built.sample(jax.random.key(0)),
        lambda: Mixture(1, 0, 1),
        lambda: black_price(1, 1, 1, 1),
        lambda: simulate_price(np.sqrt, 1),
    ]
    with jax.enable_x64(False):
        for use in uses:
            with pytest.raises(InputError, match="64-bit mode"):
                use()
        assert jnp.ones(1).dtype == np.float32
