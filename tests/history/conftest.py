import numpy as np
import pandas as pd
import pytest

from rndjax import history


@pytest.fixture(scope="session")
def generated():
    """Twelve March and November contracts with a crop's seasonal variance. Do not modify."""
    return history.simulate_futures(months=(3, 11), years=(2000, 2011), seed=1)


@pytest.fixture(scope="session")
def exact():
    """November contracts whose monthly variance (× 10⁵) is `variance(year, month, ttm)`."""

    def build(variance, years, life=14):
        rng, contracts = np.random.default_rng(0), []
        for year in years:
            months = pd.period_range(end=f"{year}-10", periods=life, freq="M")
            days = pd.bdate_range(months[0].start_time - pd.offsets.BDay(), f"{year}-10-31")
            returns = [[0.0]]
            for ttm, month in zip(range(life, 0, -1), months, strict=True):
                z = rng.standard_normal((days.to_period("M") == month).sum())
                returns.append(z / z.std(ddof=1) * np.sqrt(variance(year, month.month, ttm) / 1e5))
            close = 100 * np.exp(np.cumsum(np.concatenate(returns)))
            contracts.append(pd.DataFrame({"contract": f"{year}-11", "date": days, "close": close}))
        return pd.concat(contracts, ignore_index=True)

    return build


@pytest.fixture(scope="session")
def soybeans(market):
    """The contracts that Hauser and Andersen could have seen."""
    with pytest.warns(history.HistoryWarning, match="7 × gap"):
        futures = history.read_futures(market / "futures" / "soybeans.csv.gz")
    return futures[futures["contract"].between("1960", "1984")]
