"""Percentile intervals of any figure, over refits of perturbed quotes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from rndjax._analysis.rows import Question, Rows, rows_of
from rndjax._arguments import choice, number, whole
from rndjax._engine.batch import Progress, on_devices
from rndjax._engine.devices import find_devices
from rndjax._errors import InputError
from rndjax._fitting.noise import NOISES
from rndjax._fitting.recipe import Recipe
from rndjax._fitting.refit import refits
from rndjax._pricing.distribution import Distribution
from rndjax._pricing.mixture import Mixture
from rndjax._results.parameters import _OTHER_FAMILIES
from rndjax._results.results import Results

ENDS = "low", "high"
_MOST_DRAWS = 10_000
_BLOCK = 4096  # draws that are worked out together


@dataclass(frozen=True)
class Draws:
    """One model's refits, with leaves of the shape (chain, draw, ...), and each row's chain."""

    batch: Distribution
    chain: np.ndarray

    def figures(self, question: Question, rows: np.ndarray, forward: np.ndarray) -> np.ndarray:
        """Of the shape (column, row, draw)."""
        count = jax.tree.leaves(self.batch)[0].shape[1]
        flat = jax.tree.map(lambda leaf: np.concatenate(leaf[self.chain[rows]]), self.batch)
        return question.ask(flat, np.repeat(forward[rows], count)).reshape(-1, len(rows), count)


def percentiles(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Along the last axis, without its NaNs, which `numpy.nanquantile` does one row at a time.

    The k-th of n draws stands at k/(n + 1), so that few draws do not narrow an interval.
    """
    ordered, count = np.sort(values), (~np.isnan(values)).sum(-1, keepdims=True)
    place = np.clip(shares * (count + 1) - 1, 0, np.maximum(count - 1, 0))
    below, above = (
        np.take_along_axis(ordered, side(place).astype(int), -1) for side in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, below + place % 1 * (above - below))


@dataclass(frozen=True)
class Intervals:
    rows: Rows
    models: list[Draws]
    level: float
    draws: int

    def _ends(self, question: Question) -> np.ndarray:
        """Of the shape (column, end, row)."""
        served, shares = np.flatnonzero(self.rows.ok), (1 + np.array([-1, 1]) * self.level) / 2
        size = max(_BLOCK // self.draws, 1)

        def of_block(_: Any, first: int) -> np.ndarray:
            # The last block is filled up, so that one compiled shape serves all.
            rows = served[np.minimum(np.arange(first, first + size), len(served) - 1)]
            each = [model.figures(question, rows, self.rows.forward) for model in self.models]
            return percentiles(np.concatenate(each, -1), shares).swapaxes(1, 2)

        ends = np.full((len(question.columns), len(ENDS), len(self.rows.labels)), np.nan)
        firsts = range(0, len(served), size)
        for first, block in zip(
            firsts, on_devices(of_block, firsts, find_devices("cpu")), strict=True
        ):
            rows = served[first : first + size]
            ends[..., rows] = block[..., : len(rows)]
        return ends

    def table(self, question: Question) -> pd.DataFrame:
        names = [f"{name}_{end}" for name in question.columns for end in ENDS]
        return self.rows.labelled(names, np.concatenate(self._ends(question)))

    def grid(self, question: Question) -> pd.DataFrame:
        columns = pd.MultiIndex.from_product([ENDS, question.columns])
        figures = np.concatenate(self._ends(question).swapaxes(0, 1))
        return pd.DataFrame(figures.T, self.rows.index, columns)


def _recipes(own: Recipe, models: Any) -> list[Recipe]:
    """The fit's recipe, then the same under each other model."""
    names = [models] if isinstance(models, str) else models
    if not isinstance(names, Sequence):
        raise InputError(f'models is {models!r}: give names, such as ["mln3", "gamma"]')
    # A lattice of starts and a beta's support belong to the model that they were given for.
    general = {
        "starts": None if own.starts == "lattice" else own.starts,
        "bounds": replace(own.bounds, support=None),
    }
    others = [replace(own, model=name, **general) for name in names if name != own.model]  # type: ignore[arg-type]
    return [own, *{recipe.model: recipe for recipe in others}.values()]


def _check_draws(level: float, draws: int) -> None:
    if level >= 1:
        raise InputError(f"level is {level:g}: give a share below 1, such as 0.9")
    if draws < (fewest := int(np.ceil(2 / (1 - level) - 1 - 1e-9))):
        raise InputError(
            f"{draws} draws cannot place the ends of a band at the level {level:g}: "
            f"give {fewest} or more, or a lower level"
        )


def intervals(
    results: Results,
    level: Any,
    draws: Any,
    noise: Any,
    models: Any,
    seed: Any,
    device: Any,
    progress: Progress | None,
) -> Intervals:
    level, draws = number("level", level), whole("draws", draws, 2, _MOST_DRAWS)
    _check_draws(level, draws)
    noise, seed = choice("noise", noise, NOISES), whole("seed", seed, 0, 2**63 - 1)
    recipes, rows = _recipes(Recipe.from_json(results.settings), models), rows_of(results)
    if noise == "spread" and not {"bid", "ask"} <= set(results.quotes.columns):
        raise InputError('noise "spread" needs the columns bid and ask: choose "errors" or "tick"')

    def report(earlier: int, done: int, total: int) -> None:
        if progress:
            progress(earlier * total + done, len(recipes) * total)

    pooled, status = [], rows.labels["status"]
    for earlier, recipe in enumerate(recipes):
        options = {"noise": noise, "draws": draws, "seed": seed, "device": device}
        found = refits(results.quotes, recipe, progress=partial(report, earlier), **options)
        chain = pd.MultiIndex.from_frame(found.chains).get_indexer(rows.index)
        if not earlier:
            status = status.mask(rows.ok, found.status[chain])
        if found.leaves:
            family = _OTHER_FAMILIES.get(recipe.model, Mixture)
            pooled.append(Draws(family._unflatten(None, found.leaves), chain))
    return Intervals(replace(rows, labels=rows.labels.assign(status=status)), pooled, level, draws)
