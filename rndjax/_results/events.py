"""What changed on a date, and how unusual that is among the other dates.

Everything here works on `figures`: a row for each distribution, with its labels, status, flags,
tau and forward, and the statistics of its log return.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from rndjax._arguments import choice, whole
from rndjax._errors import InputError
from rndjax._quotes.tables.dates import Day
from rndjax._results.ahead import moment_of, series_key
from rndjax._results.intervals import ENDS, Intervals
from rndjax._results.statistics import statistics
from rndjax._statuses import joined_flags

Events = Day | Iterable[Day] | Mapping[Day, str] | None
# Each statistic, and the power of the years left that it shrinks with even when there is no news.
_DECAY = {"mean": 1, "sd": 0.5, "skewness": 0, "kurtosis": 0, "p10": 0.5, "p50": 1, "p90": 0.5}
_TOLD_AS = {"sd": "volatility"}  # it is compared in annual terms, and so named
FEWEST_DAYS = 20  # with fewer, a percentile cannot place a day among the largest 5%
_FIGURES = ["before", "after", "change", "percentile", "other_days", "next_change"]


def named_events(events: Events) -> dict[pd.Timestamp, str]:
    """Each event's label by its date, from one date, a list of them or a mapping to labels."""
    if not isinstance(events, Mapping):
        listed = events if pd.api.types.is_list_like(events) else [events] * (events is not None)
        events = dict.fromkeys(listed, "")  # type: ignore[arg-type]
    return {moment_of("an event", day): str(label) for day, label in events.items()}


def _trading_days(first: pd.Series, last: pd.Series, underlying: pd.Series) -> np.ndarray:
    """The weekdays between two dates, or all the days in a market that is quoted at weekends."""
    start, end = first.to_numpy(), last.to_numpy()
    days = (end - start) / np.timedelta64(1, "D")
    weekdays = np.busday_count(start.astype("datetime64[D]"), end.astype("datetime64[D]"))
    never_shuts = (last.dt.day_of_week > 4).groupby(underlying).transform("any").to_numpy(bool)
    return np.where(never_shuts | (weekdays == 0), days, weekdays)


def daily_changes(figures: pd.DataFrame, statistic: str) -> pd.DataFrame:
    """For each fitted row that has an earlier one, how a statistic changed and how that ranks.

    The index is that of `figures`. `size` is what is ranked: the change in the annualised
    statistic, over the root of the trading days that it took. `previous` is the earlier row.
    """
    fitted = figures[(figures["status"] == "ok") & np.isfinite(figures[statistic])]
    fitted = fitted.sort_values("date", kind="stable")
    annual = fitted[statistic] / fitted["tau"] ** _DECAY[statistic]
    value, series = annual if statistic == "sd" else fitted[statistic], series_key(figures)
    previous = fitted.index.to_series().groupby([fitted[name] for name in series]).shift().dropna()
    after, before = previous.index, pd.Index(previous.astype(int))
    new, old = fitted.loc[after], fitted.loc[before].set_axis(after)
    passed = _trading_days(old["date"], new["date"], new["underlying"])
    changes = new[[*series, "date"]].assign(
        previous=before,
        previous_date=old["date"],
        before=value[before].to_numpy(),
        after=value[after],
        change=value[after] - value[before].to_numpy(),
        size=np.abs(annual[after] - annual[before].to_numpy()) / np.sqrt(passed),
        forward_change=new["forward"] / old["forward"] - 1,
        flags=pd.Series(joined_flags(old["flags"], new["flags"]), after, "str"),
    )
    history = changes.groupby(series)
    others = history["size"].transform("size") - 1
    return changes.assign(
        percentile=((history["size"].rank(method="min") - 1) / others).where(others >= FEWEST_DAYS),
        other_days=others,
        next_change=history["change"].shift(-1),
    )


def _first_quoted(figures: pd.DataFrame, day: pd.Timestamp) -> pd.Series:
    """Mark the rows on each underlying's first date from `day` on, if it was quoted by then."""
    dates, underlying = figures["date"], figures["underlying"]
    begun = dates.groupby(underlying).transform("min").dt.normalize() <= day
    later = dates.where(begun & (dates >= day))
    if later.isna().all():
        span = f"run from {dates.min():%F} to {dates.max():%F}" if dates.count() else "are undated"
        raise InputError(
            f"the quotes {span}, and no underlying's take in {day:%F}: choose another date, or see "
            "priced_move for one that is still to come"
        )
    return later == later.groupby(underlying).transform("min")


def _change_bands(
    figures: pd.DataFrame, rows: pd.Index, draws: tuple[Intervals, Intervals]
) -> np.ndarray:
    """The ends of the changes to these rows, of the shape (statistic, end, row)."""
    before = daily_changes(figures, "sd")["previous"].reindex(rows).reindex(figures.index)
    units = figures["tau"].to_numpy() ** np.array([[0.5 * (name == "sd")] for name in _DECAY])
    measure = statistics("log_return", list(_DECAY))
    return draws[1].changes(draws[0], measure, before.fillna(-1).to_numpy(int), units)[..., rows]


def event(
    figures: pd.DataFrame, date: Day, draws: tuple[Intervals, Intervals] | None = None
) -> pd.DataFrame:
    """A row for each statistic of each history, on the first date that knew of the event.

    For bands of the changes, give the rows' `draws`, and those that follow on from them.
    """
    rows = figures[_first_quoted(figures, moment_of("date", date))]
    labels, tables = rows[[*series_key(figures), "date"]], []
    bands = _change_bands(figures, rows.index, draws) if draws else None
    for place, statistic in enumerate(_DECAY):
        changes = daily_changes(figures, statistic).reindex(rows.index)
        reasons = {
            "no_log_return": ~np.isfinite(rows[statistic]),
            "no_earlier_date": changes["before"].isna(),
            "too_few_days": changes["percentile"].isna(),
        }
        verdict = np.select(list(reasons.values()), list(reasons), "ok")
        status = rows["status"].where(rows["status"] != "ok", verdict)
        shown = changes[[*_FIGURES, "previous_date", "forward_change", "flags"]]
        for end, values in zip(ENDS, bands[place], strict=True) if bands is not None else ():
            shown.insert(list(shown).index("percentile"), f"change_{end}", values)
        name = _TOLD_AS.get(statistic, statistic)
        tables.append(labels.assign(status=status, statistic=name).join(shown))
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    return table.assign(flags=table["flags"].fillna(""), of="log_return")


def by_size(changes: pd.DataFrame) -> pd.DataFrame:
    """Keep each date's median change, and sort those by underlying and then largest first.

    News moves most expiries, while a misfit or a contract's last days move only one.
    """
    changes = changes.sort_values("size", kind="stable")
    day = changes.groupby(["underlying", "date"])["size"]
    middle = changes[day.cumcount() == (day.transform("size") - 1) // 2]
    return middle[::-1].sort_values("underlying", kind="stable")


def largest_days(figures: pd.DataFrame, statistic: str, count: int) -> pd.DataFrame:
    """Each underlying's dates of largest change."""
    names = {_TOLD_AS.get(name, name): name for name in _DECAY}
    statistic = choice("statistic", _TOLD_AS.get(str(statistic), statistic), names)
    changes = by_size(daily_changes(figures, names[statistic]))
    top = changes.groupby("underlying").head(whole("count", count, 1, 10**9))
    status = np.where(top["percentile"].isna(), "too_few_days", "ok")
    labels = top[[*series_key(figures), "date"]].assign(status=status, statistic=statistic)
    shown = top[[*_FIGURES, "previous_date", "forward_change", "flags"]]
    return labels.join(shown).assign(of="log_return").reset_index(drop=True)
