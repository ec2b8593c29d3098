"""Least squares as an estimator: from chains to columns of the table, and on to draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import jax
import numpy as np
from jax import Array, Device

from rndjax._distributions.arrays import Chains, Setting, Values
from rndjax._distributions.distribution import Distribution
from rndjax._distributions.exercise.style import Exercise
from rndjax._distributions.family import Selection
from rndjax._estimate.estimator import (
    MOMENTS,
    POSTERIOR,
    Columns,
    Estimate,
    Options,
    Sampling,
    TracedChain,
    names_raised,
    packed,
    unpacked,
)
from rndjax._estimate.least_squares.chunk import Observer, searched, weighted
from rndjax._estimate.least_squares.description import describe, prepare_describing
from rndjax._estimate.least_squares.draws import refit
from rndjax._estimate.least_squares.noise import PERTURBATIONS, PricingErrors, streaky
from rndjax._estimate.least_squares.objective import Problem, empty_batch
from rndjax._estimate.least_squares.traced_chain import traced_solution
from rndjax._estimate.least_squares.warm_start import Plan
from rndjax._runtime.by_chain import Ragged, joined_rows, rows_of

_EXACT = 1e-10  # how near to the forward a scaled mean must be
_SETTING = len(Setting._fields)


@dataclass(frozen=True)
class LeastSquares:
    """The best fit of a family, or of the candidate that a `selection` chooses for each chain.

    A chain's posterior is its `Setting` and then its parameters, from which refits to perturbed
    quotes start. Any `observer` is shown each round of the search before it is run.
    """

    plan: Plan
    style: Exercise
    selection: Selection | None = None
    observer: Observer | None = None
    version = 1

    @property
    def _largest(self) -> Problem:
        """The problem whose family can hold the fit of any other."""
        return self.plan.problems[-1]

    @property
    def scaling(self) -> Literal["ratio", "difference"]:
        return self._largest.family.scaling

    @property
    def names(self) -> list[str]:
        return [problem.family.name for problem in self.plan.problems]

    @property
    def _own_parameters(self) -> list[str]:
        return list(self._largest.family.columns(empty_batch(self._largest)))

    @property
    def parameters(self) -> list[str]:
        return [*self._own_parameters, *self._largest.exercise.weights, POSTERIOR]

    @property
    def starts(self) -> int:
        return max(map(self.plan.start_count, self.plan.sequence))

    def blocks(self, chains: Chains) -> np.ndarray:
        return np.arange(chains.size)

    def is_determined(self, quotes: Values, strikes: Values) -> Values:
        return self.plan.problems[0].is_determined(quotes, strikes)

    def _as_batch(self, problem: Problem, leaves: list[np.ndarray]) -> Distribution:
        batch = jax.tree.unflatten(jax.tree.structure(empty_batch(problem)), leaves)
        return self._largest.family.widened(batch)

    @np.errstate(all="ignore")  # a chain that fails gets a status
    def estimate(self, device: Device, chains: Chains) -> Estimate:
        for problem in self.plan.problems:  # these compile while the search is traced
            prepare_describing(device, problem)
        found, setting, has_volatility, has_room = searched(
            device, chains, self.plan, self.observer
        )
        settings = np.transpose(setting)
        quotes = Ragged((chains.scaled_strikes(), chains.sign), np.diff(chains.offsets))
        candidates, prices = [], []
        for problem, (theta, _, converged) in zip(self.plan.problems, found, strict=True):
            described = describe(device, problem, theta.T, settings, quotes)
            own = self._largest.family.columns(self._as_batch(problem, described.parameters))
            own |= dict.fromkeys(self._largest.exercise.weights, np.full(chains.size, np.nan))
            own |= zip(problem.exercise.weights, problem.exercise_weights(theta), strict=True)
            own |= zip(MOMENTS, described.moments.T, strict=True)
            held = problem.at_bound(theta, problem.setting(setting))
            own["bound"] = names_raised(held or {"": converged}, ", ")
            own["model"] = np.full(chains.size, problem.family.name)
            own[POSTERIOR] = packed(np.hstack([settings, theta.T]))
            candidates.append((own, converged, described.finite))
            prices.append(described.prices * chains.per_quote(chains.premium_unit))
        (columns, converged, sound), price = candidates[0], prices[0]
        if self.selection:
            choice = self.selection.choose(chains, list(self.plan.problems), prices)
            price, rows = np.choose(chains.per_quote(choice), prices), np.arange(chains.size)
            columns, converged, sound = jax.tree.map(
                lambda *leaves: np.stack(leaves)[choice, rows], *candidates
            )
        sound = sound & np.isfinite(chains.average(price**2))
        if not self._largest.free_mean:
            sound &= np.abs(columns["mean"] - chains.forward) < _EXACT * chains.unit
        failures = {
            "no_volatility": ~has_volatility,
            "bounds_exclude_forward": ~has_room,
            "not_finite": ~sound,
        }
        return Estimate(
            np.select(list(failures.values()), list(failures), "ok"),
            columns | {"forward": chains.forward, "rate": chains.rate},
            {"at_bound": columns["bound"] != "", "not_converged": ~converged},
            price,
            weighted(chains, self.plan.weights, setting).weight,
            setting.scale,
            setting.centre,
        )

    def calibrated(self, chain: TracedChain) -> tuple[Distribution, Array]:
        (found,), setting, has_volatility, has_room = traced_solution(self.plan, chain)
        sound = has_volatility & has_room & (found.cost < np.inf)
        return self._largest.distribution(found.theta, setting)[0], sound[0]

    def distribution(self, columns: Columns) -> Distribution:
        own = {name: np.asarray(columns[name], float) for name in self._own_parameters}
        return self._largest.family.from_columns(own, empty_batch(self._largest))

    def annual_columns(self, columns: Columns, spot: np.ndarray) -> dict[str, np.ndarray]:
        return self._largest.family.annual_columns(columns, spot)

    def parameter_counts(self, columns: Columns) -> np.ndarray:
        counts = [problem.degrees_of_freedom for problem in self.plan.problems]
        return np.select([columns["model"] == name for name in self.names], counts, np.nan)

    def _by_problem(self, columns: Columns) -> Iterator[tuple[Any, ...]]:
        """Each problem that some chains have, with their positions, parameters and settings."""
        for problem in self.plan.problems:
            if len(rows := np.flatnonzero(columns["model"] == problem.family.name)):
                stored = unpacked(columns[POSTERIOR][rows])
                yield problem, rows, stored[:, _SETTING:], stored[:, :_SETTING]

    @np.errstate(all="ignore")
    def prices(self, device: Device, columns: Columns, options: Options) -> dict[str, np.ndarray]:
        brackets = self.style.brackets()
        found = {name: np.full(len(options.chain), np.nan) for name in ("fitted", *brackets)}
        for problem, rows, theta, settings in self._by_problem(columns):
            chosen = np.isin(options.chain, rows)
            owner = np.searchsorted(rows, options.chain[chosen])
            setting = Setting(*settings.T)
            strike = (options.strike[chosen] - setting.origin[owner]) / setting.unit[owner]
            quotes = Ragged((strike, options.sign[chosen]), np.bincount(owner, minlength=len(rows)))
            unit = (setting.unit * np.exp(-setting.rate * setting.tau))[owner]
            variants = {"fitted": (problem, theta)}
            for name, weight in brackets.items():
                shape = theta[:, : problem.shape.size + problem.free_mean]
                padded = np.pad(
                    shape, ((0, 0), (0, len(self.style.weights))), constant_values=weight
                )
                variants[name] = replace(problem, exercise=self.style), padded
            for name, variant in variants.items():
                found[name][chosen] = unit * describe(device, *variant, settings, quotes).prices
        return found

    def needs_quotes(self, noise: str) -> bool:
        return True

    def _fitted_prices(self, device: Device, columns: Columns, chains: Chains) -> np.ndarray:
        options = Options(chains.owners(), chains.strike, chains.sign)
        return replace(self, style=Exercise()).prices(device, columns, options)["fitted"]

    def rejected(self, device: Device, columns: Columns, chains: Chains) -> np.ndarray:
        return streaky(chains, self._fitted_prices(device, columns, chains))

    @np.errstate(all="ignore")
    def draws(self, device: Device, columns: Columns, request: Sampling) -> Distribution:
        chains = request.chains
        assert chains
        prices, parts, positions = self._fitted_prices(device, columns, chains), [], []
        for problem, rows, theta, settings in self._by_problem(columns):
            noise = [
                PERTURBATIONS[request.noise](
                    request.randoms[row],
                    request.draws,
                    PricingErrors.of(chains, prices, row, problem.shape.degrees_of_freedom),
                )
                for row in rows
            ]
            at_model = chains._replace(price=prices).take(rows)[0]
            leaves = refit(device, self.plan, problem, at_model, theta, settings, noise)
            parts.append(self._as_batch(problem, leaves))
            positions.append(rows)
        whole = joined_rows(parts)
        return rows_of(whole, np.argsort(np.concatenate(positions)))
