"""Families as a user writes them, outside the package."""

import re
import sys
import types
from dataclasses import dataclass
from pathlib import Path

import jax.numpy as jnp
from jax.scipy.stats import norm

import rndjax

PAGE = Path(__file__).parents[1] / "docs" / "extending.md"
DEFINITION, USE = re.findall(r"(?s)```python\n(.*?)```", PAGE.read_text(encoding="utf-8"))
page = sys.modules["extending_page"] = types.ModuleType("extending_page")
exec(DEFINITION, vars(page))


@dataclass(frozen=True, eq=False)
class Bell(rndjax.Distribution):
    """A normal distribution that leaves all it can to the numerical defaults."""

    centre: object
    width: object

    def support(self):
        return float("-inf"), float("inf")

    def tail(self, x, sign):
        return norm.cdf(sign * (self.centre - x) / self.width)

    def log_density(self, x):
        return norm.logpdf(x, self.centre, self.width)

    def expected_payoff(self, strike, sign):
        gap = sign * (self.centre - strike)
        return gap * self.tail(strike, sign) + self.width * norm.pdf(gap / self.width)


class BellFamily(rndjax.Family):
    name, scaling, constraints = "bell", "difference", (rndjax.Box("width", 0.3, 3),)

    def distribution(self, theta, mean, setting):
        return Bell(mean, theta[0] * setting.unit * setting.scale)


class Ladder(rndjax.Family):
    """Three lognormals of one mean, with a box before and after the simplex of their weights."""

    name = "ladder"
    constraints = rndjax.Box("narrow", 0.02, 0.15), rndjax.Simplex(3), rndjax.Box("wide", 0.3, 0.9)

    def __init__(self, pull=0.0):
        self.pull = pull

    def distribution(self, theta, mean, setting):
        sigma = jnp.stack([theta[0], 0.2 + 0 * mean, theta[4]], -1)
        return rndjax.Mixture(theta[1:4].T, jnp.log(mean)[..., None] - sigma**2 / 2, sigma)

    def penalty(self, theta, mean, setting):
        return self.pull * (theta[4:] - 0.8)
