"""The result of `Fits.bands`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rndjax._analysis.ranges import probabilities, tail_means
from rndjax._analysis.rows import at_points
from rndjax._analysis.statistics import statistics

if TYPE_CHECKING:
    import pandas as pd

    from rndjax._analysis.bands import Intervals


class Bands:
    """Intervals for anything that a fit tells, from refits of perturbed quotes.

    The methods take the arguments of those of `Fits`. In a table each column of figures becomes
    two, such as sd_low and sd_high. `pdf`, `cdf` and `quantile` give their ends as
    `bands.pdf(x)["low"]` and `bands.pdf(x)["high"]`, each laid out like `fits.pdf(x)`.

    Attributes:
        level: The share of the draws that lies within each interval.
        table: `stats()`, worked out once.
    """

    def __init__(self, intervals: Intervals) -> None:
        self._intervals, self.level = intervals, intervals.level
        self.table = self.stats()

    def stats(self, *, of: Any = "price") -> pd.DataFrame:
        """underlying, date, expiry, status, then mean_low, mean_high, ... p90_low, p90_high."""
        return self._intervals.table(statistics(of))

    def probability(
        self, *, above: Any = None, below: Any = None, between: Any = None, of: Any = "price"
    ) -> pd.DataFrame:
        """Columns are named like above_70_low and above_70_high."""
        return self._intervals.table(probabilities(above, below, between, of))

    def tail_mean(
        self, *, above: Any = None, below: Any = None, between: Any = None, of: Any = "price"
    ) -> pd.DataFrame:
        """Columns are named like mean_above_70_low and mean_above_70_high."""
        return self._intervals.table(tail_means(above, below, between, of))

    def pdf(self, x: Any) -> pd.DataFrame:
        """The density's interval at each price, taken by itself."""
        return self._intervals.grid(at_points("pdf", "x", x))

    def cdf(self, x: Any) -> pd.DataFrame:
        """The interval of the probability of ending at or below each price."""
        return self._intervals.grid(at_points("cdf", "x", x))

    def quantile(self, p: Any) -> pd.DataFrame:
        """The interval of the price that has each probability below it."""
        return self._intervals.grid(at_points("quantile", "p", p))

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        served = (self.table["status"] == "ok").sum()
        return f"<Bands at {100 * self.level:g}%: {served} of {len(self)} chains ok>"
