"""JAX functions as machine code, against SciPy, NumPy and XLA."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from rndjax._runtime.fused import machine_code
from rndjax._runtime.fused.graph import Graph, NotFusable
from rndjax._runtime.fused.translate import call

EDGES = [np.nan, np.inf, -np.inf, 0.0, -1.0, 1.0, 1e30, -1e30]


def graph_of(function, dtype):
    graph = Graph({"x": dtype, "y": dtype}, machine_code.vector_width(dtype))
    graph.write("y", graph.lane, call(graph, function, graph.read("x", graph.lane)))
    return graph


def fused(function, x):
    graph, y = graph_of(function, x.dtype), np.full(len(x) + 16, 7, x.dtype)
    code = machine_code.object_code(graph)
    machine_code.Loaded(code, graph.buffers)(len(x), 0, x, y)
    assert (y[len(x) :] == 7).all()
    return y[: len(x)]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "function, reference",
    [
        (jnp.exp, np.exp),
        (jnp.expm1, np.expm1),
        (jnp.log, np.log),
        (jnp.log1p, np.log1p),
        (lax.erfc, special.erfc),
        (jnp.arctan, np.arctan),
        (jnp.arcsinh, np.arcsinh),
        (jax.nn.sigmoid, special.expit),
    ],
)
def test_elementary_functions_are_right_to_a_few_roundings(function, reference, dtype):
    kind = np.finfo(dtype)
    sizes = np.r_[np.geomspace(kind.tiny * 4, kind.max / 4, 2001), np.linspace(0, 80, 20001)]
    x = np.r_[sizes, -sizes, np.linspace(-700, 700, 1001), EDGES].astype(dtype)
    with np.errstate(all="ignore"):
        expected = reference(x.astype(float)).astype(dtype)
    # Rounding x itself moves erfc by 2x² roundings.
    roundings = 4 if function is not lax.erfc else 16 + x.clip(0, 30) ** 2
    found = fused(function, x)
    close = np.isclose(found, expected, np.nan_to_num(roundings * kind.eps), 4 * kind.tiny, True)
    assert close.all(), x[~close]


def collatz_steps(x):
    def step(state):
        n, count = state
        return jnp.where(n & 1, 3 * n + 1, n >> 1), count + 1

    start = jnp.nan_to_num(x).clip(1, 1000).astype(np.int32)
    return lax.while_loop(lambda state: state[0] != 1, step, (start, 0))[1]


def equal_for_two_turns(x):
    def step(_, state):
        return jnp.stack([state[1], state[2], state[2] + x])

    return lax.while_loop(
        lambda state: state[0] < 5,
        lambda state: (state[0] + 1, step(*state)),
        (0, jnp.stack([x, x, x])),
    )[1][0]


def indexed_by_the_counter(x):
    powers = jnp.stack([x, x**2, x**-3, jnp.sqrt(abs(x))])
    return lax.while_loop(
        lambda state: state[0] < 6,  # the last two indices are moved inside
        lambda state: (state[0] + 1, 2 * state[1] + powers[state[0]]),
        (0, x),
    )[1]


def rearranged(x):
    table = (x + jnp.arange(12.0) ** 2).reshape(3, 4).T.at[1].set(-x)
    return (table[::2, 1:].max(0) * table.min(1)[:3:2]).sum() + (table > 30).any()


@pytest.mark.parametrize(
    "function",
    [
        collatz_steps,
        equal_for_two_turns,
        indexed_by_the_counter,
        rearranged,
        lambda x: lax.select_n((x > 3).astype(int) + (x > 9), x, -x, x * x),
        lambda x: jnp.sinh(x.clip(-30, 30)) + jnp.cosh(x.clip(-30, 30) / 3),
        lambda x: 2 + jnp.cos(x.clip(-9, 9)),
        lambda x: x ** (x - 6).clip(-2, 2),
        lambda x: x.clip(-9, 9) ** jnp.sqrt(x * x / 4).clip(max=1.5),
        lambda x: jnp.maximum(2.0, x),
        lambda x: jnp.minimum(jnp.sqrt(x - 5), x),
        lambda x: jnp.minimum(x, jnp.sqrt(x - 5)),
        lambda x: jnp.where(jnp.isfinite(x) & (x != 1), 1 / x, 3) + ((x > 3) > (x > 9)),
    ],
)
def test_every_lane_gets_what_xla_gives_it(function, x64):
    x = np.r_[np.arange(-3.0, 40), EDGES]
    assert_allclose(fused(function, x), jax.jit(jax.vmap(function))(x), rtol=1e-14)


@pytest.mark.parametrize(
    "function",
    [
        jnp.tanh,
        lambda x: jnp.sort(x * jnp.arange(5.0))[1],
        lambda x: x.astype(int) // 3,
        lambda x: (x * jnp.ones((2, 2))).at[:, 1].set(0).sum(),
        lambda x: x.astype(np.float16),
    ],
)
def test_what_cannot_be_fused_is_refused(function):
    with pytest.raises(NotFusable):
        graph_of(function, np.float64)


def test_a_symmetric_matrix_is_carried_once():
    def products(x):
        def step(state):
            row = x + state[0] * jnp.arange(1.0, 6.0)
            return state[0] + 1, state[1] + row * row[:, None]

        return lax.while_loop(lambda state: state[0] < 9, step, (1.0, jnp.zeros((5, 5))))[1].sum()

    needed = graph_of(products, np.float64).needed()
    assert sum(getattr(node, "operation", "") == "carried" for node in needed) == 1 + 15


def test_the_caller_keeps_its_subnormal_numbers():
    least = np.array([1e-310])
    assert fused(lambda x: x * 2, least) == 0
    assert_array_equal((least * 2).view(np.int64), least.view(np.int64) * 2)


def test_a_processor_without_avx_gets_the_same_results(monkeypatch):
    def function(x):
        return lax.erfc(jnp.log(x)) + collatz_steps(x)

    x = np.linspace(0.1, 30, 37)
    expected = fused(function, x)
    monkeypatch.setattr(machine_code, "processor", lambda: ("x86-64", "", ""))
    assert_allclose(fused(function, x), expected, rtol=1e-14)
