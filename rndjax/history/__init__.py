"""What futures prices alone say about variance: Hauser and Andersen (1984), Rashid (2001)."""

from rndjax.history._backtest import Backtest, backtest
from rndjax.history._forecast import VarianceForecast, black_prices, forecast_variance
from rndjax.history._forecasters import ForecastSettings, integrated_variance
from rndjax.history._moves import HistoryWarning, find_problems, monthly_variances
from rndjax.history._normality import change_statistics, count_rejections, normality_tests
from rndjax.history._plots import plot_histogram, plot_normal_probability, plot_premium
from rndjax.history._premium import variance_premium
from rndjax.history._read_futures import read_futures
from rndjax.history._regression import VarianceRegression, variance_regression
from rndjax.history._simulate import simulate_futures

__all__ = [
    "Backtest",
    "ForecastSettings",
    "HistoryWarning",
    "VarianceForecast",
    "VarianceRegression",
    "backtest",
    "black_prices",
    "change_statistics",
    "count_rejections",
    "find_problems",
    "forecast_variance",
    "integrated_variance",
    "monthly_variances",
    "normality_tests",
    "plot_histogram",
    "plot_normal_probability",
    "plot_premium",
    "read_futures",
    "simulate_futures",
    "variance_premium",
    "variance_regression",
]
