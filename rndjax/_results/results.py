"""A fitted panel: its table, its quotes and its distributions."""

import os
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rndjax._pricing.distribution import Distribution
from rndjax._results.parameters import distribution_of
from rndjax._results.summary import summarise
from rndjax._screening.chains import KEY, find_chains


class Results:
    """
    Attributes:
        table: A row per chain: its status, flags, error, moments and parameters.
        settings: The options of the fit, as plain data.
    """

    def __init__(
        self, table: pd.DataFrame, quotes: Callable[[], pd.DataFrame], settings: dict[str, Any]
    ) -> None:
        self.table, self._make_quotes, self.settings = table, quotes, settings

    @cached_property
    def quotes(self) -> pd.DataFrame:
        """Every input row in input order, with `used`, `reason`, `fitted` and `error`."""
        return self._make_quotes()

    @property
    def distribution(self) -> Distribution:
        """One batch for JAX, with an entry for each row of the table; NaN where there is no fit."""
        return distribution_of(self.table, self.settings["model"])

    @property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(self.table[KEY])

    def _chain_of_quote(self) -> np.ndarray:
        """For each row of `quotes`, the position of its chain in the table."""
        codes, chains = find_chains(self.quotes)
        return self._index.get_indexer(pd.MultiIndex.from_frame(chains[KEY]))[codes]

    def summary(self) -> str:
        """What was fitted, how well, and what needs attention, as text."""
        return summarise(self.table, self.settings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a folder of Parquet files, for `rndjax.load`.

        A run that is there is replaced, wholly or not at all. Any other folder must be empty.
        """
        from rndjax._runs.storage import save_run

        save_run(path, self.table, self.quotes, self.settings)

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        fitted = (self.table["status"] == "ok").sum()
        return f"<Fits of {self.settings['model']}: {fitted} of {len(self)} chains ok>"
