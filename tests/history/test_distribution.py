"""Rashid's statistics of price changes, and the normality tests by contract."""

import statistics

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rndjax import InputError, history


def contract(name, first, last, close):
    days = pd.bdate_range(first, last)
    return pd.DataFrame({"contract": name, "date": days, "close": close(days)})


def by_sample(futures):
    return history.change_statistics(futures).set_index(["sample", "delivery_month"])


def test_statistics_of_changes_match_plain_arithmetic():
    changes = np.random.default_rng(3).standard_gamma(2, 100) - 1.8
    days = pd.bdate_range("2001-06-01", periods=101)
    futures = pd.DataFrame({"contract": "2001-11", "date": days})
    row = by_sample(futures.assign(close=500 + np.r_[0, changes.cumsum()])).loc["whole_life", "Nov"]
    n, mean, sd = 100, statistics.mean(changes), statistics.stdev(changes)
    z = (changes - mean) / sd
    q1, median, q3 = statistics.quantiles(changes, method="inclusive")
    expected = {
        **{"count": n, "mean": mean, "sd": sd, "q1": q1, "median": median, "q3": q3},
        **{"min": min(changes), "max": max(changes), "trimmed_mean": np.sort(changes)[5:95].mean()},
        "skewness": n / (n - 1) / (n - 2) * (z**3).sum(),
        "excess_kurtosis": (n * (n + 1) / (n - 1) * (z**4).sum() - 3 * (n - 1) ** 2)
        / (n - 2)
        / (n - 3),
        "p_mean": 2 * stats.t.sf(abs(mean) / sd * 10, 99),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert row["p_skewness"] < 0.01


def test_the_three_samples():
    def rising(days):  # by one for each calendar day
        return 100.0 + (days - days[0]).days

    table = by_sample(
        pd.concat(
            [
                contract("2001-11", "2001-01-01", "2001-11-14", rising),  # 14 May is a Monday
                contract("2002-03", "2001-01-01", "2002-03-15", rising),  # 15 September, a Saturday
                contract("2002-11", "2002-08-01", "2002-11-14", rising),  # under six months
                contract("2003-11", "2002-01-01", "2002-11-14", rising),  # unfinished
            ]
        )
    )
    whole = table.loc["six_month_change", "all"]
    assert whole[["min", "max", "count", "left_out"]].tolist() == [182, 184, 2, 2]
    assert whole["status"] == "too_few_observations"
    recent = table.loc["last_six_months"]
    assert recent.loc["Mar", "count"] == len(pd.bdate_range("2001-09-17", "2002-03-15"))
    assert recent.loc["Nov", ["contracts", "left_out"]].tolist() == [2, 1]
    life = table.loc["whole_life"]
    assert life.loc["all", "count"] == life.loc[["Mar", "Nov"], "count"].sum()
    # Each contract starts again at 100, so a change across two would be hugely negative.
    assert life.loc["all", ["min", "max"]].tolist() == [1, 3]


def test_standardising_removes_the_kurtosis_that_seasons_cause():
    volatility = [0.1] * 5 + [0.4, 0.5, 0.4] + [0.1] * 4
    futures = history.simulate_futures(volatility=volatility, months=[11], years=(1980, 2009))
    tests = history.normality_tests(futures)
    counts = history.count_rejections(tests, level=0.01).loc["generated"]
    assert counts.loc["raw", ["tested", "kurtosis", "kolmogorov"]].tolist() == [30, 30, 30]
    # Dividing n = 21 normal returns by their own deviation leaves an excess of about −6/(n + 1).
    excess = tests.query("returns == 'standardised'")["excess_kurtosis"].mean()
    assert excess == pytest.approx(-6 / 22, abs=0.12)


@pytest.mark.slow
def test_each_test_has_its_nominal_size_on_normal_returns():
    # Kolmogorov's own table, blind to the estimated parameters, would reject almost none.
    futures = history.simulate_futures(volatility=[0.2] * 12, months=[11], years=(1800, 1999))
    raw = history.count_rejections(history.normality_tests(futures), level=0.2).iloc[0]
    assert raw[["kurtosis", "skewness", "kolmogorov"]].between(25, 55).all()  # 40 ± 2.6 sd


def test_tests_leave_out_the_delivery_month(generated):
    one = generated[generated["contract"] == "2005-03"]
    returns = np.log(one.loc[one["date"] < "2005-03-01", "close"]).diff().dropna()
    raw = history.normality_tests(one).iloc[0]
    assert raw["count"] == len(returns)
    distance = stats.kstest(stats.zscore(returns, ddof=1), "norm").statistic
    assert raw["kolmogorov_d"] == pytest.approx(distance)


def test_untestable_contracts_keep_their_rows_and_say_why():
    futures = pd.concat(
        [
            contract("2001-11", "2001-01-01", "2001-06-01", lambda days: 7.0),
            contract("2002-11", "2002-01-01", "2002-01-10", lambda days: 1.0 + days.day),
            contract("2003-11", "2003-11-03", "2003-11-14", lambda days: 1.0 + days.day),
        ]
    )
    tests = history.normality_tests(futures)
    assert tests["status"].tolist() == ["no_variation"] + ["too_few_observations"] * 5
    assert history.count_rejections(tests)["untested"].tolist() == [3, 3]
    with pytest.raises(InputError, match="is 10%"):
        history.count_rejections(tests, level=10)
