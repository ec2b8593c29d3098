"""A fitted panel as the analysis, the figures and the report see it."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from rndjax._analysis.answers import Distributions, Origin
from rndjax._analysis.horizon import at_horizon, draws_at_horizon
from rndjax._analysis.labelled import Labelled
from rndjax._analysis.summary import summarise
from rndjax._errors import InputError
from rndjax._pricing.distribution import Distribution
from rndjax._screening.chains import KEY, find_chains
from rndjax._screening.quotes import numbers_of, type_signs

MOMENTS = "mean", "sd", "skewness", "kurtosis"
_FIGURES = "status", "n_quotes", "mean_error", "mean_absolute_error", "rmse"


def _with_added(own: pd.DataFrame, shown: pd.DataFrame) -> pd.DataFrame:
    """Our frame, with any columns that the user has added to their copy of it."""
    added = shown.loc[:, ~shown.columns.isin(own.columns)]
    if added.empty or not (
        own.index.equals(shown.index) or own.index.is_unique & shown.index.is_unique
    ):
        return own
    wider = pd.concat([own, added.reindex(own.index)], axis=1)
    wider.attrs = own.attrs
    return wider


class Results(Distributions):
    """Distributions with the quotes that they were fitted to.

    `table`, `quotes` and `settings` are the user's copies; the methods work from private ones.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        distribution: Distribution,
        quotes: Callable[[], pd.DataFrame],
        settings: dict[str, Any],
    ) -> None:
        forward, expiry = (
            table["forward"].to_numpy(float),
            table["expiry"].to_numpy("datetime64[D]"),
        )
        labels = table[[*KEY, "status"]]
        flags = table.get("flags", pd.Series("", table.index)).to_numpy(object)
        rows = Labelled(
            labels, distribution, forward, expiry, self._strike_range, flags, self._contract
        )
        super().__init__(rows, table, settings["model"])
        self._table, self._make_quotes = table, quotes
        self._settings, self.settings = settings, deepcopy(settings)

    @cached_property
    def _quotes(self) -> pd.DataFrame:
        return self._make_quotes()

    @cached_property
    def quotes(self) -> pd.DataFrame:
        """Every input row in input order, with `used`, `reason`, `fitted` and `error`.

        An input column with such a name is kept too, as `error_as_given` and so on.
        """
        return self._quotes.copy(deep=False)

    def _annotated(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return _with_added(self._table, self.table), _with_added(self._quotes, self.quotes)

    @cached_property
    def _chain_of_quote(self) -> np.ndarray:
        """For each row of `quotes`, the position of its chain in the table."""
        codes, chains = find_chains(self._quotes)
        return self._rows.index.get_indexer(pd.MultiIndex.from_frame(chains[KEY]))[codes]

    @property
    def _used(self) -> np.ndarray:
        return self._quotes["used"].to_numpy(bool) & (self._chain_of_quote >= 0)

    def _by_chain(self, values: Any, how: Any) -> Any:
        """An aggregate of a value over each chain's used quotes."""
        groups = pd.Series(values[self._used]).groupby(self._chain_of_quote[self._used])
        return groups.agg(how).reindex(range(len(self)))

    def _strike_range(self) -> np.ndarray:
        return self._by_chain(numbers_of(self._quotes, "strike"), ["min", "max"]).to_numpy(float).T

    def _contract(self) -> pd.Series | None:
        return (
            self._by_chain(self._quotes["contract"].array, "first")
            if "contract" in self._quotes
            else None
        )

    def summary(self) -> str:
        """What was fitted, how well, and what needs attention, as text."""
        return summarise(self._table, self._settings)

    def __repr__(self) -> str:
        return f"<Fits of {self._name}: {self._rows.ok.sum()} of {len(self)} chains ok>"

    def horizon(self, days: float, *, extrapolate: bool = False) -> Distributions:
        """The distribution of the price `days` calendar days on, for each underlying and date.

        Total variance and the log of the forward are linear in time between the nearest fitted
        expiries on either side, and the mean price is that forward. With `extrapolate`, a date
        whose expiries all lie on one side uses the nearest, at its annual variance.

        The result's `table` has underlying, date, status; mean, sd, skewness, kurtosis, p10, p50
        and p90 of ln(price / forward); then forward, near_expiry, far_expiry, and the flags of
        both expiries, with "extrapolated" where it was. It has the methods of `Fits` from `pdf`
        to `bands`, which describe the price unless told `of`.
        """
        rows, table, bracket = at_horizon(self._rows, days, extrapolate)
        origin = Origin(self, partial(draws_at_horizon, bracket), "log_return")
        return Distributions(rows, table, f"{self._name} at {days:g} days", origin)

    def errors(self, *, by: str | Sequence[str] = ("type", "moneyness")) -> pd.DataFrame:
        """Pricing errors (quoted − fitted) of the quotes used, pooled in groups.

        `by` names columns of `quotes`, or "moneyness": "in" or "out" of the money against the
        forward. `by=["underlying", "expiry"]` pools each contract, and `by=[]` everything.
        Columns: those of `by`, status, n_quotes, mean_error, mean_absolute_error, rmse. The quotes
        of failed chains form groups of their own, with that status and NaN.
        """
        quotes, chain = self._annotated()[1], self._chain_of_quote
        chains = self._table.iloc[chain].reset_index(drop=True)
        sign, error = type_signs(quotes["type"]), quotes["error"].to_numpy(float)
        in_the_money = sign * (chains["forward"] - numbers_of(quotes, "strike")) > 0
        # The table's spellings, so that "C" and "call", or a date and its text, are one group.
        groups = quotes.reset_index(drop=True).drop(columns=list(_FIGURES), errors="ignore")
        groups = groups.assign(
            **chains[KEY],
            type=np.where(sign > 0, "C", "P"),
            moneyness=np.where(in_the_money, "in", "out"),
        )
        names = _group_names(by, list(groups.columns))
        failed = (chains["status"] != "ok").to_numpy() & (sign != 0)
        counted = self._used | (failed & (chain >= 0))
        sizes = pd.DataFrame(dict(zip(_FIGURES[2:], (error, np.abs(error), error**2), strict=True)))
        keys = [*(groups[name][counted] for name in names), chains["status"][counted]]
        grouped = sizes[counted].groupby(keys, dropna=False)
        pooled = grouped.mean().assign(n_quotes=grouped.size())
        return pooled.assign(rmse=np.sqrt(pooled["rmse"]))[list(_FIGURES[1:])].reset_index()


def _group_names(by: Any, known: list[str]) -> list[str]:
    names = [by] if isinstance(by, str) else by
    if not isinstance(names, Sequence) or any(name not in known for name in names):
        raise InputError(f"by is {by!r}: choose among {', '.join(map(str, known))}")
    return list(dict.fromkeys(names))
