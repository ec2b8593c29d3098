"""What every estimator offers: blocks of chains in, a posterior for each out, and draws from it."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np
from jax import Array, Device

from rndjax._distributions.arrays import Chains, Limits, Points, Setting, Values
from rndjax._distributions.distribution import Distribution
from rndjax._runtime.by_chain import rows_of

MOMENTS = "mean", "sd", "skewness", "kurtosis"
NOISES = "errors", "tick", "spread"
POSTERIOR = "_posterior"  # the column of bytes from which a chain's bands are drawn
Columns = Mapping[str, np.ndarray]  # of the table, with an entry for each chain


class Estimate(NamedTuple):
    """The fits of some chains. `prices` and `weight` have an entry for each of their quotes.

    Attributes:
        status: "ok", or why the chain has no fit.
        columns: The model, the forward, the rate, the `MOMENTS`, the bound that holds the fit, and
            the estimator's own `parameters`.
        flags: For each flag that the estimator can raise, the chains that have it.
        weight: What each squared error counted for.
        scale, centre: The total sigma and the scaled mean of the chain's Black fit.
    """

    status: np.ndarray
    columns: dict[str, np.ndarray]
    flags: dict[str, np.ndarray]
    prices: np.ndarray
    weight: np.ndarray
    scale: np.ndarray
    centre: np.ndarray


class Options(NamedTuple):
    """Options to be priced, in order of the position of their `chain`."""

    chain: np.ndarray
    strike: np.ndarray
    sign: np.ndarray


class Sampling(NamedTuple):
    """A request for so many `draws` of each chain, under one of the `NOISES`.

    Attributes:
        randoms: A generator for each chain.
        chains: The chains' quotes, if the estimator `needs_quotes`.
        earlier: If the draws are to follow on from those of each contract's date before, the
            columns and the generators of those chains. A first date has NaN for its figures.
    """

    draws: int
    noise: str
    seed: int
    randoms: Sequence[np.random.Generator]
    chains: Chains | None
    earlier: tuple[Columns, Sequence[np.random.Generator]] | None = None

    def of_rows(self, rows: np.ndarray) -> "Sampling":
        """The request for the chains at these positions."""
        earlier = self.earlier and (
            rows_of(dict(self.earlier[0]), rows),
            [self.earlier[1][row] for row in rows],
        )
        chains = self.chains and self.chains.take(rows)[0]
        return Sampling(*self[:3], [self.randoms[row] for row in rows], chains, earlier)


class TracedChain(NamedTuple):
    """One chain's European quotes under a trace. A `root_weight` of 0 leaves a point out.

    Attributes:
        given: The chain's unit, origin, rate and life, in vectors of one entry, like the `limits`.
    """

    points: Points
    weight: Array
    given: Setting
    limits: Limits


class Estimator(Protocol):
    """A way to turn quotes into distributions. All that it finds is in columns of the table."""

    @property
    def version(self) -> int:
        """Rises whenever the same quotes would give other numbers, or another posterior."""

    @property
    def scaling(self) -> Literal["ratio", "difference", "either"]:
        """As for a `Family`. With "either", each chain's strikes decide."""

    @property
    def names(self) -> list[str]:
        """What the table's column `model` can hold for a fitted chain."""

    @property
    def parameters(self) -> list[str]:
        """The columns that describe a fit. Those that begin with an underscore hold bytes."""

    @property
    def starts(self) -> int:
        """The most starts that a chain's search holds at once, which limits a chunk's size."""

    def blocks(self, chains: Chains) -> np.ndarray:
        """For each chain, the number of its block: of the chains that must be fitted together."""

    def is_determined(self, quotes: Values, strikes: Values) -> Values:
        """Whether so many quotes, at so many distinct strikes, are enough for a fit."""

    def estimate(self, device: Device, chains: Chains) -> Estimate:
        """Fit whole blocks of chains."""

    def calibrated(self, chain: TracedChain) -> tuple[Distribution, Array]:
        """One chain's fit, which is differentiable in its quotes, and whether it succeeded."""

    def distribution(self, columns: Columns) -> Distribution:
        """The fitted distributions as one batch, which is NaN for a chain without a fit."""

    def annual_columns(self, columns: Columns, spot: np.ndarray) -> dict[str, np.ndarray]:
        """Further columns for a table whose bounds are stated as annual rates from the spot."""

    def parameter_counts(self, columns: Columns) -> np.ndarray:
        """The number of parameters that each fit has spent, for comparing models."""

    def prices(self, device: Device, columns: Columns, options: Options) -> dict[str, np.ndarray]:
        """The `fitted` price of each option, and those of the exercise style's brackets."""

    def needs_quotes(self, noise: str) -> bool:
        """Whether draws under this noise need the chains' quotes beside their posteriors."""

    def rejected(self, device: Device, columns: Columns, chains: Chains) -> np.ndarray:
        """The chains whose quotes belie what their draws take for granted."""

    def draws(self, device: Device, columns: Columns, request: Sampling) -> Distribution:
        """Distributions that the quotes allow, as a batch of the shape (chain, draw)."""


def names_raised(raised: dict[str, np.ndarray], separator: str = " ") -> np.ndarray:
    """For each chain, the names whose mask holds there, as one text."""
    codes = np.packbits(list(raised.values()), axis=0).T
    _, first, which = np.unique(codes.copy().view(f"V{codes.shape[1]}")[:, 0], True, True)
    texts = [separator.join(name for name, held in raised.items() if held[at]) for at in first]
    return np.array(texts, object)[which]


def packed(rows: np.ndarray) -> np.ndarray:
    """Turn each row of an array, or each of its records, into bytes for a column of the table."""
    rows = np.ascontiguousarray(rows)
    return rows.view(f"V{rows.nbytes // len(rows)}").ravel().astype(object)


def unpacked(cells: np.ndarray) -> np.ndarray:
    """The rows of floats that `packed` made bytes of. They must be equally long."""
    return np.frombuffer(b"".join(cells), float).reshape(len(cells), -1)
