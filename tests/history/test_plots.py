import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from rndjax import InputError, history

NAME = r"$\oops{ at $5"


@pytest.fixture
def ax():
    """Axes that must also draw, with the user's name as plain text."""
    axes = Figure().subplots()
    yield axes
    assert NAME in axes.get_title("left")
    axes.figure.savefig(io.BytesIO(), format="png", dpi=30)


@pytest.fixture(scope="module")
def futures(generated):
    return generated.assign(underlying=NAME)


@pytest.mark.parametrize("sample", ["whole_life", "six_month_change", "standardised"])
def test_the_histogram_is_a_density(futures, ax, sample):
    assert history.plot_histogram(futures, sample=sample, ax=ax) is ax
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.005)
    x, y = ax.lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(1, abs=0.005)


def test_bins_hold_whole_ticks(futures, ax):
    history.plot_histogram(futures.assign(close=futures["close"].round()), ax=ax)
    np.testing.assert_allclose(ax.patches[0].get_data().edges % 1, 0.5)


def test_the_probability_plot_keeps_the_extremes(futures, ax):
    history.plot_normal_probability(futures, ax=ax)
    changes = futures.groupby("contract")["close"].diff()
    assert ax.lines[0].get_ydata()[[0, -1]].tolist() == [changes.min(), changes.max()]


def test_the_seasonal_profile_shows_the_coefficients(futures, ax):
    fit = history.variance_regression(futures, month=11)
    shown = fit.plot(ax=ax).containers[0].lines[0].get_ydata()
    assert list(shown) == [0, *fit.params.filter(regex=r"^S\d")]


def test_the_forecast_plot_shows_the_paths(futures, ax):
    forecast = history.forecast_variance(futures, contract="2010-11", origin="2010-05-15")
    lines = {line.get_label(): line.get_ydata() for line in forecast.plot(ax=ax).lines}
    np.testing.assert_allclose(lines["ARIMA"][1:], forecast.monthly["arima"] * 1e5)


def test_the_backtest_plot_shows_annual_volatility(futures, ax):
    result = history.backtest(futures, month=11, years=(2010, 2011))
    shown = result.plot(ax=ax).lines[0].get_ydata()
    np.testing.assert_allclose(shown, np.sqrt(result.table["actual"] * 365 / 153))


def test_an_unknown_sample_lists_the_known(futures):
    with pytest.raises(InputError, match="choose from whole_life"):
        history.plot_histogram(futures, sample="daily")
