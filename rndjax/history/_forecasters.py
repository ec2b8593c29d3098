"""Hauser and Andersen's three forecasts of a contract's monthly variances up to delivery.

Each sees only `known`: the monthly variances (× 10⁵) of the contracts of one underlying and
calendar month, up to and including the month `latest`.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rndjax.history._calendar import as_years
from rndjax.history._monthly import SCALE
from rndjax.history._settings import ForecastSettings
from rndjax.history._terms import identified, seasonal_terms, seasons_in

# These statuses leave a forecast standing.
USABLE = ("ok", "floored", "explosive")
_Path = tuple[np.ndarray, str]


class NoForecast(Exception):
    """Its argument is one of `FORECAST_STATUSES`."""


class Paths(NamedTuple):
    monthly: pd.DataFrame
    """Daily variance by month number and forecast, from the last known month, as observed."""
    status: dict[str, str]
    """`"ok"` or one of `FORECAST_STATUSES`, by forecast."""


def _latest_variance(known: pd.DataFrame, delivery: int, latest: int) -> float:
    found = known.loc[(known["delivery"] == delivery) & (known["month"] == latest), "variance"]
    if found.empty:
        raise NoForecast("no_recent_variance")
    return float(found.iloc[0])


def _require_history(known: pd.DataFrame, delivery: int, settings: ForecastSettings) -> None:
    if known.loc[known["delivery"] < delivery, "delivery"].nunique() < settings.min_years:
        raise NoForecast("too_short_history")


def _naive(known: pd.DataFrame, delivery: int, latest: int, _: ForecastSettings) -> _Path:
    return np.full(delivery - 1 - latest, _latest_variance(known, delivery, latest)), "ok"


def _regression(
    known: pd.DataFrame, delivery: int, latest: int, settings: ForecastSettings
) -> _Path:
    """Variance on maturity, season, the dummy and last month's variance, iterated."""
    from statsmodels.regression.linear_model import OLS

    _require_history(known, delivery, settings)
    follows = (known["delivery"].diff() == 0) & (known["month"].diff() == 1)
    past = known.assign(lag=known["variance"].shift())[follows]
    months = np.arange(latest + 1, delivery)
    ahead = pd.DataFrame({"delivery": delivery, "month": months, "maturity": delivery - months})
    seasons = seasons_in(past)
    if not set(seasons_in(ahead)) <= set(seasons):
        raise NoForecast("unseen_month")
    marked = [] if settings.dummy_years is None else as_years(settings.dummy_years, "dummy_years")

    def terms(rows: pd.DataFrame) -> pd.DataFrame:
        dummy = np.isin(rows["delivery"] // 12, marked).astype(float)
        return seasonal_terms(rows, seasons).assign(dummy=dummy, lag=rows["lag"])

    design = terms(past)
    kept = identified(design, ["lag", "TTM", "dummy"])
    if kept is None:
        raise NoForecast("too_short_history")
    fitted = OLS(past["variance"].to_numpy(), design[kept].to_numpy()).fit().params
    carried = dict(zip(kept, fitted, strict=True)).get("lag", 0.0)
    path = [_latest_variance(known, delivery, latest)]
    for level in terms(ahead.assign(lag=0.0))[kept].to_numpy() @ fitted:
        path.append(level + carried * path[-1])
    return np.array(path[1:]), "ok" if abs(carried) < 1 else "explosive"


def arima_series(known: pd.DataFrame, delivery: int, latest: int, period: int) -> np.ndarray:
    """Each contract's last `period` months, end to end, up to `latest`; NaN where unknown."""
    stretch = known[(known["maturity"] <= period) & (known["delivery"] <= delivery)]
    if stretch.empty:
        raise NoForecast("too_short_history")
    place = (stretch["delivery"] - delivery) // 12 * period - stretch["maturity"]
    series = pd.Series(stretch["variance"].to_numpy(), index=place.to_numpy())
    return series.reindex(range(place.min(), latest - delivery + 1)).to_numpy()


def _arima(known: pd.DataFrame, delivery: int, latest: int, settings: ForecastSettings) -> _Path:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    _require_history(known, delivery, settings)
    *seasonal, period = settings.arima_seasonal_order
    # The stretch must reach back to the origin. At twelve months it is the whole calendar.
    period = min(max(period, delivery - latest), 12)
    series = arima_series(known, delivery, latest, period)
    (ar, differences, ma), drift = settings.arima_order, settings.arima_drift
    unknowns = ar + ma + seasonal[0] + seasonal[2] + drift
    if np.isfinite(series).sum() - differences - seasonal[1] * period < 3 * (unknowns + 1):
        raise NoForecast("too_short_history")

    model = SARIMAX(
        series,
        order=settings.arima_order,
        seasonal_order=(*seasonal, period) if any(seasonal) else (0, 0, 0, 0),
        trend="c" if drift else None,
        concentrate_scale=unknowns > 0,  # twice as fast, but something must be left to search
    )
    options = {"maxiter": settings.arima_iterations, "disp": False, "cov_type": "none"}
    # statsmodels warns of its starting values and of not converging. The status says what matters.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fit = model.fit(low_memory=True, **options)
            if not fit.mle_retvals["converged"]:  # line searches stall by a unit root
                fit = model.fit(fit.params, method="nm", low_memory=True, **options)
            path = fit.forecast(delivery - 1 - latest)
        except np.linalg.LinAlgError:
            raise NoForecast("not_converged") from None
    if not (fit.mle_retvals["converged"] and np.isfinite(path).all()):
        raise NoForecast("not_converged")
    return path, "ok"


_Forecaster = Callable[[pd.DataFrame, int, int, ForecastSettings], _Path]
FORECASTERS: dict[str, _Forecaster] = {"regression": _regression, "arima": _arima, "naive": _naive}


def forecast_paths(
    months: pd.DataFrame, delivery: int, latest: int, settings: ForecastSettings
) -> Paths:
    """All three forecasts, from the rows of one underlying's monthly table up to `latest`."""
    latest = min(latest, delivery - 1)
    usable = (months["month"] <= latest) & ((months["delivery"] - delivery) % 12 == 0)
    usable &= months["variance"].notna() & (months["delivery"] >= 12 * (settings.first_year or 0))
    known = months[usable].assign(variance=months["variance"][usable] * SCALE)
    observed = _latest_variance(known, delivery, latest)
    if not observed > 0:
        raise NoForecast("no_recent_variance")
    floor = known.loc[known["variance"] > 0, "variance"].min()

    paths, status = {}, {}
    for name, forecaster in FORECASTERS.items():
        try:
            # In the delivery month nothing is left to model: the last figure stands.
            path, state = (forecaster if latest < delivery - 1 else _naive)(
                known, delivery, latest, settings
            )
        except NoForecast as failure:
            paths[name], status[name] = np.full(delivery - latest, np.nan), str(failure)
        else:
            path = np.r_[observed, path]
            paths[name] = np.where(path > 0, path, floor)
            status[name] = state if (path > 0).all() else "floored"
    return Paths(pd.DataFrame(paths, index=range(latest, delivery)) / SCALE, status)


def flags_of(status: dict[str, str]) -> str:
    """Such as `regression:floored arima:not_converged`; empty when all is well."""
    return " ".join(f"{name}:{state}" for name, state in status.items() if state != "ok")
