"""Pricing errors: pooled in groups, and on strikes that a fit has not seen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rndjax._analysis.rows import rows_of
from rndjax._arguments import whole
from rndjax._errors import InputError
from rndjax._fitting.recipe import Recipe
from rndjax._fitting.run import run
from rndjax._results.results import Results
from rndjax._screening.chains import KEY
from rndjax._screening.quotes import numbers_of, type_signs

_MOST_FOLDS = 100
_FIGURES = "status", "n_quotes", "mean_error", "mean_absolute_error", "rmse"


def _group_names(by: Any, known: list[str]) -> list[str]:
    names = [by] if isinstance(by, str) else by
    if not isinstance(names, Sequence) or any(name not in known for name in names):
        raise InputError(f"by is {by!r}: choose among {', '.join(map(str, known))}")
    return list(dict.fromkeys(names))


def pooled_errors(results: Results, by: Any) -> pd.DataFrame:
    quotes, chain = results.quotes, results._chain_of_quote()
    chains = results.table.iloc[chain].reset_index(drop=True)
    sign, error = type_signs(quotes["type"]), quotes["error"].to_numpy(float)
    in_the_money = sign * (chains["forward"] - numbers_of(quotes, "strike")) > 0
    # The table's spellings, so that "C" and "call", or a date and its text, are one group.
    groups = quotes.reset_index(drop=True).drop(columns=list(_FIGURES), errors="ignore")
    groups = groups.assign(
        **chains[KEY],
        type=np.where(sign > 0, "C", "P"),
        moneyness=np.where(in_the_money, "in", "out"),
    )
    names = _group_names(by, list(groups.columns))
    failed = (chains["status"] != "ok").to_numpy() & (sign != 0)
    counted = (quotes["used"].to_numpy(bool) | failed) & (chain >= 0)
    sizes = pd.DataFrame(dict(zip(_FIGURES[2:], (error, np.abs(error), error**2), strict=True)))
    keys = [*(groups[name][counted] for name in names), chains["status"][counted]]
    grouped = sizes[counted].groupby(keys, dropna=False)
    pooled = grouped.mean().assign(n_quotes=grouped.size())
    return pooled.assign(rmse=np.sqrt(pooled["rmse"]))[list(_FIGURES[1:])].reset_index()


def held_out(results: Results, folds: Any, device: Any) -> pd.DataFrame:
    folds, rows = whole("folds", folds, 2, _MOST_FOLDS), rows_of(results)
    quotes, chain = results.quotes, results._chain_of_quote()
    used = quotes["used"].to_numpy(bool) & (chain >= 0)
    # The quotes were screened once, as a whole chain; a tree's are already European.
    recipe = replace(Recipe.from_json(results.settings), screen=False)
    price = numbers_of(quotes, "european_price" if recipe.exercise == "tree" else "price")
    recipe = replace(recipe, exercise=recipe.exercise.replace("tree", "european"))
    strike = pd.Series(np.where(used, numbers_of(quotes, "strike"), np.nan))
    fold = strike.groupby(chain).rank(method="dense").to_numpy() % folds

    status, squares = rows.labels["status"], np.zeros(len(rows.labels))
    for number in np.unique(fold[used]):
        hidden = fold == number
        # A row without a price is not fitted, and still gets the model's price.
        seen = quotes.assign(price=np.where(used & ~hidden, price, np.nan))
        fitted = run(seen, recipe, device=device)
        errors = (price - fitted.quotes["fitted"].to_numpy())[hidden]
        squares += np.bincount(chain[hidden], errors**2, len(squares))
        own = fitted.table["status"].to_numpy()[fitted._index.get_indexer(rows.index)]
        status = status.mask(status == "ok", own)
    count = np.maximum(np.bincount(chain[used], minlength=len(squares)), 1)
    rows = replace(rows, labels=rows.labels.assign(status=status))
    return rows.labelled(
        ["rmse", "holdout_rmse"], [results.table["rmse"], np.sqrt(squares / count)]
    )
