"""Hauser and Andersen's (1984) tables, from a public copy of their prices."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rndjax import history

PUBLISHED = Path(__file__).parents[1] / "published"
TABLE_2 = pd.read_csv(PUBLISHED / "hauser1984_regression.csv", comment="#", index_col="term")
TABLES_3_4 = pd.read_csv(PUBLISHED / "hauser1984_forecasts.csv", comment="#", index_col="year")
THEIRS = history.ForecastSettings(
    first_year=1960, dummy_years=(1973, 1975), arima_drift=True, arima_method="least-squares"
)
KINDS = ["actual", "regression", "arima", "naive"]


@pytest.mark.parametrize(
    ("column", "month", "last", "rsquared", "within"),
    [("march", 3, 1983, 0.59, 1), ("july", 7, 1982, 0.34, 3), ("november", 11, 1982, 0.56, 3)],
)
def test_table_2(soybeans, column, month, last, rsquared, within):
    fit = history.variance_regression(soybeans, month=month, years=(1960, last))
    published = TABLE_2[column].dropna()
    assert list(fit.params.index) == list(fit.tvalues.index) == list(published.index)
    assert fit.rsquared == pytest.approx(rsquared, abs=0.02)
    summer = ["S6", "S7", "S8"]
    np.testing.assert_allclose(fit.params[summer], published[summer], atol=within, rtol=0)


@pytest.fixture(scope="module")
def ratios(soybeans):
    """Ours over the published integrated variances."""
    table = history.backtest(soybeans, month=11, years=(1976, 1982), settings=THEIRS).table
    published = TABLES_3_4[[f"variance_{kind}" for kind in KINDS]].to_numpy()
    return table[KINDS].set_axis(TABLES_3_4.index) * 1e5 / published


def test_actual_variances(ratios):
    np.testing.assert_allclose(ratios["actual"].drop(1981), 1, rtol=0.03)


def test_forecasts_are_as_close_as_the_docs_say(ratios):
    gaps = (ratios - 1).abs()
    assert gaps["regression"].max() < 0.08
    assert gaps["naive"].drop(1980).max() < 0.02
    assert gaps["arima"].mean(skipna=False) < 0.08


@pytest.mark.parametrize("year", TABLES_3_4.index)
def test_premia_follow_from_the_published_variances(year):
    row = TABLES_3_4.loc[year]
    variances = row[[f"variance_{kind}" for kind in KINDS]] / 1e5
    # The paper discounts for a whole year, though its options have five months to run.
    discount = np.exp(-row["rate_percent"] / 100)
    prices = history.black_prices(variances, forward=100 * row["forward"], discount=discount)
    published = row[[f"cents_{kind}" for kind in KINDS]]
    np.testing.assert_allclose(prices["call"], published, atol=0.4, rtol=0)


def test_standardising_by_month_halves_the_rejections(soybeans):
    tests = pd.concat(
        history.normality_tests(soybeans, month=month, years=(1960, last))
        for month, last in ((3, 1983), (7, 1982), (11, 1982))
    )
    counts = history.count_rejections(tests).loc["soybeans"]
    assert list(counts["tested"]) == [70, 70]
    np.testing.assert_allclose(counts["kurtosis"], [56, 26], atol=2)
    np.testing.assert_allclose(counts["kolmogorov"], [59, 27], atol=5)
