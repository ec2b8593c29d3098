"""Exercise styles: each turns a family's European value into the price that is quoted."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from rndjax._engine.arrays import Points, Setting
from rndjax._pricing.american import ONE_DAY, weighted_price
from rndjax._pricing.baw import baw_value, log_critical_ratio


@dataclass(frozen=True)
class Exercise:
    """European exercise, which the other styles add to."""

    rows: ClassVar[int] = 0

    def terms(self, theta: Array, family_terms: Any, setting: Setting) -> Any:
        """Whatever `price` needs that is the same for every strike."""
        return ()

    def price(self, value: Array, mean: Array, terms: Any, points: Points) -> Array:
        """The price over the discounted forward."""
        return value


EUROPEAN = Exercise()


@dataclass(frozen=True)
class MelickThomas(Exercise):
    """A weighted mean of two bounds. Its rows are the weights in and out of the money."""

    rows: ClassVar[int] = 2

    def terms(self, theta: Array, family_terms: Any, setting: Setting) -> Any:
        return jnp.exp(-setting.rate * setting.tau), jnp.exp(-setting.rate * ONE_DAY), *theta

    def price(self, value: Array, mean: Array, terms: Any, points: Points) -> Array:
        return weighted_price(value, mean, points.strike, points.sign, *terms) * (1 / terms[0])


@dataclass(frozen=True)
class BaroneAdesiWhaley(Exercise):
    """For Black's model alone."""

    def terms(self, theta: Array, family_terms: Any, setting: Setting) -> Any:
        sigma, discount = family_terms.sigma[0], jnp.exp(-setting.rate * setting.tau)
        return sigma, discount, log_critical_ratio(sigma, discount)

    def price(self, value: Array, mean: Array, terms: Any, points: Points) -> Array:
        sigma, discount, critical = terms
        return baw_value(mean, points.strike, sigma, discount, points.sign, critical) / discount
