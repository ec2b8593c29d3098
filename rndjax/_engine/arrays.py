"""The records that pass through the engine.

Strikes are divided by the forward, and prices by the discounted forward. A *lane* is one start on
one chain; lanes lie on the last axis of every array, where XLA vectorises.
"""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

# NumPy on the host, JAX inside a kernel: the same functions serve both.
Rows = Any


class Points(NamedTuple):
    """Scaled quotes. Padding is any valid quote with no weight."""

    strike: Rows
    log_strike: Rows
    sign: Rows  # 1 for a call, -1 for a put
    price: Rows
    root_weight: Rows


class Setting(NamedTuple):
    """What is known of a chain before its fit: one number for each lane."""

    forward: Rows
    scale: Rows  # the total sigma of the chain's Black fit
    centre: Rows  # that fit's mean
    sigma_low: Rows
    sigma_high: Rows
    mean_low: Rows  # limits on every component's mean
    mean_high: Rows
    mu_low: Rows  # limits on the mean of a component's logarithm
    mu_high: Rows
    log_ceiling: Rows
    support_low: Rows
    support_high: Rows
    rate: Rows
    tau: Rows


def total(rows: Iterable[Rows]) -> Rows:
    """Sum over the first axis, in a fixed order that XLA fuses and vectorises across lanes."""
    return reduce(add, rows)


def namespace(array: Rows) -> Any:
    return array.__array_namespace__()


def between(low: Rows, high: Rows, share: Rows) -> Rows:
    """The value that lies `share` of the way from low to high, on a logarithmic scale."""
    xp = namespace(share)
    return low * xp.exp(share * xp.log(high / low))


def share_between(low: Rows, high: Rows, value: Rows) -> Rows:
    """The inverse of `between`, kept within 0 and 1."""
    xp = namespace(value)
    return xp.clip(xp.log(value / low) / xp.maximum(xp.log(high / low), 1e-30), 0, 1)
