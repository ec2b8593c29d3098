"""The table of a fit: a row for every chain, fitted or not."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from rndjax._engine.arrays import Setting
from rndjax._engine.ladder import Fitted, Outcome
from rndjax._fitting import flags
from rndjax._fitting.auto import choose
from rndjax._fitting.job import Job
from rndjax._results.parameters import EXERCISE_WEIGHTS, MOMENTS, parameter_columns
from rndjax._screening.chains import KEY

_EXACT = 1e-10


@dataclass
class Verdict:
    """Over the job's chains, or its quotes for `fitted`."""

    choice: np.ndarray  # which of the recipe's models
    status: np.ndarray
    flags: np.ndarray
    figures: dict[str, np.ndarray]
    fitted: np.ndarray


def _figures(job: Job, model: str, outcome: Outcome) -> dict[str, np.ndarray]:
    chains, problem = job.chains, job.recipe.problem(model)
    squares = np.add.reduceat((chains.price - outcome.fitted) ** 2, chains.offsets[:-1])
    return {
        "rmse": np.sqrt(squares / np.diff(chains.offsets)),
        **dict(zip(MOMENTS, outcome.moments.T, strict=True)),
        **parameter_columns(model, outcome.parameters),
        **dict(zip(EXERCISE_WEIGHTS, problem.exercise_rows(outcome.theta.T), strict=False)),
    }


def _pick(choice: np.ndarray, options: list[Any]) -> np.ndarray:
    return options[0] if len(options) == 1 else np.choose(choice, options)


def judge(job: Job, fitted: Fitted) -> Verdict:
    recipe, chains, outcomes = job.recipe, job.chains, fitted.outcomes
    each = [_figures(job, *pair) for pair in zip(recipe.models, outcomes, strict=True)]
    choice = choose(job, outcomes) if len(each) > 1 else np.zeros(chains.size, int)
    figures = {
        name: _pick(choice, [own.get(name, 0 if "weight" in name else np.nan) for own in each])
        for name in each[-1]
    }
    sound = _pick(choice, [np.isfinite(list(own.values())).all(0) for own in each])
    if recipe.mean == "forward":
        sound &= np.abs(figures["mean"] / chains.forward - 1) < _EXACT
    status = np.select(
        [~fitted.black_found, ~fitted.room, ~sound],
        ["no_volatility", "bounds_exclude_forward", "not_finite"],
        "ok",
    )
    raised = {
        "at_bound": _pick(choice, [outcome.at_bound for outcome in outcomes]),
        "not_converged": ~_pick(choice, [outcome.converged for outcome in outcomes]),
        "poor_fit": flags.poor_fit(figures["rmse"], chains, Setting(*fitted.settings.T).scale),
    }
    if recipe.exercise == "european":
        raised["early_exercise"] = flags.early_exercise(chains, figures["mean"])
    if recipe.mean != "forward":
        raised["limit_move"] = flags.limit_move(figures["mean"], chains)
    earlier = job.panel.chains["flags"].to_numpy(object)[job.rows]
    prices = _pick(np.repeat(choice, np.diff(chains.offsets)), [o.fitted for o in outcomes])
    return Verdict(choice, status, flags.with_flags(earlier, raised), figures, prices)


def no_verdict(job: Job) -> Verdict:
    """For a job in which no chain could be tried: the columns of its model, and no rows."""
    model, empty = job.recipe.models[-1], np.zeros(0)
    problem = job.recipe.problem(model)

    def leaves(theta: jax.Array, settings: jax.Array) -> list:
        terms = problem.terms(theta, Setting(*settings))
        return jax.tree.leaves(problem.family.distribution(terms.family, settings[0]))

    with jax.enable_x64(True):
        shapes = jax.eval_shape(
            leaves, np.ones((problem.rows, 1)), np.ones((len(Setting._fields), 1))
        )
    parameters = parameter_columns(model, [np.zeros((0, *leaf.shape[1:])) for leaf in shapes])
    names = "rmse", *MOMENTS, *parameters, *EXERCISE_WEIGHTS[: problem.exercise.rows]
    text = empty.astype(object)
    return Verdict(empty.astype(int), text, text, dict.fromkeys(names, empty), empty)


def _annualised(columns: dict[str, Any], spot: np.ndarray) -> dict[str, np.ndarray]:
    """Cheng's parameters: a component's mean is spot × exp(drift τ), its sigma volatility × √τ."""
    tau, added = np.where(columns["tau"] > 0, columns["tau"], np.nan), {}
    for number in (name.removeprefix("mu_") for name in columns if name.startswith("mu_")):
        mu, sigma = columns[f"mu_{number}"], columns[f"sigma_{number}"]
        added[f"drift_{number}"] = (mu + sigma**2 / 2 - np.log(spot)) / tau
        added[f"volatility_{number}"] = sigma / np.sqrt(tau)
    return added


def build_table(job: Job, verdict: Verdict) -> pd.DataFrame:
    chains, ok = job.panel.chains, verdict.status == "ok"
    rows, size = job.rows[ok], len(chains)

    def spread(values: np.ndarray, blank: Any) -> Any:
        column = np.full(size, blank, object if isinstance(blank, str) else float)
        column[rows] = values[ok]
        return pd.array(column, dtype="str") if isinstance(blank, str) else column

    status, count = job.status.copy(), np.diff(job.panel.offsets)
    status[job.rows], count[job.rows] = verdict.status, np.diff(job.chains.offsets)
    columns = {
        **{name: chains[name].array for name in KEY},
        "model": spread(np.array(job.recipe.models, object)[verdict.choice], job.recipe.model),
        "status": pd.array(status, dtype="str"),
        "flags": spread(verdict.flags, ""),
        **{name: chains[name].to_numpy() for name in ("tau", "forward", "rate")},
        "n_quotes": count,
        **{name: spread(values, np.nan) for name, values in verdict.figures.items()},
    }
    if "spot" in chains:
        columns |= _annualised(columns, chains["spot"].to_numpy())
    return pd.DataFrame(columns)
