"""The questions that any panel of distributions answers: fitted, at a horizon, or real-world."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from rndjax._analysis.rows import Rows
    from rndjax._pricing.distribution import Distribution


class Answers(ABC):
    """Each method returns a row for every row of `table`, in its order.

    Except in `pdf`, `cdf` and `quantile`, the first columns name the row and give its `status`.
    Unless that is "ok" the figures are NaN.

    `of` says what is described, and so what levels are given in: "price"; "relative", the price
    over the forward; "log_return", the logarithm of that; or a monotone function that turns an
    array of prices into an array of values, such as a bond future's yield.
    """

    @property
    @abstractmethod
    def _name(self) -> str:
        """What it is called beside others, unless the user names it."""

    @abstractmethod
    def _rows(self) -> Rows: ...

    def _at(self, method: str, name: str, values: Any) -> pd.DataFrame:
        from rndjax._analysis.rows import at_points

        return self._rows().grid(at_points(method, name, values))

    def pdf(self, x: Any) -> pd.DataFrame:
        """The density at each price: a column per price, indexed by what names a row."""
        return self._at("pdf", "x", x)

    def cdf(self, x: Any) -> pd.DataFrame:
        """The probability of ending at or below each price, laid out like `pdf`."""
        return self._at("cdf", "x", x)

    def quantile(self, p: Any) -> pd.DataFrame:
        """The price with each probability below it, laid out like `pdf`."""
        return self._at("quantile", "p", p)

    def stats(self, *, of: Any = "price") -> pd.DataFrame:
        """Location, spread and shape.

        Columns: mean, median, mode, mean_over_median, mean_over_mode, median_over_mode, sd,
        dispersion (sd/mean), iqr, skewness, kurtosis, excess_kurtosis, p10, p25, p50, p75, p90.
        """
        from rndjax._analysis.statistics import statistics

        return self._rows().table(statistics(of))

    def probability(
        self, *, above: Any = None, below: Any = None, between: Any = None, of: Any = "price"
    ) -> pd.DataFrame:
        """The probability of ending above or below each level, or between each pair of them.

        Columns are named like below_40, between_40_70 and above_70. The chance of a rise of a
        quarter is `probability(above=1.25, of="relative")`, in the column above_1.25.
        """
        from rndjax._analysis.ranges import probabilities

        return self._rows().table(probabilities(above, below, between, of))

    def tail_mean(
        self, *, above: Any = None, below: Any = None, between: Any = None, of: Any = "price"
    ) -> pd.DataFrame:
        """The mean, given that the end is above, below or between levels; NaN if it cannot be.

        Columns are named like mean_below_40, mean_between_40_70 and mean_above_70.
        """
        from rndjax._analysis.ranges import tail_means

        return self._rows().table(tail_means(above, below, between, of))

    def variance_by_range(self, edges: Any, *, of: Any = "price") -> pd.DataFrame:
        """What each range that the edges cut out adds to the variance. The columns sum to it.

        They are named like variance_below_40, variance_between_40_70 and variance_above_70.
        """
        from rndjax._analysis.ranges import variance_by_range

        return self._rows().table(variance_by_range(edges, of))

    def beyond_strikes(self) -> pd.DataFrame:
        """The probability outside the strikes that were fitted, where the shape is only assumed.

        Columns: lowest_strike, highest_strike, below_strikes, above_strikes, beyond_strikes (the
        sum of those two), mean_below_strikes, mean_above_strikes.
        """
        from rndjax._analysis.ranges import beyond_strikes

        return beyond_strikes(self._rows())

    def real_world(self, risk_aversion: float, *, elasticity: float = 1.0) -> Distributions:
        """The distributions of an investor with constant relative risk aversion.

        Consumption is taken to move as price^elasticity, so the real-world density is the
        risk-neutral one times price^(risk_aversion × elasticity), scaled to a total of one. The
        result's `table` has mean, sd, skewness, kurtosis, p10, p50 and p90 of the price, and
        forward. The ratio of the densities is `fits.pdf(x) / fits.real_world(2).pdf(x)`.
        """
        from rndjax._analysis.statistics import BRIEF, statistics
        from rndjax._analysis.tilt import real_world

        rows = real_world(self._rows(), risk_aversion, elasticity)
        table = rows.table(statistics("price", BRIEF)).assign(forward=rows.forward)
        return Distributions(rows, table, f"{self._name} at risk aversion {risk_aversion:g}")


class Distributions(Answers):
    """Distributions of the price that were derived from fits.

    Attributes:
        table: A row for each, with its status and main statistics.
    """

    def __init__(self, rows: Rows, table: pd.DataFrame, name: str) -> None:
        self._held, self.table, self._called = rows, table, name

    @property
    def _name(self) -> str:
        return self._called

    def _rows(self) -> Rows:
        return self._held

    @property
    def distribution(self) -> Distribution:
        """One batch for JAX, with an entry for each row of the table; NaN where there is none."""
        return self._held.distribution

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Distributions of {self._name}: {self._held.ok.sum()} of {len(self)} ok>"
