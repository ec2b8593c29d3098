"""American quotes made European by a binomial tree, in pieces of one size."""

from typing import Any

import jax
import numpy as np

from rndjax._engine.batch import on_devices
from rndjax._engine.chains import Chains, steadied
from rndjax._engine.devices import find_devices
from rndjax._engine.lanes import padded
from rndjax._screening.panel import Panel

_PIECE = 4096
_NEAR_EXERCISE = 0.05  # time value, as a share of the interest on the intrinsic value


def tree_forward(panel: Panel, free_mean: bool) -> np.ndarray:
    """For each chain: the future, or with a free mean the forward that parity gives."""
    implied = panel.chains["parity_forward"].to_numpy()
    return np.where(free_mean & (implied > 0), implied, panel.chains["forward"])


def exercised(panel: Panel, forward: np.ndarray) -> np.ndarray:
    """The used quotes that stand at their exercise value, where any low volatility gives them."""
    chain = panel.chain_of_row[panel.row]
    intrinsic = np.maximum((2 * panel.is_call - 1) * (forward[chain] - panel.strike), 0)
    interest = -np.expm1(-panel.chains["rate"] * panel.chains["tau"]).to_numpy()[chain] * intrinsic
    least = np.minimum(interest, panel.tick()) + _NEAR_EXERCISE * interest
    return (interest > 0) & (panel.price - intrinsic < least)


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
