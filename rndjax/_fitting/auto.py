"""The number of components that each chain's quotes support."""

import numpy as np

from rndjax._engine.ladder import Outcome
from rndjax._fitting.job import Job, determined, distinct_strikes

# Schwarz's penalty, doubled: a component that only sometimes pays its way would come and go.
_STRICTNESS = 2.0
# An error below this share of the forward is no evidence, even where prices lie on no grid.
_NEGLIGIBLE = 1e-6


def choose(job: Job, outcomes: list[Outcome]) -> np.ndarray:
    """The best candidate for each chain: the least n ln(MSE + rounding) + 2 k ln n.

    n counts strikes, since a call and a put at one strike err together. The variance of rounding
    to a tick stops a component from being bought with what is only noise.
    """
    chains = job.chains
    firsts, strikes = chains.offsets[:-1], distinct_strikes(chains)
    weight = np.add.reduceat(chains.weight, firsts)

    def average(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(chains.weight * values, firsts) / weight

    rounding = average(job.panel.tick()[job.quotes] ** 2 / 12) + (_NEGLIGIBLE * chains.forward) ** 2
    scores = []
    for model, outcome in zip(job.recipe.models, outcomes, strict=True):
        problem = job.recipe.problem(model)
        size, error = problem.degrees_of_freedom, average((chains.price - outcome.fitted) ** 2)
        score = strikes * np.log(error + rounding) + _STRICTNESS * size * np.log(strikes)
        usable = determined(chains, problem) & (strikes > size + 1) & np.isfinite(score)
        scores.append(np.where(usable, score, np.inf))
    return np.argmin(scores, axis=0)
