"""Functions of large and ragged arrays as machine code, against NumPy and XLA."""

import logging
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from known_chains import chain, panel
from numpy.testing import assert_allclose, assert_array_equal

import rndjax
from rndjax._runtime import by_row, compiler, kernel_store
from rndjax._runtime.by_chain import Ragged, by_chain, fused_by_chain
from rndjax._runtime.cholesky import diagonal, factored
from rndjax._runtime.fused import machine_code
from rndjax._runtime.fused.large_arrays import RAGGED

RANDOM = np.random.default_rng(0)
ROWS = 11  # a whole vector of lanes, and part of another
BANDED = np.triu(np.tril(RANDOM.normal(size=(17, 23)), 4))


@dataclass(frozen=True)
class Ours:
    is_built_in = True


@pytest.fixture
def afresh(monkeypatch):
    monkeypatch.setattr(compiler, "_kernels", {})
    monkeypatch.setattr(kernel_store, "entry_path", lambda *_: None)


def fused(function, *arguments):
    return fused_by_chain(jax.devices()[0], function, Ours(), *arguments)


def rearranged(_, x):
    joined = jnp.concatenate([x.T[::-2].ravel(), jnp.stack([x[0], x[3] ** 2], 1).ravel()])
    return jnp.pad(joined * jnp.arange(len(joined)), (2, 3)), jax.grad(lambda y: y[::3].sum())(
        x
    ) * x


def reduced(_, x):
    below = x[:, None] < x[:7]
    return x.max(0), jnp.exp(x).sum(1), x[:3].prod(0), below.any((0, 2)), below.sum(), x.argmax(1)


def multiplied(_, x):
    batched = jnp.einsum("bij,bkj->bki", x[:12].reshape(2, 6, 17), x[:10].reshape(2, 5, 17))
    return x @ x.T, x.T @ x[:, :9], x @ BANDED, BANDED.T @ x[0], x[0] @ x[1], batched


def gathered(_, x):
    index = (7 * x[:, :6]).astype(int)  # some are out of range
    return jnp.take_along_axis(x, index, 1), x[index[0]], jnp.asarray(BANDED)[index, 2]


def looped(_, x):
    def step(state):
        return state[0] + 1, 0.7 * state[2], state[1] + state[2].T[0] @ state[1]

    swapped = jax.lax.while_loop(lambda state: state[0] < 3 + 2 * x[0, 0], step, (0, x, x / 9))
    return swapped, jax.lax.cond(x[1, 1] > 0, jnp.exp, jnp.sinh, x)


def solved(_, x):
    factor, inverse = factored(x @ x.T + 0.1 * np.eye(13))
    return factor, inverse, inverse @ x, x[:, 0] @ inverse, inverse[3:] @ x[:, 0], diagonal(inverse)


FUNCTIONS = rearranged, reduced, multiplied, gathered, looped, solved


def assert_as_in_xla(function):
    x = RANDOM.normal(size=(ROWS, 13, 17))
    expected = jax.jit(jax.vmap(lambda row: function(None, row)))(x)
    for ours, theirs in zip(*map(jax.tree.leaves, (fused(function, x), expected)), strict=True):
        assert ours.dtype == theirs.dtype
        assert_allclose(ours, theirs, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_row_gets_what_xla_gives_it(function, afresh, x64):
    assert_as_in_xla(function)


@pytest.mark.slow
@pytest.mark.parametrize("processor", [("x86-64", "", ""), ("haswell", "", "")])
def test_processors_with_narrower_vectors_get_the_same(processor, afresh, monkeypatch, x64):
    if processor[0] == "haswell" and "+avx2" not in machine_code.processor()[1]:
        pytest.skip("this processor cannot run that code")
    monkeypatch.setattr(machine_code, "processor", lambda: processor)
    for function in FUNCTIONS:
        assert_as_in_xla(function)


def regression(_, rows, ridge):
    design, target = (each * rows.used.reshape(-1, *[1] * (each.ndim - 1)) for each in rows.values)
    root = factored(design.T @ design + ridge * np.eye(6))[1]
    solution = (root @ (target @ design)) @ root
    return design @ solution - target, solution


@pytest.mark.parametrize("switch", ["1", "0"])
def test_ragged_rows_get_what_each_would_alone(switch, afresh, monkeypatch):
    monkeypatch.setenv("RNDJAX_FUSED", switch)
    counts = np.array([3, 40, 1, 0, 9, 130, 8, 7, 0, 25, 12])
    design, target = RANDOM.normal(size=(counts.sum(), 6)), RANDOM.normal(size=counts.sum())
    rows, ridge = Ragged((design, target), counts), RANDOM.uniform(1, 2, ROWS)
    errors, solutions = by_chain(jax.devices()[0], regression, Ours(), rows, ridge)
    for row in np.flatnonzero(counts):
        own = rows.places(np.array([row]))
        x, y = design[own], target[own]
        expected = np.linalg.solve(x.T @ x + ridge[row] * np.eye(6), y @ x)
        assert_allclose(solutions[row], expected, rtol=1e-10)
        assert_allclose(errors[own], x @ expected - y, atol=1e-12)
    few = np.array([0, 4])
    alone = by_chain(jax.devices()[0], regression, Ours(), rows.take(few), ridge[few])
    assert_array_equal(alone[1], solutions[few])


@pytest.mark.parametrize(
    "misuse",
    [
        lambda x: x[-1],
        lambda x: x[::-1],
        lambda x: jnp.append(x, 1),
        lambda x: x * np.arange(len(x)),
        lambda x: x[:, None] * x,
    ],
)
def test_what_depends_on_the_length_of_the_padding_is_refused(misuse, afresh):
    assert fused(lambda _, rows: misuse(rows.values), Ragged(np.ones(3), np.array([3]))) is None


def test_an_axis_that_only_happens_to_be_as_long_as_a_ragged_one_is_left_to_xla(afresh):
    def doubled(_, x):
        return 2 * jnp.append(x, 1)

    for length in (RAGGED - 1, RAGGED):
        x = RANDOM.normal(size=(3, length))
        assert_array_equal(by_chain(jax.devices()[0], doubled, Ours(), x)[:, :-1], 2 * x)


TWO_HUMPS = chain(([0.65, 0.35], [1.07, 0.87], [0.025, 0.12]), name="deal", tick=0.01)
QUOTES = pd.concat([panel(5), TWO_HUMPS], ignore_index=True)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"exercise": "american", "joint": "day"}])
def test_the_smooth_fit_and_its_bands_are_those_of_xla(options, monkeypatch):
    def figures():
        fits = rndjax.fit(QUOTES, model="smooth2", **options)
        assert set(fits.table["humps"]) == {1, 2}
        bands = fits.bands(draws=25).table[["sd_low", "p10_high"]]
        return fits.table[["rmse", "sd", "kurtosis"]].join(bands)

    expected = figures()
    monkeypatch.setenv("RNDJAX_FUSED", "0")
    monkeypatch.setattr(machine_code.Loaded, "__call__", None)
    assert_allclose(figures(), expected, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["smooth2", "mln3"])
def test_the_default_and_the_mixtures_need_no_xla_for_bands(model, afresh, caplog, monkeypatch):
    """A new JAX may bring a primitive that has no rule, which would cost the speed in silence."""

    def figures():
        horizon = fits.horizon(90)
        tables = fits.stats(), horizon.stats(of="log_return"), horizon.probability(above=110)
        tables += fits.cdf([100.0]), fits.pdf([100.0]), fits.tail_mean(below=90)
        return np.concatenate([table.select_dtypes(float).to_numpy().ravel() for table in tables])

    quotes = pd.concat([TWO_HUMPS, *(chain(days=days, tick=0.01) for days in (60, 180))])
    with caplog.at_level(logging.INFO, "rndjax"):
        fits = rndjax.fit(quotes, model=model)
        in_numpy = figures()
        monkeypatch.setattr(by_row, "FEWEST_COMPILED", 0)
        monkeypatch.setattr(by_row, "evaluate", None)
        assert_allclose(figures(), in_numpy, rtol=1e-8)
        assert fits.bands(draws=25).table["status"].eq("ok").all()
    assert caplog.messages == []
