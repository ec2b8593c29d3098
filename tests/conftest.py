import gc
import os
import time
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
MOST_MAPS = 40_000  # leaves room for the test that compiles most


def pytest_configure(config):
    """Test workers and their subprocesses compile each kernel once between them."""
    folder = config.rootpath / ".pytest_cache" / "compiled"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    """Linux allows a process 65,530 memory maps, and XLA aborts when its code has used them up."""
    start, maps = time.monotonic(), Path("/proc/self/maps")
    yield
    may_have_compiled = time.monotonic() - start > 0.2
    if may_have_compiled and maps.exists() and maps.read_bytes().count(b"\n") > MOST_MAPS:
        import jax

        from rndjax._runtime import compiler

        compiler._kernels.clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def x64():
    """JAX's 64-bit mode, which the JAX layer needs and `fit` must do without."""
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def market():
    """The folder of real market data, which may not be redistributed."""
    folder = os.environ.get("RNDJAX_MARKET_DATA")
    if not folder:
        pytest.skip("needs real market data: set RNDJAX_MARKET_DATA to its folder")
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process; gives (exit status, stdout, stderr)."""
    from rndjax._cli.app import main

    # In this process, a command must not switch on the compilation cache for other tests.
    monkeypatch.setattr("rndjax._cli.saved_run.use_compilation_cache", lambda: None)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
