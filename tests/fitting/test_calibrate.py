import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from known_chains import chain, errors, panel
from numpy.testing import assert_allclose

import rndjax

pytestmark = pytest.mark.usefixtures("x64")
DISCOUNT = np.exp(-0.03 * 180 / 365)
CHAINS = [
    *(quotes for _, quotes in panel(3).groupby("underlying")),
    chain(([0.97, 0.03], [1, 1], [0.05, 0.5]), name="v at a bound", tick=0.01),
    chain(([1], [1], [0.2]), name="w one component"),
    chain(name="x too few")[22:24],
    chain(name="y worthless").assign(price=0.0),
]
DETERMINED = slice(4)


def stacked(column, filler):
    return np.array([[*column(q), *[filler] * (100 - len(q))] for q in CHAINS], float)


STRIKE, PRICE = stacked(lambda q: q.strike, np.nan), stacked(lambda q: q.price, np.nan)
IS_CALL, FORWARD = stacked(lambda q: q.type == "C", 1), np.full(len(CHAINS), 100.0)


@jax.jit
@jax.vmap
def tail_and_gradient(price, forward, strike, is_call):
    def tail(price, forward):
        mixture = rndjax.calibrate(strike, price, is_call, forward, DISCOUNT)
        return mixture.sf(110.0), mixture

    return jax.value_and_grad(tail, (0, 1), has_aux=True)(price, forward)


@pytest.mark.slow
def test_it_finds_what_fit_finds():
    (_, mixtures), _ = tail_and_gradient(PRICE, FORWARD, STRIKE, IS_CALL)
    for number, quotes in enumerate(CHAINS[DETERMINED]):
        weights, mu, sigma = (np.asarray(leaf[number]) for leaf in jax.tree.leaves(mixtures))
        rmse = np.sqrt(np.mean(errors(quotes, (weights, np.exp(mu + sigma**2 / 2), sigma)) ** 2))
        row = rndjax.fit(quotes, screen=False).table.iloc[0]
        assert_allclose(rmse, row.rmse, rtol=1e-5)
    assert "at_bound" in row["flags"]


@pytest.mark.slow
def test_gradients_match_finite_differences_and_stay_finite():
    _, (by_price, by_forward) = tail_and_gradient(PRICE, FORWARD, STRIKE, IS_CALL)
    assert np.isfinite(by_price).all() and np.isfinite(by_forward).all()
    assert (by_price[np.isnan(PRICE)] == 0).all()
    random = np.random.default_rng(0).normal(size=(3, *PRICE.shape))
    for in_price, in_forward in (*((direction, 0) for direction in random), (0, 1)):
        up, down = (
            tail_and_gradient(PRICE + h * in_price, FORWARD + h * in_forward, STRIKE, IS_CALL)[0][0]
            for h in (1e-5, -1e-5)
        )
        expected = (by_price * in_price).sum(1) + by_forward * in_forward
        assert_allclose(((up - down) / 2e-5)[DETERMINED], expected[DETERMINED], rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"components": 0}, "from 1 to 6"), ({"forward": [1, 2]}, "vmap"), ({"discount": 0}, "above")],
)
def test_bad_arguments_are_refused(changes, message):
    arguments = {"strike": [1, 2], "price": [1, 1], "is_call": True, "forward": 1, "discount": 1}
    with pytest.raises(rndjax.InputError, match=message):
        rndjax.calibrate(**arguments | changes)


def test_it_gives_nan_where_fit_gives_a_status():
    price = PRICE.copy()
    price[0, 3:], price[1] = np.nan, -price[1]
    (tail, _), _ = tail_and_gradient(price, FORWARD * [1, 1, 1e3, 1, 1, 1, 1], STRIKE, IS_CALL)
    assert np.isnan(tail).tolist() == [True, True, True, False, False, True, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"model": "gamma", "weights": "vega"},
        {"model": "mln2", "weights": "volume", "bounds": rndjax.Bounds(sigma=(0.9, 1.2), shift=1)},
    ],
    ids=lambda options: options["model"],
)
def test_it_takes_the_model_weights_and_bounds_of_fit(options):
    quotes = CHAINS[0].assign(volume=np.linspace(1, 30, len(CHAINS[0])))
    expected = rndjax.fit(quotes, screen=False, **options).table.iloc[0]
    own = options | {"weights": quotes.get(options["weights"], "vega")}
    found = rndjax.calibrate(quotes.strike, quotes.price, quotes.type == "C", 100, DISCOUNT, **own)
    assert_allclose([found.sd(), found.skewness()], [expected.sd, expected.skewness], rtol=1e-4)


@pytest.mark.slow
def test_outside_jit_the_gradient_is_right_too_and_can_be_used_inside():
    def sd(price, forward):
        return rndjax.calibrate(STRIKE[0], price, IS_CALL[0], forward, DISCOUNT, model="black").sd()

    by_price, by_forward = jax.jit(jax.vjp(sd, PRICE[0], 100.0)[1])(1.0)
    direction = np.random.default_rng(0).normal(size=PRICE.shape[1])
    up, down = (sd(PRICE[0] + h * direction, 100.0 + h) for h in (1e-5, -1e-5))
    assert_allclose(by_price @ direction + by_forward, (up - down) / 2e-5, rtol=1e-5)


def upper_tail(price):
    return rndjax.calibrate(STRIKE[0], price, IS_CALL[0], 100.0, DISCOUNT).sf(110.0)


@pytest.mark.slow
def test_an_exported_program_needs_no_host_and_has_the_same_gradient():
    gradient = jax.jit(jax.grad(upper_tail))
    assert "callback" in gradient.lower(PRICE[0]).as_text()
    stored = jax.export.export(gradient)(PRICE[0]).serialize()
    expected = gradient(PRICE[0])
    assert abs(expected).max() > 1e-3
    assert_allclose(jax.export.deserialize(stored).call(PRICE[0]), expected, atol=1e-7)


@pytest.mark.slow
def test_it_works_within_every_transformation():
    prices = PRICE[0] * np.array([[1.0, 1.01], [0.99, 1.02]])[..., None]
    flat, mesh = prices.reshape(4, -1), jax.sharding.Mesh(jax.devices()[:1], "chains")
    expected, split = [upper_tail(price) for price in flat], jax.sharding.PartitionSpec("chains")
    sharded = jax.shard_map(
        jax.vmap(upper_tail), mesh=mesh, in_specs=split, out_specs=split, check_vma=False
    )
    for found in (
        jax.vmap(jax.vmap(upper_tail))(prices).ravel(),
        jax.vmap(upper_tail, 1)(flat.T),
        jax.lax.map(upper_tail, flat),
        jax.jit(sharded)(flat),
    ):
        assert_allclose(found, expected, rtol=1e-9)
    assert jax.eval_shape(jax.vmap(upper_tail), flat[:0]).shape == (0,)
    assert not jax.grad(upper_tail)(0 * flat[0]).any()
    forwards = jax.jacfwd(upper_tail)(flat[0])
    assert_allclose(jax.grad(jax.checkpoint(upper_tail))(flat[0]), forwards, atol=1e-12)


def sigma_at(level):
    strike, price, is_call = (each[0, : len(CHAINS[0])] for each in (STRIKE, PRICE, IS_CALL))
    return rndjax.calibrate(strike, price * level, is_call, 100, DISCOUNT, model="black").sigma[0]


def test_quotes_that_are_left_out_do_not_spoil_a_forward_derivative():
    volume = np.arange(PRICE.shape[1])

    def sigma(level):
        # The padding's derivatives are NaN, and so is that of the root of no volume.
        quotes = STRIKE[0] * level, PRICE[0] * level, IS_CALL[0], 100, DISCOUNT
        return rndjax.calibrate(*quotes, model="black", weights=(volume * level) ** 0.5).sigma[0]

    assert np.isnan(PRICE[0]).any()
    assert_allclose(jax.jacfwd(sigma)(1.0), (sigma(1 + 1e-5) - sigma(1 - 1e-5)) / 2e-5, rtol=1e-5)


@pytest.mark.parametrize(
    "higher",
    [
        jax.hessian(sigma_at),
        jax.grad(jax.grad(sigma_at)),
        jax.jit(jax.grad(jax.jacfwd(sigma_at))),
        jax.jacfwd(jax.jacfwd(jax.jacfwd(sigma_at))),
    ],
    ids=["forward over reverse", "reverse twice", "reverse over forward", "third"],
)
def test_higher_derivatives_are_nan_and_say_why(higher):
    with pytest.warns(UserWarning, match="first derivatives only"):
        assert np.isnan(higher(1.0))


@pytest.mark.filterwarnings("ignore:calibrate has first derivatives only")
def test_nested_derivatives_that_are_of_the_first_order_in_the_quotes_are_right():
    slope = (sigma_at(1 + 1e-5) - sigma_at(1 - 1e-5)) / 2e-5
    for outer in (jax.grad, jax.jacfwd):
        value_alone = outer(lambda level: jax.value_and_grad(sigma_at)(level)[0])
        mixed = outer(jax.grad(lambda x, level: x * sigma_at(level)), 1)
        swapped = outer(jax.grad(lambda x, level: x * sigma_at(level), 1))
        assert_allclose([value_alone(1.0), mixed(2.0, 1.0), swapped(2.0, 1.0)], slope, rtol=1e-5)


ON_ONE_CORE = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, numpy as np, rndjax
jax.config.update("jax_enable_x64", True)
strike, sigma = np.linspace(80, 120, 40), np.linspace(0.1, 0.3, 1500)
price = rndjax.black_price(100.0, strike, sigma[:, None], 1.0)
found = jax.vmap(lambda price: rndjax.calibrate(strike, price, True, 100, 1, model="black").sigma)
np.testing.assert_allclose(jax.jit(found)(price)[:, 0], sigma, rtol=1e-6)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cannot keep to one core")
def test_a_large_batch_does_not_wait_for_ever_on_one_core():
    subprocess.run([sys.executable, "-c", ON_ONE_CORE], check=True, timeout=300)
