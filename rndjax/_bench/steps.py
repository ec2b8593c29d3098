"""The engine's steps: how many a fit takes, and how fast they are in each precision."""

from copy import copy
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

from rndjax._api.fit import fit
from rndjax._bench.measure import timed
from rndjax._engine.descent import Solver
from rndjax._engine.lanes import DONE, Chunk, Round
from rndjax._engine.problem import Problem

PRECISIONS = {"float32": np.float32, "float64": np.float64}
_TIMED_STEPS = 10


class Call(NamedTuple):
    """The arguments of one `Chunk.advance`."""

    chunk: Chunk
    problem: Problem
    solver: Solver
    state: np.ndarray
    live: np.ndarray
    order: Round

    def replay(self) -> np.ndarray:
        """The state that the call leaves."""
        state = self.state.copy()
        with jax.enable_x64(True):
            self.chunk.advance(self.problem, self.solver, state, self.live, self.order)
        return state

    @property
    def components(self) -> int:
        return self.problem.family.simplex or 1


def record_calls(quotes: pd.DataFrame, **options: Any) -> list[Call]:
    """Every call for steps that a fit makes."""
    calls, advance = [], Chunk.advance

    def recording(chunk: Chunk, *arguments: Any) -> None:
        calls.append(Call(copy(chunk), *map(copy, arguments)))
        advance(chunk, *arguments)

    with patch.object(Chunk, "advance", recording):
        fit(quotes, **options)
    return calls


def count_terms(call: Call) -> int:
    """The points × components × pricings of a call, without padding or lanes that have converged.

    The kernel does not say when a lane converged. But lanes are deterministic and independent,
    so the call is made again with one step more each time, to see which are still going.
    """
    per_lane = np.minimum(call.chunk.counts, call.order.points) * call.components
    terms, going = 0, call.live
    for steps in range(call.order.steps + 1):  # the start is priced too
        terms += int((going * per_lane).sum())
        state = call._replace(live=going, order=call.order._replace(steps=steps)).replay()
        going = going & (state[DONE] == 0)
    return terms


def terms_by_precision(calls: list[Call]) -> dict[str, int]:
    return {
        name: sum(count_terms(call) for call in calls if call.order.dtype == dtype)
        for name, dtype in PRECISIONS.items()
    }


def terms_per_second(calls: list[Call], repeats: int) -> dict[str, float]:
    """The largest model's widest call, on all points, in each precision, from one thread."""
    widest = max(calls, key=lambda call: (call.components, call.live.sum()))
    rates = {}
    for name, dtype in PRECISIONS.items():
        # No gain is below a negative tolerance, so both precisions take the same steps.
        call = widest._replace(order=Round(dtype, _TIMED_STEPS, -1.0))
        rates[name] = count_terms(call) / timed(call.replay, 3 * repeats)[0]
    return rates
