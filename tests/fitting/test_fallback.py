"""The code that reads JAX's traces is fenced in, serves every model, and may fail at no cost."""

import logging
import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from known_chains import chain

import rndjax
from rndjax._estimate.registry import MODELS
from rndjax._runtime.interpreter import flattened, numpy_primitives, short_formulas

INSIDES = re.compile(r"jax(\.| import .*\b)(_src|extend|interpreters)\b|jaxpr|lojax", re.IGNORECASE)
QUOTES = pd.concat(chain(days=days, tick=0.01) for days in (60, 180))


def test_only_two_folders_know_the_insides_of_jax():
    files = Path(rndjax.__file__).parent.rglob("*.py")
    knowing = {path.parent.name for path in files if INSIDES.search(path.read_text("utf-8"))}
    assert knowing == {"fused", "interpreter"}


@pytest.fixture
def fallbacks(caplog):
    """Gives the reasons for which XLA has taken over from NumPy."""
    short_formulas._traced.cache_clear()
    caplog.set_level(logging.INFO, short_formulas.__name__)
    yield lambda: [r.getMessage() for r in caplog.records if r.name == short_formulas.__name__]
    short_formulas._traced.cache_clear()


# The others differ from one of these in their number of components alone.
KINDS = [name for name in MODELS if not re.fullmatch("black|mln[3-6]|auto|normal|mn3|smooth", name)]


@pytest.mark.parametrize(
    "model", [pytest.param(name, marks=[pytest.mark.slow] * (name != "mln2")) for name in KINDS]
)
def test_numpy_runs_every_analysis_of_every_model(model, fallbacks):
    fits = rndjax.fit(QUOTES, model=model, exercise="european")
    assert (fits.table["status"] == "ok").all()
    for panel in (fits, fits.horizon(90), fits.real_world(2)):
        for of, level in (("price", 110), ("log_return", 0.1)):
            panel.stats(of=of), panel.tail_mean(above=level, of=of), panel.pdf(level, of=of)
    fits.calendar_arbitrage(), fits.volatility_index(90)
    rndjax.evaluate(fits, pd.Series(100.0, QUOTES["expiry"].unique()))
    assert short_formulas._traced.cache_info().currsize > 10
    assert fallbacks() == []


@pytest.mark.parametrize("stage", ["reading", "running"])
def test_xla_takes_over_from_any_failure_of_numpy(stage, fallbacks, monkeypatch):
    if stage == "reading":
        monkeypatch.setattr(flattened, "jaxpr_of", lambda traced: traced.renamed)
    else:
        monkeypatch.setitem(numpy_primitives._ELEMENTWISE, "exp", lambda x: 1 / 0)
    with short_formulas.expecting_calls(1):
        assert short_formulas.evaluate(jnp.exp, np.zeros(1, np.float32)) == 1
    assert len(fallbacks()) == 1
