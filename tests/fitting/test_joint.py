"""Joint fits of made-up histories, whose true distributions are known."""

import numpy as np
import pandas as pd
import pytest
from known_chains import DATE, chain, payoff
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import rndjax

DAYS, LIVES, NEWS = pd.bdate_range(DATE + pd.Timedelta(days=14), periods=40), (90, 130, 190), 30
SHARES = np.linspace(0.8, 1.2, 21)


def mixture(day, days):
    """A calm market and a fall, until news on one day turns the fall into a rise."""
    sd, lean = 0.2 * np.sqrt(days / 365), -1 if day < NEWS else 1
    return [0.75, 0.25], [1 - 0.25 * lean * sd, 1 + 0.75 * lean * sd], [0.7 * sd, 1.3 * sd]


def chance_below(day, days, share):
    below, above = (payoff(*mixture(day, days), share + step, -1) for step in (-1e-5, 1e-5))
    return (above - below) / 2e-5


@pytest.fixture(scope="module")
def quotes():
    random, chains = np.random.default_rng(0), []
    for day, date in enumerate(DAYS):
        for expiry in DATE + pd.to_timedelta(LIVES, "D"):
            days = (expiry - date).days
            strikes = 1 + 0.2 * np.sqrt(days / 365) * np.linspace(-1.5, 1.5, 11)
            own = chain(mixture(day, days), strikes=strikes, days=days)
            price = (own["price"] + random.normal(0, 0.02, len(own))).round(2)
            chains.append(own.assign(date=date, expiry=expiry, price=price))
    return pd.concat(chains, ignore_index=True)


@pytest.fixture(scope="module")
def history(quotes):
    return rndjax.fit(quotes, joint="history")


def truths(fits):
    days = (fits.table["expiry"] - fits.table["date"]).dt.days
    return np.array(
        [
            chance_below(DAYS.get_loc(date), life, SHARES)
            for date, life in zip(fits.table["date"], days, strict=True)
        ]
    )


def errors(fits):
    return pd.Series(
        abs(fits.cdf(100 * SHARES).to_numpy() - truths(fits)).mean(1), fits.table["date"]
    )


@pytest.mark.slow
def test_earlier_days_cut_the_error_and_news_passes_on_its_day(quotes, history):
    joint, alone = errors(history), errors(rndjax.fit(quotes))
    assert joint.mean() < 0.85 * alone.mean()
    assert joint[DAYS[NEWS]].mean() < 2 * alone.mean()


@pytest.mark.slow
def test_a_day_depends_only_on_its_month_so_far_and_the_one_before(quotes, history):
    some = rndjax.fit(quotes[quotes["date"].between("2024-02-01", "2024-03-05")], joint="history")
    ours, whole = (
        each.table.query("'2024-03-01' <= date <= '2024-03-05'") for each in (some, history)
    )
    assert len(ours) == 9
    assert_allclose(ours[["sd", "skewness"]], whole[["sd", "skewness"]], rtol=1e-9)


@pytest.mark.slow
def test_bands_hold_the_truth_and_survive_saving(history, tmp_path):
    history.save(tmp_path / "run")
    band, stored = (
        fits.bands(draws=49).cdf(100 * SHARES) for fits in (history, rndjax.load(tmp_path / "run"))
    )
    pd.testing.assert_frame_equal(band, stored, check_exact=True)
    truth = truths(history)
    held = ((band["low"] < truth) & (truth < band["high"])).to_numpy()
    # Beyond the strikes, the one truth of this history has the same error on every day.
    assert 0.75 < held[:, abs(SHARES - 1) < 0.11].mean() < 0.99


@pytest.mark.slow
def test_one_absurd_chain_is_flagged_overruled_and_forgotten(quotes, history):
    date, expiry = DAYS[15], DATE + pd.Timedelta(days=LIVES[1])
    own = (quotes["date"] == date) & (quotes["expiry"] == expiry)
    strikes, days = quotes.loc[own, "strike"].unique() / 100, (expiry - date).days
    needle = chain(([0.85, 0.15], [1, 1], [0.004, 0.7]), strikes=strikes, days=days, tick=0.01)
    quotes = quotes.copy()
    quotes.loc[own, "price"] = needle["price"].to_numpy()
    spoilt = rndjax.fit(quotes, joint="history")
    (at,) = np.flatnonzero(spoilt.table["flags"].str.contains("implausible_shape"))
    assert spoilt.table.loc[at, ["date", "expiry"]].tolist() == [date, expiry]
    assert spoilt.pdf([100.0]).iloc[at, 0] * spoilt.table.loc[at, "sd"] < 1
    assert errors(spoilt)[DAYS[16]].mean() < 1.5 * errors(history)[DAYS[16]].mean()


def crossing(far_sigma=0.105):
    """A near expiry whose fat tails, which no strike reaches, are dearer than the far one's."""
    strikes = np.linspace(0.88, 1.12, 13)
    near = chain(([0.9, 0.1], [1, 1], [0.08, 0.2]), strikes=strikes, days=60, tick=0.01)
    far = chain(([1], [1], [far_sigma]), strikes=strikes, days=67, tick=0.01, forward=100.1)
    return pd.concat([near, far], ignore_index=True)


def excess(fits):
    """The most by which an option of the near expiry is dearer, as a share of the forward."""
    shares = np.linspace(0.4, 2, 801)[:, None]
    forward = fits.table["forward"].to_numpy()
    calls = np.asarray(fits.distribution.call(shares * forward)) / forward
    return (calls[:, 0] - calls[:, 1]).max()


@pytest.mark.slow
def test_a_day_has_no_calendar_arbitrage_and_still_prices_its_quotes(x64):
    alone, joint = (rndjax.fit(crossing(), joint=each) for each in (False, "day"))
    assert excess(joint) < 1e-6 < 1e-5 < excess(alone)
    assert (joint.table["rmse"] < 0.01).all()
    assert "calendar_arbitrage" not in " ".join(joint.table["flags"])


@pytest.mark.slow
def test_quotes_that_insist_on_it_win_and_are_flagged_unless_they_are_on_two_futures():
    quotes = crossing(far_sigma=0.07)
    table = rndjax.fit(quotes, joint="day").table
    assert table["flags"].str.contains("calendar_arbitrage").all()
    assert (table["rmse"] < 0.01).all()
    named = quotes.assign(contract=np.where(quotes["forward"] == 100, "2024-03", "2024-05"))
    assert "calendar_arbitrage" not in " ".join(rndjax.fit(named, joint="day").table["flags"])


@pytest.mark.slow
def test_pooled_roots_are_fitted_as_one_underlying_and_keep_their_names():
    quotes = crossing()
    roots = quotes.assign(underlying=np.where(quotes["forward"] == 100, "SPXW", "SPX"))
    pooled = rndjax.fit(roots, joint="day", pool=["SPX", "SPXW"]).table
    assert pooled["underlying"].tolist() == ["SPX", "SPXW"]
    assert_allclose(pooled["kurtosis"][::-1], rndjax.fit(quotes, joint="day").table["kurtosis"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"joint": "week"}, "day"),
        ({"joint": "day", "model": "mln2"}, "cannot act on mln2"),
        ({"pool": ["SPX", "SPXW"]}, "add joint"),
    ],
)
def test_what_cannot_act_is_refused(options, words):
    with pytest.raises(rndjax.InputError, match=words):
        rndjax.fit(chain(), **options)


@pytest.mark.slow
def test_the_band_of_a_change_holds_the_truth_and_is_narrower_for_errors_that_last(history):
    days = pd.concat(history.event(date, level=0.9) for date in DAYS[5::2])
    days = days[days["statistic"] == "skewness"]

    def true_skewness(date, expiry):
        weights, means, sigma = map(np.array, mixture(DAYS.get_loc(date), (expiry - date).days))
        off = (mu := np.log(means) - sigma**2 / 2) - weights @ mu
        return weights @ (off**3 + 3 * off * sigma**2) / (weights @ (off**2 + sigma**2)) ** 1.5

    new, old = (
        np.array(list(map(true_skewness, days[date], days["expiry"])))
        for date in ("date", "previous_date")
    )
    assert ((days["change_low"] < new - old) & (new - old < days["change_high"])).mean() > 0.8
    levels = history.bands().stats(of="log_return")
    apart = np.sqrt(2) * (levels["skewness_high"] - levels["skewness_low"]).median()
    assert (days["change_high"] - days["change_low"]).median() < 0.8 * apart


@pytest.mark.slow
def test_a_joint_fit_gives_blas_its_threads_back():
    import scipy.linalg  # noqa: F401

    with threadpool_limits(2, "blas"):
        rndjax.fit(pd.concat(crossing().assign(underlying=f"{n}") for n in range(30)), joint="day")
        assert {
            each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"
        } == {2}
