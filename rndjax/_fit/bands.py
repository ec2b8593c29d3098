"""The draws behind bands, which come from the posteriors that a fit has stored."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np
import pandas as pd

from rndjax._arguments import choice, number, whole
from rndjax._distributions.arrays import Chains
from rndjax._distributions.distribution import Distribution
from rndjax._distributions.family import Family
from rndjax._errors import InputError
from rndjax._estimate.estimator import NOISES, Columns, Estimator, Sampling
from rndjax._fit.inputs import Inputs
from rndjax._fit.specification import Specification, _families
from rndjax._fit.table import columns_of
from rndjax._quotes.chains import KEY
from rndjax._results.intervals import BandOptions, Models
from rndjax._runtime.by_chain import rows_of
from rndjax._runtime.devices import find_devices

_MOST_DRAWS = 10_000


def checked_level(options: BandOptions) -> float:
    """Refuse options of `bands` that cannot work, and give the level as a float."""
    level, draws = number("level", options.level), whole("draws", options.draws, 2, _MOST_DRAWS)
    choice("noise", options.noise, NOISES), whole("seed", options.seed, 0, 2**63 - 1)
    if level >= 1:
        raise InputError(f"level is {level:g}: give a share below 1, such as 0.9")
    if draws < (fewest := int(np.ceil(2 / (1 - level) - 1 - 1e-9))):
        raise InputError(
            f"{draws} draws cannot place the ends of a band at the level {level:g}: "
            f"give {fewest} or more, or a lower level"
        )
    return level


def other_models(own: Specification, models: Models) -> list[Specification]:
    """The fit's specification again, under each model that is not its own."""
    listed = [models] if isinstance(models, str | Family) else models
    if not isinstance(listed, Sequence):
        raise InputError(f'models is {models!r}: give names, such as ["mln3", "gamma"]')
    # A lattice of starts and a beta's support belong to the model that they were given for.
    starts = None if own.starts == "lattice" else own.starts
    bounds = replace(own.bounds, support=None) if own.bounds.support else own.bounds
    alone = replace(own, joint=False, pool=None)  # least squares fits each chain alone
    others = [
        replace(alone if _families(model) else own, model=model, starts=starts, bounds=bounds)
        for model in listed
        if model != own.model
    ]
    return list({other.name: other for other in others}.values())


@dataclass(frozen=True)
class ChainDraws:
    """Draws from the posteriors of a table's chains, which are made only when they are asked for.

    Attributes:
        columns: The table, with a row for each chain that may be asked for.
        chains: The chains' quotes, if the estimator needs them.
        position: The place of each row among the `chains`.
        seeds: For each row, numbers that depend on its name and its times alone.
        earlier: If the draws follow on from the date before's, each row's own there, or else -1.
    """

    estimator: Estimator
    columns: Columns
    chains: Chains | None
    position: np.ndarray
    seeds: np.ndarray
    count: int
    noise: str
    earlier: np.ndarray | None

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        estimator: Estimator,
        inputs: Callable[[], Inputs],
        options: BandOptions,
    ) -> Self:
        """From a table that has the current estimator's posteriors, and what gives its quotes."""
        columns, chains, position = columns_of(table), None, np.zeros(len(table), int)
        if estimator.needs_quotes(options.noise):
            prepared = inputs()
            chains, keys = prepared.chains, prepared.panel.chains[KEY].iloc[prepared.rows]
            position = pd.MultiIndex.from_frame(keys).get_indexer(
                pd.MultiIndex.from_frame(table[KEY])
            )
            columns["status"] = _with_noise(columns["status"], chains, position, options.noise)
        codes, names = pd.factorize(table["underlying"], use_na_sentinel=False)
        hashes = np.array([zlib.crc32(str(name).encode(errors="replace")) for name in names])
        seconds = table[KEY[1:]].to_numpy("datetime64[s]").view(np.int64)
        days = seconds // 86_400 + (seconds % 86_400 << 32)
        seeds = np.c_[np.full(len(table), options.seed), hashes[codes], days].view(np.uint64)
        earlier = _rows_before(table) if options.follow_on else None
        return cls(
            estimator, columns, chains, position, seeds, options.draws, options.noise, earlier
        )

    @property
    def status(self) -> np.ndarray:
        return self.columns["status"]

    def _of_rows(self, rows: np.ndarray) -> tuple[Columns, Chains | None]:
        chains = self.chains and self.chains.take(self.position[rows])[0]
        return rows_of(dict(self.columns), rows), chains

    def _randoms(self, rows: np.ndarray) -> list[np.random.Generator]:
        return [np.random.default_rng(seed) for seed in self.seeds[rows].tolist()]

    def rejected(self) -> np.ndarray:
        """For each row, whether its quotes belie what its draws take for granted."""
        found, rows = np.zeros(len(self.status), bool), np.flatnonzero(self.status == "ok")
        if self.chains and len(rows):
            columns, chains = self._of_rows(rows)
            assert chains
            found[rows] = self.estimator.rejected(find_devices()[0], columns, chains)
        return found

    def __call__(self, rows: np.ndarray) -> Distribution:
        """A batch of the shape (row, draw), which is NaN for a row that is not ok."""
        is_ok = self.status[rows] == "ok"
        if not is_ok.any():
            blank = self.estimator.distribution(rows_of(dict(self.columns), rows))
            return jax.tree.map(
                lambda leaf: np.repeat(np.nan * leaf[:, None], self.count, 1), blank
            )
        drawn, place = np.unique(np.where(is_ok, rows, rows[is_ok][0]), return_inverse=True)
        (columns, chains), seed = self._of_rows(drawn), int(self.seeds[0, 0])
        sampling = Sampling(self.count, self.noise, seed, self._randoms(drawn), chains)
        if self.earlier is not None:
            before = self.earlier[drawn]
            figures = {
                name: np.where(before < 0, np.nan, column) if column.dtype == float else column
                for name, column in rows_of(dict(self.columns), before).items()
            }
            sampling = sampling._replace(earlier=(figures, self._randoms(before)))
        batch = rows_of(self.estimator.draws(find_devices()[0], columns, sampling), place)
        for leaf in jax.tree.leaves(batch):
            leaf[~is_ok] = np.nan
        return batch


def _rows_before(table: pd.DataFrame) -> np.ndarray:
    """The position of each fitted chain's contract on the last date that it was fitted, or -1."""
    fitted = table.reset_index(drop=True).query("status == 'ok'").sort_values("date", kind="stable")
    before = fitted.index.to_series().groupby([fitted["underlying"], fitted["expiry"]]).shift()
    return before.reindex(range(len(table))).fillna(-1).to_numpy(int)


def _with_noise(status: np.ndarray, chains: Chains, position: np.ndarray, noise: str) -> np.ndarray:
    """Each row's status, or why its noise is unknown."""
    status = np.where((position < 0) & (status == "ok"), "no_prices", status)
    if noise == "errors" or not chains.size:
        return status
    known = chains.tick > 0 if noise == "tick" else chains.spread >= 0
    unknown = ~np.logical_or.reduceat(known, chains.offsets[:-1])[position]
    return np.where(unknown & (status == "ok"), f"no_{noise}", status)
