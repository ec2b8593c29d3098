"""The result of `fit` and `load`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from rndjax._api.answers import Answers, Distributions
from rndjax._results.results import Results

if TYPE_CHECKING:
    import pandas as pd

    from rndjax._analysis.rows import Rows
    from rndjax._api.bands import Bands


class Fits(Results, Answers):
    """A fitted panel. Every method works on all chains at once.

    Its probabilities are risk-neutral: they are prices of insurance as much as forecasts.

    `stats`, `probability`, `tail_mean`, `variance_by_range` and `beyond_strikes` return a row for
    each row of `table`: underlying, date, expiry, status, then figures that are NaN unless the
    status is "ok". Their `of` is "price", "relative" (price over forward), "log_return", or a
    monotone function of an array of prices.

    Attributes:
        table: A row per chain: its status, flags, error, moments and parameters.
        settings: The options of the fit, as plain data.
    """

    @property
    def _name(self) -> str:
        return self.settings["model"]

    def _rows(self) -> Rows:
        from rndjax._analysis.rows import rows_of

        return rows_of(self)

    def horizon(self, days: float, *, extrapolate: bool = False) -> Distributions:
        """The distribution of the price `days` calendar days on, for each underlying and date.

        Total variance and the log of the forward are linear in time between the nearest fitted
        expiries on either side, and the mean price is that forward. With `extrapolate`, a date
        whose expiries all lie on one side uses the nearest, at its annual variance.

        The result's `table` has underlying, date, status; mean, sd, skewness, kurtosis, p10, p50
        and p90 of ln(price / forward); then forward, near_expiry and far_expiry. It has the
        methods of `Fits` from `pdf` to `real_world`, which describe the price unless told `of`.
        """
        from rndjax._analysis.horizon import at_horizon

        rows, table = at_horizon(self._rows(), days, extrapolate)
        return Distributions(rows, table, f"{self._name} at {days:g} days")

    def bands(
        self,
        level: float = 0.9,
        draws: int = 200,
        *,
        noise: str = "errors",
        models: str | Sequence[str] = (),
        seed: int = 0,
        device: Any = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Bands:
        """Intervals from refitting every chain to `draws` sets of perturbed quotes.

        The result's `table` has underlying, date, expiry, status, and mean_low, mean_high, sd_low,
        sd_high and so on for each column of `stats`. It also has `stats`, `probability`,
        `tail_mean`, `pdf`, `cdf` and `quantile`.

        Args:
            level: The share of the draws within an interval.
            draws: Refits of each chain under each model.
            noise: "errors" resamples the chain's own pricing errors, by strike; "tick" is the
                error of rounding to a tick; "spread" is anywhere between the bid and the ask.
            models: Other models, whose draws are pooled with those of the fitted one.
            seed: A chain's draws depend on this and on its own name and quotes alone.
            device: As for `fit`.
            progress: Called with the number of chains done and the total.
        """
        from rndjax._analysis.bands import intervals
        from rndjax._api.bands import Bands

        return Bands(intervals(self, level, draws, noise, models, seed, device, progress))

    def errors(self, *, by: str | Sequence[str] = ("type", "moneyness")) -> pd.DataFrame:
        """Pricing errors (quoted − fitted) of the quotes used, pooled in groups.

        `by` names columns of `quotes`, or "moneyness": "in" or "out" of the money against the
        forward. `by=["underlying", "expiry"]` pools each contract, and `by=[]` everything.
        Columns: those of `by`, status, n_quotes, mean_error, mean_absolute_error, rmse. The quotes
        of failed chains form groups of their own, with that status and NaN.
        """
        from rndjax._analysis.errors import pooled_errors

        return pooled_errors(self, by)

    def holdout(self, *, folds: int = 5, device: Any = None) -> pd.DataFrame:
        """The pricing error on strikes that a fit has not seen.

        Each chain is fitted afresh `folds` times, each time without every `folds`-th strike.
        Columns: underlying, date, expiry, status, rmse (in sample), holdout_rmse.
        """
        from rndjax._analysis.errors import held_out

        return held_out(self, folds, device)
