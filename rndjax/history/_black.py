"""Black's prices from an integrated variance, through the JAX layer."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rndjax._errors import InputError


def black_prices(
    variance: float | pd.Series,
    *,
    forward: float,
    strike: ArrayLike | None = None,
    discount: float = 1.0,
) -> pd.DataFrame:
    """European `call` and `put` prices, with an integrated `variance` in place of σ²τ.

    A row per strike (by default the forward), and per label if `variance` is a Series.
    `discount` is the factor exp(−rτ).
    """
    import jax

    from rndjax._pricing.black import black_price

    labelled = isinstance(variance, pd.Series)
    variances = _positive(variance, "variance")
    if not labelled and len(variances) > 1:
        raise InputError("several variances need labels: pass them as a Series")
    forwards, discounts = _positive(forward, "forward"), _positive(discount, "discount")
    if len(forwards) > 1 or len(discounts) > 1:
        raise InputError("forward and discount must be single numbers: for arrays use black_price")
    strikes = forwards if strike is None else _positive(strike, "strike")

    # Over one year, volatility is the total standard deviation.
    grid = np.sqrt(variances)[:, None, None], strikes[:, None], np.array([True, False])
    with jax.enable_x64(True):
        values = np.asarray(black_price(forwards[0], grid[1], grid[0], 1.0, is_call=grid[2]))
    index = pd.Index(strikes, name="strike")
    if isinstance(variance, pd.Series):
        index = pd.MultiIndex.from_product([variance.index.to_flat_index(), index])
    return pd.DataFrame(discounts * values.reshape(-1, 2), index=index, columns=["call", "put"])


def _positive(value: ArrayLike, name: str) -> np.ndarray:
    try:
        numbers = np.asarray(value, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a positive number, not {value!r}") from None
    wrong = numbers[~(np.isfinite(numbers) & (numbers > 0))]
    if len(wrong) or not len(numbers):
        raise InputError(
            f"{name} must be a positive number, not {wrong[0] if len(wrong) else '[]'}"
        )
    return numbers
