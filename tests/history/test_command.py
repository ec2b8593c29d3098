import numpy as np
import pandas as pd
import pytest

from rndjax import history


@pytest.fixture(scope="module")
def file(generated, tmp_path_factory):
    path = tmp_path_factory.mktemp("futures") / "generated.csv"
    generated.to_csv(path, index=False)
    return path


def test_the_description_prints_and_writes_the_librarys_figures(cli, generated, tmp_path):
    name = "=[bold]../$x^$"
    damaged = pd.concat([generated, generated.tail(1)]).assign(underlying=name)
    damaged.to_csv(tmp_path / "in.csv", index=False)
    out = tmp_path / "out"
    status, text, errors = cli(
        "history", tmp_path / "in.csv", "--month", 11, "--years", 2002, 2009, "--out", out
    )
    fit = history.variance_regression(generated, month=11, years=(2002, 2009))
    assert (status, errors) == (0, "")
    assert f"{fit.params['S7']:.2f} ({fit.tvalues['S7']:.1f})" in text
    assert name in text
    assert "1 x duplicate_date" in text
    written = pd.read_csv(out / "regression.csv")
    np.testing.assert_allclose(written["estimate"], fit.params)
    assert set(written["underlying"]) == {f"'{name}"}
    assert len(list(out.glob("*.png"))) == 3


def test_a_short_history_is_described_as_far_as_it_goes(cli, file):
    status, text, _ = cli("history", file, "--years", 2005, 2005)
    assert status == 0
    assert "whole_life" in text
    assert "No seasonal regression: too short a history" in text


@pytest.mark.slow
def test_a_forecast_with_prices(cli, file, generated, tmp_path):
    words = "--forecast 2010-11 --origin 2010-05-20 --rate 0.05 --strike 450 500"
    words += " --dummy-years 2003 2004"
    status, text, errors = cli(
        "history", file, *words.split(), "--arima-iterations", 1, "--out", tmp_path
    )
    settings = history.ForecastSettings(dummy_years=(2003, 2004))
    forecast = history.forecast_variance(
        generated, contract="2010-11", origin="2010-05-20", settings=settings
    )
    assert status == 0
    assert "not_converged" in text
    assert "warning: arima: not_converged" in errors
    expected = forecast.prices([450, 500], rate=0.05).drop("arima", level=0)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "prices.csv")[["call", "put"]], expected)


@pytest.mark.slow
def test_the_backtest_shows_progress_and_names_the_winner(cli, file):
    status, text, errors = cli("history", file, "--backtest", "--month", 11)
    assert status == 0
    assert "12/12" in errors
    assert "regression has the lowest QLIKE" in text
    assert "Not scored: 5 x too_short_history" in text


@pytest.mark.slow
def test_the_backtest_takes_four_real_commodities_at_once(cli, market, tmp_path):
    words = "--backtest --month 7 --years 2010 2012 --out"
    assert cli("history", market / "futures", *words.split(), tmp_path)[0] == 0
    scores = pd.read_csv(tmp_path / "backtest_scores.csv")
    assert scores["underlying"].unique().tolist() == ["corn", "soybeans", "wheat", "wti"]
    assert (scores["contracts"] == 3).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--origin 2010-05-20", "add --forecast"),
        ("--horizon 3", "add --backtest"),
        ("--dummy-years 1973 1975", "--dummy-years does nothing"),
        ("--forecast 2010-11 --years 2000 2005", "--first-year"),
        ("--month 5", "choose from months 3, 11"),
        ("--regressors volume", "no volume"),
        ("--backtest --years 2000 2001", "too_short_history"),
        ("--columns.close Px", "no column 'Px'"),
    ],
)
def test_refusals_end_in_one_line_and_write_nothing(cli, file, tmp_path, words, message):
    status, text, errors = cli("history", file, *words.split(), "--out", tmp_path / "out")
    assert (status, text) == (2, "")
    assert message in errors.splitlines()[-1]
    assert not (tmp_path / "out").exists()


def test_the_input_is_never_overwritten_or_polluted(cli, generated, tmp_path):
    source = tmp_path / "changes.csv"
    generated.head(400).to_csv(source, index=False)
    before = source.read_bytes()
    assert "would overwrite" in cli("history", source, "--out", tmp_path)[2]
    assert "would be read as prices" in cli("history", tmp_path, "--out", tmp_path / "out")[2]
    assert list(tmp_path.iterdir()) == [source]
    assert source.read_bytes() == before
