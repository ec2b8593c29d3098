"""The number of components that each chain's quotes support."""

import numpy as np

from rndjax._engine.ladder import Outcome
from rndjax._fitting.job import Job, determined, distinct_strikes

# Schwarz's penalty, doubled: a component that only sometimes pays its way would come and go.
_STRICTNESS = 2.0
# An error below this share of the forward is no evidence, even where prices lie on no grid.
_NEGLIGIBLE = 1e-6
# Errors beyond rounding run in streaks along the strikes, and Schwarz's penalty lets a component
# chase each day's. There, each one after the second must divide the RMSE by this.
_DECISIVE = 2.5


def choose(job: Job, outcomes: list[Outcome]) -> np.ndarray:
    """The best candidate for each chain: the least ln(MSE + rounding) + 2 k ln(n)/n.

    n counts strikes, since a call and a put at one strike err together. The variance of rounding
    to a tick stops a component from being bought with what is only noise. The penalty rises
    towards `_DECISIVE`'s as the MSE without the component exceeds twice that variance.
    """
    chains = job.chains
    firsts, strikes = chains.offsets[:-1], distinct_strikes(chains)
    weight = np.add.reduceat(chains.weight, firsts)

    def average(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(chains.weight * values, firsts) / weight

    rounding = average(job.panel.tick()[job.quotes] ** 2 / 12) + (_NEGLIGIBLE * chains.forward) ** 2
    errors = [average((chains.price - outcome.fitted) ** 2) for outcome in outcomes]
    scores, penalty, smaller, streaky = [], 0.0, 0, 0.0
    for model, error in zip(job.recipe.models, errors, strict=True):
        problem = job.recipe.problem(model)
        size = problem.degrees_of_freedom
        schwarz = _STRICTNESS * (size - smaller) * np.log(strikes) / strikes
        decisive = 2 * np.log(_DECISIVE) * streaky * (problem.family.simplex > 2)
        penalty, smaller = penalty + np.fmax(schwarz, decisive), size
        streaky = np.maximum(1 - 2 * rounding / error, 0)
        score = np.log(error + rounding) + penalty
        usable = determined(chains, problem) & (strikes > size + 1) & np.isfinite(score)
        scores.append(np.where(usable, score, np.inf))
    return np.argmin(scores, axis=0)
