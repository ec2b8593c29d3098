"""American quotes made European by a binomial tree, in pieces of one size."""

from typing import Any

import jax
import numpy as np

from rndjax._engine.batch import on_devices
from rndjax._engine.chains import Chains, steadied
from rndjax._engine.devices import find_devices
from rndjax._engine.lanes import padded

_PIECE = 4096


def made_european(chains: Chains, forward: np.ndarray) -> np.ndarray:
    """Each quote's Black price at the volatility that the tree implies on `forward`."""
    from rndjax._pricing.tree import to_european

    owner = chains.owners()
    unit, ones = forward[owner], np.ones(len(owner))
    price, strike = steadied(chains.price / unit), steadied(chains.strike / unit)
    table = np.stack([price, ones, strike, chains.sign, chains.tau[owner], chains.rate[owner]])

    def convert(device: Any, first: int) -> np.ndarray:
        with jax.enable_x64(True), jax.default_device(device):
            piece = padded(table[:, first : first + _PIECE], _PIECE, np.float64)
            return np.asarray(to_european(*piece))

    pieces = on_devices(convert, range(0, len(owner), _PIECE), find_devices("cpu"))
    return np.concatenate(list(pieces))[: len(owner)] * unit
