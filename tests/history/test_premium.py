import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import rndjax
from rndjax import InputError, history
from rndjax.history._calendar import month_label
from rndjax.history._premium import first_delivery

VOLATILITY = 0.3


def chain(futures, date, expiry, contract, components=((1.0, 1.0, VOLATILITY),)):
    """Exact quotes from lognormals, each given as (weight, mean / forward, volatility)."""
    closes = futures.set_index(["contract", "date"])["close"]
    forward = closes.get((contract, pd.Timestamp(date)), 500.0)
    tau = (pd.Timestamp(expiry) - pd.Timestamp(date)).days / 365
    strike, call = forward * np.exp(np.linspace(-0.6, 0.6, 21) * tau**0.5), 0
    for weight, ratio, volatility in components:
        sd = volatility * tau**0.5
        d1 = np.log(ratio * forward / strike) / sd + sd / 2
        call += weight * (ratio * forward * stats.norm.cdf(d1) - strike * stats.norm.cdf(d1 - sd))
    terms = {"underlying": "generated", "date": date, "expiry": expiry, "type": "C", "rate": 0.0}
    return pd.DataFrame(terms | {"strike": strike, "price": call, "forward": forward})


@pytest.fixture(scope="module")
def quotes(generated):
    return pd.concat(
        [
            chain(generated, "2010-05-20", "2010-10-22", "2010-11"),
            chain(generated, "2010-05-21", "2010-10-22", "2010-11"),
            chain(generated, "2010-05-21", "2011-02-18", "2011-03"),
            chain(generated, "2010-05-24", "2010-10-22", "2010-11").head(1),
            chain(generated, "2010-05-25", "2012-02-17", "2012-03"),
            chain(generated, "2010-05-20", "2010-10-22", "2010-11").assign(underlying="other"),
        ]
    )


@pytest.fixture(scope="module")
def fits(quotes):
    return rndjax.fit(quotes, model="black")


@pytest.fixture(scope="module")
def table(fits, generated):
    return history.variance_premium(fits, generated)


def test_every_chain_keeps_its_row_and_says_what_it_lacks(table):
    assert table["status"].tolist() == ["ok"] * 3 + ["no_fit", "no_contract", "no_futures"]
    assert table["contract"][:3].tolist() == ["2010-11", "2010-11", "2011-03"]
    assert set(table["flags"]) == {""}


@pytest.mark.parametrize("position", [1, 2])
@pytest.mark.slow
def test_implied_forecast_and_realised_stand_side_by_side(table, generated, position):
    row = table.iloc[position]
    forecast = history.forecast_variance(
        generated, contract=row["contract"], origin=row["date"], expiry=row["expiry"]
    )
    closes = generated[generated["contract"] == row["contract"]].set_index("date")["close"]
    realised = (np.diff(np.log(closes[row["date"] : row["expiry"]])) ** 2).sum()
    implied = VOLATILITY**2 * row["tau"]
    expected = forecast.integrated.to_dict() | {
        "implied": implied,
        "realised": realised,
        "realised_premium": implied - realised,
        "expected_premium": implied - forecast.integrated["regression"],
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_later_prices_decide_only_the_realised_variance(fits, generated, table):
    cut = history.variance_premium(fits, generated[generated["date"] <= "2010-05-21"])[:3]
    pd.testing.assert_frame_equal(
        cut[["regression", "arima", "naive"]], table[["regression", "arima", "naive"]][:3]
    )
    assert cut["realised"].isna().all()
    assert set(cut["flags"]) == {"not_realised"}


@pytest.mark.slow
def test_holes_and_other_units_are_flagged(fits, generated):
    holed = generated[~generated["date"].between("2010-07-01", "2010-07-20")]
    with pytest.warns(history.HistoryWarning, match="gap"):
        table = history.variance_premium(fits, holed.assign(close=holed["close"] / 100))
    assert table["flags"][0] == "forward_differs realised_across_gap"


def test_the_quotes_own_contract_wins(quotes, generated):
    named = quotes.assign(contract="2011-03").drop(columns="underlying").head(21)
    table = history.variance_premium(rndjax.fit(named, model="black"), generated)
    assert table[["contract", "status"]].to_numpy().tolist() == [["2011-03", "ok"]]


@pytest.mark.parametrize(
    ("expiry", "contract"),
    [
        ("2011-02-18", "2011-03"),
        ("2011-03-01", "2011-03"),
        ("2011-03-25", "2011-11"),
        ("2011-11-25", "2012-03"),
    ],
)
def test_a_serial_option_is_on_the_next_future(expiry, contract):
    assert month_label(first_delivery(pd.Timestamp(expiry), {2, 10})) == contract


def test_implied_variance_is_the_variance_swap_rate_of_any_model(generated):
    parts = (0.75, 0.95, 0.2), (0.25, 1.15, 0.45)
    quotes = chain(generated, "2010-05-20", "2010-10-22", "2010-11", parts)
    row = history.variance_premium(rndjax.fit(quotes, model="mln2"), generated).iloc[0]
    swap = sum(w * (v**2 * row["tau"] - 2 * np.log(ratio)) for w, ratio, v in parts)
    assert row["implied"] == pytest.approx(swap, rel=1e-3)

    fits = rndjax.fit(quotes, model="gamma")
    shape = (fits.table["mean"][0] / fits.table["sd"][0]) ** 2
    implied = history.variance_premium(fits, generated)["implied"][0]
    assert implied == pytest.approx(2 * (np.log(shape) - special.digamma(shape)), rel=1e-5)


def test_mismatched_arguments_are_named(fits, generated):
    with pytest.raises(
        InputError, match="options are on generated, other but the futures are corn"
    ):
        history.variance_premium(fits, generated.assign(underlying="corn"))
    with pytest.raises(InputError, match="must come from"):
        history.variance_premium(fits.table, generated)


def test_the_plot_shows_annual_volatility(table):
    ax = history.plot_premium(
        table, underlying="generated", date="2010-05-21", ax=Figure().subplots()
    )
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [VOLATILITY] * 2, rtol=1e-5)
    with pytest.raises(InputError, match="name one of generated, other"):
        history.plot_premium(table)


def test_the_command_joins_a_saved_run(cli, fits, generated, table, tmp_path):
    fits.save(tmp_path / "run")
    generated.to_csv(tmp_path / "futures.csv", index=False)
    words = tmp_path / "futures.csv", "--fits", tmp_path / "run", "--out", tmp_path / "out"
    status, text, _ = cli("history", *words)
    assert status == 0
    assert "30.0%" in text
    written = pd.read_csv(tmp_path / "out" / "premium.csv")
    np.testing.assert_allclose(written["realised_premium"], table["realised_premium"])


@pytest.mark.filterwarnings("ignore::rndjax.history.HistoryWarning")
@pytest.mark.slow
def test_real_chains_find_the_futures_that_they_were_quoted_on(market):
    quotes = pd.read_csv(market / "panels" / "grains_2011.csv.gz").query("date == '2011-01-05'")
    futures = history.read_futures(
        [market / "futures" / f"{name}.csv.gz" for name in ("corn", "soybeans", "wheat")]
    )
    table = history.variance_premium(rndjax.fit(quotes, model="black"), futures)
    assert len(table) > 15
    assert set(table["status"]) == {"ok"}
    assert not table["flags"].str.contains("forward_differs|realised").any()
    assert (table["implied"] / table["realised"]).between(0.3, 4).all()
