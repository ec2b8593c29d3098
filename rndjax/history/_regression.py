"""Hauser and Andersen's (1984) regression of monthly variance on maturity, season and year."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from rndjax._errors import InputError
from rndjax.history._calendar import MONTH_NAMES, Years, check_calendar_month
from rndjax.history._monthly import SCALE, monthly_table
from rndjax.history._prices import ACTIVITY, checked_prices, chosen, of_one_underlying
from rndjax.history._problems import problem_table, reported_moves
from rndjax.history._terms import identified, seasonal_terms, seasons_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        return pd.DataFrame(columns | {"t": self.tvalues, "p": self.ols.pvalues}).rename_axis(
            "term"
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The seasonal profile with 95% intervals. Pass the same `ax` to overlay several."""
        from rndjax.history._plot_variance import plot_seasons

        return plot_seasons(self, ax)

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
        omitted=tuple(term for term in terms if term not in kept),
        problems=problem_table(moves),
        ols=OLS(months["variance"] * SCALE, terms[kept]).fit(),
    )


def _year_terms(year: pd.Series) -> pd.DataFrame:
    modulus = 100 if year.max() - year.min() < 100 else 10_000  # two digits, while they are unique
    dummies = {f"Y{each % modulus:02d}": year == each for each in sorted(year.unique())[1:]}
    return pd.DataFrame(dummies, index=year.index, dtype=float)
