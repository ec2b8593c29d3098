"""Properties that every family has, on one seeded batch each so that a formula compiles once."""

import dataclasses
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from rndjax import Beta, Gamma, Mixture, Uniform

pytestmark = pytest.mark.usefixtures("x64")
COUNT = 60
LEVELS = np.array([1e-12, 1e-6, 0.001, 0.05, 0.3, 0.5, 0.7, 0.95, 0.999, 1 - 1e-6])[:, None]
GRID = np.broadcast_to(LEVELS, (len(LEVELS), COUNT))


class ScipyMixture:
    def __init__(self, weights, mu, sigma):
        self.weights, self.parts = weights, stats.lognorm(sigma, scale=np.exp(mu))

    def __getattr__(self, name):
        return lambda x: (self.weights * getattr(self.parts, name)(x[..., None])).sum(-1)


@cache
def draw(name):
    """A batch of a family, and the same batch in SciPy."""
    rng = np.random.default_rng(0)
    a, b = 10 ** rng.uniform(0, 4, (2, COUNT))
    low, width = rng.uniform(0.1, 50, (2, COUNT))
    if name == "gamma":
        return Gamma(a, width / a), stats.gamma(a, scale=width / a)
    if name == "beta":
        return Beta(a, b, low, low + width), stats.beta(a, b, low, width)
    if name == "uniform":
        return Uniform(low, low + width), stats.uniform(low, width)
    weights, sigma = rng.dirichlet([1, 1, 1], COUNT), 10 ** rng.uniform(-2, -0.3, (COUNT, 3))
    mu = np.log(width)[:, None] + rng.normal(0, 0.2, (COUNT, 3))
    return Mixture(weights, mu, sigma), ScipyMixture(weights, mu, sigma)


@pytest.fixture(params=["mixture", "gamma", "beta", "uniform"])
def pair(request, x64):
    return draw(request.param)


@pytest.fixture
def batch(pair):
    return pair[0]


def integrate(function, pair, start, end):
    """∫ function × SciPy's density over the log price, by the tanh-sinh rule."""
    batch, reference = pair
    ends = (np.asarray(inverse(GRID * 0 + 1e-40))[0] for inverse in (batch.quantile, batch.isf))
    start, end = np.log(np.clip([start + np.zeros(COUNT), end + np.zeros(COUNT)], *ends))
    t, step = np.linspace(-3.5, 3.5, 6001, retstep=True)
    weights = step * np.cosh(t) / np.cosh(np.sinh(t)) ** 2 / 2
    x = np.exp(start + (1 + np.tanh(np.sinh(t)))[:, None] / 2 * (end - start))
    return weights @ (function(x) * reference.pdf(x) * x) * (end - start)


@pytest.mark.slow
def test_density_and_tails_match_scipy(pair):
    batch, reference = pair
    x = np.asarray(batch.quantile(GRID))
    assert_allclose(batch.pdf(x), reference.pdf(x), rtol=1e-8)
    assert_allclose(batch.logpdf(x), np.log(reference.pdf(x)), atol=1e-8)
    assert_allclose(batch.cdf(x), reference.cdf(x), rtol=1e-8)
    assert_allclose(batch.sf(x), reference.sf(x), rtol=1e-7)


def test_quantile_inverts_the_cdf(batch):
    # A bounded family's far tail is finer than the spacing of floats near its end.
    assert_allclose(batch.cdf(batch.quantile(GRID)), GRID, rtol=1e-9, atol=1e-11)
    assert_allclose(batch.sf(batch.isf(GRID)), GRID, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", ["mixture", "gamma"])
def test_quantile_is_accurate_far_in_the_tails(name):
    batch, reference = draw(name)
    levels = np.broadcast_to(np.logspace(-20, -200, len(GRID))[:, None], GRID.shape)
    assert_allclose(reference.cdf(np.asarray(batch.quantile(levels))), levels, rtol=1e-8)
    assert_allclose(reference.sf(np.asarray(batch.isf(levels))), levels, rtol=1e-8)


def test_cdf_is_monotone_from_zero_to_one(batch):
    spread = np.linspace(-40, 60, 100 * len(GRID))[:, None]
    x = np.asarray(batch.mean() + batch.sd() * np.sinh(spread / 8))
    cdf = np.concatenate([batch.cdf(rows) for rows in np.split(x, 100)])
    assert np.diff(cdf, axis=0).min() >= 0
    assert cdf.min() == 0
    assert 1 - 1e-9 < cdf.max() <= 1


@pytest.mark.slow
def test_put_call_parity(batch):
    strikes = np.asarray(batch.quantile(GRID)) * np.linspace(0, 2, len(GRID))[:, None]
    difference = batch.call(strikes, 0.9) - batch.put(strikes, 0.9)
    assert_allclose(difference, 0.9 * (batch.mean() - strikes), atol=1e-11)


def test_prices_match_quadrature(pair):
    batch, _ = pair
    strikes = np.asarray(batch.quantile(GRID))
    for row in (2, 5, 8):
        strike = strikes[row]
        call = integrate(lambda x, k=strike: x - k, pair, strike, np.inf)
        put = integrate(lambda x, k=strike: k - x, pair, 0, strike)
        assert_allclose(batch.call(strikes)[row], call, rtol=1e-8)
        assert_allclose(batch.put(strikes)[row], put, rtol=1e-8)


def test_moments_match_quadrature(pair):
    batch, _ = pair
    mean = integrate(lambda x: x, pair, 0, np.inf)
    m2, m3, m4 = (integrate(lambda x, m=m: (x - mean) ** m, pair, 0, np.inf) for m in (2, 3, 4))
    assert_allclose(batch.mean(), mean, rtol=1e-9)
    assert_allclose(batch.variance(), m2, rtol=1e-8)
    assert_allclose(batch.skewness(), m3 / m2**1.5, atol=1e-5)
    assert_allclose(batch.kurtosis(), m4 / m2**2, rtol=1e-6)


@pytest.mark.slow
def test_partial_moments_match_quadrature(pair):
    batch, _ = pair
    strike = np.asarray(batch.quantile(GRID))[6]
    for order in (0, 1, 2, 4) if isinstance(batch, Beta) else (-0.5, 0, 1, 2.5):
        above = integrate(lambda x, m=order: x**m, pair, strike, np.inf)
        below = integrate(lambda x, m=order: x**m, pair, 0, strike)
        assert_allclose(batch.partial_moment(order, strike), above, rtol=1e-8)
        assert_allclose(batch.partial_moment(order, strike, above=False), below, rtol=1e-8)
        assert_allclose(batch.partial_moment(order, 0 * strike), above + below, rtol=1e-8)
        assert_array_equal(batch.partial_moment(order, np.inf * strike), 0)


def test_no_density_is_higher_than_at_the_mode(pair):
    batch, reference = pair
    x = np.asarray(batch.mean() + batch.sd() * np.linspace(-4, 4, 4001)[:, None])
    assert (reference.pdf(np.asarray(batch.mode())) >= reference.pdf(x).max(0) * (1 - 1e-12)).all()


def test_ends_of_the_support(pair):
    batch, reference = pair
    ends = (0, np.inf) if isinstance(batch, Mixture) else reference.support()
    assert_allclose(batch.quantile(GRID * 0)[0], ends[0])
    assert_allclose(batch.quantile(GRID * 0 + 1)[0], ends[1])
    for x, cdf in [(-np.inf, 0), (-1, 0), (0, 0), (1e300, 1), (np.inf, 1)]:
        assert_allclose(batch.cdf(np.full(GRID.shape, x)), cdf, rtol=1e-15)
        assert_array_equal(batch.pdf(np.full(GRID.shape, x)), 0)


def test_samples_follow_the_distribution(pair):
    batch, reference = pair
    keys = jax.random.split(jax.random.key(0), 20)
    draws = np.concatenate([batch.sample(key, (len(GRID),)) for key in keys])
    assert draws.shape == (200, COUNT)
    levels = reference.cdf(draws)
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 0.01
    assert abs(np.corrcoef(levels[:, :-1].ravel(), levels[:, 1:].ravel())[0, 1]) < 0.04


def everything(distribution, x, p):
    pointwise = [getattr(distribution, name)(x) for name in ("call", "pdf", "cdf")]
    whole = [getattr(distribution, name)() for name in ("sd", "kurtosis", "mode")]
    return jnp.stack(jnp.broadcast_arrays(*pointwise, distribution.quantile(p), *whole))


@pytest.mark.parametrize("field", [0, -1])
def test_a_failed_row_is_nan_and_leaves_the_others_alone(batch, field):
    x = np.asarray(batch.quantile(GRID)) * np.linspace(0, 2, len(GRID))[:, None]
    p = np.round(GRID, 2)
    parameters = [np.array(leaf) for leaf in jax.tree.leaves(batch)]
    parameters[field][7] = np.nan
    failed = everything(type(batch)(*parameters), x, p)
    assert np.isnan(failed[..., 7]).all()
    assert_array_equal(np.delete(failed, 7, -1), np.delete(everything(batch, x, p), 7, -1))


@pytest.mark.slow
def test_jit_vmap_and_grad(batch):
    """Reverse-mode derivatives match differences, and stay finite where nothing is left."""
    rng = np.random.default_rng(1)
    leaves, structure = jax.tree.flatten(batch)
    direction = [np.asarray(leaf) * rng.uniform(-1, 1, leaf.shape) for leaf in leaves]
    sizes = rng.uniform(0.5, 1, 7)
    mapped = jax.jit(jax.vmap(jax.value_and_grad(lambda *args: sizes @ everything(*args))))

    def eagerly(step):
        moved = [leaf + step * change for leaf, change in zip(leaves, direction, strict=True)]
        return (sizes @ np.moveaxis(everything(structure.unflatten(moved), x, GRID), 0, 1))[4]

    if isinstance(batch, Mixture):  # stay on the simplex
        direction[0] -= np.asarray(batch.weights) * direction[0].sum(-1, keepdims=True)
    x = np.asarray(batch.quantile(GRID))
    value, gradient = mapped(batch, x[4], GRID[4])
    assert type(gradient) is type(batch)
    assert_allclose(value, eagerly(0), rtol=1e-11)
    pairs = zip(jax.tree.leaves(gradient), direction, strict=True)
    slope = sum((part * change).reshape(COUNT, -1).sum(1) for part, change in pairs)
    assert_allclose(slope, (eagerly(1e-8) - eagerly(-1e-8)) / 2e-8, rtol=1e-4, atol=1e-4)

    for far, p in [(0.0, 1e-100), (1e-200, 1e-15), (1e30, 1 - 1e-15)]:
        results = mapped(batch, np.full(COUNT, far), np.full(COUNT, p))
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results))


def test_distributions_are_immutable(batch):
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(batch, dataclasses.fields(batch)[0].name, 1.0)
