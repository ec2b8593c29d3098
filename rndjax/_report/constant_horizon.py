"""Each underlying's history at a constant horizon, with its bands."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rndjax._analysis.answers import Bands
from rndjax._analysis.labelled import Measure
from rndjax._analysis.results import Results
from rndjax._analysis.statistics import probabilities, statistics
from rndjax._reading.notes import counted
from rndjax._report.facts import MOVE
from rndjax._screening.chains import DAYS_IN_YEAR, KEY
from rndjax._statuses import joined_flags

# Given some chains' positions, a horizon and whether to extrapolate: the bands of those chains.
BandsOf = Callable[[np.ndarray, float, bool], Bands]
_USUAL_HORIZONS = 91, 60, 30, 182, 365, 14  # in days; the first wins a tie
_DAY = ["underlying", "date"]
_MEASURES = (
    statistics("log_return", ["sd", "skewness"]),
    probabilities(1 + MOVE, 1 - MOVE, None, "relative")._replace(columns=["fall", "rise"]),
)


def _horizon_for(fitted: pd.DataFrame, days: float | None) -> tuple[float, bool]:
    """The horizon that most dates have expiries around, and whether it must be extrapolated."""
    lives = fitted.groupby("date")["days"].agg(["min", "max"])
    options = _USUAL_HORIZONS if days is None else [days]
    served = [((lives["min"] <= each) & (each <= lives["max"])).mean() for each in options]
    best = int(np.argmax(served))
    return (options[best], False) if served[best] >= 0.5 else (options[0], True)


def _figures(table_of: Callable[[Measure], pd.DataFrame], days: float) -> pd.DataFrame:
    shape, chances = (table_of(each).set_index(_DAY).drop(columns="status") for each in _MEASURES)
    chances = chances.where(shape.notna().any(axis=1), axis=0)  # a price that can be zero or less
    shape[shape.filter(regex="^sd").columns] /= np.sqrt(days / DAYS_IN_YEAR)
    return shape.rename(columns=lambda name: name.replace("sd", "volatility")).join(chances)


def _table(
    fits: Results, facts: pd.DataFrame, days: float, extrapolate: bool, bands_of: BandsOf | None
) -> pd.DataFrame:
    horizon = fits.horizon(days, extrapolate=extrapolate)
    table = horizon._table.merge(facts[_DAY].dropna().drop_duplicates())
    rows = table[[*_DAY, "status", "flags"]].join(_figures(horizon._rows.table, days), on=_DAY)
    sides = [table[[*_DAY, side]].set_axis(KEY, axis=1) for side in ("near_expiry", "far_expiry")]
    needed = fits._rows.index.isin(pd.MultiIndex.from_frame(pd.concat(sides).dropna()))
    if bands_of and needed.any():
        bands = bands_of(np.flatnonzero(needed), days, extrapolate)
        rows = rows.join(_figures(bands._intervals.table, days), on=_DAY)
        of_bands = rows[_DAY].merge(bands.table, "left", _DAY)["flags"].fillna("")
        rows["flags"] = joined_flags(rows["flags"], of_bands)
    return rows


def histories(
    fits: Results, facts: pd.DataFrame, days: float | None, bands_of: BandsOf | None
) -> dict[str, dict[str, Any]]:
    """By underlying: its horizon in `days`, a `note` on it, and `rows` for the dates of `facts`."""
    found = {
        name: {"days": days or _USUAL_HORIZONS[0], "note": "", "rows": pd.DataFrame()}
        for name in facts["underlying"].unique()
    }
    alike: dict[tuple[float, bool], list[Any]] = {}
    for name, fitted in facts[facts["ok"]].groupby("underlying"):
        if fitted["date"].nunique() > 1:
            alike.setdefault(_horizon_for(fitted, days), []).append(name)
    for (horizon, extrapolate), names in alike.items():
        table = _table(fits, facts[facts["underlying"].isin(names)], horizon, extrapolate, bands_of)
        for name, rows in table.groupby("underlying"):
            note = "Stretched from the nearest expiry. " if extrapolate else ""
            if rejected := rows["flags"].str.contains("model_rejected").sum():
                note += f"The band is too narrow on {counted(rejected, 'date')}: the model misfits."
            elif bands_of:
                note += "The band is the quotes’ noise, not a test of change."
            found[name] = {"days": horizon, "note": note, "rows": rows.drop(columns="underlying")}
    return found
