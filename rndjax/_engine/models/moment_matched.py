"""Gamma and uniform distributions: one row, their spread as the sigma of a matching lognormal."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from rndjax._engine.arrays import Points, Rows, Setting
from rndjax._engine.models.family import Family
from rndjax._pricing.gamma import Gamma, gamma_parameters, gamma_value
from rndjax._pricing.uniform import Uniform, uniform_ends, uniform_value


def variance_of(mean: Array, sigma: Array) -> Array:
    return mean**2 * jnp.expm1(sigma**2)


@dataclass(frozen=True)
class GammaFamily(Family):
    def terms(self, theta: Array, mean: Array, setting: Setting) -> tuple[Array, Array]:
        return gamma_parameters(mean, variance_of(mean, self.sigma(theta[0], mean, setting)))

    def value(self, terms: tuple[Array, Array], points: Points) -> Array:
        return gamma_value(*terms, points.strike, points.sign)

    def distribution(self, terms: tuple[Array, Array], forward: Array) -> Gamma:
        return Gamma(terms[0], terms[1] * forward)


@dataclass(frozen=True)
class UniformFamily(Family):
    def widest(self, mean: Rows, setting: Setting) -> Rows:
        return 1 / 3  # any more would reach below zero

    def terms(self, theta: Array, mean: Array, setting: Setting) -> tuple[Array, Array]:
        low, high = uniform_ends(mean, variance_of(mean, self.sigma(theta[0], mean, setting)))
        return jnp.maximum(low, 0), high

    def value(self, terms: tuple[Array, Array], points: Points) -> Array:
        return uniform_value(*terms, points.strike, points.sign)

    def distribution(self, terms: tuple[Array, Array], forward: Array) -> Uniform:
        return Uniform(terms[0] * forward, terms[1] * forward)
