"""Conditional least squares, the smaller regressions, and variance from past price changes."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from rndjax import InputError, history
from rndjax.history._forecasters import _by_least_squares, _by_likelihood


def test_least_squares_forecasts_a_long_series_as_the_likelihood_does():
    shocks = np.random.default_rng(0).standard_normal(700)
    moving = np.convolve([1, -0.5], [1, 0, 0, 0, 0.4])
    series = np.cumsum(0.3 + signal.lfilter(moving, [1, -0.3], shocks))
    settings = history.ForecastSettings(arima_order=(1, 1, 1), arima_drift=True)
    ours, theirs = (
        f(series, (0, 0, 1, 4), 6, settings) for f in (_by_least_squares, _by_likelihood)
    )
    np.testing.assert_allclose(ours, theirs, atol=0.03)


def test_a_seasonal_random_walk_repeats_its_last_year_across_a_gap():
    settings = history.ForecastSettings(arima_order=(0, 0, 0))
    path = _by_least_squares(np.array([9, 9, 9, 1, np.nan, 5]), (0, 1, 0, 3), 4, settings)
    np.testing.assert_allclose(path, [1, 3, 5, 1])


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="choose from likelihood, least-squares"):
        history.ForecastSettings(arima_method="css")


def test_a_regression_on_season_alone_is_the_analysis_of_variance(generated):
    whole = history.variance_regression(generated, month=11)
    variance = whole.ols.model.endog
    season = whole.ols.model.data.orig_exog.filter(regex="^S") @ np.arange(1, 12)
    within = ((variance - pd.Series(variance).groupby(season.values).transform("mean")) ** 2).sum()
    row = whole.alternatives().set_index("factors").loc["season"]
    assert row["rsquared"] == pytest.approx(1 - within / (len(variance) * variance.var()))
    left_out = len(whole.params) - 12
    assert row["f"] == pytest.approx((within - whole.ols.ssr) / left_out / whole.ols.mse_resid)
    assert list(whole.restricted("maturity").params.index) == ["Intercept", "TTM"]


def test_the_mean_change_has_its_standard_error_and_t(generated):
    row = history.change_statistics(generated).iloc[0]
    changes = generated.groupby("contract")["close"].diff().dropna()
    assert row["standard_error"] == pytest.approx(changes.std() / len(changes) ** 0.5)
    assert 2 * stats.t.sf(abs(row["t"]), len(changes) - 1) == pytest.approx(row["p_mean"])
    assert row["t"] == pytest.approx(changes.mean() / row["standard_error"])


@pytest.fixture
def closes(tmp_path):
    """Daily closes that rise by 0, 1, ... 7 in eight spans of 73 days."""
    steps = np.repeat(np.arange(8) / 73, 73)
    days = pd.date_range("2020-01-01", periods=len(steps) + 1)
    frame = pd.DataFrame({"date": days, "close": 100 + np.r_[0, steps.cumsum()]})
    frame.to_csv(tmp_path / "closes.csv", index=False)
    return tmp_path / "closes.csv"


@pytest.mark.slow
def test_price_takes_its_variance_from_a_series(cli, closes):
    status, out, _ = cli("price", "--mean", 120, "--tau", 0.2, "--history", closes)
    assert (status, "8 past price changes over 73 days" in out) == (0, True)
    assert "variance 6\n" in out and "caution" not in out
    assert "caution" in cli("price", "--mean", 1.2, "--tau", 0.2, "--history", closes)[1]


def test_price_takes_one_change_from_each_contract(cli, generated, tmp_path):
    generated.to_csv(tmp_path / "futures.csv", index=False)
    changes = [
        own["close"].iloc[-1] - own["close"].asof(own.index[-1] - pd.Timedelta(days=73))
        for _, own in generated.set_index("date").groupby("contract")
    ]
    out = cli("price", "--mean", 500, "--tau", 0.2, "--history", tmp_path / "futures.csv")[1]
    assert f"variance {np.var(changes, ddof=1):.6g}\n" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [("", "add --tau"), ("--tau 0.2 --sd 1", "drop --variance"), ("--tau 1", "1 price change")],
)
def test_price_refuses_a_history_that_cannot_serve(cli, closes, words, message):
    status, _, error = cli("price", "--mean", 100, "--history", closes, *words.split())
    assert (status, message in error) == (2, True)
