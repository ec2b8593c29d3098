"""Fits of several models to one panel, side by side."""

import numpy as np
import pandas as pd
from scipy import stats

from rndjax._errors import InputError
from rndjax._fitting.recipe import Recipe
from rndjax._results.results import Results
from rndjax._screening.chains import KEY


def _aligned(name: str, fits: Results, chains: pd.MultiIndex) -> pd.DataFrame:
    place = fits._index.get_indexer(chains)
    if len(fits) != len(chains) or (place < 0).any():
        raise InputError(f"{name!r} has other chains than the first: fit all to the same quotes")
    table, recipe = fits.table.iloc[place].reset_index(drop=True), Recipe.from_json(fits.settings)
    sizes = {model: recipe.problem(model).degrees_of_freedom for model in recipe.models}
    parameters = table["model"].map(sizes).where(table["status"] == "ok").astype(float)
    own = table[[*KEY, "model", "status", "n_quotes"]]
    return own.assign(model=name, parameters=parameters, rmse=table["rmse"])


def _scored(table: pd.DataFrame, benchmark: pd.DataFrame) -> pd.DataFrame:
    n, k, mse = table["n_quotes"], table["parameters"], table["rmse"] ** 2
    added = (k - benchmark["parameters"]).where(n == benchmark["n_quotes"])
    with np.errstate(all="ignore"):
        misfit = n * np.log(mse)
        f = ((benchmark["rmse"] ** 2 - mse) / added / (mse / (n - k))).where(added > 0)
    return table.assign(
        aic=misfit + 2 * k,
        bic=misfit + k * np.log(n.where(n > 0)),
        f_statistic=f,
        p_value=stats.f.sf(f, added, n - k),
    )


def compared(named: dict[str, Results]) -> pd.DataFrame:
    chains = next(iter(named.values()))._index
    tables = [_aligned(name, fits, chains) for name, fits in named.items()]
    long = pd.concat([_scored(table, tables[0]) for table in tables]).sort_index(kind="stable")
    # Criteria compare only over the same quotes, and screening depends a little on the options.
    counts = long["n_quotes"].where(long["status"] == "ok").groupby(level=0)
    lowest = long["bic"].groupby(level=0).rank(method="first") == 1
    best = lowest & (counts.transform("min") == counts.transform("max"))
    return long.assign(best=best).reset_index(drop=True)
