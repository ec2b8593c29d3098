"""The account of every input row: whether it was used, why not, and the model's price for it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rndjax._engine.batch import price_quotes
from rndjax._engine.exercise import MelickThomas
from rndjax._engine.ladder import Fitted
from rndjax._fitting.job import Job
from rndjax._fitting.table import Verdict
from rndjax._screening.quotes import numbers_of, type_signs


def _reasons(job: Job, verdict: Verdict) -> pd.Series:
    panel, status = job.panel, job.status.copy()
    status[job.rows] = verdict.status
    screened = list(panel.reason.categories)
    names = [*screened, *job.left_out, *np.where(status == "ok", "", status)]
    codes = panel.reason.codes.astype(int)
    codes[panel.row] = len(screened) + len(job.left_out) + panel.chain_of_row[panel.row]
    for code, quotes in enumerate(job.left_out.values(), len(screened)):
        codes[panel.row[quotes]] = code
    return pd.Series(names, dtype="str").array.take(codes)


def _model_prices(job: Job, fitted: Fitted, verdict: Verdict) -> dict[str, np.ndarray]:
    """For every row that names an option of a fitted chain, used or not."""
    frame, chains = job.panel.frame, job.chains
    place = np.full(len(job.status), -1)
    place[job.rows] = np.where(verdict.status == "ok", np.arange(chains.size), -1)
    owner, sign = place[job.panel.chain_of_row], type_signs(frame["type"])
    strike = numbers_of(frame, "strike")
    rows = np.flatnonzero((owner >= 0) & (sign != 0) & (strike > 0))
    rows = rows[np.argsort(owner[rows], kind="stable")]
    bounds = {"lower_bound": 0.0, "upper_bound": 1.0} if job.recipe.exercise == "american" else {}
    columns = {name: np.full(len(frame), np.nan) for name in ("fitted", *bounds)}
    for number, outcome in enumerate(fitted.outcomes):
        some = rows[verdict.choice[owner[rows]] == number]
        chain, problem = owner[some], job.recipe.problem(job.recipe.models[number])
        quotes = (
            fitted.settings,
            np.stack([strike[some] / chains.forward[chain], sign[some]]),
            chain,
        )
        columns["fitted"][some] = price_quotes(problem, outcome.theta, *quotes) * chains.unit[chain]
        for name, weight in bounds.items():
            shape = outcome.theta[:, : problem.rows - problem.exercise.rows]
            theta = np.pad(shape, ((0, 0), (0, MelickThomas.rows)), constant_values=weight)
            bound = replace(problem, exercise=MelickThomas())
            columns[name][some] = price_quotes(bound, theta, *quotes) * chains.unit[chain]
    return columns


def account(job: Job, fitted: Fitted, verdict: Verdict) -> pd.DataFrame:
    frame, reason = job.panel.frame, _reasons(job, verdict)
    used, price = np.asarray(reason == ""), numbers_of(frame, "price")
    columns = _model_prices(job, fitted, verdict)
    if job.recipe.exercise == "tree":
        european = np.full(len(frame), np.nan)
        european[job.panel.row[job.quotes]] = job.chains.price
        # The premium that the tree took off goes back on, to compare like with like.
        columns = {"fitted": columns["fitted"] + price - european, "european_price": european}
    prices = columns.pop("fitted")
    return frame.assign(used=used, reason=reason, fitted=prices, error=price - prices, **columns)
