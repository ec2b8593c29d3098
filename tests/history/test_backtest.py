import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rndjax import InputError, history


@pytest.fixture(scope="module")
def run(generated):
    steps = []
    return history.backtest(generated, progress=lambda *step: steps.append(step)), steps


@pytest.mark.slow
def test_every_contract_has_a_row_and_progress_counts_them(run):
    result, steps = run
    assert steps == [(done, 24) for done in range(1, 25)]
    assert result.table["status"].tolist() == ["too_short_history"] * 10 + ["ok"] * 14


def test_a_row_is_the_forecast_that_could_have_been_made_then(generated, run):
    row = run[0].table.set_index("contract").loc["2008-11"]
    assert (row["origin"], row["expiry"]) == (
        pd.Timestamp("2008-05-15"),
        pd.Timestamp("2008-10-15"),
    )
    then = generated[generated["date"] <= "2008-04-30"]
    forecast = history.forecast_variance(then, contract="2008-11", origin="2008-05-15")
    assert row[forecast.integrated.index].tolist() == forecast.integrated.tolist()
    returns = np.log(generated.query("contract == '2008-11'").set_index("date")["close"]).diff()
    months = returns["2008-05":"2008-10"].resample("MS").var()
    assert row["actual"] == pytest.approx(np.trapezoid(months) * 250 / 12)


def test_the_seasonal_forecast_wins_where_the_truth_is_seasonal(run):
    scores = run[0].scores.loc["generated"]
    assert scores["rmse"].idxmin() == scores["qlike"].idxmin() == "regression"
    assert scores.loc["naive", "p_worse"] < 0.05


def test_scores_by_hand():
    table = pd.DataFrame(
        {
            "underlying": "x",
            "contract": ["2001-03", "2002-03", "2003-03", "2004-03"],
            "status": ["ok", "ok", "ok", "not_converged"],
            "actual": [2.0, 4, 1, 100],
            "regression": [2.0, 4, 2, 1],
            "arima": [1.0, 2, 4, np.nan],
            "naive": [4.0, 1, 1.5, 1],
        }
    )
    scores = history.Backtest(table).scores.loc["x"]
    losses = np.array([1 - np.log(2), 1 - np.log(2), np.log(4) - 0.75])
    p = stats.ttest_rel(losses, [0, 0, np.log(2) - 0.5]).pvalue
    expected = [3, (14 / 3) ** 0.5, 2, 0, losses.mean(), 0, p]
    assert scores.loc["arima"].tolist() == pytest.approx(expected)
    assert scores.loc["regression", ["closest", "p_worse"]].tolist() == pytest.approx([2 / 3, 1])


def test_horizon_and_years_choose_the_trials_but_not_the_history(generated):
    cut = generated[generated["date"] < "2011-09-01"]
    table = history.backtest(cut, month=11, years=(2010, 2011), horizon=2).table
    assert table["origin"].dt.strftime("%F").tolist() == ["2010-08-15", "2011-08-15"]
    assert table["status"].tolist() == ["ok", "no_actual_variance"]


def test_a_backtest_with_nothing_to_score_says_why(generated):
    with pytest.raises(InputError, match="6 × too_short_history"):
        history.backtest(generated, years=(2000, 2002))
    with pytest.raises(InputError, match="2 × not_converged"):
        history.backtest(
            generated, years=2011, settings=history.ForecastSettings(arima_iterations=1)
        )
    with pytest.raises(InputError, match="whole months"):
        history.backtest(generated, horizon=0.5)
