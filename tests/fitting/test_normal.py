"""Normal families, for strikes and futures of zero or less, against QuantLib's Bachelier prices."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from known_chains import DATE
from numpy.testing import assert_allclose

import rndjax


def spread_chain(weights, means, sds, days=90):
    forward, sd = np.dot(weights, means), max(sds)
    strike = np.repeat(np.linspace(forward - 2.5 * sd, forward + 2.5 * sd, 21), 2)
    kinds, discount = [ql.Option.Call, ql.Option.Put] * 21, np.exp(-0.03 * days / 365)
    price = [
        sum(
            w * ql.bachelierBlackFormula(kind, k, m, s, discount)
            for w, m, s in zip(weights, means, sds, strict=True)
        )
        for kind, k in zip(kinds, strike, strict=True)
    ]
    columns = {
        "type": ["C", "P"] * 21,
        "strike": strike,
        "price": price,
        "forward": forward,
        "rate": 0.03,
    }
    return pd.DataFrame(columns).assign(date=DATE, expiry=DATE + pd.Timedelta(days=days))


@pytest.mark.parametrize(("mean", "sd"), [(-37.63, 20), (0, 1e-3), (0.5, 1), (95.5, 0.3)])
def test_one_normal_is_recovered_wherever_the_future_is(mean, sd):
    fits = rndjax.fit(spread_chain([1], [mean], [sd]), model="normal")
    row = fits.table.iloc[0]
    assert (row["status"], row["flags"], row["n_quotes"]) == ("ok", "", 42)
    assert_allclose([row["mean"] - mean, row["sd"]], [0, sd], atol=1e-7 * sd)
    assert fits.quotes["error"].abs().max() < 1e-7 * sd
    assert_allclose(fits.probability(below=mean - sd).iloc[0, -1], 0.158655254, rtol=1e-6)


@pytest.mark.slow
def test_a_mixture_of_normals_is_recovered():
    row = rndjax.fit(spread_chain([0.3, 0.7], [-4, 1], [3, 1.2]), model="mn2").table.iloc[0]
    assert_allclose(row["weight_1":"sd_2"].astype(float), [0.3, -4, 3, 0.7, 1, 1.2], rtol=1e-4)


def test_a_family_of_positive_prices_names_the_normal_ones():
    assert "--model normal" in rndjax.fit(spread_chain([1], [15], [10]), model="black").summary()
    assert "--model normal" in rndjax.fit(spread_chain([1], [-5], [10]), model="black").summary()


def test_a_price_that_may_be_negative_has_a_horizon_but_no_log():
    quotes = pd.concat([spread_chain([1], [-2], [3], 60), spread_chain([1], [1], [4], 180)])
    fits = rndjax.fit(quotes, model="normal")
    row = fits.horizon(120).table.iloc[0]
    assert row["status"] == "ok"
    assert_allclose([row["mean"], row["sd"] ** 2], [-0.5, 12.5], rtol=1e-6)
    for table in (fits.stats(of="log_return"), fits.real_world(2).table):
        assert (table["status"] == "price_not_positive").all()
