"""Mixtures of lognormal distributions, and their families. One component is Black's model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import ndtri
from jaxtyping import Float

from rndjax._distributions.arrays import Points, Setting, Values, namespace, total
from rndjax._distributions.checks import Numbers, as_floats, finite, not_negative, positive, refuse
from rndjax._distributions.constraints import Box, Simplex, at_ends
from rndjax._distributions.distribution import (
    Distribution,
    End,
    Interpolation,
    Nodes,
)
from rndjax._distributions.exercise.style import Exercise
from rndjax._distributions.exercise.whaley import BaroneAdesiWhaley
from rndjax._distributions.families import mixture_starts
from rndjax._distributions.families.mixture_starts import Components
from rndjax._distributions.family import Family, Starts, WarmStart
from rndjax._distributions.pricers.black import (
    above_zero,
    black_terms,
    black_value,
    log_price,
    normal_cdf,
    normal_pdf,
    square_root,
)
from rndjax._distributions.quadrature import NORMAL_REACH, Moments, moments_of_normals, pooled, rule
from rndjax._distributions.roots import increasing_root
from rndjax._distributions.schedule import ALL_POINTS, Effort, Round, Stage

# Admits weights that were printed to five decimals.
_WEIGHT_TOLERANCE = 3e-5
# The narrowest component that a search over float64 log prices can still see the slope of.
_RESOLVED_SIGMA = 1e-13
# Keeps the mean of a component that has no weight from being 0/0.
_FLOOR = 1e-15
# A component with less of both the probability and the variance fits noise: its bounds are no news.
_SLIGHT = 0.05


def checked_weights(weights: Array) -> Array:
    whole = weights.sum(-1, keepdims=True)
    whole = refuse(
        whole,
        jnp.abs(whole - 1) > _WEIGHT_TOLERANCE,
        "the weights sum to {}: make them sum to 1 along the last axis",
    )
    return jnp.where(jnp.isnan(whole), jnp.nan, not_negative("a weight", weights))


@dataclass(frozen=True, eq=False, init=False)
class Mixture(Distribution):
    """With probability weights[i], ln S is normal with mean mu[i] and deviation sigma[i].

    Components lie on the last axis. `sigma` is total, not annual. Component i has the mean
    fᵢ = exp(μᵢ + σᵢ²/2), and an option is worth Σ wᵢ Black(fᵢ, strike, σᵢ).
    """

    weights: Float[Array, "*batch components"]
    mu: Float[Array, "*batch components"]
    sigma: Float[Array, "*batch components"]
    vectors = "weights", "mu", "sigma"

    def __init__(self, weights: Numbers, mu: Numbers, sigma: Numbers) -> None:
        arrays = as_floats(weights=weights, mu=mu, sigma=sigma)
        weights, mu, sigma = jnp.broadcast_arrays(*map(jnp.atleast_1d, arrays))
        self._store(checked_weights(weights), finite("mu", mu), not_negative("sigma", sigma))

    @classmethod
    def from_moments(cls, mean: Numbers, variance: Numbers) -> Self:
        """One lognormal: σ² = ln(1 + variance/mean²) and μ = ln(mean) − σ²/2."""
        mean, variance = as_floats(mean=mean, variance=variance)
        mean, variance = positive("mean", mean), not_negative("variance", variance)
        log_variance = jnp.log1p(variance / mean**2)[..., None]
        return cls(1.0, jnp.log(mean)[..., None] - log_variance / 2, square_root(log_variance))

    @property
    def _means(self) -> Array:
        return jnp.exp(self.mu + self.sigma**2 / 2)

    def _average(self, by_component: Array) -> Array:
        return (self.weights * by_component).sum(-1)

    def _standardised(self, log_x: Array) -> Array:
        return (log_x[..., None] - self.mu) / above_zero(self.sigma)

    def expected_payoff(self, strike: Array, sign: Array) -> Array:
        return self._average(
            black_value(self._means, strike[..., None], self.sigma, sign[..., None])
        )

    def density(self, x: Array) -> Array:
        heights = normal_pdf(self._standardised(jnp.log(x))) / above_zero(self.sigma)
        return self._average(heights) / x

    def log_density(self, x: Array) -> Array:
        return self._log_height(jnp.log(x))

    def _log_height(self, log_x: Array) -> Array:
        terms = -0.5 * self._standardised(log_x) ** 2 - jnp.log(above_zero(self.sigma))
        # Unlike logsumexp, this keeps the derivative in a weight that is zero.
        peak = lax.stop_gradient(jnp.where(self.weights > 0, terms, -jnp.inf).max(-1))
        total = self._average(jnp.exp(jnp.minimum(terms - peak[..., None], 300)))
        return peak + jnp.log(total) - log_x - 0.5 * jnp.log(2 * jnp.pi)

    def tail(self, x: Array, sign: Array) -> Array:
        return self._tail_of_log(jnp.log(x), sign)

    def _tail_of_log(self, log_x: Array, sign: Array) -> Array:
        total = self._average(normal_cdf(-sign[..., None] * self._standardised(log_x)))
        return jnp.where(total > 1, total - lax.stop_gradient(total - 1), total)  # from rounding

    def _resolved(self) -> Self:
        sigma = jnp.where(self.sigma < _RESOLVED_SIGMA, self.sigma + _RESOLVED_SIGMA, self.sigma)
        return self.unchecked(self.weights, self.mu, sigma)

    def tail_quantile(self, p: Array, sign: Array) -> Array:
        mixture = self._resolved()

        def residual(log_x: Array) -> Array:
            return sign * (jnp.log(p) - jnp.log(mixture._tail_of_log(log_x, sign)))

        # A mixture's quantile lies between those of its components.
        each = lax.stop_gradient(mixture.mu - (sign * ndtri(p))[..., None] * mixture.sigma)
        return jnp.exp(increasing_root(residual, each.min(-1), each.max(-1), self._average(each)))

    def tail_moment(self, order: Array, x: Array, sign: Array) -> Array:
        """Σ wᵢ exp(m μᵢ + m² σᵢ²/2) N(±(μᵢ + m σᵢ² − ln x)/σᵢ), for any real order m."""
        order = order[..., None]
        share = normal_cdf(
            sign[..., None] * (order * self.sigma - self._standardised(log_price(x)))
        )
        return self._average(jnp.exp(order * self.mu + (order * self.sigma) ** 2 / 2) * share)

    def moments(self) -> Moments:
        # Central moments of the components, in units of the heaviest one's mean: raw moments
        # would cancel at a small sigma. An unused component must not overflow into 0 × inf.
        sigma = above_zero(jnp.where(self.weights == 0, jnp.minimum(self.sigma, 5), self.sigma))
        heaviest = self.weights.argmax(-1, keepdims=True)
        mu_0, sigma_0 = (jnp.take_along_axis(value, heaviest, -1) for value in (self.mu, sigma))
        unit = jnp.exp(mu_0 + sigma_0**2 / 2)[..., 0]
        excess = jnp.expm1(self.mu - mu_0 + (sigma - sigma_0) * (sigma + sigma_0) / 2)
        means, gap = 1 + excess, excess - self._average(excess)[..., None]
        u = jnp.expm1(sigma**2)
        second = means**2 * u
        third = means**3 * u**2 * (u + 3)
        fourth = second**2 * (3 + u * (16 + u * (15 + u * (6 + u))))
        variance = self._average(second + gap**2)
        m3 = self._average(third + 3 * second * gap + gap**3)
        m4 = self._average(fourth + 4 * third * gap + 6 * second * gap**2 + gap**4)
        return unit * self._average(means), unit**2 * variance, m3 / variance**1.5, m4 / variance**2

    def peak(self) -> Array:
        # At a peak some component is concave, so every peak lies within one sigma of a
        # component's own mode. Scan those windows, climb from the best of each, keep the highest.
        mixture = self._resolved()
        mu, sigma = (
            jnp.moveaxis(lax.stop_gradient(value), -1, 0)
            for value in jnp.broadcast_arrays(mixture.weights, mixture.mu, mixture.sigma)[1:]
        )

        def highest(log_x: Array) -> Array:
            best = mixture._log_height(log_x).argmax(0, keepdims=True)
            return jnp.take_along_axis(log_x, best, 0)[0]

        def descent(log_x: Array) -> Array:
            return -jax.jvp(mixture._log_height, (log_x,), (sigma,))[1]

        start = highest(jnp.linspace(mu - sigma**2 - sigma, mu - sigma**2 + sigma, 33))
        peaks = increasing_root(descent, start - sigma / 16, start + sigma / 16, start)
        return jnp.exp(highest(peaks))

    def moment_limits(self) -> tuple[End, End]:
        return -math.inf, math.inf

    def log_moments(self) -> Moments:
        return moments_of_normals(self.weights, self.mu, self.sigma)

    def nodes(self, low: End, high: End) -> Nodes:
        start, end = (self._standardised(log_price(jnp.asarray(edge))) for edge in (low, high))
        far = NORMAL_REACH + 4 * self.sigma  # a fourth power moves the hump by four sigmas
        score, weight = rule(start, end, far, far)
        return pooled(
            jnp.exp(self.mu + self.sigma * score), self.weights * weight * normal_pdf(score)
        )

    def half_mean_difference(self) -> Array:
        # It is the value of the option to exchange one draw for another.
        means, sigma = self._means, jnp.hypot(self.sigma[..., None, :], self.sigma[..., None])
        exchange = black_value(means[..., None, :], means[..., None], sigma, jnp.ones(()))
        return self._average((self.weights[..., None, :] * exchange).sum(-1))

    def tilted(self, power: Array) -> Distribution:
        power = jnp.asarray(power)[..., None]
        log_weights = jnp.log(self.weights) + power * self.mu + (power * self.sigma) ** 2 / 2
        return self.unchecked(
            jax.nn.softmax(log_weights), self.mu + power * self.sigma**2, self.sigma
        )

    def blended(self, mix: Interpolation) -> Distribution:
        stretch, centred = mix.stretch[..., None], self.mu - self._average(self.mu)[..., None]
        parts = self.unchecked(self.weights, stretch * centred, stretch * self.sigma)
        shift = jnp.log(mix.forward[..., None] / parts._average(parts._means))[..., None]
        leaves = mix.share[..., None] * self.weights, parts.mu + shift, parts.sigma
        return self.unchecked(*(leaf.reshape(*leaf.shape[:-2], -1) for leaf in leaves))


def _slopes(mixture: Components, points: Points) -> tuple[Array, Array, Array]:
    """The derivatives of the price in each component's mass and weight, and its density."""
    # The barrier keeps the logarithm out of the loop over strikes.
    mean, log_mean, sigma = (
        row[:, None]
        for row in lax.optimization_barrier((mixture.mean, jnp.log(mixture.mean), mixture.sigma))
    )
    by_mass, by_strike, density = black_terms(
        log_mean - points.log_strike, sigma, points.sign, mean * (1 / points.strike)
    )
    # Without the barrier XLA works these out again in every sum that reads them.
    return lax.optimization_barrier((by_mass, by_strike * points.strike, density))


def _combine(*pairs: tuple[Array, Array]) -> Array:
    return total(a * b for amounts, slopes in pairs for a, b in zip(amounts, slopes, strict=True))


@jax.custom_jvp
def _value(mixture: Components, points: Points) -> Array:
    by_mass, by_weight, _ = _slopes(mixture, points)
    return _combine((mixture.mass, by_mass), (mixture.weight, by_weight))


def _value_jvp(
    primals: tuple[Components, Points], tangents: tuple[Components, Points]
) -> tuple[Array, Array]:
    (mixture, points), (change, moved) = primals, tangents
    by_mass, by_weight, density = _slopes(mixture, points)
    pairs = [(change.mass, by_mass), (change.weight, by_weight)]
    if not isinstance(change.sigma, SymbolicZero):
        pairs.append((mixture.mass * change.sigma, density))
    if not isinstance(moved.strike, SymbolicZero):
        pairs.append((mixture.weight, by_weight * (moved.strike / points.strike)))
    value = _combine((mixture.mass, by_mass), (mixture.weight, by_weight))
    moving = [pair for pair in pairs if not isinstance(pair[0], SymbolicZero)]
    return value, _combine(*moving) if moving else jnp.zeros_like(value)


# Symbolic zeros spare the search the terms for a strike, which it never moves.
_value.defjvp(_value_jvp, symbolic_zeros=True)


def mixture_of(terms: Components, unit: Values) -> Mixture:
    """The distribution in units of price, with its components in the order that they have."""
    mu = jnp.log(terms.mean * unit) - terms.sigma**2 / 2
    return Mixture.unchecked(*(jnp.moveaxis(row, 0, -1) for row in (terms.weight, mu, terms.sigma)))


class Black(Family):
    """One lognormal, whose one parameter is sigma."""

    name, start_count, lattice_size, components = "black", 2, 2, 1
    holds: type[Distribution] = Mixture
    parameters = "weight", "mu", "sigma"
    constraints: tuple[Box | Simplex, ...] = (Box("sigma"),)

    def terms(self, theta: Values, mean: Values, setting: Setting) -> Components:
        ones = namespace(theta).ones_like(theta)
        return Components(ones, ones * mean, self.sigma(theta, mean, setting))

    def value(self, terms: Components, points: Points) -> Array:
        return _value(terms, points)

    def _in_prices(self, terms: Components, setting: Setting) -> Distribution:
        return mixture_of(terms, setting.unit)

    def distribution(self, theta: Array, mean: Array, setting: Setting) -> Distribution:
        terms = self.terms(theta, (mean - setting.origin) / setting.unit, setting.scaled)
        # Components are put in order by counting, as a fused kernel cannot sort.
        mean, place = terms.mean, np.arange(self.components).reshape(-1, *[1] * mean.ndim)
        is_before = jnp.where(mean[:, None] == mean, place[:, None] < place, mean[:, None] < mean)
        order = (place * (is_before.sum(0) == place[:, None])).sum(1)
        return self._in_prices(
            Components(*(jnp.take_along_axis(row, order, 0) for row in terms)), setting
        )

    def starts(self, warm: WarmStart) -> Starts:
        return self.starts_near_black(warm)

    def exercise(self, style: Exercise) -> Exercise:
        return BaroneAdesiWhaley() if style.name == "american" and self.components == 1 else style

    def widened(self, smaller: Distribution) -> Distribution:
        """Add components that have no weight, and that repeat the first one."""
        weights, mu, sigma = jax.tree.leaves(smaller)
        place = np.arange(self.components)
        present = place < weights.shape[-1]
        source = np.where(present, place, 0)
        return self.holds.unchecked(
            weights[..., source] * present, mu[..., source], sigma[..., source]
        )

    def columns(self, distribution: Distribution) -> dict[str, np.ndarray]:
        weights, mu, sigma = jax.tree.leaves(distribution)
        mu, sigma = (np.where(weights == 0, np.nan, leaf) for leaf in (mu, sigma))
        named = dict(zip(self.parameters, (weights, mu, sigma), strict=True))
        return {
            f"{name}_{i + 1}": leaf[:, i]
            for i in range(self.components)
            for name, leaf in named.items()
        }

    def from_columns(self, columns: Mapping[str, np.ndarray], like: Distribution) -> Distribution:
        table = np.stack(list(columns.values()), 1).reshape(-1, self.components, 3)
        table = np.where(np.isnan(table), table[:, :1], table)  # as in `widened`
        return self.holds.unchecked(*np.moveaxis(table, -1, 0))

    def annual_columns(
        self, columns: Mapping[str, np.ndarray], spot: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Cheng's: a component's mean is spot × exp(drift τ), and its sigma volatility × √τ."""
        tau, added = np.where(columns["tau"] > 0, columns["tau"], np.nan), {}
        for number in range(1, self.components + 1):
            mu, sigma = columns[f"mu_{number}"], columns[f"sigma_{number}"]
            added[f"drift_{number}"] = (mu + sigma**2 / 2 - np.log(spot)) / tau
            added[f"volatility_{number}"] = sigma / np.sqrt(tau)
        return added


class Lognormals(Black):
    """A mixture whose component means lie between L and U, and whose mean is M.

    With P = (U − M)/(U − L), component i has the weight P pᵢ + (1 − P) qᵢ and the mass
    L P pᵢ + U (1 − P) qᵢ. Every constraint then holds for any p and q on the unit simplex. The
    parameters are p, q, and each sigma's place between its limits.
    """

    def __init__(self, components: int) -> None:
        n = self.components = components
        self.name, self.parent = f"mln{n}", Lognormals(n - 1) if n > 2 else None
        self.constraints = Simplex(n), Simplex(n), *[Box("sigma")] * n
        # The fewest starts that reach the best fits known on a thousand real chains.
        self.start_count = {2: 11, 3: 26}.get(n, 12 * n)
        self.lattice_size = 3 ** (3 * n - 1) if n <= 3 else 0

    def terms(self, theta: Values, mean: Values, setting: Setting) -> Components:
        n, low, high = self.components, setting.mean_low, setting.mean_high
        at_low = (theta[:n] + _FLOOR) * ((high - mean) / (high - low))
        at_high = (theta[n : 2 * n] + _FLOOR) * ((mean - low) / (high - low))
        weight, mass = at_low + at_high, low * at_low + high * at_high
        return Components(weight, mass, self.sigma(theta[2 * n :], mass / weight, setting))

    def encode(self, mixture: Components, mean: Values, setting: Setting) -> Values:
        """Find feasible parameters near a mixture, which `terms` turns back into a feasible one."""
        xp, low, high = namespace(mixture.mass), setting.mean_low, setting.mean_high
        means = xp.clip(mixture.mean * (mean / mixture.mass.sum(0)), low, high)
        p, q = (mixture.weight * (gap + _FLOOR) for gap in (high - means, means - low))
        sigma = self.sigma_share(mixture.sigma, means, setting)
        return xp.concatenate([p / p.sum(0), q / q.sum(0), sigma])

    def at_bound(self, theta: Values, mean: Values, setting: Setting) -> dict[str, Values]:
        p, q, sigma = theta.reshape(3, self.components, -1)
        terms = self.terms(theta, mean, setting)
        spread = terms.weight * (
            terms.mean**2 * np.expm1(terms.sigma**2) + (terms.mean - mean) ** 2
        )
        matters = (terms.weight > _SLIGHT) | (spread > _SLIGHT * spread.sum(0))
        place, order = (q + _FLOOR) / (p + q + 2 * _FLOOR), np.argsort(terms.mean, axis=0)
        held: dict[str, Values] = {}
        for name, share in (("sigma", sigma), ("mean", place)):
            ordered = zip(
                *(np.take_along_axis(rows, order, 0) for rows in (share, matters)), strict=True
            )
            for number, rows in enumerate(ordered, 1):
                held |= at_ends(f"{name}_{number}", *rows)
        return held

    def starts(self, warm: WarmStart) -> Starts:
        def encoded(mixture: Components) -> Values:
            return self.encode(mixture, warm.mean, warm.setting)

        parent = encoded(mixture_starts.embedded(warm.parent))
        if warm.lattice:
            return Starts(encoded(mixture_starts.lattice(self.components, warm.setting)), parent)
        tried, kept = mixture_starts.probe_counts(warm.wanted)
        main = mixture_starts.grown(warm.parent, warm.wanted - kept, warm.seed, warm.setting)
        probes = mixture_starts.probes(warm.parent, tried, warm.setting)
        return Starts(encoded(main), parent, encoded(probes), kept, self.components / 10)

    def stages(self, effort: Effort) -> list[Stage]:
        """Plan the steps. Each count is the least that lost no best fits on real chains."""
        n, starts = self.components, effort.starts
        # A sample of the points stands for all of them only if they count alike.
        sample = 16 * (n - 1) * (2 if effort.extra_parameters else 1)
        first = Round(np.float32, 10, 1e-3, sample if effort.equal_weights else ALL_POINTS)
        # A tile steps until its last lane is done, so a round is as long as most of its lanes need.
        rough, fine = Round(np.float32, 3 * n, 1e-4), Round(np.float64, 4 * n - 5, 1e-6)
        stages = [
            Stage(starts, np.inf, first),
            Stage(max(starts // 2, 2), 20, rough),
            Stage(max(starts // 4, 2), 2, rough._replace(steps=12)),
            Stage(max(starts // 12, 2), 1.3, fine),
            Stage(max(starts // 12, 2), 1.3, fine._replace(steps=10)),
            Stage(max(starts // 16, 2), 1.05, fine._replace(steps=20), repeats=8),
        ]
        # Two components converge in float32 well enough to start three, which saves a kernel.
        return stages[:3] if n == 2 and not effort.reported else stages
