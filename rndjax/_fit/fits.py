"""The result of `fit` and `load`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from rndjax._arguments import share
from rndjax._errors import InputError
from rndjax._estimate.batch import Progress
from rndjax._estimate.estimator import MOMENTS, POSTERIOR
from rndjax._fit.bands import ChainDraws, checked_level, other_models
from rndjax._fit.holdout import holdout_errors
from rndjax._fit.inputs import Inputs, prepare
from rndjax._fit.priced_quotes import as_given, priced_quotes
from rndjax._fit.side_data import for_part_of_panel
from rndjax._fit.solution import solve_panel
from rndjax._fit.specification import OWN_SOLVER, Specification, completed
from rndjax._fit.table import build_table, columns_of
from rndjax._quotes.chains import KEY
from rndjax._quotes.tables.dates import Day, given_day
from rndjax._quotes.tables.frames import Frame
from rndjax._results import term_structure
from rndjax._results.ahead import Ahead, horizons_of
from rndjax._results.answers import Distributions, Origin
from rndjax._results.chain_quotes import ChainQuotes
from rndjax._results.contracts import Pool, by_future, contract_counts, pooled
from rndjax._results.events import Events
from rndjax._results.horizon import at_horizon, days_to_settlement, draws_at_horizon
from rndjax._results.intervals import BandOptions, Intervals
from rndjax._results.labelled import Labelled
from rndjax._results.priced_move import priced_move
from rndjax._results.pricing_errors import pooled_errors
from rndjax._results.probability_limits import AllowedPrices
from rndjax._results.scales import Of
from rndjax._results.spot import measured_from_spot, spot_prices
from rndjax._results.statistics import Levels, caution_if_far, named_ranges
from rndjax._results.strike_sums import sums_of_used
from rndjax._results.summary import summarise
from rndjax._results.surface import Surface
from rndjax._results.surface_fit import fitted_surface
from rndjax._results.variance_index import volatility_index
from rndjax._results.weekly_table import move_of, weekly_table
from rndjax._runs.store.manifest import ESTIMATOR_VERSION, is_hidden
from rndjax._runs.store.saving import Seen, save_run
from rndjax._runtime.devices import Devices, confined

_FEW_DRAWS = 59  # the ends of a 90% band are then the third from each end


def _with_added(own: pd.DataFrame, shown: pd.DataFrame) -> pd.DataFrame:
    """Add to our own frame any columns that the user has added to their copy of it."""
    added = shown.loc[:, ~shown.columns.isin(own.columns)]
    if added.empty or not (
        own.index.equals(shown.index) or own.index.is_unique & shown.index.is_unique
    ):
        return own
    wider = pd.concat([own, added.reindex(own.index)], axis=1)
    wider.attrs = own.attrs
    return wider


class Fits(Distributions):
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
        specification: Specification | None = None,
        inputs: Inputs | None = None,
    ) -> None:
        """Use `rndjax.fit` or `rndjax.load` instead. Only a fresh fit has its `inputs`."""
        specification = specification or Specification.from_json(settings)
        settings = completed(settings)
        labels, columns = table[[*KEY, "status"]], columns_of(table)
        own = ChainQuotes(quotes, labels)
        rows = Labelled(
            labels,
            specification.estimator.distribution(columns),
            table["forward"].to_numpy(float),
            table["expiry"].to_numpy("datetime64[s]"),
            own.strike_range,
            columns.get("flags", np.full(len(table), "", object)),
            own.contract,
            own.device,
            days_to_settlement(table),
        )
        super().__init__(rows, table, settings["model"])
        # `table`, `quotes` and `settings` are the user's copies; the methods use private ones.
        self.table = table.drop(columns=[*filter(is_hidden, table)])
        self.settings = deepcopy(settings)
        self._quotes, self._settings, self._specification = own, settings, specification
        self._fresh_inputs = inputs
        self._seen: Seen = {}

    @classmethod
    def _fitted(cls, quotes: Frame, specification: Specification, **running: Any) -> Self:
        with confined(running.get("device")):
            solved = solve_panel(quotes, specification, **running)
            used = solved.inputs.specification
            priced = partial(priced_quotes, solved)
            return cls(build_table(solved), priced, used.to_json(), used, solved.inputs)

    @cached_property
    def quotes(self) -> pd.DataFrame:
        """Every input row in input order, with `used`, `reason`, `fitted` and `error`.

        An input column with such a name is kept too, as `error_as_given` and so on.
        """
        return self._quotes.frame.copy(deep=False)

    def _annotated(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return _with_added(self._table, self.table), _with_added(self._quotes.frame, self.quotes)

    def summary(self) -> str:
        """What was fitted, how well, and what needs attention, as text."""
        return summarise(self._table, self._settings)

    def __repr__(self) -> str:
        return f"<Fits of {self._name}: {self._rows.ok.sum()} of {len(self)} chains ok>"

    def horizon(
        self, days: Ahead, *, extrapolate: bool | None = None, pool: Pool = None
    ) -> Distributions:
        """The distribution of the price `days` calendar days on, for each underlying and date.

        Between the nearest fitted expiries on either side, total variance grows evenly on a clock
        that weekends and holidays slow down, and the log of the mean price is linear in time.

        The result's `table` has underlying, date, days, status; mean, sd, volatility (the annual
        sd), skewness, kurtosis, p10, p50 and p90 of ln(price / forward); then forward, near_expiry,
        far_expiry, and the flags of both expiries. It has the methods of `Fits` from `pdf` to
        `bands`, which describe the price unless told `of`.

        Args:
            days: A number; a date, which the table names as `target`; or a list of either. With a
                list each date has a row for each horizon, and every result says which.
            extrapolate: Whether a date whose expiries all lie on one side uses the nearest, with
                the flag "extrapolated". Left out, it does if their lives are within a ratio of 1.5.
            pool: Roots to treat as one underlying, under the first name: `["SPX", "SPXW"]`.
        """
        horizons = horizons_of(days)
        rows, table, bracket = at_horizon(pooled(self._rows, pool), horizons, extrapolate)
        origin = Origin(self, partial(draws_at_horizon, bracket), "log_return")
        return Distributions(rows, table, f"{self._name} {horizons.name}", origin)

    def surface(
        self,
        underlying: str | None = None,
        date: Day | None = None,
        *,
        pool: Pool = None,
        futures: bool | None = None,
    ) -> Surface:
        """Prices, greeks, implied and local volatility and paths, at any strike and day.

        It passes through one date's fitted expiries, and has no calendar arbitrage: where an
        expiry's fit is cheaper than an earlier one's, it is raised. Across different futures
        nothing is raised, and there is no local volatility or path. `underlying` and `date` may be
        left out if there is only one. See `horizon` for `pool`, and `calendar_arbitrage` for
        `futures`.
        """
        from rndjax.plot._choice import matching

        rows = pooled(self._rows, pool)
        labels = matching(rows.labels, underlying=underlying, date=date)
        for name in KEY[:2]:
            if (count := labels[name].nunique()) > 1:
                raise InputError(f"a surface is of one {name}, and there are {count}: name one")
        at = labels.index.to_numpy()
        chains = by_future(self._table, self._quotes, self._settings["exercise"], futures)
        return fitted_surface(rows.take(at), chains.iloc[at])

    @cached_property
    def _sums(self) -> pd.DataFrame:
        """`model_free` of the quotes that were used."""
        return sums_of_used(self._table, self._quotes)

    def model_free(self) -> pd.DataFrame:
        """`rndjax.model_free` of the quotes that were used, beside the fit's figures as a check.

        Those are fitted_variance, fitted_sd, fitted_skewness and fitted_kurtosis. They count the
        tails that the sums cannot reach, so a gap grows with the column `beyond_strikes`.
        """
        fitted, table = self._figures, self._table.reset_index(drop=True)
        variance = -2 * (fitted["mean"] - np.log(table["mean"] / table["forward"])) / table["tau"]
        return self._sums.assign(
            fitted_variance=variance,
            **{f"fitted_{name}": fitted[name] for name in MOMENTS[1:]},
            beyond_strikes=self.beyond_strikes()["beyond_strikes"].to_numpy(),
            of="log_return",
        )

    @cached_property
    def _allowed_prices(self) -> AllowedPrices:
        options = (self._settings[name] for name in ("exercise", "mean"))
        return AllowedPrices.of(self._rows, self._table, self._quotes, *options)

    def probability_limits(
        self, *, above: Levels = None, below: Levels = None, of: Of = "price"
    ) -> pd.DataFrame:
        """The least and the most that each `probability` can be, whatever the model.

        They hold for every distribution that has the forward as its mean, unless the fit's was
        free, and that prices each used quote within its spread, or without one to within a tick.
        Columns are named like below_40_low and below_40_high. A chain that no distribution fits
        has the status quotes_conflict.
        """
        if above is None and below is None:
            raise InputError("no level was given: name one with above= or below=")
        table = self._allowed_prices.table(ranges := named_ranges(above, below, None), of)
        caution_if_far(self._rows, ranges, of)
        return table

    def volatility_index(
        self, days: Ahead = 30, *, extrapolate: bool | None = None, pool: Pool = None
    ) -> pd.DataFrame:
        """Indices like Cboe's VIX and SKEW and Martin's SVIX, by underlying, date and horizon.

        Columns, in annual percent as they are published: `volatility_index`; its halves `down` and
        `up`, whose squares sum to its square; and `svix`. `skew` is 100 less ten times the skewness
        of the log return. model_free_index, model_free_svix and model_free_skew come from sums over
        the same quotes. Then near_expiry, far_expiry and their flags. The arguments are those of
        `horizon`.
        """
        rows, skewness = pooled(self._rows, pool), self._figures["skewness"].to_numpy()
        return volatility_index(rows, skewness, self._sums, days, extrapolate)

    def _by_future(self, futures: bool | None) -> pd.DataFrame:
        return by_future(self._figures, self._quotes, self._settings["exercise"], futures)

    def term_structure(self, *, futures: bool | None = None) -> pd.DataFrame:
        """Each chain's volatility, and the forward volatility from the fitted expiry before it.

        Both are annual standard deviations of the log return. Columns: the labels, status, tau,
        forward, volatility, previous_expiry, forward_volatility (NaN if total variance falls),
        clock_days, weekend_weight, flags and `of`. Forward volatility is per year of the clock, on
        which a weekend day or holiday has the weekend_weight of a trading day. The flag
        different_futures says that the two expiries are not of one price, so that it is only a
        guide. See `calendar_arbitrage` for `futures`.
        """
        return term_structure.term_structure(self._by_future(futures), self._rows)

    def calendar_arbitrage(self, *, futures: bool | None = None) -> pd.DataFrame:
        """Whether any call is worth more than that of the next expiry at the same moneyness.

        There is a row for each pair of neighbouring fitted expiries: underlying, date, near_expiry,
        far_expiry, status; `violation`, the largest excess within both chains' strikes as a share
        of the forward, or 0 if it is within the `tolerance` that the fits' errors leave; its
        `moneyness` (strike over forward); and flags.

        Args:
            futures: Whether different forwards are different futures, between which there is no
                arbitrage to find. Left out, they are if the quotes name contracts or have serial
                months, or the exercise is that of options on futures.
        """
        return term_structure.calendar_arbitrage(self._by_future(futures), self._rows, self._table)

    def priced_move(self, date: Day, *, level: float = 0.9, pool: Pool = None) -> pd.DataFrame:
        """The move that options price in for a coming date, such as that of a firm's earnings.

        There is a row for each underlying and earlier date. `move` is the standard deviation of
        the log return that the event adds, and move_low and move_high are its band at that `level`.
        It is the variance of the event's gap between expiries, less what the neighbouring gaps make
        usual. `usual_volatility` is the annual rate on the gap's other days. near_expiry and
        far_expiry are those on either side of the event, or else the first two after it.

        With the status expiries_far_apart the band holds, but the move may be another day's; it is
        left out if the band reaches zero. An expiry on the date counts as after it, so for news
        after the close give the next day. See `horizon` for `pool`.
        """
        draw, rows = partial(self._draw, BandOptions(0.9, _FEW_DRAWS)), pooled(self._rows, pool)
        return priced_move(self._by_future(None), rows, date, share("level", level), draw)

    def errors(self, *, by: str | Sequence[str] = ("type", "moneyness")) -> pd.DataFrame:
        """Pricing errors (quoted − fitted) of the quotes used, pooled in groups.

        `by` names columns of `quotes`, or "moneyness": "in" or "out" of the money against the
        forward. `by=["underlying", "expiry"]` pools each contract, and `by=[]` everything.
        Columns: those of `by`, status, n_quotes, mean_error, mean_absolute_error, rmse. The quotes
        of failed chains form groups of their own, with that status and NaN.
        """
        return pooled_errors(self._table, self._quotes, self._annotated()[1], by)

    def _input(self) -> pd.DataFrame:
        """Return the quotes as they were given, to be fitted again."""
        if self._settings["solver"] == OWN_SOLVER and isinstance(self._specification.solver, str):
            warnings.warn(
                "this run's own optimiser was not stored, so projected-gradient refits it: "
                "pass yours with rndjax.load(path, solver=...)",
                stacklevel=3,
            )
        return self._fresh_inputs.given if self._fresh_inputs else as_given(self._quotes.frame)

    def save(self, path: str | os.PathLike[str], *, replace: bool = False) -> None:
        """Write the run to a folder of Parquet files, for `rndjax.load`.

        Args:
            path: A new or empty folder, or a run, which is replaced wholly or not at all.
            replace: Replace that run even if it has chains or fits that these lack, or has changed
                since these were loaded from it. Otherwise such a run is refused.
        """
        self._seen |= save_run(path, *self._annotated(), self._settings, self._seen, replace)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        underlying: str | Sequence[str] | None = None,
        since: Day | None = None,
        until: Day | None = None,
        horizon: float | None = None,
        bands: bool = True,
        events: Events = None,
        pool: Pool = None,
    ) -> None:
        """Write the findings and charts as one HTML file that works offline.

        Args:
            path: A name that ends in .html.
            underlying, since, until: Narrow it to some of the chains.
            horizon: The days ahead of the history at a constant horizon. Left out, each underlying
                has the usual horizon that most of its dates have expiries around.
            bands: Give that history bands, from 59 draws of each chain that it uses.
            events: A date, a list of dates or a dict of date to label, to mark through time.
            pool: Roots to offer as one underlying too, as for `horizon`. Left out, they are those
                that the fit pooled, or else evident pairs such as SPX and SPXW.
        """
        from rndjax._report.page import write_report

        limits = {"underlying": underlying, "since": since, "until": until}
        draws_of = cache(partial(self._draw, BandOptions(0.9, _FEW_DRAWS)))
        write_report(
            self,
            path,
            horizon=horizon,
            draws_of=draws_of if bands else None,
            events=events,
            pool=pool,
            **limits,
        )

    def _refitted(
        self, quotes: pd.DataFrame, specification: Specification, device: Devices = None
    ) -> Fits:
        return Fits._fitted(quotes, specification, device=device or self._rows.device)

    def _inputs(self) -> Inputs:
        """The quotes as the estimator was given them."""
        return self._fresh_inputs or prepare(*self._to_refit(self._specification))

    def _to_refit(self, specification: Specification) -> tuple[pd.DataFrame, Specification]:
        return self._input(), for_part_of_panel(specification, self._table["underlying"].unique())

    def _chain_draws(self, specification: Specification, options: BandOptions) -> ChainDraws:
        """Draw from the stored posteriors, or from a new fit where there are none to read."""
        fitted, estimator = self._table[self._rows.ok], specification.estimator
        is_own = specification is self._specification
        if is_own and fitted[ESTIMATOR_VERSION].ne(estimator.version).any():
            warnings.warn(
                "these bands are around today's fit of the stored quotes, and may not hold the "
                "figures of the run's older estimator: rndjax fit --refit --out RUN updates those",
                stacklevel=4,
            )
        elif is_own and POSTERIOR in fitted and fitted[POSTERIOR].notna().all():
            return ChainDraws.of(self._table, estimator, self._inputs, options)
        fits = self._refitted(*self._to_refit(specification), options.device)
        table = fits._table.iloc[fits._rows.index.get_indexer(self._rows.index)]
        return ChainDraws.of(table, estimator, fits._inputs, options)

    def _draw(self, options: BandOptions) -> Intervals:
        level, rows = checked_level(options), self._rows_for(options)
        if options.noise == "spread" and not {"bid", "ask"} <= set(self._quotes.frame.columns):
            raise InputError(
                'noise "spread" needs the columns bid and ask: choose "errors" or "tick"'
            )
        specifications = self._specification, *other_models(self._specification, options.models)
        with confined(rows.device):
            own, *others = (self._chain_draws(each, options) for each in specifications)
            rejected = own.rejected() | rows.has_flag("poor_fit", "outside_spreads")
        rows = rows.failing(own.status != "ok", own.status).flagged("model_rejected", rejected)
        return Intervals(rows, [own, *others], level, options.draws, options.follow_on)

    def weekly(
        self,
        days: Ahead = 182,
        *,
        move: float | str = 0.2,
        from_spot: bool = False,
        since: Day | None = None,
        extrapolate: bool | None = None,
        pool: Pool = None,
        bands: bool = True,
        level: float = 0.9,
        draws: int = 200,
        noise: str = "errors",
        seed: int = 0,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """The table that the Minneapolis Fed publishes, for each underlying, date and horizon.

        It describes the log return, ln(price / forward), `days` calendar days on: mean, sd,
        volatility (the annual sd), skewness, kurtosis (theirs is this less 3), p10, p50, p90, and
        the chances of a `fall` and of a `rise` by more than `move`. Then come flags, the forward,
        the two expiries, move, move_of, measured_from and `of`; and with `bands` each figure's
        interval, as volatility_low, volatility_high and so on. `rndjax.plot.weekly` draws it.

        Args:
            move: A percentage of the price, such as "10%"; or, as a number, a log return.
            from_spot: Measure returns from the spot price, which becomes a column. Where the quotes
                have none it is inferred from the forwards, with the flag "spot_from_forwards".
            since: Leave out earlier dates.
            days, extrapolate, pool: As for `horizon`.
            level, draws, noise, seed, progress: As for `bands`.
        """
        large, chains, spot = move_of(move), pooled(self._rows, pool), None
        rows, table, bracket = at_horizon(chains, days, extrapolate, ["mean"])
        if since is not None:
            if not len(kept := np.flatnonzero(table["date"] >= given_day("since", since))):
                raise InputError(f"no quotes are from {since} or later: give an earlier date")
            rows, table = rows.take(kept), table.iloc[kept].reset_index(drop=True)
            bracket = bracket.take(kept)
        if from_spot:
            on_futures = self._by_future(None)["future"].ne("").to_numpy()
            prices = spot_prices(chains, self._quotes, self._table["rate"].to_numpy(), on_futures)
            rows, spot = measured_from_spot(rows, bracket, prices)
        options = BandOptions(level, draws, noise, seed=seed)
        intervals = draws_at_horizon(bracket, rows, self._draw(options)) if bands else None
        return weekly_table(rows, table, large, spot, intervals, progress)

    def _with_parameter_count(self) -> pd.DataFrame:
        counts = self._specification.estimator.parameter_counts(columns_of(self._table))
        return self._table.assign(parameters=np.where(self._rows.ok, counts, np.nan))

    def contracts(self, benchmark: Fits | None = None) -> pd.DataFrame:
        """Melick and Thomas's summary counts: a row for each underlying and expiry.

        Columns: dates, fitted; n_quotes, calls and puts used; the fewest_quotes and most_quotes of
        a date; lowest_strike, highest_strike; the pooled rmse; mean_gap, the mean distance of the
        fitted mean from the forward as a share of it; and limit_moves. With the fits of a smaller
        model as `benchmark`: on how many dates this fit is `better`, and on how many the F-type
        test of `rndjax.compare` has `rejected` the benchmark at 5%.
        """
        if benchmark is None:
            return contract_counts(self._table, self._quotes)
        from rndjax._results.comparison import against_benchmark

        if not isinstance(benchmark, Fits):
            raise InputError(f"benchmark is {benchmark!r}: give a result of rndjax.fit")
        tests = against_benchmark(self._with_parameter_count(), benchmark._with_parameter_count())
        return contract_counts(self._table.assign(**tests), self._quotes)

    def holdout(self, *, folds: int = 5, device: Devices = None) -> pd.DataFrame:
        """The pricing error on strikes that a fit has not seen.

        Each chain is fitted afresh `folds` times, each time without every `folds`-th strike.
        Columns: underlying, date, expiry, status, rmse (in sample), holdout_rmse.
        """
        refitted = partial(self._refitted, device=device)
        return holdout_errors(self, self._input(), self._specification, folds, refitted)
