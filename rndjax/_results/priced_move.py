"""The move that options price in for a coming event, from the expiries around it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from rndjax._errors import InputError
from rndjax._quotes.chains import DAY_KEY, DAYS_IN_YEAR
from rndjax._quotes.tables.dates import Day, given_day
from rndjax._results.event_variance import Curve, EventVariance, event_variance
from rndjax._results.intervals import Intervals
from rndjax._results.labelled import Labelled
from rndjax._results.statistics import statistics
from rndjax._results.variance_clock import clocks
from rndjax._statuses import joined_flags

_FIGURES = ["move", "move_low", "move_high", "usual_volatility"]
_BESIDE = 4  # gaps on either side of the event's own, which show the usual variance
_LONGEST_GAP = 16  # days: a longer gap's variance cannot be put down to one date
_WIDEST_BAND = 2  # in the sd of a usual day, unless the move itself is larger


def _around(fitted: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """The expiries that bound the gaps near the event, whose own gap ends at the `place` 0."""
    fitted = fitted.sort_values("days", kind="stable").drop_duplicates([*DAY_KEY, "days"])
    before = (fitted["expiry"] < day).groupby([fitted[name] for name in DAY_KEY]).transform("sum")
    fitted = fitted.assign(place=fitted.groupby(DAY_KEY).cumcount() - before)
    return fitted[fitted["place"].between(-_BESIDE - 1, _BESIDE)]


def _noise(intervals: Intervals, at: pd.Index) -> np.ndarray:
    """The sd that the quotes leave in the variance of the chains at these positions."""
    unwanted = ~np.isin(np.arange(len(intervals.rows.labels)), at)
    some = replace(intervals, rows=intervals.rows.failing(unwanted, ""))
    ends = some.table(statistics("log_return", ["sd"])).iloc[at]
    width = (ends["sd_high"] ** 2 - ends["sd_low"] ** 2).fillna(0).to_numpy()
    return width / (2 * scipy.special.ndtri((1 + intervals.level) / 2))


def _figures(found: EventVariance, gap: float) -> dict[str, Any]:
    move, low, high, daily = np.sqrt(found)
    is_told = gap <= _LONGEST_GAP and high - low <= max(move, _WIDEST_BAND * daily)
    values = move if is_told or low > 0 else np.nan, low, high, daily * DAYS_IN_YEAR**0.5
    status = "ok" if is_told else "expiries_far_apart"
    return {"status": status, **dict(zip(_FIGURES, values, strict=True))}


def _of_date(chains: pd.DataFrame, day: pd.Timestamp, level: float) -> dict[str, Any]:
    own = int((chains["place"] < 0).sum())
    near, far = (chains.iloc[max(own - 1, 0) + side] for side in (0, 1))
    differ = "different_futures" * (near["future"] != far["future"])
    (flags,) = joined_flags([near["flags"]], [far["flags"]], [differ])
    row = {"near_expiry": near["expiry"], "far_expiry": far["expiry"], "flags": flags}
    if chains["sd"].isna().any():
        return row | {"status": "no_log_return"}
    points = chains.assign(variance=chains["sd"] ** 2)[list(Curve._fields)].to_numpy(float)
    if own > _BESIDE:
        own -= 1
    else:  # the first gap begins with the quotes themselves
        points = np.insert(points, 0, 0, axis=0)
    curve, days = Curve(*points.T), (day - far["date"].normalize()).days
    # On an expiry's own day, the event comes before the settlement.
    days = min(days, curve.days[own + 1])
    if (found := event_variance(curve, own, days, level)) is None:
        return row | {"status": "variance_falls"}
    return row | _figures(found, np.diff(curve.days)[own])


def priced_move(
    figures: pd.DataFrame, rows: Labelled, date: Day, level: float, draw: Callable[[], Intervals]
) -> pd.DataFrame:
    """A row for each underlying and earlier date. `figures` is as in `term_structure`."""
    day = given_day("date", date)
    figures = figures.assign(
        underlying=rows.labels["underlying"].array,
        days=rows.life,
        clock_days=clocks(rows).elapsed(rows.life),
    )
    earlier = figures[figures["date"] < day]
    if earlier.empty:
        raise InputError(
            f"no quotes are from before {day:%F}: choose a later date, or see event for a past one"
        )
    near = _around(earlier[rows.ok[earlier.index]], day)
    places = near.groupby(DAY_KEY)["place"]
    near = near[(places.transform("size") > 1) & (places.transform("max") >= 0)]
    near = near.assign(noise=_noise(draw(), near.index) if len(near) else 0.0)
    found: dict[Any, Any] = {
        key: _of_date(chains, day, level) for key, chains in near.groupby(DAY_KEY)
    }

    # Where a chain has failed, that is the likelier reason for too few expiries.
    failure = earlier["status"].where(earlier["status"] != "ok")
    reasons = (
        failure.groupby([earlier[name] for name in DAY_KEY]).first().fillna("too_few_expiries")
    )
    table = pd.DataFrame(
        [found.get(key, {"status": reason, "flags": ""}) for key, reason in reasons.items()],
        reasons.index,
    )
    expiries = dict.fromkeys(["near_expiry", "far_expiry"], figures["expiry"].dtype)
    table = table.reindex(columns=["status", *_FIGURES, *expiries, "flags"]).astype(expiries)
    return table.reset_index().assign(of="log_return")
