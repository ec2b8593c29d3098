"""Hauser and Andersen's (1984) regression of monthly variance on maturity, season and year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rndjax._arguments import choice
from rndjax._errors import InputError
from rndjax.history._calendar import MONTH_NAMES, Years, check_calendar_month
from rndjax.history._closes import ACTIVITY, checked_prices, chosen, of_one_underlying
from rndjax.history._moves import SCALE, monthly_table, problem_table, reported_moves
from rndjax.history._plots import plot_seasons

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# How the names of each factor's terms begin.
_FACTORS = {"maturity": "TTM", "season": "S", "year": "Y"}
_REJECTED = ("maturity",), ("season",), ("year",), ("maturity", "season")


@dataclass(frozen=True, repr=False, eq=False)
class VarianceRegression:
    """One delivery month's regression, in units of daily variance × 10⁵."""

    underlying: str
    month: int
    years: tuple[int, int]
    base_season: int
    """The calendar month that the `S` terms are measured from: January, if it has data."""
    omitted: tuple[str, ...]
    """Terms left out because the others determine them."""
    problems: pd.DataFrame
    """`find_problems` for the contracts used."""
    ols: Any
    """statsmodels' own results."""

    @property
    def params(self) -> pd.Series:
        return self.ols.params

    @property
    def tvalues(self) -> pd.Series:
        return self.ols.tvalues

    @property
    def rsquared(self) -> float:
        return float(self.ols.rsquared)

    @property
    def nobs(self) -> int:
        return int(self.ols.nobs)

    @property
    def durbin_watson(self) -> float:
        """Of the residuals in order of contract, then month."""
        from statsmodels.stats.stattools import durbin_watson

        return float(durbin_watson(self.ols.resid))

    def summary(self) -> pd.DataFrame:
        """A row per term: `estimate, standard_error, t, p`."""
        columns = {"estimate": self.params, "standard_error": self.ols.bse}
        columns |= {"t": self.tvalues, "p": self.ols.pvalues}
        return pd.DataFrame(columns).rename_axis("term")

    def restricted(self, *factors: str) -> "VarianceRegression":
        """The regression on only some of "maturity", "season" and "year", and any regressors."""
        from statsmodels.regression.linear_model import OLS

        kept = [choice("factor", factor, _FACTORS) for factor in factors]
        dropped = tuple(start for factor, start in _FACTORS.items() if factor not in kept)
        terms = self.ols.model.data.orig_exog
        terms = terms.loc[:, ~terms.columns.str.startswith(dropped)]
        return replace(self, ols=OLS(self.ols.model.data.orig_endog, terms).fit())

    def alternatives(self) -> pd.DataFrame:
        """The smaller regressions that Hauser and Andersen tried and rejected, against this one.

        A row for each of `factors`: one factor alone, and maturity and season without the years.
        Beside `rsquared` and `durbin_watson` stand the `f` test of the terms left out and its `p`,
        which flatters this regression, since the residuals are autocorrelated.
        """
        rows = []
        for factors in _REJECTED:
            if "maturity" not in factors or "TTM" not in self.omitted:
                smaller = self.restricted(*factors)
                f, p, _ = self.ols.compare_f_test(smaller.ols)
                rows.append((" + ".join(factors), smaller.rsquared, smaller.durbin_watson, f, p))
        return pd.DataFrame(rows, columns=["factors", "rsquared", "durbin_watson", "f", "p"])

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The seasonal profile with 95% intervals. Pass the same `ax` to overlay several."""
        label = f"{MONTH_NAMES[self.month - 1]} contracts, {self.years[0]}–{self.years[1]}"
        return plot_seasons(self.ols, self.base_season, self.underlying, label, ax)

    def __repr__(self) -> str:
        omitted = f", without {', '.join(self.omitted)}" if self.omitted else ""
        return (
            f"<VarianceRegression of {self.underlying} {MONTH_NAMES[self.month - 1]} "
            f"{self.years[0]}-{self.years[1]}: {self.nobs} months, R² {self.rsquared:.2f}, "
            f"Durbin-Watson {self.durbin_watson:.2f}{omitted}>"
        )


def variance_regression(
    futures: pd.DataFrame,
    *,
    month: int,
    years: Years | None = None,
    underlying: str | None = None,
    regressors: Sequence[str] = (),
) -> VarianceRegression:
    """Regress each month's variance of daily returns (× 10⁵) on maturity, season and year.

    `month` (1-12) and `years` choose contracts by delivery; `years` is a `(first, last)` pair,
    both included, or a range. The terms are `Intercept`, `TTM` (months to delivery), `S2`…`S12`
    (against January) and `Y61`… (against the first contract). `regressors` may add the month's
    mean `"volume"` and `"open_interest"`.
    """
    from statsmodels.regression.linear_model import OLS

    check_calendar_month(month, "month")
    prices = chosen(
        of_one_underlying(checked_prices(futures), underlying), month=month, years=years
    )
    regressors = [regressors] if isinstance(regressors, str) else list(dict.fromkeys(regressors))
    for name in regressors:
        if name not in ACTIVITY:
            raise InputError(f"regressor {name!r} is unknown: choose from {', '.join(ACTIVITY)}")
        if name not in prices or prices[name].isna().all():
            raise InputError(f"the futures have no {name}: add that column, or drop the regressor")
    moves = reported_moves(prices)
    months = monthly_table(moves).dropna(subset=["variance", *regressors])
    name = prices["underlying"].iloc[0]
    contracts = f"{name} contracts for {MONTH_NAMES[month - 1]}"

    seasons, year = seasons_in(months), months["delivery"] // 12
    terms = pd.concat(
        [seasonal_terms(months, seasons), _year_terms(year), months[regressors]], axis=1
    )
    kept = identified(terms, ["TTM", *regressors]) if year.nunique() > 1 else None
    if kept is None:
        raise InputError(
            f"too short a history: the {contracts} give {len(months)} monthly variances from "
            f"{year.nunique()} contract year(s); give two or more whole years"
        )
    if months["variance"].max() == 0:
        raise InputError(f"the closes of the {contracts} never change: check the close column")
    return VarianceRegression(
        underlying=name,
        month=month,
        years=(int(year.min()), int(year.max())),
        base_season=seasons[0],
        omitted=tuple(term for term in terms.columns if term not in kept),
        problems=problem_table(moves),
        ols=OLS(months["variance"] * SCALE, terms[kept]).fit(),
    )


def _year_terms(year: pd.Series) -> pd.DataFrame:
    modulus = 100 if year.max() - year.min() < 100 else 10_000  # two digits, while they are unique
    dummies = {f"Y{each % modulus:02d}": year == each for each in sorted(year.unique())[1:]}
    return pd.DataFrame(dummies, index=year.index, dtype=float)


def seasonal_terms(months: pd.DataFrame, seasons: Sequence[int]) -> pd.DataFrame:
    """`Intercept`, `TTM`, and a dummy `S2`… for each of `seasons` (1-12) but the first."""
    season = months["month"].to_numpy() % 12 + 1
    dummies = {f"S{number}": season == number for number in seasons[1:]}
    terms = {"Intercept": 1.0, "TTM": months["maturity"].to_numpy(), **dummies}
    return pd.DataFrame(terms, index=months.index, dtype=float)


def seasons_in(months: pd.DataFrame) -> list[int]:
    return sorted(int(number) for number in (months["month"] % 12 + 1).unique())


def identified(terms: pd.DataFrame, optional: Sequence[str]) -> list[str] | None:
    """The terms to fit: all but those `optional` ones that the rest determine.

    Least squares would share a collinear effect out arbitrarily, and say nothing. It happens to
    maturity whenever no contract lives over a year: the calendar month then fixes it. None means
    that even the required terms cannot be told apart, or that nothing is left to measure error.
    """
    values = terms.to_numpy()
    values = values / np.maximum(np.abs(values).max(axis=0, initial=0), 1e-300)
    column = {name: position for position, name in enumerate(terms.columns)}

    def independent(names: Sequence[str]) -> bool:
        chosen = values[:, [column[name] for name in names]]
        return len(values) > len(names) and np.linalg.matrix_rank(chosen) == len(names)

    if independent(list(column)):
        return list(column)
    kept = [name for name in column if name not in optional]
    if not independent(kept):
        return None
    for name in optional:
        if independent([*kept, name]):
            kept.append(name)
    return [name for name in column if name in kept]
