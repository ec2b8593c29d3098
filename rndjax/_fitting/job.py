"""From a frame of quotes to the arrays that the engine fits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rndjax._engine.chains import Chains, Limits
from rndjax._engine.problem import Problem
from rndjax._errors import InputError
from rndjax._fitting.bounds import ChengBounds
from rndjax._fitting.recipe import Recipe
from rndjax._fitting.tree import exercised, made_european, tree_forward
from rndjax._screening.chains import group_value
from rndjax._screening.panel import Panel, build_panel
from rndjax._screening.quotes import numbers_of


@dataclass
class Job:
    """
    Attributes:
        status: For each of the panel's chains; "ok" if it goes to the engine.
        rows: The positions among the panel's chains of those in `chains`.
        quotes: The positions among the panel's used quotes of those in `chains`.
        chains: The engine's input. Under `exercise="tree"` its prices are the European ones.
        left_out: By reason, which of the panel's used quotes the fit does without.
    """

    recipe: Recipe
    panel: Panel
    status: np.ndarray
    rows: np.ndarray
    quotes: np.ndarray
    chains: Chains
    left_out: dict[str, np.ndarray]


def _column(panel: Panel, name: str, weights: str) -> np.ndarray:
    if name not in panel.frame.columns:
        raise InputError(
            f"weights {weights!r} need a column {name!r}, which the quotes lack: add it, or choose "
            "equal, volume, open_interest, spread, vega or another column"
        )
    return numbers_of(panel.frame, name)[panel.row]


def _weights(panel: Panel, name: str) -> np.ndarray:
    """For each used quote. Vega's are made by the engine, once it has the Black fit."""
    if name in ("equal", "vega"):
        return np.ones(len(panel.row))
    if name != "spread":
        return _column(panel, name, name)
    spread = _column(panel, "ask", name) - _column(panel, "bid", name)
    return np.where(spread >= 0, np.maximum(spread, panel.precision()) ** -2.0, np.nan)


def distinct_strikes(chains: Chains) -> np.ndarray:
    begins = np.append(True, chains.strike[1:] != chains.strike[:-1])
    begins[chains.offsets[:-1]] = True
    return np.add.reduceat(begins, chains.offsets[:-1], dtype=int)


def determined(chains: Chains, problem: Problem) -> np.ndarray:
    """Whether each chain has more quotes than parameters, and a strike for each of the shape's."""
    enough = np.diff(chains.offsets) > problem.degrees_of_freedom
    return enough & (distinct_strikes(chains) >= problem.shape_parameters)


def _limits(panel: Panel, bounds: Any) -> Limits:
    chains = panel.chains
    if isinstance(bounds, ChengBounds):
        spot, _ = group_value(numbers_of(panel.frame, "spot"), panel.chain_of_row, len(chains))
        chains["spot"] = np.where(spot > 0, spot, chains["forward"])
    with np.errstate(all="ignore"):
        return bounds._limits(chains)


def prepare(quotes: Any, recipe: Recipe) -> Job:
    # The copy is lazy: it keeps the caller's later edits out of the results, and costs nothing.
    quotes = quotes.copy(deep=False) if isinstance(quotes, pd.DataFrame) else quotes
    free_mean, american = recipe.mean != "forward", recipe.exercise != "european"
    panel = build_panel(quotes, screen=recipe.screen, free_mean=free_mean, american=american)
    weight, limits = _weights(panel, recipe.weights), _limits(panel, recipe.bounds)
    left_out = {"no_weight": ~(weight > 0)}
    if recipe.exercise == "tree":
        left_out["exercised"] = exercised(panel, tree_forward(panel, free_mean))
    chosen = np.flatnonzero(~np.any(list(left_out.values()), axis=0))
    some = slice(None) if len(chosen) == len(weight) else chosen
    chains = Chains(
        np.searchsorted(chosen, panel.offsets),
        panel.strike[some],
        2.0 * panel.is_call[some] - 1,
        panel.price[some],
        weight[some],
        **{name: panel.chains[name].to_numpy() for name in ("forward", "rate", "tau")},
        limits=limits,
    )
    status, rows = panel.chains["status"].to_numpy(object, copy=True), np.arange(chains.size)

    def refuse(failing: Any, cause: Any) -> None:
        nonlocal chains, chosen, rows
        status[rows] = np.where(failing & (status[rows] == "ok"), cause, status[rows])
        if failing.any():
            chains, kept = chains.take(np.flatnonzero(~failing))
            chosen, rows = chosen[kept], rows[~failing]

    unweighted = np.diff(np.searchsorted(np.flatnonzero(left_out["no_weight"]), panel.offsets)) > 0
    too_few = np.where(unweighted, "too_few_weights", "too_few_quotes")
    refuse(np.diff(chains.offsets) == 0, too_few)
    if chains.size:
        refuse(~determined(chains, recipe.problem(recipe.models[0])), too_few[rows])
        refuse(np.isnan(chains.limits).any(0), "no_history")
    if recipe.exercise == "tree" and chains.size:
        forward = tree_forward(panel, free_mean)[rows]
        chains = chains._replace(price=made_european(chains, forward))
    return Job(recipe, panel, status, rows, chosen, chains, left_out)
