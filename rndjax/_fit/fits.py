"""The result of `fit` and `load`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from rndjax._analysis.answers import Models
from rndjax._analysis.intervals import Draws, Intervals
from rndjax._analysis.results import Results
from rndjax._arguments import whole
from rndjax._errors import InputError
from rndjax._fit.bands import Resampler, checked_level, other_models
from rndjax._fit.priced_quotes import as_given, priced_quotes
from rndjax._fit.solution import Solved, solve_panel
from rndjax._fit.specification import OWN_SOLVER, Specification, completed
from rndjax._fit.table import build_table, distribution_in
from rndjax._runs.storage import save_run
from rndjax._runtime.batch import Progress
from rndjax._runtime.devices import Devices
from rndjax._screening.chains import KEY
from rndjax._screening.quotes import numbers_of
from rndjax._tables.dates import Day

_MOST_FOLDS = 100


class Fits(Results):
    """A fitted panel. Every method works on all chains at once.

    Its probabilities are risk-neutral: they are prices of insurance as much as forecasts.

    `stats`, `probability`, `tail_mean`, `variance_by_range` and `beyond_strikes` return a row for
    each row of `table`: underlying, date, expiry, status, then figures that are NaN unless the
    status is "ok". Their `of` is "price", "relative" (price over forward), "log_return", or a
    monotone function of an array of prices.

    Attributes:
        table: A row per chain: its status, flags, error, moments and parameters. Editing it
            changes no result, though columns that you add are saved.
        settings: The options of the fit, as plain data.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        quotes: Callable[[], pd.DataFrame],
        settings: dict[str, Any],
        **supplied: Any,
    ) -> None:
        """Rebuild a fit from what was stored of it. Use `rndjax.fit` or `rndjax.load` instead."""
        self._specification, self._solved = Specification.from_json(settings, **supplied), None
        if (distribution := distribution_in(table, self._specification)) is None:
            raise InputError(f"the table is not that of the model {settings['model']}")
        super().__init__(table, distribution, quotes, completed(settings))

    _solved: Solved | None

    @classmethod
    def _of(cls, solved: Solved) -> Self:
        fits, distribution = cls.__new__(cls), solved.distribution()
        fits._specification, fits._solved = solved.inputs.specification, solved
        table, quotes = build_table(solved, distribution), partial(priced_quotes, solved)
        Results.__init__(fits, table, distribution, quotes, fits._specification.to_json())
        return fits

    def _input(self) -> pd.DataFrame:
        """The quotes as they were given, to be fitted again."""
        if self._settings["solver"] == OWN_SOLVER and isinstance(self._specification.solver, str):
            warnings.warn(
                "this run's own optimiser was not stored, so projected-gradient refits it: "
                "pass yours with rndjax.load(path, solver=...)",
                stacklevel=3,
            )
        return self._solved.inputs.panel.frame if self._solved else as_given(self._quotes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a folder of Parquet files, for `rndjax.load`.

        A run that is there is replaced, wholly or not at all. Any other folder must be empty.
        """
        save_run(path, *self._annotated(), self._settings)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        underlying: str | Sequence[str] | None = None,
        since: Day | None = None,
        until: Day | None = None,
    ) -> None:
        """Write the findings and charts as one HTML file that works offline.

        `underlying`, `since` and `until` narrow it to some of the chains.
        """
        from rndjax._report.page import write_report

        write_report(self, path, underlying=underlying, since=since, until=until)

    def _draw(
        self,
        level: float,
        draws: int,
        noise: str,
        models: Models,
        seed: int,
        device: Devices,
        progress: Progress | None,
    ) -> Intervals:
        level, rows = checked_level(level, draws, noise, seed), self._rows
        specifications, quotes = (
            [self._specification, *other_models(self._specification, models)],
            self._input(),
        )
        if noise == "spread" and not {"bid", "ask"} <= set(quotes.columns):
            raise InputError(
                'noise "spread" needs the columns bid and ask: choose "errors" or "tick"'
            )

        def report(earlier: int, done: int, total: int) -> None:
            if progress:
                progress(earlier * total + done, len(specifications) * total)

        pooled = []
        for earlier, specification in enumerate(specifications):
            # A saved run holds no solver state, so its fit, which is deterministic, is made again.
            solved = (not earlier and self._solved) or solve_panel(quotes, specification, device)
            if solved.fitted:
                resampler = Resampler(solved, noise, draws, seed)
                status, batch = resampler.run(device, partial(report, earlier))
                chain = pd.MultiIndex.from_frame(solved.inputs.panel.chains[KEY]).get_indexer(
                    rows.index
                )
                pooled.append(Draws(batch, chain))
                if not earlier:
                    rows = rows.failing(status[chain] != "ok", status[chain])
                    rows = rows.flagged(
                        "model_rejected",
                        resampler.rejected()[chain] | rows.has_flag("poor_fit", "outside_spreads"),
                    )
        return Intervals(rows, pooled, level, draws)

    def holdout(self, *, folds: int = 5, device: Devices = None) -> pd.DataFrame:
        """The pricing error on strikes that a fit has not seen.

        Each chain is fitted afresh `folds` times, each time without every `folds`-th strike.
        Columns: underlying, date, expiry, status, rmse (in sample), holdout_rmse.
        """
        folds, rows = whole("folds", folds, 2, _MOST_FOLDS), self._rows
        given, used, chain, style = (
            self._input(),
            self._used,
            self._chain_of_quote,
            self._specification.style,
        )
        # The quotes were screened once, as a whole chain, and converted if the style does that.
        specification = replace(
            self._specification, screen=False, exercise=style.after_conversion.name
        )
        price = numbers_of(
            self._quotes, "price" if style.after_conversion == style else "european_price"
        )
        strike = pd.Series(np.where(used, numbers_of(given, "strike"), np.nan))
        fold = strike.groupby(chain).rank(method="dense").to_numpy() % folds
        squares = np.zeros(len(self))
        for hidden in (fold == number for number in np.unique(fold[used])):
            # A row without a price is not fitted, and still gets the model's price.
            seen = given.assign(price=np.where(used & ~hidden, price, np.nan))
            fits = Fits._of(solve_panel(seen, specification, device))
            errors = (price - fits._quotes["fitted"].to_numpy())[hidden]
            squares += np.bincount(chain[hidden], errors**2, len(self))
            status = fits._table["status"].to_numpy()[fits._rows.index.get_indexer(rows.index)]
            rows = rows.failing(status != "ok", status)
        count = np.maximum(np.bincount(chain[used], minlength=len(self)), 1)
        return rows.labelled(
            ["rmse", "holdout_rmse"], [self._table["rmse"], np.sqrt(squares / count)]
        )
