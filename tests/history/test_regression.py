import numpy as np
import pandas as pd
import pytest

from rndjax import InputError, history

SEASON = dict(enumerate([0, -2, 1, 2, 3, 12, 20, 11, 4, 3, 2, -1], 1))


def planted(year, month, ttm):
    return 15 - 0.5 * ttm + SEASON[month] + 2 * (year - 1998)


@pytest.fixture(scope="module")
def futures(exact):
    return exact(planted, range(1998, 2002))


def test_planted_effects_are_recovered_exactly(futures):
    fit = history.variance_regression(futures, month=11)
    expected = {"Intercept": 15, "TTM": -0.5} | {f"S{m}": SEASON[m] for m in range(2, 13)}
    assert fit.params.to_dict() == pytest.approx(expected | {"Y99": 2, "Y00": 4, "Y01": 6})
    assert fit.nobs == 4 * 14
    assert fit.omitted == ()


def test_a_seasonal_pattern_is_recovered_from_random_prices():
    volatility = np.array([20, 18, 20, 24, 28, 36, 44, 30, 22, 20, 16, 26]) / 100
    futures = history.simulate_futures(volatility=volatility, months=[11], years=(1950, 2029))
    fit = history.variance_regression(futures, month=11)
    variance = volatility**2 / 250 * 1e5
    found = fit.params[[f"S{month}" for month in range(2, 13)]]
    # A variance of 21 returns has a relative error of √(2/20), and there are 80 of each month.
    error = np.hypot(variance[1:], variance[0]) * np.sqrt(2 / 20 / 80)
    assert (abs(found - (variance[1:] - variance[0])) < 3 * error).all()
    assert found.idxmax() == "S7"


def test_statistics_match_the_textbook_formulas(generated):
    fit = history.variance_regression(generated, month=3)
    months = history.monthly_variances(generated, month=3).query("status == 'ok'")
    dummies = [months["month"].str[5:], months["contract"]]
    columns = [pd.get_dummies(column, drop_first=True) for column in dummies]
    x = np.column_stack([np.ones(len(months)), months["maturity"], *columns]).astype(float)
    y = months["variance"].to_numpy() * 1e5
    beta = np.linalg.solve(x.T @ x, x.T @ y)
    e = y - x @ beta
    errors = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * (e @ e) / (len(y) - len(beta)))
    np.testing.assert_allclose(fit.summary()["estimate"], beta)
    np.testing.assert_allclose(fit.tvalues, beta / errors)
    assert fit.rsquared == pytest.approx(1 - e.var() / y.var())
    assert fit.durbin_watson == pytest.approx((np.diff(e) ** 2).sum() / (e @ e))


@pytest.mark.parametrize(
    "years", [(1999, 2001), [1999, 2001], range(1999, 2002), {1999, 2000, 2001}]
)
def test_years_are_a_pair_or_a_collection(futures, years):
    fit = history.variance_regression(futures, month=11, years=years)
    assert (fit.nobs, fit.years) == (42, (1999, 2001))


def test_maturity_is_omitted_when_the_season_fixes_it(exact):
    fit = history.variance_regression(exact(planted, range(1998, 2002), life=7), month=11)
    assert fit.omitted == ("TTM",)
    assert fit.base_season == 4
    assert fit.params["S7"] == pytest.approx(planted(2000, 7, 4) - planted(2000, 4, 7))


def test_volume_is_an_optional_regressor(exact):
    def volume(year, month):
        return (year * 7 + month**2) % 11

    futures = exact(lambda y, m, ttm: planted(y, m, ttm) + 0.3 * volume(y, m), range(1998, 2002))
    year = futures["contract"].str[:4].astype(int)
    futures = futures.assign(volume=volume(year, futures["date"].dt.month), open_interest=0)
    fit = history.variance_regression(futures, month=11, regressors=["volume", "open_interest"])
    assert fit.params["volume"] == pytest.approx(0.3)
    assert fit.omitted == ("open_interest",)


def test_years_a_century_apart_keep_their_own_terms(exact):
    futures = exact(lambda y, m, ttm: 5 + (y == 2001), [1900, 1901, 2001])
    params = history.variance_regression(futures, month=11).params
    assert params[["Y1901", "Y2001"]].tolist() == pytest.approx([0, 1], abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"month": 13}, "from 1 .January. to 12"),
        ({"month": None}, "from 1 .January. to 12"),
        ({"month": 3}, "delivers in Mar: choose from months 11"),
        ({"years": (60, 83)}, "four-digit"),
        ({"years": "1999"}, "four-digit"),
        ({"years": (2001, 1998)}, "backwards"),
        ({"years": (1960, 1983)}, "within 1998-2001"),
        ({"years": 2000}, "too short a history"),
        ({"regressors": ["volume"]}, "no volume"),
        ({"regressors": ["rain"]}, "'rain' is unknown"),
        ({"underlying": "corn"}, "no 'corn' futures"),
    ],
)
def test_bad_options_are_named(futures, options, message):
    with pytest.raises(InputError, match=message):
        history.variance_regression(futures, **{"month": 11} | options)


def test_two_underlyings_are_never_pooled(futures):
    doubled = futures.assign(underlying="b", close=futures["close"] ** 2)
    both = pd.concat([futures.assign(underlying="a"), doubled])
    with pytest.raises(InputError, match="hold a, b"):
        history.variance_regression(both, month=11)
    assert history.variance_regression(both, month=11, underlying="b").params[
        "S7"
    ] == pytest.approx(80)
