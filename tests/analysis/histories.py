"""Exact option prices from a known history of volatility, with or without an event."""

import numpy as np
import pandas as pd
from scipy.stats import norm


def black_chain(variance, date, expiry, underlying="x", forward=100.0, reach=3.0, strikes=15):
    """Calls and puts out to `reach` sd, for a total variance of the log return."""
    sd = variance**0.5
    strike = np.tile(forward * np.exp(sd * np.linspace(-reach, reach, strikes)), 2)
    sign, d1 = np.repeat([1, -1], strikes), np.log(forward / strike) / sd + sd / 2
    price = sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - sd)))
    date, expiry = pd.Timestamp(date), pd.Timestamp(expiry)
    price *= np.exp(-0.03 * (expiry - date).days / 365)
    quotes = {"type": np.where(sign > 0, "C", "P"), "strike": strike, "price": price}
    return pd.DataFrame(quotes).assign(
        underlying=underlying, date=date, expiry=expiry, forward=forward, rate=0.03
    )


def curve(volatilities, date="2024-01-02", jump=0.0, event="2100-01-01", **more):
    """One date's expiries, from {days: annual volatility}. Those from `event` on add a jump."""
    chains = []
    for days, volatility in volatilities.items():
        expiry = pd.Timestamp(date) + pd.Timedelta(days=days)
        variance = volatility**2 * days / 365 + jump**2 * (expiry >= pd.Timestamp(event))
        chains.append(black_chain(variance, date, expiry, **more))
    return pd.concat(chains, ignore_index=True)


def history(volatility, expiry, **more):
    """One expiry through time, from a Series of annual volatilities by date."""
    years = (pd.Timestamp(expiry) - volatility.index).days / 365
    chains = (volatility**2 * years).items()
    return pd.concat([black_chain(variance, date, expiry, **more) for date, variance in chains])
