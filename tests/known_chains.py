"""Chains whose true distribution is known, priced without any of rndjax's code."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

DATE = pd.Timestamp("2024-01-02")
SKEWED = [0.7, 0.3], [0.95, 1 + 0.035 / 0.3], [0.12, 0.25]  # weights, means over F, sigmas
STRIKES = np.linspace(0.65, 1.5, 24)


def payoff(weights, means, sigmas, strike, sign):
    mean, sigma = np.reshape(means, (-1, 1)), np.reshape(sigmas, (-1, 1))
    d1 = np.log(mean / strike) / sigma + sigma / 2
    return np.dot(weights, sign * (mean * ndtr(sign * d1) - strike * ndtr(sign * (d1 - sigma))))


def true_sd(weights, means, sigmas):
    means = np.asarray(means)
    return np.sqrt(
        np.dot(weights, means**2 * np.exp(np.square(sigmas))) - np.dot(weights, means) ** 2
    )


def chain(truth=SKEWED, *, name="x", forward=100.0, strikes=STRIKES, days=180, rate=0.03, tick=0):
    """A call and a put at each strike. `truth` is a mixture, or a function of strike and sign."""
    strike, sign = np.repeat(strikes, 2), np.tile([1, -1], len(strikes))
    value = truth(strike, sign) if callable(truth) else payoff(*truth, strike, sign)
    price = forward * np.exp(-rate * days / 365) * value
    return pd.DataFrame(
        {
            "underlying": name,
            "date": DATE,
            "expiry": DATE + pd.Timedelta(days=days),
            "type": np.where(sign > 0, "C", "P"),
            "strike": forward * strike,
            "price": np.round(price / tick) * tick if tick else price,
            "forward": forward,
            "rate": rate,
        }
    )


def panel(size, seed=0):
    """Four-component chains of uneven width, with noise that leaves several local minima."""
    random, chains = np.random.default_rng(seed), []
    for number in range(size):
        scale, weights = random.uniform(0.04, 0.35), random.dirichlet([4, 2, 1, 1])
        means = np.exp(scale * random.uniform(-1, 1, 4))
        truth = weights, means / (weights @ means), scale * random.uniform(0.5, 1.6, 4)
        strikes = np.exp(scale * np.linspace(-2.5, 2.5, random.integers(14, 50)))
        quotes = chain(truth, name=f"u{number:03}", strikes=strikes)
        noise = random.normal(0, 0.04 * scale, len(quotes))
        chains.append(quotes.assign(price=np.abs(quotes.price + noise)))
    return pd.concat(chains, ignore_index=True)


def signs(quotes):
    return np.where(quotes["type"] == "C", 1, -1)


def mixture_of(row):
    """Weights, means and sigmas from a row of a table."""
    weights, mu, sigmas = (
        row.filter(regex=rf"^{name}_\d").to_numpy(float) for name in ("weight", "mu", "sigma")
    )
    return weights, np.exp(mu + sigmas**2 / 2), sigmas


def errors(quotes, mixture):
    """Quoted less European model prices, for one chain."""
    discount = np.exp(-quotes.rate * (quotes.expiry - quotes.date).dt.days / 365)
    return (quotes.price - discount * payoff(*mixture, quotes.strike.values, signs(quotes))).values


def black_sigma(quotes):
    def squares(sigma):
        return (errors(quotes, ([1], [quotes.forward.iloc[0]], [sigma])) ** 2).sum()

    return minimize_scalar(squares, bounds=(1e-3, 2), method="bounded", options={"xatol": 1e-9}).x
