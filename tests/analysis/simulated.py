"""Panels with a known truth, priced with SciPy alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

import rndjax

FORWARD = 100.0
DATE = pd.Timestamp("2020-01-02")
# Weights, log means and sigmas of components that are well apart.
SHAPES = {
    1: ([1.0], [0.0], [0.15]),
    2: ([0.35, 0.65], [-0.15, 0.08], [0.16, 0.08]),
    3: ([0.25, 0.5, 0.25], [-0.27, 0.0, 0.24], [0.10, 0.06, 0.08]),
}


class Truth(NamedTuple):
    """Mixtures of the shape (chain, component), whose mean is the forward."""

    weight: np.ndarray
    mean: np.ndarray
    sigma: np.ndarray

    @classmethod
    def of(cls, weight, log_mean, sigma, forward=FORWARD):
        weight, mean, sigma = np.atleast_2d(weight, np.exp(log_mean), sigma)
        weight = weight / weight.sum(1, keepdims=True)
        return cls(weight, mean * forward / (weight * mean).sum(1, keepdims=True), sigma)

    @classmethod
    def drawn(cls, components, count, seed=0):
        weight, log_mean, sigma = map(np.array, SHAPES[components])
        jitter = np.random.default_rng(seed).uniform(0.85, 1.15, (3, count, components))
        return cls.of(weight * jitter[0], log_mean * jitter[1], sigma * jitter[2])

    @property
    def forward(self):
        return (self.weight * self.mean).sum(1)

    @property
    def sd(self):
        second = (self.weight * self.mean**2 * np.exp(self.sigma**2)).sum(1)
        return np.sqrt(second - self.forward**2)

    def _d2(self, level):
        return np.log(self.mean / level) / self.sigma - self.sigma / 2

    def above(self, level):
        return (self.weight * ndtr(self._d2(level))).sum(1)

    def call(self, strike):
        d2 = self._d2(strike)
        return (self.weight * (self.mean * ndtr(d2 + self.sigma) - strike * ndtr(d2))).sum(1)


def panel(truth, *, strikes=None, tick=0.0, rate=0.02, days=90, **labels):
    """Calls and puts, rounded to the tick if there is one. Each chain is an underlying."""
    strikes = np.arange(60.0, 151, 3) if strikes is None else np.asarray(strikes, float)
    labels = {"underlying": [f"u{i:04}" for i in range(len(truth.weight))], "date": DATE} | labels
    chains = pd.DataFrame({"forward": truth.forward, "rate": rate, **labels})
    chains["expiry"] = chains["date"] + pd.to_timedelta(days, "D")
    discount, parts = np.exp(-rate * np.asarray(days) / 365), []
    for strike in strikes:
        call = truth.call(strike)
        for kind, value in (("C", call), ("P", call - truth.forward + strike)):
            parts.append(chains.assign(type=kind, strike=strike, price=discount * value))
    quotes = pd.concat(parts, ignore_index=True)
    if tick:
        quotes["price"] = np.round(quotes["price"] / tick) * tick
    return quotes


def stated(
    model, *, days=90, forward=FORWARD, underlying="x", date=DATE, status="ok", **parameters
):
    """Fits with these parameters, made without fitting."""
    count = max(np.size(value) for value in (days, date, status, *parameters.values()))
    columns = {"underlying": underlying, "date": date, "status": status, "forward": forward}
    table = pd.DataFrame(columns | parameters, index=range(count))
    table["expiry"] = table["date"] + pd.to_timedelta(days, "D")
    table.loc[table["status"] != "ok", [name for name in parameters if name != "contract"]] = np.nan
    return rndjax.Fits(table, lambda: table.assign(used=True), {"model": model})


def lognormals(sigma, forward=FORWARD, **labels):
    """Black's fits at these total sigmas."""
    mu = np.log(forward) - np.square(sigma) / 2
    return stated("black", forward=forward, weight_1=1.0, mu_1=mu, sigma_1=sigma, **labels)
