"""The smooth density against SciPy's splines, and its fit against truths that are no mixture."""

import jax
import numpy as np
import pandas as pd
import pytest
from known_chains import chain, payoff, true_sd
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import ndtr

import rndjax
from rndjax._estimate.smooth.panel_search import PanelSearch

pytestmark = pytest.mark.slow

PLACES = np.arange(36) / 4 - 4.375
SIGMA = 0.2 * np.exp(-0.15 * PLACES + 0.2 * np.sin(2 * PLACES))
Z = np.linspace(-14, 14, 560_001)
MASS = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()
FAT = stats.norminvgauss(1.5, -0.6, scale=0.14)
TWO_HUMPS = [0.65, 0.35], [1.07, 0.87], [0.025, 0.12]
DEFAULT = [0.98, 0.02], [1 / 0.98, 1e-9], [0.1, 0.1]


def log_price(sigma):
    """At the scores Z, by SciPy's own B-splines."""
    spline, inner = BSpline(np.arange(39) / 4 - 4.75, sigma, 2), Z.clip(-4.25, 4.25)
    rise = spline.antiderivative()
    return rise(inner) - rise(0) + spline(inner) * (Z - inner)


class FatTails:
    """A normal inverse Gaussian log return, on a grid."""

    x = np.linspace(-4, 3, 28_001)
    mass = FAT.pdf(x) / FAT.pdf(x).sum()
    price = np.exp(x) / (mass @ np.exp(x))
    sd = 100 * np.sqrt(mass @ (price - 1) ** 2)

    def __call__(self, strike, sign):
        return np.maximum(sign[:, None] * (self.price - strike[:, None]), 0) @ self.mass

    def cdf(self, price):
        return np.interp(price / 100, self.price, self.mass.cumsum() - self.mass / 2)


TRUTH, WIDE = FatTails(), np.linspace(0.55, 1.4, 35)


def noisy(number):
    quotes = chain(TRUTH, name=f"noisy {number:02}", strikes=np.linspace(0.8, 1.2, 13))
    noise = np.random.default_rng(number).normal(0, 0.02, len(quotes))
    return quotes.assign(price=(quotes["price"] + noise).round(2))


def normal_chain(days, sd):
    def value(strike, sign):
        gain = sign * (1 - strike) / sd
        return sd * (gain * ndtr(gain) + stats.norm.pdf(gain))

    strikes = 1 + sd * np.linspace(-2.5, 2.5, 21)
    return chain(value, name="spread", forward=2.0, strikes=strikes, days=days, tick=0.001)


@pytest.fixture(scope="module")
def quotes():
    fat = chain(TRUTH, name="fat", strikes=WIDE, tick=0.01)
    stale = fat.assign(underlying="stale")
    stale.loc[stale["strike"].between(99, 101), "price"] -= 0.06
    return pd.concat(
        [
            fat,
            stale,
            fat.assign(underlying="wrong forward", forward=100.6),
            fat.assign(underlying="margined", price=(fat["price"] * np.exp(0.015)).round(2)),
            chain(TWO_HUMPS, name="two humps", strikes=np.linspace(0.65, 1.15, 41), tick=0.01),
            chain(DEFAULT, name="default", strikes=np.linspace(0.5, 1.3, 17), tick=0.01),
            chain(([1], [1], [1.0]), name="wild", strikes=np.linspace(0.5, 2, 16), tick=0.05),
            chain(([1], [1], [0.2]), name="three", strikes=np.array([0.9, 1, 1.1]), tick=0.01)[
                1::2
            ],
            chain(name="two quotes")[20:22],
            normal_chain(30, 1.0),
            normal_chain(120, 2.0),
        ],
        ignore_index=True,
    )


@pytest.fixture(scope="module")
def best(quotes):
    return rndjax.fit(quotes)


def row(fits, name):
    return fits.table.set_index("underlying").loc[name]


def test_the_distribution_is_that_of_its_spline(x64):
    smooth, price = rndjax.Smooth(1.0, 4.6, SIGMA), np.exp(4.6 + log_price(SIGMA))
    at = np.searchsorted(Z, [-6, -4, -1.3, 0.2, 3, 5])
    gain = price - price[at, None]
    assert_allclose(smooth.call(price[at]), gain.clip(0) @ MASS, rtol=1e-7)
    assert_allclose(smooth.put(price[at]), (-gain).clip(0) @ MASS, rtol=1e-7)
    assert_allclose(smooth.cdf(price[at]), ndtr(Z[at]), rtol=1e-9)
    assert_allclose(smooth.quantile(ndtr(Z[at])), price[at], rtol=1e-9)
    density = stats.norm.pdf(Z) / np.gradient(price, Z)
    assert_allclose(smooth.pdf(price[at]), density[at], rtol=1e-7)
    assert_allclose(smooth.mode(), price[density.argmax()], rtol=1e-4)
    centred = price - MASS @ price
    assert_allclose(smooth.kurtosis(), MASS @ centred**4 / (MASS @ centred**2) ** 2, rtol=1e-8)
    # Breeden and Litzenberger's identity needs the second derivative to be right too.
    curvature = jax.jit(jax.vmap(jax.grad(jax.grad(smooth.call))))(price[at])
    assert_allclose(curvature, density[at], rtol=1e-4)


def test_a_constant_sigma_is_a_lognormal_however_narrow_or_wide(x64):
    sigma = np.array([1e-3, 0.2, 3, 6])
    smooth = rndjax.Smooth(1.0, np.zeros((4, 1)), np.repeat(sigma[:, None], 36, 1))
    _, variance, _, excess = stats.lognorm(sigma).stats("mvsk")
    assert_allclose([smooth.variance(), smooth.kurtosis()], [variance, excess + 3], rtol=1e-6)
    with pytest.raises(rndjax.InputError, match="36 for each component"):
        rndjax.Smooth(1.0, 0.0, [0.2])


def test_fat_tails_are_found_where_a_mixture_misses_them(best, quotes):
    prices = np.linspace(40, 170, 131)

    def misplaced(fits):
        found = fits.cdf(prices).loc["fat"].to_numpy()[0]
        return np.abs(np.diff(found - TRUTH.cdf(prices))).sum() / 2

    assert (
        misplaced(best)
        < 0.005
        < 0.02
        < misplaced(rndjax.fit(quotes[quotes.underlying == "fat"], model="mln2"))
    )
    assert row(best, "fat")[["humps", "weight_1"]].tolist() == [1, 1]
    assert not best.table.columns.str.contains("sigma").any()


@pytest.mark.parametrize("name", ["stale", "wrong forward", "margined"])
def test_faulty_input_leaves_the_shape_alone(best, name):
    figures = ["mean", "sd", "skewness"]
    found, sound = (row(best, each)[figures].astype(float) for each in (name, "fat"))
    assert_allclose(found, sound, atol=0.03)


def test_what_parity_overrules_is_reported(best):
    assert row(best, "fat")[["forward", "rate", "flags"]].tolist() == [100, 0.03, ""]
    assert "forward_contradicts_parity" in row(best, "wrong forward")["flags"]
    assert "rate_contradicts_parity" in row(best, "margined")["flags"]
    assert row(best, "margined")["rate"] == pytest.approx(0, abs=0.001)


def test_a_second_hump_is_found_when_it_is_there(best):
    assert best.cdf([10.0]).loc["default"].iloc[0, 0] == pytest.approx(0.02, abs=0.001)
    strike, step = np.array([0.85, 1.0, 1.07]), 1e-3
    below, at, above = (payoff(*TWO_HUMPS, strike + shift, 1) for shift in (-step, 0, step))
    found = best.pdf(100 * strike).loc["two humps"].iloc[0]
    assert_allclose(100 * found, (below - 2 * at + above) / step**2, rtol=0.06)


def test_few_or_wild_quotes_give_nearly_black(best):
    for name, sigma in ("three", 0.2), ("wild", 1.0):
        assert row(best, name)["sd"] == pytest.approx(100 * true_sd([1], [1], [sigma]), rel=0.06)
    assert row(best, "two quotes")["status"] == "too_few_quotes"


def test_strikes_below_zero_keep_their_tail_at_a_horizon_too(best):
    assert_allclose(row(best, "spread")["sd"], [2, 4], rtol=0.01)
    assert_allclose(best.cdf([0.0]).loc["spread"].iloc[:, 0], ndtr([-1, -0.5]), atol=0.005)
    between = row(best.horizon(60), "spread")
    assert between["of"] == "price"
    assert_allclose(between[["mean", "sd"]].astype(float), [2, 8**0.5], rtol=0.01)


def test_a_chain_depends_on_its_own_quotes_alone(best, quotes):
    alone = rndjax.fit(quotes[quotes.underlying == "two humps"])
    pd.testing.assert_series_equal(row(alone, "two humps"), row(best, "two humps"), rtol=1e-12)


def test_bands_hold_the_truth_and_widen_beyond_the_strikes():
    fits = rndjax.fit(pd.concat(map(noisy, range(40)), ignore_index=True))
    prices = np.array([55.0, 90, 100, 110])
    band = fits.bands(draws=99).cdf(prices)
    low, high = band["low"].to_numpy(), band["high"].to_numpy()
    held = (low < TRUTH.cdf(prices)) & (TRUTH.cdf(prices) < high)
    assert 0.78 < held.mean() < 0.99
    width = np.median(high / low, axis=0) - 1
    assert width[0] > 0.5 and width[1:].max() < 0.1


def test_a_loaded_run_has_the_same_bands_and_fits_nothing_for_them(best, tmp_path, monkeypatch):
    best.save(tmp_path / "run")
    loaded = rndjax.load(tmp_path / "run")
    pd.testing.assert_frame_equal(loaded.cdf([0.0, 100]), best.cdf([0.0, 100]), check_exact=True)
    monkeypatch.setattr(PanelSearch, "peaks", lambda *_, **__: pytest.fail("it was fitted again"))
    fresh, stored = (fits.bands(draws=25).table for fits in (best, loaded))
    assert (fresh["sd_low"] < fresh["sd_high"])[fresh["status"] == "ok"].all()
    pd.testing.assert_frame_equal(fresh, stored, check_exact=True)


def test_american_quotes_give_up_their_weights_and_a_free_mean():
    quotes = chain(TRUTH, strikes=WIDE, rate=0.08, days=365)
    exercised = np.where(quotes["type"] == "C", 1, -1) * (100 - quotes["strike"])
    lower, upper = (
        np.maximum(exercised, quotes["price"] * np.exp(r)) for r in (0, 0.08 * 364 / 365)
    )
    price = lower + np.where(exercised > 0, 0.4, 0.15) * (upper - lower)
    quotes = quotes.assign(price=price.round(3), forward=99.0)
    found = rndjax.fit(quotes, model="smooth", exercise="american", mean="free").table.iloc[0]
    assert_allclose(found[["u_in", "u_out"]].astype(float), [0.4, 0.15], atol=0.03)
    assert_allclose(found[["mean", "sd"]].astype(float), [100, TRUTH.sd], atol=0.1)


def test_every_quote_gets_the_price_of_its_own_chain_whatever_the_widths():
    # More chains than a call describes, in whole and broken columns; the last takes two calls.
    widths = [*range(7, 26), 600]
    chains = [
        chain(name=f"u{width:03}", forward=width, strikes=np.geomspace(0.7, 1.4, width))[1:]
        for width in widths
    ]
    chains[3] = chains[3].assign(forward=np.nan)
    fits = rndjax.fit(pd.concat(chains, ignore_index=True), model="smooth", screen=False)
    fitted, given, forward = (fits.quotes[name] for name in ("fitted", "price", "forward"))
    assert (fitted.isna() == forward.isna()).all()
    assert_allclose((fitted / forward).dropna(), (given / forward).dropna(), atol=4e-4)


def test_the_last_digits_of_the_prices_do_not_matter():
    quotes = pd.concat(map(noisy, range(20)), ignore_index=True)
    blur = 1 + 1e-12 * np.random.default_rng(0).normal(size=len(quotes))
    given, blurred = (rndjax.fit(quotes.assign(price=quotes["price"] * by)) for by in (1, blur))
    assert_allclose(given.table["sd"], blurred.table["sd"], rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "wrong"), [("C", {"forward": 99.5}), ("P", {"forward": 100.5}), ("C", {"rate": 0.0})]
)
def test_one_sided_quotes_correct_their_forward_and_rate(best, kind, wrong):
    quotes = chain(TRUTH, strikes=WIDE, tick=0.01).query("type == @kind")
    right, found = (rndjax.fit(each).table.iloc[0] for each in (quotes, quotes.assign(**wrong)))
    assert right[["forward", "rate", "flags"]].tolist() == [100, 0.03, ""]
    assert f"{next(iter(wrong))}_contradicts_parity" in found["flags"]
    assert found["mean"] == pytest.approx(found["forward"], rel=1e-10)
    assert found["forward"] == pytest.approx(100, abs=0.1)
    assert_allclose(
        found[["sd", "skewness"]].astype(float),
        row(best, "fat")[["sd", "skewness"]].astype(float),
        atol=0.1,
    )


def test_a_forward_that_the_quotes_cannot_check_widens_the_band():
    calls = chain(TRUTH, strikes=np.linspace(0.95, 1.25, 13), tick=0.01).query("type == 'C'")
    doubted, trusted = (rndjax.fit(calls, from_parity=doubt) for doubt in (True, False))
    assert doubted.table["mean"].item() == pytest.approx(100, rel=1e-10)
    wide, narrow = (fits.bands(draws=99).table.iloc[0] for fits in (doubted, trusted))
    assert wide["mean_low"] < 99.8 < 100.2 < wide["mean_high"]
    assert narrow["mean_high"] - narrow["mean_low"] < 1e-6


def rate_decision(name, chances, centre, width):
    """Options on a short-rate future that ends at one of some outcomes a quarter point apart."""
    outcomes = centre + 0.25 * (np.arange(len(chances)) - (len(chances) - 1) / 2)
    forward = chances @ outcomes

    def value(strike, sign):
        gain = sign[:, None] * (outcomes - forward * strike[:, None]) / width
        return width * (gain * ndtr(gain) + stats.norm.pdf(gain)) @ chances / forward

    strikes = np.round(16 * centre) / 16 + np.arange(-11, 12) / 16
    edges = outcomes[:-1] + 0.125
    truth = np.diff(np.r_[0, ndtr((edges[:, None] - outcomes) / width) @ chances, 1])
    quotes = chain(
        value, name=name, forward=forward, strikes=strikes / forward, days=60, tick=0.0025
    )
    return quotes, edges, truth


def test_each_of_three_rate_decisions_gets_its_chance():
    random = np.random.default_rng(0)
    chances = [np.array([0.3, 0.4, 0.3]), *random.dirichlet([5, 5, 5], 23)]
    made = [
        rate_decision(f"{number:02}", each, 95.125, random.uniform(0.02, 0.05))
        for number, each in enumerate(chances)
    ]
    fits, truth = rndjax.fit(pd.concat(each[0] for each in made)), [each[2] for each in made]
    low, high = made[0][1]
    ranges = {"below": low, "between": [(low, high)], "above": high}
    assert_allclose(fits.probability(**ranges).iloc[:, -3:], truth, atol=0.02)
    band = fits.bands(draws=99).probability(**ranges)
    ends = band.filter(like="_low").to_numpy(), band.filter(like="_high").to_numpy()
    assert ((ends[0] <= truth) & (truth <= ends[1])).mean() >= 0.8
    assert (fits.table["humps"] == 3).mean() > 0.9


def test_calibrate_finds_three_humps_as_the_fit_does(x64):
    quotes, edges, truth = rate_decision("three", np.array([0.3, 0.4, 0.3]), 95.125, 0.03)
    terms = (quotes[name].to_numpy() for name in ("strike", "price"))
    forward, discount = quotes["forward"].iloc[0], np.exp(-quotes["rate"].iloc[0] * 60 / 365)
    is_call = (quotes["type"] == "C").to_numpy()
    found = rndjax.calibrate(*terms, is_call, forward, discount, model="smooth3")
    assert_allclose(np.diff(np.r_[0, found.cdf(edges), 1]), truth, atol=0.02)


def test_a_fourth_decision_gets_a_fourth_hump():
    quotes, edges, truth = rate_decision("four", np.array([0.2, 0.3, 0.3, 0.2]), 95.0, 0.03)
    fits = rndjax.fit(quotes)
    assert fits.table["humps"].item() == 4
    assert_allclose(np.diff(np.r_[0, fits.cdf(edges).iloc[0], 1]), truth, atol=0.02)


def test_errors_that_run_in_streaks_widen_the_band():
    random, strikes = np.random.default_rng(0), np.linspace(0.7, 1.3, 31)
    near = np.linalg.cholesky(np.exp(-abs(np.log(strikes[:, None] / strikes)) / 0.08))
    chains = []
    for number in range(30):
        quotes = chain(TRUTH, name=f"{number:02}", strikes=strikes)
        worth = quotes.groupby("strike")["price"].transform("min")
        streak = 0.01 * np.repeat(near @ random.normal(size=len(strikes)), 2)
        chains.append(quotes.assign(price=(quotes["price"] + streak * worth).round(2)))
    fits, prices = rndjax.fit(pd.concat(chains)), np.array([85.0, 95, 100, 105, 115])
    band = fits.bands(draws=99).cdf(prices)
    assert (
        (band["low"] < TRUTH.cdf(prices)) & (TRUTH.cdf(prices) < band["high"])
    ).to_numpy().mean() > 0.8
    assert (fits.table["humps"] == 1).all()


def test_a_needle_and_a_forward_beyond_the_strikes_are_flagged():
    needle = chain(
        ([0.93, 0.07], [1, 1], [0.004, 0.4]), name="needle", strikes=np.linspace(0.9, 1.1, 41)
    )
    beyond = chain(TRUTH, name="beyond", strikes=np.linspace(1.02, 1.3, 12), tick=0.01)
    fits = rndjax.fit(pd.concat([needle, beyond]))
    assert "implausible_shape" in row(fits, "needle")["flags"]
    assert "loose_tail" in row(fits, "beyond")["flags"]
    assert (fits.bands(draws=99).table["sd_high"] < 10 * fits.table["sd"]).all()


@pytest.mark.parametrize(("model", "truth"), [(None, TRUTH), ("smooth2", TWO_HUMPS)])
def test_calibrate_finds_the_fit_and_its_gradient(x64, model, truth):
    quotes = chain(truth, strikes=np.linspace(0.65, 1.15, 21), tick=0.01).query("price > 0")
    strike, price, is_call = (
        quotes["strike"].values,
        quotes["price"].values,
        quotes["type"].values == "C",
    )

    def fall(price):
        found = rndjax.calibrate(
            strike, price, np.asarray(is_call), 100.0, np.exp(-0.03 * 180 / 365), model=model
        )
        return found.cdf(90.0)

    way = np.random.default_rng(0).normal(size=len(price))
    nearby = price + 1e-5 * np.outer([-1, 0, 1], way)
    chance, gradient = map(np.asarray, jax.jit(jax.vmap(jax.value_and_grad(fall)))(nearby))
    assert gradient[1] @ way == pytest.approx((chance[2] - chance[0]) / 2e-5, rel=1e-3)
    assert chance[1] == pytest.approx(rndjax.fit(quotes).cdf([90.0]).iloc[0, 0], abs=0.003)


def test_a_second_hump_is_found_where_two_lognormals_would_draw_a_skewed_one():
    weights, shifts, sigma = np.array(
        [[0.25, 0.59, 0.16], [-0.324, 0.07, 0.146], [0.108, 0.1, 0.178]]
    )
    truth = weights, np.exp(shifts) / (weights @ np.exp(shifts)), sigma
    fits = rndjax.fit(chain(truth, strikes=np.linspace(0.5, 1.7, 49), tick=0.02))
    prices = np.array([65.0, 75, 85, 95, 110])
    true = np.diff([payoff(*truth, prices / 100 + step, -1) for step in (-1e-5, 1e-5)], axis=0)
    assert fits.table["humps"].item() > 1
    assert_allclose(fits.cdf(prices), true / 2e-5, atol=0.003)
