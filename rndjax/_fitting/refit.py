"""A fit's distributions again, from quotes with noise added to the model's prices."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rndjax._engine.batch import Progress, fit_chains, on_devices
from rndjax._engine.devices import find_devices
from rndjax._engine.ladder import Fitted
from rndjax._engine.refit import Solution, refit, strike_starts
from rndjax._fitting.job import Job, prepare
from rndjax._fitting.noise import NOISES, Quotes
from rndjax._fitting.recipe import Recipe
from rndjax._fitting.table import Verdict, judge
from rndjax._screening.chains import KEY
from rndjax._screening.quotes import numbers_of

_TASK = 1 << 19  # the perturbed quotes that a thread holds at a time, unless one chain has more


@dataclass
class Refits:
    """A row for each of the panel's chains.

    Attributes:
        leaves: Those of the distributions, of the shape (chain, draw, ...); NaN without a fit.
    """

    chains: pd.DataFrame
    status: np.ndarray
    leaves: list[np.ndarray]


@dataclass
class _Perturber:
    job: Job
    fitted: Fitted
    verdict: Verdict
    noise: str
    draws: int
    seed: int

    def __post_init__(self) -> None:
        job, panel = self.job, self.job.panel
        self.tick = panel.tick()[job.quotes]
        spread = numbers_of(panel.frame, "ask") - numbers_of(panel.frame, "bid")
        self.spread = spread[panel.row[job.quotes]]
        self.error = job.chains.price - self.verdict.fitted
        self.at_model = job.chains._replace(price=self.verdict.fitted)
        self.names = panel.chains["underlying"].to_numpy(object)[job.rows]
        self.days = panel.chains[KEY[1:]].to_numpy("datetime64[D]")[job.rows].view(np.uint64)

    def status(self) -> np.ndarray:
        """The fit's, or why the noise is unknown."""
        if self.noise == "errors":
            return self.verdict.status
        known = self.tick > 0 if self.noise == "tick" else self.spread >= 0
        unknown = ~np.logical_or.reduceat(known, self.job.chains.offsets[:-1])
        failed = unknown & (self.verdict.status == "ok")
        return np.where(failed, f"no_{self.noise}", self.verdict.status)

    def _noise(self, chain: int, parameters: int) -> np.ndarray:
        chains = self.job.chains
        own, starts = slice(*chains.offsets[chain : chain + 2]), strike_starts(chains, chain)
        quotes = Quotes(
            self.error[own],
            self.tick[own],
            self.spread[own],
            np.repeat(np.arange(len(starts)), np.diff(starts, append=own.stop - own.start)),
            chains.sign[own] * (chains.forward[chain] - chains.strike[own]) > 0,
            parameters,
        )
        name = zlib.crc32(self.names[chain].encode(errors="replace"))
        random = np.random.default_rng([self.seed, name, *self.days[chain].tolist()])
        return NOISES[self.noise](random, self.draws, quotes)

    def tasks(self, wanted: np.ndarray) -> Iterator[np.ndarray]:
        """Groups of chains that have one model."""
        for model in np.unique(self.verdict.choice[wanted]):
            chains = np.flatnonzero(wanted & (self.verdict.choice == model))
            work = np.diff(self.job.chains.offsets)[chains].cumsum() * self.draws // _TASK
            yield from np.split(chains, np.flatnonzero(np.diff(work)) + 1)

    def refit(self, device: Any, chains: np.ndarray) -> list[np.ndarray]:
        plan, model = self.job.recipe.plan(), self.verdict.choice[chains[0]]
        problem, theta = plan.problems[model], self.fitted.outcomes[model].theta
        solution = Solution(
            self.at_model.take(chains)[0], theta[chains], self.fitted.settings[chains]
        )
        with np.errstate(all="ignore"):
            noise = [self._noise(chain, problem.shape_parameters) for chain in chains]
            return refit(device, plan, problem, solution, noise)


def _widened(leaves: list[np.ndarray], like: list[np.ndarray]) -> list[np.ndarray]:
    """Give a mixture that `auto` kept small further components, which have no weight."""
    if leaves[0].shape[2:] == like[0].shape[2:]:
        return leaves
    more = (0, 0), (0, 0), (0, like[0].shape[2] - leaves[0].shape[2])
    return [np.pad(leaves[0], more), *(np.pad(leaf, more, "edge") for leaf in leaves[1:])]


def refits(
    quotes: pd.DataFrame,
    recipe: Recipe,
    *,
    noise: str,
    draws: int,
    seed: int,
    device: Any,
    progress: Progress,
) -> Refits:
    """A saved run holds no solver state, so the fit, which is deterministic, is made again."""
    job = prepare(quotes, recipe)
    found = Refits(job.panel.chains[KEY], job.status.copy(), [])
    if not job.chains.size:
        return found
    with np.errstate(all="ignore"):
        fitted = fit_chains(job.chains, recipe.plan(), device=device)
        perturber = _Perturber(job, fitted, judge(job, fitted), noise, draws, seed)
    found.status[job.rows] = status = perturber.status()
    found.leaves = [
        np.full((len(job.status), draws, *leaf.shape[1:]), np.nan)
        for leaf in fitted.outcomes[-1].parameters
    ]
    tasks = list(perturber.tasks(status == "ok"))
    done = len(job.status) - sum(map(len, tasks))
    results = on_devices(perturber.refit, tasks, find_devices(device))
    for chains, leaves in zip(tasks, results, strict=True):
        for whole, part in zip(found.leaves, _widened(leaves, found.leaves), strict=True):
            whole[job.rows[chains]] = part
        done += len(chains)
        progress(done, len(job.status))
    return found
