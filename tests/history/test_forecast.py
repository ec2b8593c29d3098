import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from rndjax import InputError, history
from rndjax.history import ForecastSettings, HistoryWarning

SUMMER = {6: 10, 7: 20, 8: 8}
MAY_TO_OCTOBER = {"contract": "2010-11", "origin": "2010-05-15", "expiry": "2010-10-15"}


def test_the_integral_is_five_trapezoids_over_six_figures():
    v = pd.Series([3, 9, 20, 11, 6, 5.0], index=pd.period_range("1976-05", periods=6, freq="M"))
    found = history.integrated_variance(v, start="1976-05-15", end="1976-10-15")
    assert found == pytest.approx((3 / 2 + 9 + 20 + 11 + 6 + 5 / 2) * 250 / 12)
    # Half a month, rising from 9 to 14.5; then the level half month after the last figure.
    assert history.integrated_variance(
        v, start="1976-06-15", end="1976-06-30", trading_days=360
    ) == pytest.approx(11.75 * 15)
    assert history.integrated_variance(v, start="1976-10-15", end="1976-10-31") == pytest.approx(
        5 * 250 / 24
    )
    with pytest.raises(InputError, match="no variance for 1976-07"):
        history.integrated_variance(v.mask(v == 20), start="1976-05-15", end="1976-10-15")


@pytest.mark.filterwarnings("ignore:regression. explosive")
@pytest.mark.slow
def test_the_regression_continues_a_planted_recursion_with_its_dummy(exact):
    def variance(year, month, ttm):
        if ttm == 14:
            return 5 + year % 7 * 3
        before = variance(year, (month - 2) % 12 + 1, ttm + 1)
        return 6 - 0.2 * ttm + SUMMER.get(month, 0) + 0.5 * before + 30 * (year in (2003, 2004))

    futures = exact(variance, range(2000, 2011))
    truth = np.array([variance(2010, month, 11 - month) for month in range(5, 11)]) / 1e5
    settings = ForecastSettings(dummy_years=(2003, 2004))
    forecast = history.forecast_variance(futures, **MAY_TO_OCTOBER, settings=settings)
    np.testing.assert_allclose(forecast.monthly["regression"], truth)
    np.testing.assert_allclose(forecast.monthly["naive"], variance(2010, 4, 7) / 1e5)
    assert forecast.integrated["regression"] == pytest.approx(np.trapezoid(truth) * 250 / 12)

    without = history.forecast_variance(futures, **MAY_TO_OCTOBER)
    assert not np.allclose(without.monthly["regression"], truth, rtol=0.02)
    later = history.forecast_variance(
        futures, **MAY_TO_OCTOBER, settings=ForecastSettings(first_year=2005)
    )
    np.testing.assert_allclose(later.monthly["regression"], truth)


@pytest.mark.filterwarnings("ignore:Non-invertible")
@pytest.mark.slow
def test_the_arima_is_fitted_to_april_to_october_end_to_end(generated):
    from statsmodels.tsa.arima.model import ARIMA

    months = history.monthly_variances(generated, month=11)
    series = months.query("maturity <= 7 and month <= '2010-04'")["variance"].to_numpy() * 1e5
    expected = ARIMA(series, order=(0, 1, 3), seasonal_order=(0, 0, 1, 7)).fit().forecast(6)
    found = history.forecast_variance(generated, **MAY_TO_OCTOBER).monthly["arima"] * 1e5
    np.testing.assert_allclose(found, expected, rtol=0.01)


@pytest.mark.parametrize("origin", ["2010-08-15", "2010-05-15", "2010-01-31", "2009-10-05"])
@pytest.mark.filterwarnings("ignore:regression. explosive")
def test_a_seasonal_walk_repeats_last_year_from_any_origin(exact, origin):
    futures = exact(lambda year, month, ttm: 5 + month + year % 2 / 1e3, range(2000, 2011))
    settings = ForecastSettings(arima_order=(0, 0, 0), arima_seasonal_order=(0, 1, 0, 7))
    path = history.forecast_variance(
        futures, contract="2010-11", origin=origin, settings=settings
    ).monthly["arima"]
    np.testing.assert_allclose(path * 1e5, 5 + path.index.str[5:].astype(int), atol=0.01)
    assert path.index[-1] == "2010-10"


@pytest.mark.parametrize("origin", ["2009-10-14", "2010-04-29", "2010-04-30", "2010-10-29"])
@pytest.mark.slow
def test_prices_after_the_origin_change_no_forecast(generated, origin):
    def forecast(futures):
        return history.forecast_variance(
            futures, contract="2010-11", origin=origin, expiry="2010-11-10"
        )

    later = generated["date"] > origin
    noise = np.exp(np.random.default_rng(0).normal(0, 0.3, len(generated)))
    expected = forecast(generated)
    for futures in (generated.assign(close=generated["close"] * noise**later), generated[~later]):
        found = forecast(futures)
        pd.testing.assert_frame_equal(found.monthly, expected.monthly, check_exact=True)
        pd.testing.assert_frame_equal(found.prices(), expected.prices(), check_exact=True)
    earlier = forecast(generated.assign(close=generated["close"] * noise ** (0.1 * ~later)))
    assert (earlier.integrated > 1.5 * expected.integrated).all()


@pytest.mark.parametrize(
    ("origin", "latest"),
    [("2010-07-29", "2010-06"), ("2010-07-30", "2010-07"), ("2010-08-02", "2010-07")],
)
@pytest.mark.slow
def test_a_month_counts_once_its_last_weekday_has_closed(generated, origin, latest):
    forecast = history.forecast_variance(generated, contract="2010-11", origin=origin)
    assert forecast.observed.index[-1] == latest


def test_prices_are_blacks_with_the_integrated_variance(generated):
    ql = pytest.importorskip("QuantLib")
    forecast = history.forecast_variance(generated, **MAY_TO_OCTOBER)
    friday = generated.set_index(["contract", "date"]).loc[("2010-11", "2010-05-14"), "close"]
    prices, discount = forecast.prices([400, 520], rate=0.06), np.exp(-0.06 * 153 / 365)
    assert len(prices) == 6
    for (name, strike), row in prices.iterrows():
        sd = forecast.integrated[name] ** 0.5
        expected = [
            ql.blackFormula(kind, strike, friday, sd, discount)
            for kind in (ql.Option.Call, ql.Option.Put)
        ]
        np.testing.assert_allclose(row, expected, rtol=1e-9)
    with pytest.raises(InputError, match="is 5%"):
        forecast.prices(rate=6)
    with pytest.raises(InputError, match="strike must be a positive number, not -1"):
        forecast.prices([5, -1])


@pytest.mark.parametrize(
    ("settings", "failed", "reason"),
    [
        (ForecastSettings(arima_iterations=1), ["arima"], "not_converged"),
        (ForecastSettings(first_year=2008), ["regression", "arima"], "too_short_history"),
    ],
)
@pytest.mark.slow
def test_a_failed_forecast_is_named_and_spares_the_others(generated, settings, failed, reason):
    with pytest.warns(HistoryWarning, match=f"(regression|arima): {reason}"):
        forecast = history.forecast_variance(generated, **MAY_TO_OCTOBER, settings=settings)
    assert forecast.status[forecast.status != "ok"].to_dict() == dict.fromkeys(failed, reason)
    assert forecast.integrated.index[forecast.integrated.isna()].tolist() == failed
    assert len(forecast.prices()) == 3 - len(failed)


def regression_of(futures, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        forecast = history.forecast_variance(futures, **MAY_TO_OCTOBER | options)
    state = forecast.status["regression"]
    assert any(f"regression: {state}" in str(warning.message) for warning in caught)
    return state, forecast.monthly["regression"] * 1e5


def test_a_negative_forecast_is_floored_and_says_so(exact):
    def variance(year, month, ttm):  # falls by 30 in June, which 2010 has not got to lose
        level = 2 if year == 2010 else 40 + year % 5
        return level - 30 * (6 <= month <= 10 and ttm < 6 and year < 2010)

    state, path = regression_of(exact(variance, range(2000, 2011), life=9))
    assert state == "floored"
    assert path["2010-06"] == pytest.approx(2)


@pytest.mark.slow
def test_a_runaway_recursion_says_so(exact):
    futures = exact(lambda year, month, ttm: (1 + year % 4) * 1.3 ** (14 - ttm), range(2000, 2011))
    assert regression_of(futures)[0] == "explosive"


def test_a_month_never_seen_before_is_not_guessed(generated):
    unseen = (generated["date"].dt.month == 7) & (generated["date"] < "2010")
    assert regression_of(generated[~unseen])[0] == "unseen_month"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"expiry": "2010-05-15"}, "not after origin"),
        ({"expiry": "2010-12-01"}, "after contract 2010-11"),
        ({"origin": "05/04/2010"}, "write it like 2011-01-31"),
        ({"origin": "2008-01-01"}, "no variance in 2007-12.*run 2009-08-17 to 2010-11-15"),
        ({"contract": "2031-11"}, "it has no closes"),
        ({"contract": "2010-12"}, "choose from months 3, 11"),
        ({"contract": "X10"}, "like 1980-11"),
        ({"settings": {"min_years": 2}}, "must be a ForecastSettings"),
    ],
)
def test_bad_requests_are_named(generated, options, message):
    with pytest.raises(InputError, match=message):
        history.forecast_variance(generated, **MAY_TO_OCTOBER | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arima_order": (0, 1)}, "whole numbers like"),
        ({"arima_order": (0, 1, 7)}, "reaches the seasonal lag"),
        ({"arima_seasonal_order": (0, 0, 1, 24)}, "2 to 12"),
        ({"dummy_years": (73, 75)}, "four-digit"),
        ({"first_year": (1960, 1970)}, "first_year"),
        ({"min_years": 0}, "1 or more"),
        ({"trading_days": 21}, "100 to 366"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        ForecastSettings(**options)


@pytest.mark.slow
def test_jax_loads_only_for_prices_and_keeps_its_settings():
    code = (
        "import sys; from rndjax import history; assert 'jax' not in sys.modules;"
        "history.black_prices(0.04, forward=100); import jax; assert not jax.config.jax_enable_x64"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
