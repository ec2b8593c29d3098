"""The families of smooth densities, and the estimator that takes the place of least squares."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device

from rndjax._families.smooth import sampling, two_humps
from rndjax._families.smooth.density import Smooth
from rndjax._families.smooth.posterior import Posterior, State
from rndjax._families.smooth.prior import Prior, central_sigma, weights_and_medians
from rndjax._families.smooth.quantile_map import SCORES
from rndjax._families.smooth.residuals import Observed, Priced, Residuals
from rndjax._pricing.distribution import Distribution
from rndjax._runtime.by_chain import by_chain, padded_width
from rndjax._runtime.devices import cores, shape_for, threads
from rndjax._solver.arrays import Chains, Setting, Values, rounded
from rndjax._solver.constraints import Box
from rndjax._solver.estimator import Estimate, Estimator
from rndjax._solver.family import Family
from rndjax._solver.objective import Problem

# Over the squared tick. Rounding alone gives 1/12; more keeps settlement prices from false humps.
_ROUNDING = 0.1
_UNCONVERGED = 4.0  # a gain in χ² that the last step still promised
_DRAWS = 25  # in one call
_FIRST = np.arange(1)  # of the chains
_prepared: set[tuple] = set()
_Fits = tuple[np.ndarray, State, np.ndarray]  # some chains' rows, fits and probabilities


def _fit(problem: Problem, humps: int, quotes: Observed, setting: Setting, *start: Array) -> tuple:
    point, *rest = Posterior(Prior(problem, humps), quotes, setting).most_probable(*start)
    return tuple(point), *rest


def _pair(_: Problem, __: int, quotes: Observed, setting: Setting, weight: Array) -> tuple:
    pair = two_humps.two_lognormals(quotes, setting, weight)
    return pair, *weights_and_medians(pair[2:], setting.scale), setting.scale * jnp.exp(pair[:2])


def _draw(
    problem: Problem, humps: int, quotes: Observed, setting: Setting, reach: Array, *rest: Any
) -> tuple:
    prior = Prior(problem, humps)
    drawn = sampling.draws(Residuals(prior, quotes, setting, prior.frame(reach)), *rest)
    return drawn.shared, drawn.mu, drawn.sigma


def _density(shared: np.ndarray, mu: np.ndarray, sigma: np.ndarray) -> Smooth:
    """Of scaled prices, from those fields of `Priced`."""
    return Smooth.unchecked(shared[..., : mu.shape[-1]], mu, sigma, np.zeros(mu.shape[:-1]))


def _aside(function: Callable[..., Any], *arguments: Any) -> Future:
    quiet = np.errstate(all="ignore")(function)
    return threads("rndjax-smooth", max(cores(), 2)).submit(quiet, *arguments)


def _rows(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def _doubled(density: Smooth) -> Smooth:
    """One hump as two, of which the second has no weight."""
    weights, mu, sigma = (np.concatenate([leaf, leaf], -1) for leaf in jax.tree.leaves(density)[:3])
    return Smooth.unchecked(weights * [1, 0], mu, sigma, density.origin)


def _gathered(states: np.ndarray) -> Iterator[_Fits]:
    """The fits of chains that were fitted before, given each one's group of fits and its row."""
    by_humps: dict[int, list[Any]] = {}
    for position, (fits, row) in enumerate(states):
        for humps, (rows, *fitted) in enumerate(fits):
            for at in np.flatnonzero(rows == row):
                by_humps.setdefault(humps, []).append((position, *_rows(fitted, at)))
    for chains in by_humps.values():
        yield jax.tree.map(lambda *leaves: np.stack(leaves), *chains)


@dataclass
class _Group:
    """Chains that are padded to one width, with a row each."""

    device: Device
    problem: Problem
    chains: Chains
    setting: Setting

    def __post_init__(self) -> None:
        chains, owner = self.chains, self.chains.owners()
        points, offsets = chains.points(merge=self.problem.merges)
        begins = chains.strike_begins() if self.problem.merges else np.ones(len(owner), bool)
        self._point, self._unit = begins.cumsum() - 1, chains.premium_unit[owner]
        counts = np.diff(offsets)[:, None]
        place = np.arange(padded_width(counts.max()))
        self._places = offsets[:-1, None] + np.minimum(place, counts - 1)
        # Whatever the weights' unit, a typical quote's variance is its precision squared.
        typical = np.exp(chains.average(np.log(chains.weight * chains.precision**2)))
        variance = typical[owner] / chains.weight
        time_value = chains.price / self._unit - np.maximum(
            chains.sign * (1 - points.strike[self._point]), 0
        )
        miss = (time_value - points.price[self._point]) * self._unit * self.problem.merges
        pairs = np.diff(chains.offsets) - counts[:, 0]
        # A mid averages the rounding of a bid and of an ask.
        has_spreads = chains.average(chains.precision > chains.tick) > 0
        strike, sign, price = (
            each[self._places] for each in (points.strike, points.sign, points.price)
        )
        used, merged = (place < counts).astype(float), self.merged(variance)
        size = np.log(np.maximum(price - np.maximum(sign * (1 - strike), 0), np.sqrt(merged)))
        self.quotes = Observed(
            strike,
            sign,
            price,
            used,
            merged,
            self.merged(_ROUNDING * chains.tick**2 / np.where(has_spreads, 2, 1)[owner]),
            size - np.average(size, 1, used, keepdims=True),
            pairs.astype(float),
            rounded(np.bincount(owner, miss**2 / variance) / np.maximum(pairs, 1)),
        )

    def merged(self, variance: np.ndarray) -> np.ndarray:
        """The scaled variance of each point, which is a weighted mean of quotes with these."""
        weight = self.chains.weight
        share = weight / np.bincount(self._point, weight)[self._point]
        return rounded(np.bincount(self._point, variance * (share / self._unit) ** 2))[self._places]

    def run(self, function: Any, humps: int, rows: np.ndarray, *arguments: Any) -> Any:
        own = _rows((self.quotes, self.setting), rows)
        return by_chain(self.device, function, self.problem, humps, *own, *arguments)

    def posterior(self, humps: int, rows: np.ndarray) -> Posterior:
        return Posterior(Prior(self.problem, humps), *_rows((self.quotes, self.setting), rows))

    def _fit(self, humps: int, rows: np.ndarray, pair: np.ndarray) -> State:
        posterior = self.posterior(humps, rows)
        start = posterior.prior.start(pair), posterior.first_noise()
        point, *rest = self.run(_fit, humps, rows, *start)
        return State(Priced(*point), *rest)

    def draw(
        self,
        humps: int,
        rows: np.ndarray,
        fit: State,
        variance: np.ndarray,
        taken: np.ndarray,
        normals: np.ndarray,
    ) -> tuple:
        """A call's draws for each of the `normals`, from the fit at that place among `taken`."""
        spread = sampling.approximation(self.posterior(humps, rows), fit, variance)
        arguments = _rows((fit.reach, fit.point, fit.jacobian, *spread), taken)
        return self.run(_draw, humps, rows[taken], *arguments, normals)

    def _try_fit(self, humps: int) -> State:
        return self._fit(humps, _FIRST, np.zeros((1, 4)))

    def _try_draw(self, humps: int) -> None:
        fit = self._try_fit(humps)
        normals = np.zeros((1, _DRAWS, fit.point.theta.shape[1]))
        self.draw(humps, _FIRST, fit, self.quotes.variance[_FIRST], _FIRST, normals)

    def _is_first_to(self, purpose: str) -> bool:
        """Whether to have kernels compile before they are needed, by trying them on one chain."""
        key = self.device, self.problem, self.quotes.used.shape[1], purpose
        # An accelerator's kernels depend on the number of chains, which is not yet known.
        is_first = key not in _prepared and not shape_for(self.device).accelerator
        _prepared.add(key)
        return is_first

    def prepare_draws(self, most_humps: int) -> None:
        if self._is_first_to("draw"):
            for humps in range(most_humps, 0, -1):  # the slower first
                _aside(self._try_draw, humps)

    def fits(self, humps: int) -> Iterator[_Fits]:
        """Those of one hump, and then those of two where they may win.

        Two humps take their probability from one hump, whose own is given as 1.
        """
        if humps > 1 and self._is_first_to("fit"):
            _aside(self._try_fit, 1)
            _aside(self._try_fit, 2)
            _aside(self.run, _pair, 2, _FIRST, self.quotes.used[_FIRST])
        rows = np.arange(self.chains.size)
        one = self._fit(1, rows, np.zeros((len(rows), 4)))
        yield rows, one, np.ones(len(rows))
        if humps == 1:
            return
        # Each quote's weight, had its error not grown with its price.
        weight = self.quotes.used / self.posterior(1, rows).variances(one.noise * [1, 0])[0]
        pair, *lognormals = self.run(_pair, 2, rows, weight)
        some = np.flatnonzero(two_humps.may_win(self.quotes, weight, *lognormals))
        if not len(some):
            return
        two = self._fit(2, some, pair[some])
        odds = two.log_evidence - np.nan_to_num(one.log_evidence[some], nan=-np.inf)
        odds -= two_humps.handicap(
            two.point.shared[:, :2], two.point.mu, central_sigma(two.point.sigma)
        )
        # The evidence is an approximation, so it is believed only by half.
        yield some, two, 1 - 1 / (1 + np.exp(np.nan_to_num(odds, nan=-np.inf) / 2))


@dataclass(frozen=True)
class _Bayesian(Estimator):
    humps: int

    def _groups(
        self, device: Device, problem: Problem, chains: Chains, setting: Setting
    ) -> list[tuple[np.ndarray, _Group]]:
        counts = chains.distinct_strikes() if problem.merges else np.diff(chains.offsets)
        widths, groups = padded_width(counts), []
        for rows in (np.flatnonzero(widths == width) for width in np.unique(widths)):
            own = Setting(*(np.asarray(field, float)[rows] for field in setting)).scaled
            own = Setting(*np.broadcast_arrays(*own))
            groups.append((rows, _Group(device, problem, chains.take(rows)[0], own)))
        return groups

    def _widened(self, density: Smooth) -> Smooth:
        return _doubled(density) if density.mu.shape[-1] < self.humps else density

    def estimate(
        self, device: Device, problem: Problem, chains: Chains, setting: Setting
    ) -> Estimate:
        size, states = problem.shape.size, np.empty(chains.size, object)
        theta, converged = (
            np.empty((problem.feasible.size, chains.size)),
            np.empty(chains.size, bool),
        )
        for own, group in self._groups(device, problem, chains, setting):
            fits = list(group.fits(self.humps))
            for row, chain in enumerate(own):
                states[chain] = fits, row
            for humps, (rows, fit, chance) in enumerate(fits, 1):
                won = chance > 0.5
                rows, point = rows[won], _rows(fit.point, won)
                weights, mu, sigma, _ = jax.tree.leaves(self._widened(_density(*point[2:])))
                mean, *exercise = point.shared.T[humps:]
                values = np.vstack([weights[:, 0], mu[:, 0] - mu[:, -1], np.log(sigma).T])[-size:]
                shares = np.clip(problem.shape.shares(values), 0, 1)[:, None]
                theta[:, own[rows]] = problem.complete(
                    shares, mean, exercise, _rows(group.setting, rows)
                )[:, 0]
                converged[own[rows]] = fit.gain[won] < _UNCONVERGED
        return Estimate(theta, converged, states)

    def draws(
        self,
        device: Device,
        problem: Problem,
        chains: Chains,
        setting: Setting,
        states: np.ndarray | None,
        variance: np.ndarray,
        randoms: Sequence[np.random.Generator],
        count: int,
    ) -> list[np.ndarray]:
        shape, calls = (chains.size, count, self.humps), -(-count // _DRAWS)
        leaves = [
            np.empty(shape),
            np.empty(shape),
            np.empty((*shape[:2], self.humps * len(SCORES))),
        ]
        # A chain's draws have one hump or two in proportion to the probability of each.
        place = (np.arange(count) + 0.5) / count
        for own, group in self._groups(device, problem, chains, setting):
            stated = group.merged(variance[chains.take(own)[1]])
            started = []
            group.prepare_draws(self.humps)
            fits = group.fits(self.humps) if states is None else _gathered(states[own])
            for humps, (rows, fit, chance) in enumerate(fits, 1):
                wanted = place < chance[:, None]
                size = fit.point.theta.shape[1]
                normals = np.stack(
                    [randoms[row].standard_normal((calls, _DRAWS, size)) for row in own[rows]]
                )
                chain, draw = np.nonzero(wanted)
                if not len(chain):
                    continue
                taken, call = np.nonzero(wanted[:, ::_DRAWS])
                # It is not awaited, so that it runs while two humps are fitted.
                drawn = _aside(
                    group.draw, humps, rows, fit, stated[rows], taken, normals[taken, call]
                )
                source = np.searchsorted(taken, chain) + draw // _DRAWS, draw % _DRAWS
                started.append((drawn, source, (own[rows[chain]], draw)))
            for drawn, source, target in started:
                density = self._widened(_density(*drawn.result()))
                for whole, part in zip(leaves, jax.tree.leaves(density)[:3], strict=True):
                    whole[target] = part[source]
        leaves[1] += np.log(chains.unit)[:, None, None]
        return [*leaves, np.broadcast_to(setting.origin[:, None], shape[:2])]


class SmoothFamily(Family):
    """One smooth hump; or with `humps=2`, one or two, as the evidence of each chain has it.

    Its parameters are the first hump's weight and the gap between the log medians, if there are two
    humps, and then the logarithms of the splines' coefficients. No bound ever holds one.
    """

    scaling = "either"

    def __init__(self, humps: int) -> None:
        self.humps, self.estimator = humps, _Bayesian(humps)
        self.name = "smooth" if humps == 1 else f"smooth{humps}"
        pair = (Box("weight"), Box("gap", -512, 512)) if humps > 1 else ()
        self.constraints = *pair, *[Box("log sigma", -24, 8)] * (humps * len(SCORES))

    def distribution(self, theta: Array, mean: Array, setting: Setting) -> Smooth:
        sigma = jnp.exp(jnp.moveaxis(theta[-self.humps * len(SCORES) :], 0, -1))
        if self.humps == 1:
            weights, mu = jnp.ones_like(sigma[..., :1]), jnp.zeros_like(sigma[..., :1])
        else:
            weights, mu = (
                jnp.stack([theta[0], 1 - theta[0]], -1),
                jnp.stack([theta[1], 0 * theta[1]], -1),
            )
        return Smooth.unchecked(weights, mu, sigma, setting.origin + 0 * mean).with_mean(mean)

    def at_bound(self, theta: Values, mean: Values, setting: Setting) -> dict[str, Values]:
        return {}

    def columns(self, distribution: Distribution) -> dict[str, np.ndarray]:
        weights, mu, sigma, origin = jax.tree.leaves(distribution)
        humps = range(1, self.humps + 1)
        names = [f"{name}_{hump}" for name in ("weight", "mu") for hump in humps]
        names += [f"sigma_{hump}_{place}" for hump in humps for place in range(1, len(SCORES) + 1)]
        return dict(zip(names, np.hstack([weights, mu, sigma]).T, strict=True)) | {"origin": origin}
