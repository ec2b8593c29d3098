from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def script(monkeypatch):
    """Import a module of benchmarks/, whose scripts import one another by name."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return import_module


@pytest.fixture
def stay_in_process(monkeypatch):
    """Keep a module's measurements in this process, which has compiled its kernels already."""
    import jax

    def patch(module):
        monkeypatch.setattr(module, "in_fresh_process", lambda work, *arguments: work(*arguments))

    caching = jax.config.jax_enable_compilation_cache
    yield patch
    jax.config.update("jax_enable_compilation_cache", caching)
