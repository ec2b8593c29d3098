"""The base of every distribution, with numerical defaults for all that a subclass leaves out."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from rndjax._distributions.checks import (
    Numbers,
    as_floats,
    finite,
    on_host,
    positive,
    refuse,
    require_broadcast,
    require_x64,
)
from rndjax._distributions.incomplete import LOG_RANGE
from rndjax._distributions.pricers.black import log_price
from rndjax._distributions.quadrature import Moments, Support, moments_of, pooled, rule
from rndjax._distributions.roots import increasing_root
from rndjax._runtime.by_row import evaluate_rows
from rndjax._runtime.interpreter.short_formulas import evaluate

End = Array | float
Nodes = tuple[Float[Array, " nodes *shape"], Float[Array, " nodes *shape"]]
_FAR_TAIL = 1e-100  # so far out that even a slowly decaying fourth moment is inside
_FOURTH_POWER_RANGE = 160.0  # in log price: beyond it, a fourth power overflows
_LOGIT_RANGE = 36.0  # beyond it, a price rounds to the end of a bounded support


class Interpolation(NamedTuple):
    """How the two expiries around a horizon, on the last axis, make the distribution there."""

    share: Array  # of each expiry in the shape
    growth: Array  # the variance at the horizon, over the expiries' mean with those shares
    mean: Array  # of each expiry
    variance: Array  # each expiry's `term_variance`
    forward: Array  # the mean at the horizon

    def total(self, variances: Array) -> Array:
        """The value at the horizon of anything that grows in proportion to time."""
        return self.growth * (self.share * variances).sum(-1)

    @property
    def stretch(self) -> Array:
        """The factor on each expiry's deviations that gives it the variance at the horizon."""
        return (self.total(self.variance)[..., None] / self.variance) ** 0.5


class Distribution(ABC):
    """A distribution of the price at expiry, or a batch of them, as an immutable JAX pytree.

    Arguments broadcast against `batch_shape` as in NumPy: `batch.cdf(x[:, None])` has a row for
    each x and a column for each distribution. Indexing a batch selects distributions from it.

    To write one, make a frozen dataclass whose fields are its parameters, and supply
    `expected_payoff`, `tail` and `log_density`, and `support` if it is not all positive prices.
    The methods from `tail_quantile` to `blended` have numerical defaults, which suit one smooth
    hump; override any that has a closed form. In all of them, `sign` is 1 for calls and upper
    tails, and -1 for puts and lower tails.

    Attributes:
        vectors: The fields that have a last axis of their own, such as a mixture's components.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    vectors: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(
            cls, cls._flatten, lambda _, parameters: cls.unchecked(*parameters)
        )

    def _parameters(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _flatten(self) -> tuple[list[tuple[Any, Any]], None]:
        return [
            (jax.tree_util.GetAttrKey(name), value) for name, value in self._parameters().items()
        ], None

    @classmethod
    def unchecked(cls, *parameters: Any) -> Self:
        """Make one from its fields in order, without the constructor's checks and conversions."""
        made = object.__new__(cls)
        made._store(*parameters)
        return made

    def _store(self, *parameters: Any) -> None:
        for field, value in zip(fields(self), parameters, strict=True):
            object.__setattr__(self, field.name, value)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch, which is () for a single distribution."""
        shapes = {name: _shape(value) for name, value in self._parameters().items()}
        return np.broadcast_shapes(
            *(shape[:-1] if name in self.vectors else shape for name, shape in shapes.items())
        )

    def __getitem__(self, index: Any) -> Self:
        batch, index = self.batch_shape, index if isinstance(index, tuple) else (index,)
        if not any(isinstance(part, jax.core.Tracer) for part in index):
            np.broadcast_to(False, batch)[index]  # NumPy raises where JAX would clamp an index

        def select(name: str, value: Any) -> Any:
            own = _shape(value)[-1:] if name in self.vectors else ()
            if not isinstance(value, Distribution):
                value = (jnp if isinstance(value, Array) else np).broadcast_to(value, batch + own)
            return value[index + (slice(None),) * len(own)]

        return self.unchecked(*(select(*item) for item in self._parameters().items()))

    def __iter__(self) -> Iterator[Self]:
        if not self.batch_shape:
            raise TypeError("this is a single distribution, not a batch to iterate over")
        return (self[row] for row in range(self.batch_shape[0]))

    def call(self, strike: Numbers, discount: Numbers = 1.0) -> Array:
        """discount × E[max(S − strike, 0)]."""
        return self._option(strike, discount, 1.0)

    def put(self, strike: Numbers, discount: Numbers = 1.0) -> Array:
        """discount × E[max(strike − S, 0)]."""
        return self._option(strike, discount, -1.0)

    def pdf(self, x: Numbers) -> Array:
        """The density at x."""
        return self._run(Distribution._density, *self._arguments(x=x))

    def logpdf(self, x: Numbers) -> Array:
        """ln of the density: finite where `pdf` underflows, -inf outside the support."""
        return self._run(Distribution._log_density, *self._arguments(x=x))

    def cdf(self, x: Numbers) -> Array:
        """P(S ≤ x)."""
        return self._run(Distribution._tail, *self._arguments(x=x), -1.0)

    def sf(self, x: Numbers) -> Array:
        """P(S > x), accurate where 1 − cdf(x) would round to zero."""
        return self._run(Distribution._tail, *self._arguments(x=x), 1.0)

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
        return self._run(Distribution._tail_moment, self._checked_order(order), strike, sign)

    def mean(self) -> Array:
        """E[S]."""
        return self._run(Distribution._moments)[0]

    def variance(self) -> Array:
        """E[(S − mean)²]. Like any moment that does not exist, it may be infinite."""
        return self._run(Distribution._moments)[1]

    def sd(self) -> Array:
        """The standard deviation."""
        return jnp.sqrt(self.variance())

    def skewness(self) -> Array:
        """E[(S − mean)³] / sd³."""
        return self._run(Distribution._moments)[2]

    def kurtosis(self) -> Array:
        """E[(S − mean)⁴] / sd⁴, which is 3 for a normal distribution."""
        return self._run(Distribution._moments)[3]

    def mode(self) -> Array:
        """Where the density is highest."""
        return self._run(type(self).peak)

    @abstractmethod
    def expected_payoff(self, strike: Array, sign: Array) -> Array:
        """The undiscounted price of a European option, E[max(sign × (S − strike), 0)]."""

    @abstractmethod
    def tail(self, x: Array, sign: Array) -> Array:
        """P(S > x) for sign 1 and P(S ≤ x) for sign -1, for x within the support."""

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """The logarithm of the density, for x within the support."""

    def support(self) -> tuple[End, End]:
        """The least and the greatest price. Give an endless side as a Python float."""
        return 0.0, math.inf

    def density(self, x: Array) -> Array:
        """The density, for x within the support."""
        return jnp.exp(self.log_density(x))

    def tail_quantile(self, p: Array, sign: Array) -> Array:
        """The inverse of `tail`, for 0 < p ≤ 1/2 of the result's shape."""
        support, limit = self._support, jnp.array(LOG_RANGE)
        mean = self._mean_by_parity(support.price(jnp.zeros(self.batch_shape)))
        guess = jnp.arcsinh(mean) if support.is_line else support.coordinate(mean)
        price: Callable[[Array], Array] = jnp.sinh if support.is_line else support.price

        def residual(t: Array) -> Array:
            return sign * (jnp.log(p) - jnp.log(self.tail(price(t), sign)))

        guess = lax.stop_gradient(jnp.nan_to_num(guess) + 0 * p)
        return price(increasing_root(residual, -limit, limit, guess))

    def nodes(self, low: End, high: End) -> Nodes:
        """Prices x and weights w, on a new first axis, with Σ w g(x) = E[g(S); low < S ≤ high]."""
        support, (first, lower, centre, upper, last) = self._support, self._landmarks()
        spread = (upper - lower) / 2
        marks = support.coordinate(low), support.coordinate(high), 2 * centre - first, last
        point, weight = rule(*((mark - centre) / spread for mark in marks))
        price, slope = jax.jvp(support.price, (centre + spread * point,), (spread * weight,))
        return price, slope * self._density(price)

    def moment_limits(self) -> tuple[End, End]:
        """E[S^m] is finite for orders m between these two, which the far tails' slopes give."""
        support = self._support
        price = support.price(self._landmarks()[::4])
        lower, upper = -1 - jax.jvp(self.log_density, (price,), (price,))[1]
        if support.is_line:
            return -1.0, jnp.minimum(lower, upper)
        return jnp.where(
            support.low > 0, -math.inf, lower
        ), math.inf if support.is_bounded else upper

    def tail_moment(self, order: Array, x: Array, sign: Array) -> Array:
        """E[S^order] over the prices beyond x, where that is finite. x may be any number."""
        price, weight = self._nodes_beyond(x + 0 * order, sign)
        return (weight * price**order).sum(0)

    def moments(self) -> Moments:
        """The mean, variance, skewness and kurtosis, where they are finite."""
        mean, variance, skewness, kurtosis = moments_of(*self.nodes(*self.support()))
        return self._mean_by_parity(mean), variance, skewness, kurtosis

    def log_moments(self) -> Moments:
        """The mean, variance, skewness and kurtosis of ln S."""
        price, weight = self.nodes(*self.support())
        return moments_of(jnp.log(jnp.where(price <= 0, 1, price)), weight)

    def peak(self) -> Array:
        """The price at which the density is highest."""
        return self._highest(self.nodes(*self.support())[0], 0)

    def peak_of_log(self) -> Array:
        """The price at which the density of ln S, which is S times that of S, is highest."""
        return self.tilted(jnp.ones(())).peak()

    def _highest(self, price: Array, power: float) -> Array:
        """Find the peak of S^power times the density, near the best of the prices on axis 0."""

        def height(log_density: Callable[[Array], Array], x: Array) -> Array:
            return log_density(x) + (power * log_price(x) if power else 0)

        price = lax.stop_gradient(price)
        best = jnp.take_along_axis(price, height(self._log_density, price).argmax(0)[None], 0)[0]
        low = jnp.where(price < best, price, price.min(0)).max(0)
        high = jnp.where(price > best, price, price.max(0)).min(0)
        rise = partial(height, self.log_density)
        return increasing_root(lambda x: -jax.jvp(rise, (x,), (high - low,))[1], low, high, best)

    def half_mean_difference(self) -> Array:
        """E|S − S′|/2 for two independent draws, which scores a forecast."""
        price, weight = self.nodes(*self.support())
        return 2 * (
            weight * (price - (weight * price).sum(0)) * self._tail(price, -jnp.ones(()))
        ).sum(0)

    def tilted(self, power: Array) -> Distribution:
        """The distribution whose density is in proportion to S^power times this one's."""
        return Tilted.of(self, power)

    def term_variance(self) -> Array:
        """The variance that grows in proportion to time: of ln S, or of S if it can be negative."""
        return (self.moments() if self._support.is_line else self.log_moments())[1]

    def blended(self, mix: Interpolation) -> Distribution:
        """The distribution at a horizon, from the two expiries on this batch's last axis."""
        forward, stretch = mix.forward[..., None], mix.stretch
        if self._support.is_line:
            return Blend(self, mix.share, stretch, forward - stretch * mix.mean)
        moment = self._tail_moment(stretch, jnp.zeros(()), jnp.ones(()))
        return Blend(
            self,
            mix.share,
            stretch,
            jnp.log(jnp.where(moment < jnp.inf, forward / moment, jnp.nan)),
        )

    @property
    def _support(self) -> Support:
        return Support(*self.support())

    @property
    def _signed(self) -> Any:
        """Which members of the batch can have a negative price."""
        return self.support()[0] < np.zeros(self.batch_shape)

    def _arguments(self, **named: Numbers) -> list[Array]:
        arrays = as_floats(**named)
        shapes = {name: array.shape for name, array in zip(named, arrays, strict=True)}
        require_broadcast(batch=self.batch_shape, **shapes)
        return arrays

    def _run(self, formula: Callable[..., Any], *arguments: Numbers) -> Any:
        require_x64()
        if len(batch := self.batch_shape) != 1 or batch == (1,):
            return evaluate(formula, self, *arguments)
        return evaluate_rows(formula, batch[0], (0, *[-1] * len(arguments)), -1, self, *arguments)

    def _option(self, strike: Numbers, discount: Numbers, sign: float) -> Array:
        strike, discount = self._arguments(strike=strike, discount=discount)
        strike, discount = finite("strike", strike), positive("discount", discount)
        return self._run(Distribution._discounted_payoff, strike, discount, sign)

    def _probability(self, p: Numbers) -> Array:
        (p,) = self._arguments(p=p)
        impossible = (on_host(p) < 0) | (on_host(p) > 1)
        return refuse(p, impossible, "the probability is {}: give one from 0 to 1")

    def _checked_order(self, order: Array) -> Array:
        lowest = self._run(type(self).moment_limits)[0]
        message = (
            f"this {type(self).__name__.lower()} has no moment of order {{}}: give one above {{}}"
        )
        return refuse(finite("order", order), on_host(order) <= on_host(lowest), message, lowest)

    def _invert(self, p: Array, sign: Array) -> Array:
        # Search in the nearer tail, where a probability has all its digits.
        p = jnp.broadcast_to(p, np.broadcast_shapes(p.shape, self.batch_shape))
        p, sign = jnp.where(p > 0.5, 1 - p, p), jnp.where(p > 0.5, -sign, sign)
        inside = self.tail_quantile(jnp.where(p == 0, 0.5, p), sign)
        low, high = self.support()
        return jnp.where((p == 0) & ~jnp.isnan(inside), jnp.where(sign > 0, high, low), inside)

    def _payoff(self, strike: Array, sign: Array) -> Array:
        low, high = self.support()
        nearest = jnp.where(
            strike <= low, low + math.exp(-LOG_RANGE), jnp.where(strike > high, high, strike)
        )
        return self.expected_payoff(nearest, sign) + jnp.maximum(sign * (nearest - strike), 0)

    def _discounted_payoff(self, strike: Array, discount: Array, sign: Array) -> Array:
        return discount * self._payoff(strike, sign)

    def _tail(self, x: Array, sign: Array) -> Array:
        outside, inside = self._support.stand_in(x)
        return where_known(outside, (x < inside) == (sign > 0), self.tail(inside, sign))

    def _density(self, x: Array) -> Array:
        outside, inside = self._support.stand_in(x)
        return where_known(outside, 0, self.density(inside))

    def _log_density(self, x: Array) -> Array:
        outside, inside = self._support.stand_in(x)
        return where_known(outside, -jnp.inf, self.log_density(inside))

    def _tail_moment(self, order: Array, x: Array, sign: Array) -> Array:
        endless = (order >= self.moment_limits()[1]) & ((sign > 0) != (x == jnp.inf))
        return jnp.where(endless, jnp.inf, self.tail_moment(order, x, sign))

    def _moments(self) -> list[Array]:
        highest = self.moment_limits()[1]
        return [
            jnp.where(order >= highest, jnp.inf, moment)
            for order, moment in enumerate(self.moments(), 1)
        ]

    def _summary(self) -> tuple[Array, Array]:
        """The mean, sd, skewness and kurtosis; and whether all that exist came out finite."""
        moments, highest = self._moments(), self.moment_limits()[1]
        sound = jnp.isfinite(moments[0])
        for order, moment in enumerate(moments[1:], 2):
            sound &= jnp.isfinite(moment) | (order >= highest)
        return jnp.stack([moments[0], jnp.sqrt(moments[1]), *moments[2:]]), sound

    def _mean_by_parity(self, strike: Array) -> Array:
        one = jnp.ones(())
        return strike + self.expected_payoff(strike, one) - self.expected_payoff(strike, -one)

    def _nodes_beyond(self, x: Array, sign: Array) -> Nodes:
        low, high = self.support()
        return self.nodes(jnp.where(sign > 0, x, low), jnp.where(sign > 0, high, x))

    def _landmarks(self) -> Array:
        """The support's coordinates at the far tails, the median, and one sd to either side."""
        fixed, batch = lax.stop_gradient(self), self.batch_shape
        levels = jnp.array([[_FAR_TAIL, 0.16, 0.5, 0.16, _FAR_TAIL], [-1, -1, -1, 1, 1]])
        p, sign = jnp.broadcast_to(levels.reshape(2, 5, *[1] * len(batch)), (2, 5, *batch))
        marks = fixed._support.coordinate(fixed.tail_quantile(p, sign))
        limit = _LOGIT_RANGE if self._support.is_bounded else _FOURTH_POWER_RANGE
        return marks if self._support.is_line else jnp.clip(marks, -limit, limit)


class _Derived(Distribution):
    """A distribution made from another, whose quadrature nodes give its prices and moments."""

    def expected_payoff(self, strike: Array, sign: Array) -> Array:
        price, weight = self._nodes_beyond(strike, sign)
        return (weight * sign * (price - strike)).sum(0)

    def moments(self) -> Moments:
        return moments_of(*self.nodes(*self.support()))


@dataclass(frozen=True, eq=False)
class Tilted(_Derived):
    """The density of `base` times exp(power × ln S − log_total), whose integral is one."""

    base: Distribution
    power: Array
    log_total: Array

    @classmethod
    def of(cls, base: Distribution, power: Array) -> Self:
        """Tilt `base`. The power becomes NaN if no such density exists or quadrature misses it."""
        price, weight = base.nodes(*base.support())
        terms = jnp.log(weight) + _log_power(price, power)
        log_total = jax.nn.logsumexp(terms, 0)
        share, (lowest, highest) = jnp.exp(terms - log_total), base.moment_limits()
        # A hump that few nodes carry, or that reaches the last of them, is not resolved.
        resolved = (share.max(0) < 0.4) & (share[0] + share[-1] < 1e-6)
        sound = resolved & (power > lowest) & (power < highest)
        return cls(base, jnp.where(sound, power, jnp.nan), log_total)

    def support(self) -> tuple[End, End]:
        return self.base.support()

    def log_density(self, x: Array) -> Array:
        return self.base.log_density(x) + _log_power(x, self.power) - self.log_total

    def nodes(self, low: End, high: End) -> Nodes:
        price, weight = self.base.nodes(low, high)
        return price, weight * jnp.exp(_log_power(price, self.power) - self.log_total)

    def tail(self, x: Array, sign: Array) -> Array:
        return jnp.minimum(self._nodes_beyond(x, sign)[1].sum(0), 1)

    def moment_limits(self) -> tuple[End, End]:
        lowest, highest = self.base.moment_limits()
        return lowest - self.power, highest - self.power

    def tilted(self, power: Array) -> Distribution:
        return self.base.tilted(self.power + power)


@dataclass(frozen=True, eq=False)
class Blend(_Derived):
    """A mixture of `parts`, in each of which ln S has become shift + stretch × ln S.

    For parts whose price can be negative, it is S itself that is stretched and shifted.
    """

    parts: Distribution
    share: Array
    stretch: Array
    shift: Array
    vectors = "parts", "share", "stretch", "shift"

    def _moved(self, x: End) -> Array:
        if self.parts._support.is_line:
            return self.shift + self.stretch * x
        return jnp.exp(self.shift) * x**self.stretch

    def _original(self, x: End) -> Array:
        x = jnp.asarray(x)[..., None]
        if self.parts._support.is_line:
            return (x - self.shift) / self.stretch
        return (jnp.maximum(x, 0) * jnp.exp(-self.shift)) ** (1 / self.stretch)

    def support(self) -> tuple[End, End]:
        ends = self.parts._support
        if ends.is_bounded:
            return self._moved(ends.low).min(-1), self._moved(ends.high).max(-1)
        return -math.inf if ends.is_line else 0.0, math.inf

    def log_density(self, x: Array) -> Array:
        original, slope = jax.jvp(self._original, (x,), (jnp.ones_like(x),))
        return jax.nn.logsumexp(self.parts._log_density(original), -1, self.share * slope)

    def nodes(self, low: End, high: End) -> Nodes:
        price, weight = self.parts.nodes(self._original(low), self._original(high))
        return pooled(self._moved(price), self.share * weight)

    def tail(self, x: Array, sign: Array) -> Array:
        return (self.share * self.parts._tail(self._original(x), sign[..., None])).sum(-1)

    def moment_limits(self) -> tuple[End, End]:
        power = jnp.ones_like(self.stretch) if self.parts._support.is_line else self.stretch
        lowest, highest = (limit / power for limit in self.parts.moment_limits())
        return lowest.max(-1), highest.min(-1)


def _shape(parameter: Any) -> tuple[int, ...]:
    return parameter.batch_shape if isinstance(parameter, Distribution) else np.shape(parameter)


def _log_power(price: Array, power: Array) -> Array:
    return jnp.where(power == 0, 0, power * log_price(price))


def open_uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform draws that are never 0 or 1, where a quantile may be infinite."""
    require_x64()
    return jax.random.uniform(key, shape, np.float64, minval=2.0**-53)


def checked_moments(mean: Numbers, variance: Numbers) -> tuple[Array, Array]:
    mean, variance = as_floats(mean=mean, variance=variance)
    return positive("mean", mean), positive("variance", variance)


def where_known(outside: Array, limit: End, values: Array) -> Array:
    """Replace the values with `limit` where `outside` holds, but keep a failed chain's NaN."""
    return jnp.where(outside & ~jnp.isnan(values), limit, values)
