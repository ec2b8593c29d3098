import jax
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from known_chains import SKEWED, STRIKES, payoff
from numpy.testing import assert_allclose

from rndjax import InputError, Mixture, Projection

POINTS = arrays(float, (2, 3, 4), elements=st.floats(-50, 50) | st.sampled_from([0, 0.25, 1]))
project = jax.jit(Projection.project)


def projection(forward=100.0):
    return Projection(forward, sigma=(0.05, 0.6), means=(50, 220))


@jax.jit
def projected_mixture(point):
    return projection(np.array([100.0, 60.0])).mixture(project(point))


@given(POINTS)
def test_every_projected_point_holds_every_constraint(point):
    with jax.enable_x64(True):
        weights, mu, sigma = map(np.asarray, jax.tree.leaves(projected_mixture(point)))
    means = np.exp(mu + sigma**2 / 2)
    assert weights.min() >= 0
    assert_allclose([weights.sum(1), (weights * means).sum(1)], [[1, 1], [100, 60]], rtol=1e-12)
    assert 0.05 - 1e-12 <= sigma.min() <= sigma.max() <= 0.6 + 1e-12
    assert 50 - 1e-9 <= means.min() <= means.max() <= 220 + 1e-9


@given(POINTS)
def test_the_projection_is_idempotent_and_nearest(point):
    with jax.enable_x64(True):
        inside = np.asarray(project(point))
        assert_allclose(project(inside), inside, atol=1e-13)
    # The nearest point of a convex set: no vertex lies further in the direction it was moved from.
    away = (point - inside)[:, :2]
    assert (away.max(-1) <= (away * inside[:, :2]).sum(-1) + 1e-10).all()
    assert_allclose(inside[:, 2], point[:, 2].clip(0, 1), atol=1e-300)


def test_coordinates_invert_the_mixture(x64):
    weights, means, sigmas = map(np.array, SKEWED)
    start = Mixture(weights, np.log(100 * means) - sigmas**2 / 2, sigmas)
    again = projection().mixture(projection().coordinates(start))
    assert_allclose(jax.tree.leaves(again), jax.tree.leaves(start), rtol=1e-12)


@pytest.mark.slow
def test_behind_an_optimiser_every_step_is_feasible(x64):
    quotes, layer = 100 * payoff(*SKEWED, STRIKES, 1), projection()
    optimiser = optax.chain(optax.adam(0.01), layer.transformation())

    def loss(params):
        return ((layer.mixture(params).call(100 * STRIKES) - quotes) ** 2).mean()

    def step(carried, _):
        params, state = carried
        updates, state = optimiser.update(jax.grad(loss)(params), state, params)
        params = optax.apply_updates(params, updates)
        return (params, state), (loss(params), layer.mixture(params).mean(), params)

    start = layer.coordinates(Mixture([0.5, 0.5], [4.3, 4.9], [0.3, 0.5]))
    _, (losses, means, path) = jax.lax.scan(step, (start, optimiser.init(start)), length=400)
    assert_allclose(means, 100, rtol=1e-12)
    assert path.min() >= 0 and losses[-1] < 0.01 * losses[0]


def test_limits_that_exclude_the_forward_are_refused(x64):
    with pytest.raises(InputError, match="exclude the forward 300"):
        projection(300)
