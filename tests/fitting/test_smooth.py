"""The smooth density against SciPy's splines, and `best` against truths that are no mixture."""

import json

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
    return rndjax.fit(quotes, preset="best")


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


def test_fat_tails_are_found_where_the_default_misses_them(best, quotes):
    prices = np.linspace(40, 170, 131)

    def misplaced(fits):
        found = fits.cdf(prices).loc["fat"].to_numpy()[0]
        return np.abs(np.diff(found - TRUTH.cdf(prices))).sum() / 2

    assert (
        misplaced(best) < 0.005 < 0.02 < misplaced(rndjax.fit(quotes[quotes.underlying == "fat"]))
    )
    assert row(best, "fat")["weight_2"] == 0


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
    alone = rndjax.fit(quotes[quotes.underlying == "two humps"], preset="best")
    pd.testing.assert_series_equal(row(alone, "two humps"), row(best, "two humps"), rtol=1e-12)


def test_bands_hold_the_truth_and_widen_beyond_the_strikes():
    fits = rndjax.fit(pd.concat(map(noisy, range(40)), ignore_index=True), preset="best")
    prices = np.array([55.0, 90, 100, 110])
    band = fits.bands(draws=99).cdf(prices)
    low, high = band["low"].to_numpy(), band["high"].to_numpy()
    held = (low < TRUTH.cdf(prices)) & (TRUTH.cdf(prices) < high)
    assert 0.78 < held.mean() < 0.99
    ratio = np.median(high / low, axis=0)
    assert ratio[0] > 2 > 1.1 > ratio[1:].max()


def test_a_loaded_run_has_the_bands_of_the_fit_that_kept_its_states(best, tmp_path):
    best.save(tmp_path / "run")
    assert best._solved.fitted.outcomes[0].states is not None
    fresh, loaded = (fits.bands(draws=25).table for fits in (best, rndjax.load(tmp_path / "run")))
    assert (fresh["sd_low"] < fresh["sd_high"])[fresh["status"] == "ok"].all()
    pd.testing.assert_frame_equal(fresh, loaded, rtol=1e-9)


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


def test_only_a_run_that_the_first_release_could_misread_has_a_new_version(best, tmp_path):
    options = {"plain": {}, "parity": {"from_parity": True}, "weights": {"weights": "precision"}}
    runs = {name: rndjax.fit(chain(), model="black", **each) for name, each in options.items()}
    for name, fits in (runs | {"best": best}).items():
        fits.save(tmp_path / name)
        version = json.loads((tmp_path / name / "run.json").read_text())["format_version"]
        assert version == (1 if name == "plain" else 2)
    loaded = rndjax.load(tmp_path / "best")
    pd.testing.assert_frame_equal(loaded.cdf([0.0, 100]), best.cdf([0.0, 100]), check_exact=True)


def test_calibrate_says_that_it_cannot_serve(x64):
    with pytest.raises(rndjax.InputError, match="use fit"):
        rndjax.calibrate([90.0, 100, 110], [12.0, 5, 2], True, 100, 1, model="smooth")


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
    assert_allclose((fitted / forward).dropna(), (given / forward).dropna(), atol=2e-4)


def test_those_who_used_best_are_not_told_to_use_it(tmp_path):
    quotes = chain(tick=0.01)
    quotes["price"] *= np.random.default_rng(0).uniform(0.5, 1.5, len(quotes))
    plain, best = (rndjax.fit(quotes, preset=name, screen=False) for name in (None, "best"))
    assert "poor_fit" in best.summary()
    assert "--preset best" in plain.summary()
    best.report(tmp_path / "best.html")
    for text in (best.summary(), (tmp_path / "best.html").read_text(encoding="utf-8")):
        assert "stale prices, or a wrong forward" in text
        assert "money: use --preset best" not in text
