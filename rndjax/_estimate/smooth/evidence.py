"""One chain's objective, Laplace's approximation to its evidence, and the steps to its peak.

A step linearises the prices, which makes the problem a Bayesian linear regression. Its solution
moves θ, and a Newton step on its evidence moves the scales. The fit is the root at which neither
moves. The errors start large, so the search goes from a plain shape towards the quotes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._distributions.arrays import Values, namespace
from rndjax._estimate.smooth.jacobian import Density
from rndjax._estimate.smooth.likelihood import Likelihood, Observed, misfit
from rndjax._estimate.smooth.prior import NOISE, STREAK_TERMS, Known, Lent, Prior
from rndjax._runtime.cholesky import diagonal, factored
from rndjax._runtime.loops import repeat

# Every source of variance starts large: one that starts near zero has no slope to rise by.
_FIRST_SCALES, _FIRST_ERROR = np.array([-1.0, -8.0, 0.0, 0.0, -9.0]), 0.005  # in Black sigmas
_LONGEST_MOVES = np.array([1.4, 1.4, 2.0, 0.3, 2.0])  # of the scales in one step
_RELAXATION = 0.05, np.array([1.0, 1.5])  # the least share of a step to take, and the most of each


class Point(NamedTuple):
    """Values of the parameters and the scales, or a move of both."""

    theta: Values
    scales: Values


class Ascent(NamedTuple):
    """All that the search of a chain needs to go on, but for its quotes' credence.

    Attributes:
        move: The last step's, of which these `shares` were taken: one for θ, one for the scales.
        gain: The fall in −2 ln evidence that it promised.
    """

    point: Point
    move: Point
    shares: Values
    gain: Values
    steps: Values

    @classmethod
    def at(cls, start: Point) -> Self:
        xp = namespace(start.scales)
        zero, still = 0 * start.scales[..., 0], Point(*map(xp.zeros_like, start))
        return cls(start, still, xp.ones_like(start.scales[..., :2]), zero + 1e9, zero)


class Linearised(NamedTuple):
    """What the linearised problem says of the posterior.

    Attributes:
        credence: Each quote's weight after the move, which is near 1 unless it is an outlier.
        products: The part of the precision of θ that is due to the quotes, and to other chains.
        freedom: The number of the density's parameters that the quotes, and not the prior, fix.
        carry: The covariance of the log mean and the log discount factor.
    """

    credence: Array
    log_evidence: Array
    products: Array
    freedom: Array
    carry: Array


class Step(NamedTuple):
    """A move from a point, and the fall in −2 ln evidence that it promises.

    Attributes:
        metrics: The precisions of θ under the prior, and of the scales, for measuring moves.
    """

    move: Point
    gain: Array
    metrics: Point
    found: Linearised


def first_scales(known: Known, log_variance: Values) -> Values:
    """The scales from which every search starts, given the mean of the quotes' log variances."""
    noise = 2 * namespace(known.scale).log(_FIRST_ERROR * known.scale) - log_variance
    return _FIRST_SCALES + noise.clip(0)[..., None] * np.eye(5)[NOISE]


def _inverse_root(precision: Array) -> tuple[Array, Array]:
    """The matrix R whose Rᵀ R is the covariance, and the log determinant of the precision."""
    root = factored(precision)[1]
    return root, -2 * jnp.log(diagonal(root)).sum()


@dataclass(frozen=True)
class LaplaceEvidence:
    """The objective of one chain under a trace.

    Attributes:
        lent: What other chains add to the prior, as a precision and a pull over all of θ.
    """

    prior: Prior
    known: Known
    likelihood: Likelihood
    lent: Lent

    @classmethod
    def of(cls, prior: Prior, known: Known, quotes: Observed, lent: Lent | None = None) -> Self:
        around = prior.shared.start, len(prior.means) - prior.shared.stop
        if lent:
            lent = Lent(jnp.pad(lent.precision, around), jnp.pad(lent.pull, around), lent.free)
        return cls(prior, known, Likelihood.of(quotes, known), lent or Lent(0.0, 0.0, np.ones(5)))

    def density(self, theta: Array) -> Density:
        return Density.of(self.prior, self.known, theta[self.prior.mean_at :])

    def step(self, point: Point, credence: Array | None) -> Step:
        """Linearise at a point. Without a `credence`, each quote gets that of its error there."""
        (theta, scales), prior, known, likelihood = point, self.prior, self.known, self.likelihood
        density = lax.optimization_barrier(self.density(theta))
        jacobian, error = likelihood.linearised(prior, known, theta, density)
        (doubt, slopes), used = likelihood.variances(scales), likelihood.quotes.used
        root_weight = lax.sqrt(
            (misfit(error**2 / doubt)[1] if credence is None else credence) / doubt
        )
        # From here on, errors and their Jacobian are in units of the errors' sd.
        error *= used * root_weight
        jacobian = lax.optimization_barrier(jacobian * (used * root_weight)[:, None])
        (variance, parts), (lent, pull, free) = prior.variances(known, scales), self.lent
        slope = (lent * theta).sum(-1) - pull if np.ndim(lent) else 0
        products = jacobian.T @ jacobian + lent
        root, log_determinant = _inverse_root(products + np.eye(len(theta)) * (1 / variance))
        whitened = root @ (error @ jacobian + slope + (theta - prior.means) / variance)
        move = -whitened @ root

        error += jacobian @ move
        cost, credence = misfit((error / root_weight) ** 2 / doubt)
        leverage = ((jacobian @ root.T) ** 2).sum(1)
        of_quotes = _Score.of(error, used - leverage, slopes, lambda working: working.T @ jacobian)
        # The prior of each parameter counts like one more quote.
        inverse_sd, resolved = lax.rsqrt(variance), 1 - (root**2).sum(0) / variance
        off = (theta + move - prior.means) * inverse_sd
        of_prior = _Score.of(
            off, resolved, parts / variance[:, None], lambda working: working.T * inverse_sd
        )
        whole = jax.tree.map(jnp.add, of_quotes, of_prior)
        deviance = used @ (cost + jnp.log(doubt)) + (off**2 + jnp.log(variance)).sum()

        cost, slope, curvature = prior.scale_cost(known, scales)
        information = free[:, None] * whole.information(root) * free + np.eye(5) * curvature
        scales_root, log_information = _inverse_root(information)
        rise = scales_root @ (free * (whole.surplus / 2 - slope))
        carry = jnp.stack([root[:, prior.mean_at], root[:, STREAK_TERMS]])
        return Step(
            Point(move, rise @ scales_root),
            rise @ rise + whitened @ whitened,
            Point(1 / variance, information),
            Linearised(
                credence,
                -(deviance + log_determinant + log_information) / 2 - cost.sum(),
                products,
                resolved[prior.mean_at :].sum(),
                carry @ carry.T,
            ),
        )

    def _shortened(self, move: Point) -> Point:
        """Keep a move smoothly within the range over which the linearisation holds."""
        _, coefficients, mixing = self.prior.split(move.theta[self.prior.mean_at :])
        largest = abs(jnp.append(self.prior.basis @ coefficients, 2 * mixing)).max()
        return Point(
            move.theta * lax.rsqrt(1 + largest**2),
            move.scales * lax.rsqrt(1 + (move.scales / _LONGEST_MOVES) ** 2),
        )

    def _advanced(self, last: Ascent, before: Linearised) -> tuple[Ascent, Linearised]:
        step = self.step(last.point, before.credence)
        move, (precision, information) = self._shortened(step.move), step.metrics
        # Aitken's relaxation: a move that repeats the last is lengthened, and one that undoes
        # it is shortened. That ends oscillation, and has no test for rounding to tip.
        measured = Point(precision * last.move.theta, information @ last.move.scales)
        repeated = jnp.stack(
            [
                new @ old / (own @ old + 1e-300)
                for new, own, old in zip(move, last.move, measured, strict=True)
            ]
        )
        shares = jnp.clip(last.shares / jnp.maximum(1 - repeated, 0.5), *_RELAXATION)
        shares = jnp.where((last.steps < 4) & np.array([False, True]), 1, shares)
        point = Point(*(a + b * c for a, b, c in zip(last.point, shares, move, strict=True)))
        return Ascent(point, move, shares, step.gain, last.steps + 1), step.found

    def climb(
        self, start: Ascent, credence: Array, tolerance: float, most_steps: Values, turns: int = 0
    ) -> tuple[Ascent, Linearised]:
        """Step until the gain is under the tolerance, or the steps have come to so many.

        A fixed number of `turns` ends the loop instead, so that a GPU need not wait for its host.
        """

        def is_going(state: tuple[Ascent, Linearised]) -> Array:
            return (state[0].gain > tolerance) & (state[0].steps < most_steps)

        def turn(_: Array, state: tuple[Ascent, Linearised]) -> tuple[Ascent, Linearised]:
            going = is_going(state)
            return jax.tree.map(
                lambda *pair: jnp.where(going, *pair), self._advanced(*state), state
            )

        size, zero = len(start.point.theta), jnp.zeros(())
        first = start, Linearised(credence, zero, jnp.zeros((size, size)), zero, jnp.zeros((2, 2)))
        if turns:
            return repeat(turns, turn, first)
        return lax.while_loop(is_going, lambda state: self._advanced(*state), first)


class _Score(NamedTuple):
    """The sums from which the derivatives of the evidence in the scales follow.

    Attributes:
        surplus: By how much the squared errors exceed what is expected, as each scale feels it.
        shortfall: The same with the slopes squared, which adds curvature where it is negative.
        squares, pull: The two parts of the average of the observed and the expected information.
    """

    surplus: Array
    shortfall: Array
    squares: Array
    pull: Array

    @classmethod
    def of(
        cls, error: Array, freedom: Array, slopes: Array, on_theta: Callable[[Array], Array]
    ) -> Self:
        """From standardised errors whose log variances have these `slopes`.

        `on_theta` multiplies the transpose of a matrix by the errors' Jacobian.
        """
        surplus, working = error**2 - freedom, slopes * error[:, None]
        return cls(surplus @ slopes, surplus @ slopes**2, working.T @ working, on_theta(working))

    def information(self, root: Array) -> Array:
        explained = self.pull @ root.T
        extra = np.eye(5) * jnp.maximum(-self.shortfall, 0)
        return (self.squares - explained @ explained.T + extra) / 2
