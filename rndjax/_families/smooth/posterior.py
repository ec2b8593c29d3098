"""One chain's most probable smooth density, its evidence, and draws from around it.

Gauss-Newton steps on the shape alternate with steps of Fisher's scoring on the marginal likelihood
of the linearised problem, which choose the roughness of the shape and the size of the errors. The
errors start large, so the search moves from a plain shape towards the quotes, from one start.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rndjax._families.smooth.density import Smooth, payoff
from rndjax._families.smooth.prior import Frame, Prior
from rndjax._families.smooth.quantile_map import (
    CELLS,
    EDGE,
    Cubic,
    Piece,
    QuantileMap,
    Tails,
    piece_index,
)
from rndjax._solver.arrays import Points, Setting, Values, total
from rndjax._solver.loops import entry, repeat

# An error's variance is that of rounding, plus exp(a) × variance × relative price^b. These are the
# means and the sds of a and b. Most quotes are several times better than their spread.
_NOISE = np.array([[-2.5, 0.0], [2.0, 0.25]])
_FIRST_ERROR, _LEAST_ERROR = 0.02, 1e-5  # in Black sigmas; the second keeps float64 enough digits
_OUTLYING = 2.5  # sds, beyond which an error counts only by its logarithm
_LEAST_FREEDOM = 0.2  # the share of its error that even a quote with no neighbour is taken to show
# Calls and puts that disagree are evidence of noise, worth so many quotes, and up to this variance.
_PARITY_QUOTES, _PARITY_MOST = 12, 9.0
_ROUND = 4  # steps between two updates of how far the strikes reach
_FEWEST_STEPS, _MOST_STEPS = 13, 48
_SETTLED = 0.05  # a gain in χ², or a move in a logarithm, that no longer matters
_MOST_MOVE = np.array([0.5, 0.5, 2.0, 0.3])  # in a step: of the roughness, and then of the noise
_CORRECTIONS = 3  # of each draw
# Where rounding is all the error, the prior of the noise adds this share of it again. A fit is the
# steadier for that, but its bands would be too wide.
_COUNTED_TWICE = 0.5
_FEW_QUOTES = 6  # n quotes leave the noise itself in doubt, by about this over n, as in Student's t


class Observed(NamedTuple):
    """One chain's scaled quotes, padded with quotes that are not `used`."""

    strike: Values
    sign: Values
    price: Values
    used: Values
    variance: Values  # as its weight has it, in units that suit its precision
    rounding: Values  # the variance that its tick alone gives it
    pairs: Values  # the number of strikes that have both a call and a put
    disagreement: Values  # their mean squared miss of parity, over its `variance`


class State(NamedTuple):
    theta: Array
    reach: Array
    roughness: Array
    noise: Array
    credence: Array  # each quote's weight, which is 1 unless it is an outlier
    trust: Array  # the share of a full step to try
    gain: Array  # in χ², that a full step promised
    move: Array  # of the roughness and the noise
    log_evidence: Array


class _Terms(NamedTuple):
    """All that the residuals need which is the same for every strike."""

    pieces: Array  # (hump, piece, number of a `Piece`)
    shared: Array  # the humps' `Tails` and weights, the mean, and the exercise style's weights
    penalties: Array


def inverse(matrix: Array) -> tuple[Array, Array]:
    """The inverse of a positive definite matrix, and the logarithm of its determinant.

    By Gauss-Jordan sweeps, because LAPACK can deadlock JAX when two threads call it.
    """
    scale = lax.rsqrt(jnp.diagonal(matrix))
    scales, place = scale[:, None] * scale, np.arange(len(matrix))

    def sweep(index: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, pivots = carried
        row, here = entry(swept, index), place == index
        pivot, row = entry(row, index), jnp.where(here, -1, row)
        kept = jnp.where(here[:, None] | here, 0, swept)
        return kept - row[:, None] * row * (1 / pivot), jnp.where(here, pivot, pivots)

    swept, pivots = repeat(len(matrix), sweep, (matrix * scales, scale))
    return -swept * scales, jnp.log(pivots / scale**2).sum()


def _scoring_step(information: Array, gradient: Array) -> tuple[Array, Array]:
    """The solution of two equations, and their determinant."""
    (a, b), (_, d) = information
    determinant = a * d - b * b
    return jnp.array([[d, -b], [-b, a]]) @ gradient / determinant, determinant


@dataclass(frozen=True)
class Posterior:
    prior: Prior
    quotes: Observed
    setting: Setting

    def _terms(self, theta: Array, frame: Frame) -> _Terms:
        density, setting = self.prior.distribution(theta, frame, self.setting), self.setting
        maps, (mean, weights) = density.maps, self.prior.mean_and_weights(theta, setting)
        distance = (mean - 1) * jnp.exp(setting.rate * setting.tau)
        return _Terms(
            jnp.stack(jax.tree.leaves(maps.pieces(jnp.ones(()))), -1),
            jnp.concatenate([*maps.tails(), density.weights, mean[None], weights]),
            jnp.append(
                self.prior.excess(theta, frame, self.quotes.strike[0], setting.scale), distance
            ),
        )

    def _scores(self, terms: _Terms) -> Array:
        """Each hump's score at each strike."""
        maps = QuantileMap(Cubic(*jnp.moveaxis(terms.pieces[:, None, :CELLS, :4], -1, 0)))
        # The barrier stops XLA from searching for them again in every loop that reads them.
        return lax.optimization_barrier(maps.score(jnp.log(self.quotes.strike))[0])

    def _of_quotes(self, pieces: Array, z: Array) -> Array:
        """The piece that prices each quote in each hump."""
        hump, index = np.arange(len(z))[:, None], piece_index(z, self.quotes.sign)
        return lax.optimization_barrier(pieces.at[hump, index].get(mode="promise_in_bounds"))

    def _errors(self, pieces: Array, shared: Array, z: Array) -> Array:
        """The strikes' scores make the payoffs greatest, so their own derivatives drop out."""
        quotes, style, count = self.quotes, self.prior.problem.exercise, 5 * self.prior.humps
        (*cell, beyond), (*tails, weights) = (
            jnp.moveaxis(pieces, -1, 0),
            jnp.split(shared[:count], 5),
        )
        piece, mean = Piece(Cubic(*cell), beyond), shared[count]
        received = piece.moment_beyond(Tails(*tails), jnp.ones(()), z, quotes.sign)
        value = total(weights * payoff(received, z, quotes.strike, quotes.sign))
        points = Points(quotes.strike, jnp.log(quotes.strike), quotes.sign, None, None)
        exercise = style.terms(shared[count + 1 :], None, self.setting)
        return style.price(value, mean, exercise, points) - quotes.price

    def _misses(self, theta: Array, frame: Frame) -> Array:
        """The residuals of the quotes, and of the penalties."""
        terms = lax.optimization_barrier(self._terms(theta, frame))
        z = self._scores(terms)
        errors = self._errors(self._of_quotes(terms.pieces, z), terms.shared[:, None], z)
        return jnp.concatenate([errors, terms.penalties])

    def _linearised(self, theta: Array, frame: Frame) -> tuple[Array, Array, Array]:
        """The residuals, their Jacobian, and the scores.

        A price depends on the parameters through a few terms alone. So those are differentiated
        forwards and the prices backwards, which costs a third of going forwards all the way.
        """
        terms, push = jax.linearize(lambda theta: self._terms(theta, frame), theta)
        terms, push = lax.optimization_barrier((terms, push))
        change = lax.optimization_barrier(jax.vmap(push, out_axes=-1)(jnp.eye(len(theta))))
        z = self._scores(terms)
        shared = jnp.broadcast_to(terms.shared[:, None], (len(terms.shared), z.shape[1]))
        errors, pull = jax.vjp(partial(self._errors, z=z), self._of_quotes(terms.pieces, z), shared)
        by_piece, by_shared = lax.optimization_barrier(pull(jnp.ones_like(errors)))
        products = by_piece[..., None] * self._of_quotes(change.pieces, z)
        jacobian = total(jnp.moveaxis(total(products), 1, 0)) + by_shared.T @ change.shared
        return jnp.append(errors, terms.penalties), jnp.vstack([jacobian, change.penalties]), z

    def _noise_loadings(self) -> Array:
        """How the logarithm of each quote's variance moves with the `noise`."""
        quotes = self.quotes
        time_value = quotes.price - jnp.maximum(quotes.sign * (1 - quotes.strike), 0)
        size = jnp.log(jnp.maximum(time_value, jnp.sqrt(quotes.variance)))
        return jnp.stack([jnp.ones_like(size), size - jnp.average(size, weights=quotes.used)], 1)

    def variances(self, state: State) -> tuple[Array, Array]:
        """Of each quote's error, and of the part of it that exceeds rounding."""
        excess = self.quotes.variance * jnp.exp(self._noise_loadings() @ state.noise)
        return excess + self.quotes.rounding + (_LEAST_ERROR * self.setting.scale) ** 2, excess

    def _precisions(self, state: State, variance: Array) -> tuple[Array, Array]:
        """Of the residuals, and of the parameters."""
        weight = self.quotes.used * state.credence / variance
        own = jnp.exp(-self.prior.loadings @ state.roughness) / self.prior.normals[1] ** 2
        penalties = jnp.ones(self.prior.limit_count)
        # Under mean="penalty", the distance from the forward counts as one average quote.
        charge = (self.prior.problem.mean == "penalty") * weight.sum() / self.quotes.used.sum()
        return jnp.concatenate([weight, penalties, charge[None]]), own

    def first_state(self, theta: Array) -> State:
        typical = jnp.average(jnp.log(self.quotes.variance), weights=self.quotes.used)
        level = jnp.maximum(2 * jnp.log(_FIRST_ERROR * self.setting.scale) - typical, 0)
        reach, one = jnp.tile(jnp.array([-2.5, 2.5]), (self.prior.humps, 1)), jnp.ones(())
        roughness, noise = jnp.asarray(self.prior.roughness[0]), jnp.stack([level, 0 * level])
        return State(theta, reach, roughness, noise, self.quotes.used, one, one, one, one)

    def _step(self, count: Array, state: State) -> State:
        quotes, size, centre = self.quotes, len(self.quotes.used), self.prior.normals[0]
        variance, excess = self.variances(state)
        weight, precision = self._precisions(state, variance)
        frame = lax.optimization_barrier(self.prior.frame(state.reach))
        miss, jacobian, z = lax.optimization_barrier(self._linearised(state.theta, frame))
        weighted = jacobian.T * weight
        covariance, log_determinant = inverse(weighted @ jacobian + jnp.diag(precision))
        response = covariance @ weighted
        gradient = weighted @ miss + precision * (state.theta - centre)
        full = -covariance @ gradient
        # No step changes a σ by more than a factor of e.
        longest = jnp.maximum(abs(self.prior.log_sigma(full, frame)).max(), abs(full).max())
        step = full * state.trust / jnp.maximum(longest, 1)

        bends = self.prior.humps - 1

        def correct(turn: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
            found = self._misses(carried[0], frame)
            bend = (turn < bends) * response @ (miss + jacobian @ step - found)
            return carried[0] + bend / jnp.maximum(2 * abs(bend).max(), 1), found

        def cost(theta: Array, miss: Array) -> Array:
            return weight @ miss**2 + precision @ (theta - centre) ** 2

        # Two humps' good fits lie along a curved valley, so the step is bent back into it.
        tried = repeat(bends + 1, correct, (state.theta + step, miss))
        better = cost(*tried) <= cost(state.theta, miss) + _SETTLED / 5
        theta, miss = (
            jnp.where(better, *pair) for pair in zip(tried, (state.theta, miss), strict=True)
        )

        freedom = quotes.used * jnp.clip(1 - (response * jacobian.T).sum(0)[:size], 1e-3, 1)
        squares = quotes.used * miss[:size] ** 2 / variance
        reshaped, roughness_cost = self._rescore_roughness(state, theta, precision, covariance)
        resized, noise_cost = self._rescore_noise(state, squares, freedom, excess / variance)
        move = jnp.clip(jnp.concatenate([reshaped, resized]), -_MOST_MOVE, _MOST_MOVE)
        surprise = squares / jnp.maximum(freedom, _LEAST_FREEDOM) / _OUTLYING**2
        beyond = jnp.maximum(squares / _OUTLYING**2, 1)
        deviance = (
            (squares / beyond + _OUTLYING**2 * jnp.log(beyond) + jnp.log(variance)) @ quotes.used
            + cost(theta, miss.at[:size].set(0))
            + log_determinant
            - jnp.log(precision).sum()
            + roughness_cost
            + noise_cost
        )
        # The padding repeats the last strike.
        reach = jnp.clip(jnp.stack([z[:, 0], z[:, -1]], 1), -EDGE, EDGE)
        moves_reach = (count % _ROUND == _ROUND - 1) & (count < _FEWEST_STEPS - 1)
        return State(
            theta,
            jnp.where(moves_reach, reach, state.reach),
            state.roughness + move[:2],
            state.noise + move[2:],
            jnp.where(count < _ROUND, 1, 1 / jnp.maximum(surprise, 1)),
            jnp.where(better, jnp.minimum(2 * state.trust, 1), state.trust / 4),
            -gradient @ step,
            abs(move).max(),
            -deviance / 2,
        )

    def _rescore_roughness(
        self, state: State, theta: Array, precision: Array, covariance: Array
    ) -> tuple[Array, Array]:
        """A step towards the most probable roughness, and its part of −2 ln evidence."""
        loadings, (mean, sd) = self.prior.loadings, self.prior.roughness
        root, off = jnp.sqrt(precision), (state.roughness - mean) / sd
        resolved = jnp.eye(len(theta)) - root[:, None] * covariance * root
        surplus = precision * (theta - self.prior.normals[0]) ** 2 - jnp.diagonal(resolved)
        curvature = (resolved**2 + jnp.diag(jnp.maximum(surplus, 0))) / 2
        information = loadings.T @ curvature @ loadings + np.diag(sd**-2)
        step, determinant = _scoring_step(information, surplus @ loadings / 2 - off / sd)
        return step, off @ off + jnp.log(determinant * sd.prod() ** 2)

    def _rescore_noise(
        self, state: State, squares: Array, freedom: Array, share: Array
    ) -> tuple[Array, Array]:
        """Likewise for the noise, which makes up this `share` of each error's variance."""
        loadings, (mean, sd) = self._noise_loadings() * share[:, None], _NOISE
        squares, off = state.credence * squares, (state.noise - mean) / sd
        gradient = (squares - freedom) @ loadings / 2 - off / sd
        information = (loadings.T * jnp.maximum(squares, freedom) * 0.35) @ loadings
        # Calls and puts that agree prove nothing, as an exchange may derive one from the other.
        level, count = jnp.exp(state.noise[0]), jnp.minimum(self.quotes.pairs, _PARITY_QUOTES)
        whole = level + 1 / 12
        ratio = jnp.maximum(jnp.minimum(self.quotes.disagreement, _PARITY_MOST) / whole, 1)
        gradient = gradient.at[0].add(count * level / whole * (ratio - 1) / 2)
        information = information.at[0, 0].add(
            (ratio > 1) * count * (level / whole) ** 2 * ratio / 2
        )
        step = _scoring_step(information + np.diag(sd**-2), gradient)[0]
        return step, off @ off + count * (ratio - 1 - jnp.log(ratio))

    def most_probable(self, theta: Array) -> State:
        """Step from these parameters until nothing moves."""

        def unsettled(carried: tuple[Array, State]) -> Array:
            count, state = carried
            moving = jnp.maximum(state.gain, state.move) > _SETTLED
            return (count < _FEWEST_STEPS) | (moving & (count < _MOST_STEPS))

        return lax.while_loop(
            unsettled,
            lambda carried: (carried[0] + 1, self._step(*carried)),
            (jnp.int32(0), self.first_state(theta)),
        )[1]

    def draws(self, state: State, variance: Array, normals: Array) -> Smooth:
        """A density for each row of `normals`, which has an entry for each parameter.

        `variance` replaces that of the errors where it is positive. A draw from the normal
        approximation is corrected until it has the prices that the approximation gave it.
        """
        size = normals.shape[1]
        state = state._replace(theta=jnp.pad(state.theta, (0, size - len(state.theta))))
        fitted, excess = self.variances(state)
        fitted += _FEW_QUOTES / self.quotes.used.sum() * excess
        fitted -= _COUNTED_TWICE * self.quotes.rounding
        variance = jnp.where(variance > 0, variance, fitted)
        weight, precision = self._precisions(state, variance)
        weight = weight.at[len(variance) : -1].set(0)  # the limits on the tails are only a taste
        frame = self.prior.frame(state.reach)
        miss, jacobian, _ = self._linearised(state.theta, frame)
        covariance = inverse((jacobian.T * weight) @ jacobian + jnp.diag(precision))[0]
        response = covariance @ (jacobian.T * weight)

        def draw(step: Array) -> Smooth:
            def correct(_: Array, carried: tuple[Array, ...]) -> tuple[Array, ...]:
                tried, best, least = carried
                off = miss + jacobian @ step - self._misses(tried, frame)
                better = (cost := weight @ off**2) < least
                following = jnp.where(better, tried + response @ off, (tried + best) / 2)
                return following, jnp.where(better, tried, best), jnp.where(better, cost, least)

            theta = state.theta + step
            theta = repeat(_CORRECTIONS + 1, correct, (theta, theta, jnp.array(np.inf)))[1]
            return self.prior.distribution(theta, frame, self.setting)

        return jax.vmap(draw)(normals @ _root(covariance))


def _root(covariance: Array) -> Array:
    """Cholesky's factor R, with RᵀR the covariance. Directions lost to rounding get no width."""
    place = np.arange(len(covariance))

    def peel(index: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, root = carried
        pivot, whole = (entry(entry(each, index), index) for each in (rest, covariance))
        row = jnp.where(pivot > 1e-14 * whole, entry(rest, index) * lax.rsqrt(pivot), 0)
        return rest - row[:, None] * row, jnp.where((place == index)[:, None], row, root)

    return repeat(len(covariance), peel, (covariance, 0 * covariance))[1]
