"""The interface that every distribution of the price at expiry shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rndjax._pricing.checks import (
    Numbers,
    as_floats,
    finite,
    positive,
    refuse,
    require_broadcast,
    require_x64,
)


class Distribution(ABC):
    """An immutable pytree of parameters, with batch axes in front.

    Arguments broadcast against `batch_shape` as in NumPy: `batch.cdf(x[:, None])` has a row for
    each x and a column for each distribution. A family is a frozen dataclass that supplies the
    abstract formulas, in which `sign` is 1 for calls and upper tails, -1 for puts and lower tails.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[tuple[Any, Array]], None]:
        names = [field.name for field in fields(self)]
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in names], None

    @classmethod
    def _unflatten(cls, _: None, leaves: Any) -> Self:
        # No checks: JAX rebuilds pytrees around gradients, axis numbers and placeholders.
        rebuilt = object.__new__(cls)
        rebuilt._store(*leaves)
        return rebuilt

    def _store(self, *parameters: Array) -> None:
        for field, value in zip(fields(self), parameters, strict=True):
            object.__setattr__(self, field.name, value)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(self)))

    def call(self, strike: Numbers, discount: Numbers = 1.0) -> Array:
        """discount × E[max(S − strike, 0)]."""
        return self._option(strike, discount, 1.0)

    def put(self, strike: Numbers, discount: Numbers = 1.0) -> Array:
        """discount × E[max(strike − S, 0)]."""
        return self._option(strike, discount, -1.0)

    def pdf(self, x: Numbers) -> Array:
        """The density at x."""
        return self._run(type(self)._pdf, *self._arguments(x=x))

    def logpdf(self, x: Numbers) -> Array:
        """ln of the density: finite where `pdf` underflows, -inf outside the support."""
        return self._run(type(self)._logpdf, *self._arguments(x=x))

    def cdf(self, x: Numbers) -> Array:
        """P(S ≤ x)."""
        return self._run(type(self)._tail, *self._arguments(x=x), -1.0)

    def sf(self, x: Numbers) -> Array:
        """P(S > x), accurate where 1 − cdf(x) would round to zero."""
        return self._run(type(self)._tail, *self._arguments(x=x), 1.0)

    def quantile(self, p: Numbers) -> Array:
        """The x with P(S ≤ x) = p; the ends of the support at 0 and 1."""
        return self._run(Distribution._invert, self._probability(p), -1.0)

    def isf(self, p: Numbers) -> Array:
        """The x with P(S > x) = p, accurate where 1 − p would round to one."""
        return self._run(Distribution._invert, self._probability(p), 1.0)

    def sample(self, key: Array, shape: int | Sequence[int] = ()) -> Array:
        """Independent draws of shape `shape + batch_shape`, differentiable in every parameter."""
        leading = np.atleast_1d(np.asarray(shape, int)).tolist()
        return self.quantile(open_uniform(key, (*leading, *self.batch_shape)))

    def partial_moment(self, order: Numbers, strike: Numbers = 0.0, *, above: bool = True) -> Array:
        """E[S^order; S > strike], or over S ≤ strike. With no strike it is the raw moment."""
        order, strike = self._arguments(order=order, strike=strike)
        sign = 1.0 if above else -1.0
        return self._run(type(self)._partial_moment, self._checked_order(order), strike, sign)

    def mean(self) -> Array:
        """E[S]."""
        return self._run(type(self)._moments)[0]

    def variance(self) -> Array:
        """E[(S − mean)²]."""
        return self._run(type(self)._moments)[1]

    def sd(self) -> Array:
        """The standard deviation."""
        return jnp.sqrt(self.variance())

    def skewness(self) -> Array:
        """E[(S − mean)³] / sd³."""
        return self._run(type(self)._moments)[2]

    def kurtosis(self) -> Array:
        """E[(S − mean)⁴] / sd⁴, which is 3 for a normal distribution."""
        return self._run(type(self)._moments)[3]

    def mode(self) -> Array:
        """Where the density is highest."""
        return self._run(type(self)._mode)

    def _arguments(self, **named: Numbers) -> list[Array]:
        arrays = as_floats(**named)
        shapes = {name: array.shape for name, array in zip(named, arrays, strict=True)}
        require_broadcast(batch=self.batch_shape, **shapes)
        return arrays

    def _run(self, formula: Callable[..., Any], *arguments: Numbers) -> Any:
        require_x64()
        return _compiled(formula, self, *arguments)

    def _option(self, strike: Numbers, discount: Numbers, sign: float) -> Array:
        strike, discount = self._arguments(strike=strike, discount=discount)
        value = self._run(type(self)._value, finite("strike", strike), sign)
        return positive("discount", discount) * value

    def _probability(self, p: Numbers) -> Array:
        (p,) = self._arguments(p=p)
        return refuse(p, (p < 0) | (p > 1), "the probability is {}: give one from 0 to 1")

    def _checked_order(self, order: Array) -> Array:
        return finite("order", order)

    def _invert(self, p: Array, sign: Array) -> Array:
        # Search in the nearer tail, where a probability has all its digits.
        p = jnp.broadcast_to(p, np.broadcast_shapes(p.shape, self.batch_shape))
        p, sign = jnp.where(p > 0.5, 1 - p, p), jnp.where(p > 0.5, -sign, sign)
        inside = self._tail_quantile(jnp.where(p == 0, 0.5, p), sign)
        low, high = self._support()
        return jnp.where((p == 0) & ~jnp.isnan(inside), jnp.where(sign > 0, high, low), inside)

    def _support(self) -> tuple[Numbers, Numbers]:
        return 0.0, jnp.inf

    def _pdf(self, x: Array) -> Array:
        return jnp.exp(self._logpdf(x))

    @abstractmethod
    def _logpdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _value(self, strike: Array, sign: Array) -> Array:
        """The undiscounted price."""

    @abstractmethod
    def _tail(self, x: Array, sign: Array) -> Array:
        """The probability beyond x."""

    @abstractmethod
    def _tail_quantile(self, p: Array, sign: Array) -> Array:
        """The inverse of `_tail`, for 0 < p ≤ 1/2 of the result's shape."""

    @abstractmethod
    def _partial_moment(self, order: Array, x: Array, sign: Array) -> Array: ...

    @abstractmethod
    def _moments(self) -> tuple[Array, Array, Array, Array]:
        """Mean, variance, skewness and kurtosis."""

    @abstractmethod
    def _mode(self) -> Array: ...


@partial(jax.jit, static_argnums=0)
def _compiled(formula: Callable[..., Any], *arguments: Any) -> Any:
    # One compilation for a whole formula, where an eager call would make one per operation.
    return formula(*arguments)


def open_uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform draws that are never 0 or 1, where a quantile may be infinite."""
    require_x64()
    return jax.random.uniform(key, shape, np.float64, minval=2.0**-53)


def checked_moments(mean: Numbers, variance: Numbers) -> tuple[Array, Array]:
    mean, variance = as_floats(mean=mean, variance=variance)
    return positive("mean", mean), positive("variance", variance)


def outside_support(outside: Array, log_density: Array) -> Array:
    """-inf where `outside` holds, except that a failed chain stays NaN."""
    return jnp.where(outside & ~jnp.isnan(log_density), -jnp.inf, log_density)
