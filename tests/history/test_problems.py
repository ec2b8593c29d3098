import numpy as np
import pandas as pd
import pytest

from rndjax import InputError, history


@pytest.fixture
def clean():
    days = pd.bdate_range("2020-03-02", "2020-05-29")
    close = 30 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)).cumsum())
    return pd.DataFrame({"underlying": "oil", "contract": "2020-06", "date": days, "close": close})


def april_without(clean, *days):
    """April's variance without the returns that end on those days."""
    returns = np.log(clean.set_index("date")["close"]).diff().loc["2020-04"]
    return returns[~returns.index.day.isin(days)].var()


def priced(value):
    return lambda f: f.assign(close=f["close"].mask(f["date"] == "2020-04-20", value))


def twinned(change):
    return lambda f: pd.concat([change(f)[f["date"] == "2020-04-20"], f])


@pytest.mark.parametrize(
    ("damage", "problem", "lost"),
    [
        (priced(-37.63), "nonpositive_price", (20, 21)),
        (priced(0), "nonpositive_price", (20, 21)),
        (priced(np.nan), "missing_price", (20, 21)),
        (priced(np.inf), "missing_price", (20, 21)),
        (twinned(lambda f: f), "duplicate_date", ()),
        (twinned(priced(np.nan)), "duplicate_date", ()),
        (twinned(priced(31)), "conflicting_closes", (20, 21)),
        (lambda f: f[~f["date"].between("2020-04-08", "2020-04-19")], "gap", range(8, 21)),
    ],
)
def test_each_fault_is_named_and_costs_only_its_own_returns(clean, damage, problem, lost):
    futures = damage(clean)
    found = history.find_problems(futures)
    assert found[["contract", "date", "problem"]].to_numpy().tolist() == [
        ["2020-06", pd.Timestamp("2020-04-20"), problem]
    ]
    with pytest.warns(history.HistoryWarning, match=f"{problem} .first: oil 2020-06 on 2020-04-20"):
        months = history.monthly_variances(futures)
    assert months["variance"][1] == pytest.approx(april_without(clean, *lost))


@pytest.mark.filterwarnings("error")
def test_clean_prices_in_any_order_raise_nothing_and_are_not_modified(clean):
    shuffled = clean.sample(frac=1, random_state=0).astype({"date": str})
    before = shuffled.copy()
    assert history.find_problems(shuffled).empty
    months = history.monthly_variances(shuffled)
    assert months["variance"][1] == pytest.approx(april_without(clean))
    assert months[["month", "maturity", "returns"]].iloc[1].tolist() == ["2020-04", 2, 22]
    pd.testing.assert_frame_equal(shuffled, before)


@pytest.mark.filterwarnings("ignore::rndjax.history.HistoryWarning")
def test_a_negative_price_is_a_price_change_but_zero_is_not(clean):
    assert history.change_statistics(priced(-37.63)(clean))["min"][0] < -60
    assert history.change_statistics(priced(0)(clean))["min"][0] > -2


def test_a_month_with_one_return_is_named(clean):
    futures = clean[clean["date"] >= "2020-03-30"]
    assert history.find_problems(futures)["problem"].tolist() == ["thin_month"]
    assert history.monthly_variances(futures)["status"].tolist() == ["thin_month", "ok", "ok"]


def test_a_misprint_is_pointed_out_but_kept(clean):
    futures = priced(300)(clean)
    assert history.find_problems(futures)[["close", "problem"]].to_numpy().tolist() == [
        [300, "spike"]
    ]
    assert history.monthly_variances(futures)["variance"][1] > 0.1


def test_polars_frames_and_zoned_dates_work(clean):
    polars = pytest.importorskip("polars")
    expected = history.monthly_variances(clean)
    zoned = clean.assign(date=clean["date"].dt.tz_localize("Asia/Tokyo"))
    periods = clean.assign(contract=pd.Period("2020-06"))
    for futures in (polars.from_pandas(clean), zoned, periods):
        pd.testing.assert_frame_equal(history.monthly_variances(futures), expected)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: "oil.csv", "read_futures"),
        (lambda f: f[:0], "no rows"),
        (lambda f: f.drop(columns="close"), "no column close"),
        (lambda f: f.assign(contract="June"), "'June' is not a month"),
        (lambda f: f.assign(date="01/02/2020"), "'01/02/2020' is not like"),
        (lambda f: f.assign(date=f["date"].shift()), "row 0 has no date"),
        (lambda f: f.assign(close="608'4"), "is not a number"),
        (lambda f: f[::5], "7 days apart: give daily"),
    ],
)
def test_unusable_frames_are_refused(clean, damage, message):
    with pytest.raises(InputError, match=message):
        history.monthly_variances(damage(clean))
