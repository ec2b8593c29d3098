"""A chunk of chains on a device, and the calls that step its lanes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Device

from rndjax._distributions.arrays import Chains, Limits, Points, Setting, Values, rounded
from rndjax._distributions.family import Starts
from rndjax._distributions.schedule import Round, Stage
from rndjax._estimate.least_squares.accelerator import OnAccelerator, prepare_steps
from rndjax._estimate.least_squares.kernels import PackedPoints
from rndjax._estimate.least_squares.lanes import Lanes
from rndjax._estimate.least_squares.levenberg import LEVENBERG
from rndjax._estimate.least_squares.objective import Problem
from rndjax._estimate.least_squares.search import Found, OnHost, Rounds, most_lanes, search
from rndjax._estimate.least_squares.stepper import Observer, Stepper, prepare_stepping
from rndjax._estimate.least_squares.warm_start import Plan, Solution, solve, vega_weights
from rndjax._runtime.devices import Shape, padded, setting_table, shape_for, shrunk
from rndjax._runtime.fusing import suits_host

NO_WEIGHT = Points(strike=1, log_strike=0, sign=1, price=0, root_weight=0)
# A first-order search has converged if these steps lower its cost by less than `_NO_GAIN`.
_CHECK, _NO_GAIN = Stage(1, np.inf, Round(np.float64, 10, 1e-6)), 0.002


def weighted(chains: Chains, weights: str, black: Any) -> Chains:
    """Give the chains vega weights if those are named, by the scale and centre of `black`."""
    if weights != "vega":
        return chains
    fitted = map(chains.per_quote, (black.scale, black.centre))
    return chains._replace(weight=vega_weights(np.log(chains.scaled_strikes()), *fitted))


def rounds_for(stepper: Stepper, starts: int, observer: Observer | None = None) -> Rounds:
    """Choose the `Rounds` that suit the stepper's device, for a search from so many starts."""
    if stepper.shape.accelerator:
        return OnAccelerator(**vars(stepper), starts=starts, observer=observer)

    def advance(lanes: Lanes, order: Round) -> Lanes:
        if observer:
            observer(stepper, Lanes(lanes.rows.copy()), order)
        return stepper.advance(lanes, order)

    return OnHost(advance)


def prepare_on_cpu(device: Device, shape: Shape, plan: Plan) -> None:
    """Start compiling a CPU's kernels for the steps of a plan."""
    for problem, solver, dtype in plan.kernels():
        prepare_stepping(device, problem, solver, shape, dtype)


class Chunk:
    """The `Searcher` for chains on a device. An `observer` is shown each round before it runs."""

    def __init__(
        self, device: Device, chains: Chains, plan: Plan, observer: Observer | None = None
    ) -> None:
        # A sketch's mixtures can always be fused.
        on_host = bool(plan.sketch) and suits_host(chains.size)
        shape = shape_for(device, chains.most_quotes, on_host=on_host)
        self.device, self.shape = device, shrunk(shape, chains.size, len(chains.strike) + 1)
        self._chains, self._observer = chains, observer
        self._send(*chains._replace(weight=np.ones_like(chains.weight)).points(merge=plan.merge))

    def _sent(self, arrays: Any) -> Any:
        return jax.device_put(arrays, self.device) if self.shape.accelerator else arrays

    def _send(self, points: Points, offsets: np.ndarray) -> None:
        self.points, self._firsts, self.counts = points, offsets[:-1], np.diff(offsets)
        table = np.zeros((self.shape.points, len(points)))
        table[0] = NO_WEIGHT
        np.stack(points, axis=1, out=table[1 : offsets[-1] + 1])
        places = padded(np.stack([self._firsts + 1, self.counts]), self.shape.chains, np.int32)
        self._packed = self._sent(PackedPoints(table, *places))

    def prepare(self, plan: Plan) -> None:
        """Start compiling the plan's slow kernels, so that they compile side by side."""
        if self.shape.accelerator:
            for search_of_one in plan.searches():
                prepare_steps(self.device, self.shape, self.counts, *search_of_one)
        else:
            prepare_on_cpu(self.device, self.shape, plan)

    def largest(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self._firsts)

    def each(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.counts)

    def without_derivatives(self, values: Any) -> Any:
        return values

    def weigh(self, plan: Plan, setting: Setting) -> None:
        self._send(*weighted(self._chains, plan.weights, setting).points(merge=plan.merge))

    def search(
        self, plan: Plan, problem: Problem, setting: Setting, starts: Starts, parent_cost: Values
    ) -> Found:
        settings = self._sent(setting_table(setting, self.shape))
        stepper = Stepper(
            self.device, self.shape, self._packed, self.counts, settings, problem, plan.solver
        )
        rounds = rounds_for(stepper, most_lanes(starts), self._observer)
        found = search(rounds, starts, plan.stages(problem), parent_cost)
        if plan.solver == LEVENBERG or problem not in plan.problems:
            return found
        rounds = rounds_for(replace(stepper, solver=LEVENBERG), 1)
        checked = search(rounds, Starts(found.theta[:, None]), [_CHECK])
        return found._replace(converged=checked.cost > found.cost * (1 - _NO_GAIN))


def searched(
    device: Device, chains: Chains, plan: Plan, observer: Observer | None = None
) -> Solution:
    """Search for the fits of every problem of the plan, on chains that fit in one chunk."""
    given = Setting(chains.unit, chains.forward - chains.unit, rate=chains.rate, tau=chains.tau)
    with jax.enable_x64(True):
        chunk = Chunk(device, chains, plan, observer)
        chunk.prepare(plan)
        return solve(chunk, plan, given, Limits(*map(rounded, chains.limits)))
