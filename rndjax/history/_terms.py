"""The regressors that the descriptive and the forecasting regression share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def seasonal_terms(months: pd.DataFrame, seasons: Sequence[int]) -> pd.DataFrame:
    """`Intercept`, `TTM`, and a dummy `S2`… for each of `seasons` (1-12) but the first."""
    season = months["month"].to_numpy() % 12 + 1
    dummies = {f"S{number}": season == number for number in seasons[1:]}
    terms = {"Intercept": 1.0, "TTM": months["maturity"].to_numpy(), **dummies}
    return pd.DataFrame(terms, index=months.index, dtype=float)


def seasons_in(months: pd.DataFrame) -> list[int]:
    return sorted(int(number) for number in (months["month"] % 12 + 1).unique())


def identified(terms: pd.DataFrame, optional: Sequence[str]) -> list[str] | None:
    """The terms to fit: all but those `optional` ones that the rest determine.

    Least squares would share a collinear effect out arbitrarily, and say nothing. It happens to
    maturity whenever no contract lives over a year: the calendar month then fixes it. None means
    that even the required terms cannot be told apart, or that nothing is left to measure error.
    """
    values = terms.to_numpy()
    values = values / np.maximum(np.abs(values).max(axis=0, initial=0), 1e-300)
    column = {name: position for position, name in enumerate(terms)}

    def independent(names: Sequence[str]) -> bool:
        chosen = values[:, [column[name] for name in names]]
        return len(values) > len(names) and np.linalg.matrix_rank(chosen) == len(names)

    if independent(list(terms)):
        return list(terms)
    kept = [name for name in terms if name not in optional]
    if not independent(kept):
        return None
    for name in optional:
        if independent([*kept, name]):
            kept.append(name)
    return [name for name in terms if name in kept]
