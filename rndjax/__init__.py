"""Option-implied probability distributions for whole historical panels."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `rndjax --help` and file reading never wait for JAX.
_HOMES = {
    "InputError": "_errors",
    "read_quotes": "_reading.read_quotes",
    "Screen": "_screening.screen",
    "Mixture": "_pricing.mixture",
    "Gamma": "_pricing.gamma",
    "Beta": "_pricing.beta",
    "Uniform": "_pricing.uniform",
    "black_price": "_pricing.black",
    "implied_volatility": "_pricing.implied",
    "baw_price": "_pricing.baw",
    "tree_price": "_pricing.tree",
    "american_bounds": "_pricing.american",
    "simulate_price": "_pricing.simulation",
    "Projection": "_engine.projection",
    "calibrate": "_engine.calibrate",
    "Bounds": "_fitting.bounds",
    "fit": "_api.fit",
    "Fits": "_api.fits",
    "load": "_api.load",
    "compare": "_api.compare",
    "evaluate": "_api.compare",
    "demo_quotes": "_fitting.demo",
}
_SUBMODULES = ("history", "plot")
__all__ = [*_HOMES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
