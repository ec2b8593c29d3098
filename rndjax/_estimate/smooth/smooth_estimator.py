"""The smooth density as an estimator: from chains to columns of the table, and on to draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from jax import Array, Device

from rndjax._distributions.arrays import Chains, Setting, Values
from rndjax._distributions.exercise.style import EUROPEAN, Exercise
from rndjax._distributions.families.lognormal import Black, Lognormals
from rndjax._distributions.families.mixture_starts import Components
from rndjax._distributions.families.quantile_map import SCORES
from rndjax._distributions.families.smooth import Smooth
from rndjax._estimate.estimator import (
    MOMENTS,
    POSTERIOR,
    Columns,
    Estimate,
    Options,
    Sampling,
    TracedChain,
    packed,
    unpacked,
)
from rndjax._estimate.least_squares.chunk import prepare_on_cpu, searched, weighted
from rndjax._estimate.least_squares.objective import Problem
from rndjax._estimate.least_squares.warm_start import Plan
from rndjax._estimate.smooth import humps, pricing, sampling
from rndjax._estimate.smooth.humps import in_price, probing, with_humps
from rndjax._estimate.smooth.observations import Observations
from rndjax._estimate.smooth.panel_search import Group, PanelSearch
from rndjax._estimate.smooth.peaks import prepare_search
from rndjax._estimate.smooth.posterior import Posteriors
from rndjax._estimate.smooth.prior import NOISE, STREAK, STREAK_TERMS, Lent, Prior
from rndjax._estimate.smooth.traced_density import traced_density
from rndjax._runtime.by_chain import by_chain, joined_rows, rows_of
from rndjax._runtime.devices import shape_for

_SIGMA = "_sigma"  # the column of the splines' coefficients
_RATE_GAP = 0.01  # a smaller correction is no more than lenders' rates differ by
_NEEDLE = 2.7  # a highest density times the sd that no market has: seven times a normal's
_MANY = 100  # among so many chains, some are nearly always worth a fit of two humps


class SmoothFits(NamedTuple):
    """The fits of a chunk's chains, which have their final weights, before they become columns."""

    chains: Chains
    black: Setting
    has_volatility: np.ndarray
    search: PanelSearch
    groups: list[Group]


@dataclass(frozen=True)
class SmoothEstimator:
    """A density of no fixed shape, with up to so many `humps`.

    Attributes:
        mean, weights: As a least-squares `Problem` and `Plan` have them.
    """

    humps: int
    exercise: Exercise = EUROPEAN
    mean: str = "forward"
    weights: str = "given"
    version = 2
    starts = Lognormals(3).start_count

    @property
    def scaling(self) -> Literal["either"]:
        return "either"

    @property
    def name(self) -> str:
        return "smooth" if self.humps == 1 else f"smooth{self.humps}"

    @property
    def names(self) -> list[str]:
        return [self.name]

    def _numbered(self, name: str) -> list[str]:
        return [f"{name}_{hump + 1}" for hump in range(self.humps)]

    @property
    def parameters(self) -> list[str]:
        return self._own_parameters

    @property
    def _own_parameters(self) -> list[str]:
        places = *self._numbered("weight"), *self._numbered("mu"), "origin"
        return ["humps", "effective_parameters", *places, *self.exercise.weights, _SIGMA, POSTERIOR]

    def blocks(self, chains: Chains) -> np.ndarray:
        return np.arange(chains.size)

    def is_determined(self, quotes: Values, strikes: Values) -> Values:
        return (quotes >= 3) & (strikes >= 2)

    def plan(self, components: int = 1) -> Plan:
        """The plan of the Black fit that gives each chain its scale, and of mixtures after it."""
        base = Problem(Black(), mean=self.mean)
        mixtures = tuple(replace(base, family=Lognormals(n)) for n in range(2, components + 1))
        weights = self.weights if mixtures else "equal"
        return Plan(
            base, mixtures, starts=humps.PROBE_STARTS, weights=weights, sketch=humps.PROBE_STAGES
        )

    def _mixtures(
        self, device: Device, chains: Chains, rows: np.ndarray, most: int
    ) -> list[Components]:
        own, plan = chains.take(rows)[0], self.plan(most)
        return searched(device, own._replace(limits=probing(own.limits)), plan).terms(plan)

    def _observations(self, chains: Chains, stated: np.ndarray | None = None) -> Observations:
        has_parity = self.exercise == EUROPEAN and self.mean == "forward"
        return Observations.of(chains, has_parity & ~chains.is_unchecked, stated)

    def estimate(self, device: Device, chains: Chains) -> Estimate:
        return self.described(device, self.alone(device, chains))

    def _prepare(self, device: Device, chains: Chains, prior: Prior) -> None:
        """Start compiling the search for so many humps, and what is likely to be needed after it.

        The slowest to compile go first, so that the others are traced meanwhile.
        """
        if (shape := shape_for(device, chains.most_quotes)).accelerator:
            return
        prepare_search(device, prior)
        if prior.humps == 1 and chains.size >= _MANY and self.humps > 1:
            prepare_search(device, replace(prior, humps=2))
            prepare_on_cpu(device, shape, self.plan(min(self.humps, humps.ALWAYS_SOUGHT)))
        if prior.humps >= humps.ALWAYS_SOUGHT:
            prepare_on_cpu(device, shape, self.plan(min(self.humps, prior.humps + 1)))
        if prior.humps != 2:  # two are often tried, and seldom chosen
            pricing.prepare_pricing(device, prior)

    @np.errstate(all="ignore")  # a chain that fails gets a status
    def alone(self, device: Device, chains: Chains) -> SmoothFits:
        """Fit each chain of a chunk to its own quotes."""
        prepare = partial(self._prepare, device, chains)
        prepare(Prior(1, self.exercise))
        _, black, has_volatility, _ = searched(device, chains, self.plan())
        final = weighted(chains, self.weights, black)
        observations = self._observations(final)
        known = observations.known(final, black.scale, black.centre, self.mean)
        search = PanelSearch(device, observations, known, chains.unit)
        mixtures = partial(self._mixtures, device, chains)
        found = search.most_probable(Prior(self.humps, self.exercise), mixtures, prepare)
        groups = [search.settled(*each, chains.is_unchecked) for each in found]
        return SmoothFits(final, black, has_volatility, search, groups)

    @np.errstate(all="ignore")
    def described(self, device: Device, fits: SmoothFits) -> Estimate:
        """Turn fits into columns of the table, flags and prices."""
        taken = [fits.chains.take(group.rows) for group in fits.groups]
        parts = [
            self._results(device, own, group)
            for (own, _), group in zip(taken, fits.groups, strict=True)
        ]
        columns, flags, prices = joined_rows(parts)
        columns, flags = rows_of(
            (columns, flags), np.argsort(np.concatenate([group.rows for group in fits.groups]))
        )
        status = np.where(fits.has_volatility, columns.pop("status"), "no_volatility")
        prices = prices[np.argsort(np.concatenate([quotes for _, quotes in taken]))]
        return Estimate(
            status, columns, flags, prices, fits.chains.weight, fits.black.scale, fits.black.centre
        )

    def _results(
        self, device: Device, chains: Chains, group: Group
    ) -> tuple[dict, dict, np.ndarray]:
        """The columns, the flags and the prices of the chains that have one number of humps."""
        prior, fitted, origin = group.prior, group.fitted, chains.forward - chains.unit
        (weights, mu, sigma), theta, wrong = (
            fitted.density,
            fitted.posteriors.theta,
            fitted.corrected,
        )
        density = in_price(weights, mu, sigma, chains.unit, origin)
        rate = chains.rate - wrong[:, 1] * theta[:, STREAK_TERMS] / chains.tau
        exercise = 1 / (1 + np.exp(-theta[:, STREAK_TERMS + 1 : prior.mean_at]))
        options = Options(chains.owners(), chains.strike, chains.sign)
        found = pricing.describe(device, prior, density, np.c_[rate, chains.tau], exercise, options)
        whole = with_humps(density, self.humps)
        values = [
            np.full(chains.size, float(prior.humps)),
            fitted.freedom,
            *np.hstack([whole.weights, whole.mu, origin[:, None], exercise]).T,
            packed(np.asarray(density.sigma)),
            fitted.posteriors.to_bytes(prior),
        ]
        columns = dict(
            zip((*self._own_parameters, *MOMENTS), (*values, *found.moments.T), strict=True)
        )
        sound = found.finite & np.isfinite(fitted.posteriors.factor.sum((1, 2)))
        columns |= {
            "status": np.where(sound, "ok", "not_finite"),
            "model": np.full(chains.size, self.name),
            "bound": np.full(chains.size, ""),
            "forward": np.where(wrong[:, 0], columns["mean"], chains.forward),
            "rate": rate,
        }
        flags = {
            "forward_contradicts_parity": wrong[:, 0],
            "rate_contradicts_parity": abs(rate - chains.rate) > _RATE_GAP,
            "not_converged": ~fitted.converged,
            "implausible_shape": found.peak > _NEEDLE,
        }
        return columns, flags, found.prices

    def calibrated(self, chain: TracedChain) -> tuple[Smooth, Array]:
        return traced_density(self.humps, self.plan, chain)

    def distribution(self, columns: Columns) -> Smooth:
        """Runs of format 2 hold the splines in plain columns, and may have fewer humps."""
        origin = np.asarray(columns["origin"], float)

        def stacked(names: list[str]) -> np.ndarray:
            return np.array([columns.get(name, np.nan * origin) for name in names], float).T

        weights, mu = stacked(self._numbered("weight")), stacked(self._numbered("mu"))
        sigma = np.full((len(origin), self.humps, len(SCORES)), np.nan)
        for hump, name in enumerate(self._numbered("sigma")) if "sigma_1_1" in columns else ():
            sigma[:, hump] = stacked([f"{name}_{place + 1}" for place in range(len(SCORES))])
        absent = np.isnan(weights)
        weights, mu = np.where(absent, 0 * weights[:, :1], weights), np.where(absent, mu[:, :1], mu)
        sigma = np.where(absent[..., None], sigma[:, :1], sigma)
        for prior, rows in self._by_humps(columns):
            own = unpacked(columns[_SIGMA][rows]).reshape(len(rows), prior.humps, -1)
            sigma[rows], sigma[rows, : prior.humps] = own[:, :1], own
        most = 1 + np.flatnonzero((weights > 0).any(0)).max(initial=0)
        splines = sigma[:, :most].reshape(len(origin), most * len(SCORES))
        return Smooth.unchecked(weights[:, :most], mu[:, :most], splines, origin)

    def _by_humps(self, columns: Columns) -> Iterator[tuple[Prior, np.ndarray]]:
        humps = np.asarray(columns.get("humps", []), float)
        for count in np.unique(humps[humps > 0]):
            yield Prior(int(count), self.exercise), np.flatnonzero(humps == count)

    def annual_columns(self, columns: Columns, spot: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def parameter_counts(self, columns: Columns) -> np.ndarray:
        unknown = np.full(len(columns["origin"]), np.nan)
        return np.asarray(columns.get("effective_parameters", unknown), float)

    def prices(self, device: Device, columns: Columns, options: Options) -> dict[str, np.ndarray]:
        brackets = {"fitted": None} | self.exercise.brackets()
        found = {name: np.full(len(options.chain), np.nan) for name in brackets}
        for prior, rows in self._by_humps(columns):
            own, chosen = rows_of(dict(columns), rows), np.isin(options.chain, rows)
            some = rows_of(options, chosen)
            some = some._replace(chain=np.searchsorted(rows, some.chain))
            fitted = np.reshape([own[name] for name in self.exercise.weights], (-1, len(rows))).T
            density, carry = self.distribution(own), np.c_[own["rate"], own["tau"]]
            for name, weight in brackets.items():
                exercise = fitted if weight is None else np.full_like(fitted, weight)
                described = pricing.describe(device, prior, density, carry, exercise, some)
                found[name][chosen] = described.prices
        return found

    def needs_quotes(self, noise: str) -> bool:
        return noise != "errors"

    def rejected(self, device: Device, columns: Columns, chains: Chains) -> np.ndarray:
        return np.zeros(chains.size, bool)  # the draws vary the shape too

    def _under_stated_noise(
        self, device: Device, prior: Prior, stored: Posteriors, chains: Chains, noise: str
    ) -> Posteriors:
        """The posteriors, had every error been uniform over the tick or the spread."""
        known, scales = stored.known, stored.scales.copy()
        final = weighted(chains, self.weights, known)
        observations = self._observations(final, chains.noise_width(noise) ** 2 / 12)
        scales[:, [NOISE, STREAK]] = -60
        search, rows = PanelSearch(device, observations, known, stored.unit), np.arange(chains.size)
        held = Lent.nothing(rows.shape)._replace(free=np.zeros((chains.size, 5)))
        found = search.peaks(prior, rows, stored.theta, scales, steps=1, lent=held)
        return stored._replace(factor=found.factor)

    def _normals(
        self, prior: Prior, columns: Columns, root: np.ndarray, request: Sampling, count: int
    ) -> np.ndarray:
        """The standard normal numbers behind so many draws, of the shape (chain, draw, number)."""
        size = count, sampling.OPEN_TAILS + root.shape[1]
        return np.stack([random.standard_normal(size) for random in request.randoms])

    @np.errstate(all="ignore")
    def draws(self, device: Device, columns: Columns, request: Sampling) -> Smooth:
        groups, parts = list(self._by_humps(columns)), []
        calls = -(-request.draws // sampling.DRAWS)
        for prior, rows in groups:
            own = rows_of(dict(columns), rows)
            posteriors = Posteriors.from_bytes(prior, own[POSTERIOR])
            if (part := request.of_rows(rows)).chains:
                posteriors = self._under_stated_noise(
                    device, prior, posteriors, part.chains, request.noise
                )
            arguments = posteriors.for_draws(prior)
            normals = self._normals(prior, own, arguments[3], part, calls * sampling.DRAWS)
            by_call = rows_of(arguments, np.repeat(np.arange(len(rows)), calls))
            normals = normals.reshape(-1, sampling.DRAWS, normals.shape[-1])
            _, weights, mu, sigma = (
                leaf.reshape(len(rows), -1, *leaf.shape[2:])[:, : request.draws]
                for leaf in by_chain(device, sampling.draws, prior, *by_call, normals)
            )
            origin = np.asarray(own["origin"], float)[:, None]
            density = in_price(weights, mu, sigma, posteriors.unit[:, None], origin)
            parts.append(with_humps(density, groups[-1][0].humps))
        order = np.argsort(np.concatenate([rows for _, rows in groups]))
        return rows_of(joined_rows(parts), order) if len(parts) > 1 else parts[0]
