"""What a fitted panel says about each chain: its contract, and its variance to expiry."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rndjax._screening.chains import KEY
from rndjax.history._calendar import as_month, month_number

_NORMAL_SCORES = np.linspace(-6, 6, 97)


def implied_variances(fits: Any) -> np.ndarray:
    """−2 E[ln(S/M)] for each chain, with M the mean: the fair strike of a variance swap.

    This, not the variance of ln S, is what the sum of squared daily returns is expected to be
    when the price does not jump. For one lognormal both are σ².
    """
    table = fits.table
    weight, mu, sigma = (
        table.filter(regex=rf"^{name}_\d+$").to_numpy(float) for name in ("weight", "mu", "sigma")
    )
    mixture = np.isfinite(mu).any(axis=1)
    variances = np.full(len(table), np.nan)
    if mixture.any():
        weight, mu, sigma = weight[mixture], mu[mixture], sigma[mixture]
        mean = np.nansum(weight * np.exp(mu + sigma**2 / 2), axis=1)
        variances[mixture] = 2 * (np.log(mean) - np.nansum(weight * mu, axis=1))
    others = (table["status"] == "ok").to_numpy() & ~mixture
    if others.any():
        quantiles = fits.quantile(ndtr(_NORMAL_SCORES)).to_numpy(float)[others]
        ratio = np.maximum(quantiles / table["mean"].to_numpy(float)[others, None], 1e-300)
        # Adding S/M − 1, whose mean is zero, keeps the quadrature's first-order error out.
        density = np.exp(-(_NORMAL_SCORES**2) / 2)
        variances[others] = 2 * (ratio - 1 - np.log(ratio)) @ density / density.sum()
    return variances


def named_contracts(fits: Any) -> dict[tuple[Any, ...], int]:
    """The delivery month of each chain whose quotes name one."""
    if "contract" not in fits.quotes:
        return {}
    quotes = fits.quotes.dropna(subset="contract")
    quotes = quotes[quotes["contract"].astype(str).str.strip() != ""]
    keys = [name for name in KEY if name in quotes and quotes[name].notna().any()]
    return {
        chain_key(row): as_month(row["contract"], "the quotes' contract")
        for row in quotes[[*keys, "contract"]].drop_duplicates(keys).to_dict("records")
    }


def chain_key(row: dict[str, Any]) -> tuple[Any, ...]:
    name = row.get("underlying")
    days = (pd.Timestamp(row[key]).tz_localize(None).normalize() for key in ("date", "expiry"))
    return ("" if pd.isna(name) else str(name), *days)


def first_delivery(expiry: pd.Timestamp, cycle: set[int]) -> int:
    """The first month of the `cycle` (0 is January) that starts on or after `expiry`."""
    earliest = month_number(expiry - pd.Timedelta(days=1)) + 1
    return next(month for month in range(earliest, earliest + 12) if month % 12 in cycle)
