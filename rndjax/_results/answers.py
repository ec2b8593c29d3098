"""What a user can ask of any panel of distributions, and of its bands."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from rndjax._arguments import number, share
from rndjax._distributions.distribution import Distribution
from rndjax._distributions.quadrature import NODES
from rndjax._errors import InputError
from rndjax._estimate.batch import Progress
from rndjax._quotes.tables.dates import Day
from rndjax._quotes.tables.frames import Frame
from rndjax._results import events
from rndjax._results.intervals import BandOptions, Draws, Intervals, Models, by_row, flattened
from rndjax._results.labelled import Labelled, Measure, at_points
from rndjax._results.scales import SCALES, Of, name_of_scale
from rndjax._results.statistics import (
    BRIEF,
    FULL,
    Levels,
    beyond_strikes,
    caution_if_far,
    even_edges,
    named_ranges,
    probabilities,
    ranges_between,
    statistics,
    tail_means,
    variance_by_range,
    with_volatility,
)
from rndjax._runtime.devices import Devices, device_name, find_devices

_CHANGE_DRAWS = 400  # behind the band of a change


@jax.jit
def _tilt(batch: Distribution, power: Array) -> tuple[Distribution, Array]:
    tilted = batch.tilted(power)[...]
    return tilted, tilted._summary()[1]


def _power(risk_aversion: float, elasticity: float) -> float:
    power = number("risk_aversion", risk_aversion, above=-np.inf)
    return power * number("elasticity", elasticity, above=-np.inf)


def _tilted(rows: Labelled, batch: Distribution, power: float) -> tuple[Distribution, np.ndarray]:
    return rows.compute(_tilt, batch, np.full(batch.batch_shape, power), width=NODES, axis=0)


def real_world(rows: Labelled, risk_aversion: float, elasticity: float) -> Labelled:
    """Tilt each density by a power of the price, as constant relative risk aversion does."""
    rows = rows.on(SCALES["log_return"])
    batch, finite = _tilted(rows, rows.distribution, _power(risk_aversion, elasticity))
    return replace(rows, distribution=batch).failing(~finite, "no_real_density")


def _tilted_draws(power: float, rows: Labelled, neutral: Draws, at: np.ndarray) -> Distribution:
    return by_row(_tilted(rows, flattened(neutral(at)), power)[0], len(at))


def _real_world_draws(power: float, rows: Labelled, neutral: Intervals) -> Intervals:
    models: list[Draws] = [partial(_tilted_draws, power, rows, model) for model in neutral.models]
    rows = rows.failing(~neutral.rows.ok, neutral.rows.labels["status"])
    return replace(neutral, rows=replace(rows, flags=neutral.rows.flags), models=models)


class Origin(NamedTuple):
    """A derived panel's source, how to derive draws from the source's, and its table's scale."""

    source: Distributions
    derive: Callable[[Labelled, Intervals], Intervals]
    of: str


class Questions:
    """The figures that both distributions and their bands give, the latter as intervals."""

    _rows: Labelled
    _answering: Labelled | Intervals

    def pdf(self, x: ArrayLike, *, of: Of = "price") -> pd.DataFrame:
        """The density at each level: a column per level, indexed by what names a row."""
        return self._answering.grid(at_points("pdf", "x", x, of))

    def cdf(self, x: ArrayLike, *, of: Of = "price") -> pd.DataFrame:
        """The probability of ending at or below each price, laid out like `pdf`."""
        return self._answering.grid(at_points("cdf", "x", x, of))

    def quantile(self, p: ArrayLike, *, of: Of = "price") -> pd.DataFrame:
        """The price with each probability below it, laid out like `pdf`."""
        return self._answering.grid(at_points("quantile", "p", p, of))

    def stats(self, *, of: Of = "price") -> pd.DataFrame:
        """Location, spread and shape.

        Columns: mean, median, mode, mean_over_median, mean_over_mode, median_over_mode,
        median_over_mean, mode_over_mean, mode_over_median, sd, dispersion (sd/mean), iqr, skewness,
        kurtosis, excess_kurtosis, p10, p25, p50, p75, p90; and `of`, which names the scale.
        The log return also has `volatility`: its sd over the root of the years left.
        """
        return self._on_scale(self._answering.table(statistics(of)), of)

    def _on_scale(self, table: pd.DataFrame, of: Of, **more: Any) -> pd.DataFrame:
        table = with_volatility(table, self._rows) if of == "log_return" else table
        return self._named(table.assign(**more, of=name_of_scale(of)), of)

    def _named(self, table: pd.DataFrame, of: Of) -> pd.DataFrame:
        table.attrs |= {"of": name_of_scale(of), "horizon": self._rows.horizon}
        return table

    def _in_ranges(
        self, measure: Callable[..., Measure], *ranges: Levels, step: float | None, of: Of
    ) -> pd.DataFrame:
        if step is not None:
            if any(levels is not None for levels in ranges):
                raise InputError("step finds the ranges itself: leave out above, below and between")
            even = ranges_between(even_edges(self._rows, step, of))
            return self._named(self._answering.table(measure(**even, of=of)), of)
        table = self._answering.table(measure(*ranges, of))
        caution_if_far(self._rows, named_ranges(*ranges), of)
        return self._named(table, of)

    def probability(
        self,
        *,
        above: Levels = None,
        below: Levels = None,
        between: Levels = None,
        step: float | None = None,
        of: Of = "price",
    ) -> pd.DataFrame:
        """The probability of ending above or below each level, or between each pair of them.

        Columns are named like below_40, between_40_70 and above_70. The chance of a rise of a
        quarter is `probability(above=1.25, of="relative")`, in the column above_1.25. A level far
        outside the distributions gets a warning, and the table's `attrs["of"]` names the scale.

        In place of levels, `step` gives every range of that width where the distributions lie:
        `probability(step=0.25, of="rate")` is the chance of each 25-point range.
        """
        return self._in_ranges(probabilities, above, below, between, step=step, of=of)

    def tail_mean(
        self,
        *,
        above: Levels = None,
        below: Levels = None,
        between: Levels = None,
        step: float | None = None,
        of: Of = "price",
    ) -> pd.DataFrame:
        """The mean, given that the end is above, below or between levels; NaN if it cannot be.

        Columns are named like mean_below_40, mean_between_40_70 and mean_above_70.
        """
        return self._in_ranges(tail_means, above, below, between, step=step, of=of)


class Distributions(Questions):
    """A panel of distributions of the price: fitted, at a horizon, or real-world.

    Each method returns a row for every row that `table` was made with, in that order.

    Except in `pdf`, `cdf` and `quantile`, the first columns name the row and give its `status`.
    Unless that is "ok" the figures are NaN.

    `of` says what is described, and so what levels are given in: "price"; "relative", the price
    over the forward; "log_return", the logarithm of that; "rate", 100 less the price, as short-rate
    futures are quoted; or a monotone function that turns an array of prices into an array of
    values, such as a bond future's yield.

    Attributes:
        table: A row for each distribution, with its status and main statistics.
    """

    def __init__(
        self, rows: Labelled, table: pd.DataFrame, name: str, origin: Origin | None = None
    ) -> None:
        self._origin = origin
        # The table is the user's to edit: no result is ever worked out from it.
        self._rows, self.table, self._name = rows, table.copy(deep=False), name
        self._table, self._answering = table, rows

    @property
    def distribution(self) -> Distribution:
        """One batch for JAX, with an entry for each row of the table; NaN where there is none."""
        return self._rows.distribution[...]

    def __len__(self) -> int:
        return len(self._rows.labels)

    def __repr__(self) -> str:
        return f"<Distributions of {self._name}: {self._rows.ok.sum()} of {len(self)} ok>"

    def variance_by_range(self, edges: ArrayLike, *, of: Of = "price") -> pd.DataFrame:
        """What each range that the edges cut out adds to the variance. The columns sum to it.

        They are named like variance_below_40, variance_between_40_70 and variance_above_70.
        """
        return self._rows.table(variance_by_range(edges, of))

    def beyond_strikes(self, *, of: Of = "price") -> pd.DataFrame:
        """The probability outside the strikes that were fitted, where the shape is only assumed.

        Columns: lowest_strike, highest_strike, below_strikes, above_strikes, beyond_strikes (the
        sum of those two), mean_below_strikes, mean_above_strikes.
        """
        return beyond_strikes(self._rows, of)

    @cached_property
    def _figures(self) -> pd.DataFrame:
        """The statistics of the log return, with each row's tau, forward and flags."""
        rows, own = self._rows, self._table.reset_index(drop=True)
        figures = rows.table(statistics("log_return", BRIEF)).reset_index(drop=True)
        tau, flags = own.get("tau", rows.years), pd.array(rows.flags, dtype="str")
        return with_volatility(figures, rows).assign(tau=tau, forward=rows.forward, flags=flags)

    def event(self, date: Day, *, level: float | None = None) -> pd.DataFrame:
        """What changed on a date, and how unusual that is among the other days.

        There is a row for each underlying, expiry (but not at a horizon) and `statistic` of the log
        return: mean, volatility (annual), skewness, kurtosis, p10, p50 and p90. A date without
        quotes stands for the next one that has some.

        Columns: the labels, status, statistic; `before` (on `previous_date`), `after`, `change`;
        `percentile`, the share of the `other_days` that moved less, allowing for the time that
        passed; `next_change`, which shows whether it lasted; previous_date, forward_change (a
        share), the flags of either date, and `of`. With under 20 other days the status is
        too_few_days, and only the percentile is missing.

        With a `level` such as 0.9, change_low and change_high give the band that the noise in the
        two days' quotes leaves around the change.
        """
        if level is None:
            return events.event(self._figures, date)
        options = BandOptions(level, _CHANGE_DRAWS)
        draws = self._draw(options), self._draw(options._replace(follow_on=True))
        return events.event(self._figures, date, draws)

    def largest_days(self, statistic: str = "volatility", *, count: int = 10) -> pd.DataFrame:
        """Each underlying's `count` dates of largest change, with the columns of `event`.

        A date is judged by the median of its expiries' changes, and has that expiry's row.
        """
        return events.largest_days(self._figures, statistic, count)

    def real_world(self, risk_aversion: float, *, elasticity: float = 1.0) -> Distributions:
        """The distributions of an investor with constant relative risk aversion.

        Consumption is taken to move as price^elasticity, so the real-world density is the
        risk-neutral one times price^(risk_aversion × elasticity), scaled to a total of one. The
        result's `table` has mean, sd, skewness, kurtosis, p10, p50 and p90 of the price, and
        forward. The ratio of the densities is `fits.pdf(x) / fits.real_world(2).pdf(x)`.
        """
        rows = real_world(self._rows, risk_aversion, elasticity)
        table = rows.table(statistics("price", BRIEF)).assign(forward=rows.forward, of="price")
        origin = Origin(
            self, partial(_real_world_draws, _power(risk_aversion, elasticity)), "price"
        )
        return Distributions(
            rows, table, f"{self._name} at risk aversion {risk_aversion:g}", origin
        )

    def risk_aversion(
        self, prices: pd.Series | Frame, *, level: float = 0.9, elasticity: float = 1.0
    ) -> pd.DataFrame:
        """The risk aversion at which `real_world` best forecasts the prices that came to pass.

        There is a row for each underlying, and for each horizon of a list: status; `risk_aversion`,
        by maximum likelihood; risk_aversion_low and risk_aversion_high, which allow for forecasts
        that overlap; n_forecasts, and `n_apart`, the most that do not overlap. On those,
        Berkowitz's test gives the `p_value` of the real-world densities, and the `p_value_neutral`
        of these ones.

        Args:
            prices: The realised prices, as for `rndjax.evaluate`.
            level: The share of such intervals that hold the truth.
            elasticity: As for `real_world`.
        """
        from rndjax._results.risk_aversion import risk_aversion

        if number("elasticity", elasticity, above=-np.inf) == 0:
            raise InputError("elasticity is 0, so that no risk aversion matters: give another")
        return risk_aversion(self._rows, prices, share("level", level), elasticity)

    def _rows_for(self, options: BandOptions) -> Labelled:
        return replace(self._rows, device=options.device or self._rows.device)

    def _draw(self, options: BandOptions) -> Intervals:
        assert self._origin
        return self._origin.derive(self._rows_for(options), self._origin.source._draw(options))

    def bands(
        self,
        level: float = 0.9,
        draws: int = 200,
        *,
        noise: str = "errors",
        models: Models = (),
        seed: int = 0,
        device: Devices = None,
        progress: Progress | None = None,
    ) -> Bands:
        """Intervals from `draws` distributions that each chain's quotes allow.

        The result's `table` has the columns that name a row, status, mean_low, mean_high, sd_low,
        sd_high and so on, and flags: "model_rejected" where the quotes belie the model, so that
        the band is too narrow. For fits it covers each column of `stats`; for a horizon or a
        real-world panel, the figures of that panel's own table, on the same scale. The result also
        has `stats`, `probability`, `tail_mean`, `pdf`, `cdf` and `quantile`.

        Args:
            level: The share of the draws within an interval.
            draws: So many of each chain under each model, from the posterior that the fit stored.
            noise: "errors" is as large as the chain's own pricing errors; "tick" is the
                error of rounding to a tick; "spread" is anywhere between the bid and the ask.
            models: Other models, whose draws are pooled with those of the fitted one.
            seed: A chain's draws depend on this and on its own name and quotes alone.
            device: As for `fit`. Left out, it is the fit's own.
            progress: Called with the number of chains done and the total.
        """
        names = None if device is None else list(map(device_name, find_devices(device)))
        intervals = self._draw(BandOptions(level, draws, noise, models, seed, names))
        if self._origin:
            return Bands(intervals, self._origin.of, BRIEF, progress)
        return Bands(intervals, "price", FULL, progress)


class Bands(Questions):
    """Intervals for anything that a fit tells, from many draws of each distribution.

    The methods take the arguments of those of `Fits`. In a table each column of figures becomes
    two, such as sd_low and sd_high. `pdf`, `cdf` and `quantile` give their ends as
    `bands.pdf(x)["low"]` and `bands.pdf(x)["high"]`, each laid out like `fits.pdf(x)`.

    Attributes:
        level: The share of the draws that lies within each interval.
        table: The ends of the main statistics, then each row's flags, and the scale as `of`.
    """

    def __init__(
        self, intervals: Intervals, of: str, columns: list[str], progress: Progress | None
    ) -> None:
        self._intervals = self._answering = intervals
        self._rows, self.level = intervals.rows, intervals.level
        table = intervals.table(statistics(of, columns), progress=progress)
        self.table = self._on_scale(table, of, flags=pd.array(intervals.rows.flags, dtype="str"))

    def __len__(self) -> int:
        return len(self._rows.labels)

    def __repr__(self) -> str:
        served = self._rows.ok.sum()
        rejected = self._rows.has_flag("model_rejected").sum()
        caution = f"; too narrow for {rejected}, whose quotes reject the model" * bool(rejected)
        return f"<Bands at {100 * self.level:g}%: {served} of {len(self)} chains ok{caution}>"
