"""The generalised beta distribution of the second kind, and its family."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from rndjax._families.beta import logit_nodes, logit_quantile
from rndjax._pricing.black import log_price
from rndjax._pricing.checks import Numbers, as_floats, positive, refuse
from rndjax._pricing.distribution import Distribution, End, Nodes
from rndjax._pricing.incomplete import beta_tail, log_beta_height, log_rising
from rndjax._pricing.quadrature import Moments
from rndjax._solver.arrays import Setting
from rndjax._solver.constraints import Box
from rndjax._solver.family import Family, Starts, WarmStart


@dataclass(frozen=True, eq=False, init=False)
class GB2(Distribution):
    """S = b (X / (1 − X))^(1/a), for X a beta variable with the shapes p and q.

    Both tails follow power laws: E[Sᵐ] is finite for −a p < m < a q, and infinite beyond. The
    lognormal is the limit as p and q grow. With x = (K/b)ᵃ/(1 + (K/b)ᵃ), and Q the upper tail of a
    beta variable, an undiscounted call is

        mean × Q(x; p + 1/a, q − 1/a) − K Q(x; p, q).
    """

    a: Float[Array, "*batch"]
    b: Float[Array, "*batch"]
    p: Float[Array, "*batch"]
    q: Float[Array, "*batch"]

    def __init__(self, a: Numbers, b: Numbers, p: Numbers, q: Numbers) -> None:
        arrays = jnp.broadcast_arrays(*as_floats(a=a, b=b, p=p, q=q))
        a, b, p, q = map(positive, "abpq", arrays)
        self._store(
            a,
            b,
            p,
            refuse(q, a * q <= 1, "q is {}, so the mean is infinite: give one above {}", 1 / a),
        )

    def _logit(self, x: Array) -> Array:
        return self.a * (log_price(x) - jnp.log(self.b))

    def _log_moment(self, order: Array | float) -> Array:
        """ln E[(S/b)ᵐ] = ln B(p + m/a, q − m/a) − ln B(p, q), less its part that is linear in m."""
        return log_rising(self.p, order / self.a) + log_rising(self.q, -order / self.a)

    def _raw_moment(self, order: Array | float) -> Array:
        return jnp.exp(
            order * (jnp.log(self.b) + jnp.log(self.p / self.q) / self.a) + self._log_moment(order)
        )

    def _share_beyond(self, order: Array | float, x: Array, sign: Array) -> Array:
        """The share of the moment of this order that lies beyond x."""
        logit, shift = self._logit(x), order / self.a
        return beta_tail(
            self.p + shift, self.q - shift, jax.nn.sigmoid(logit), jax.nn.sigmoid(-logit), sign
        )[0]

    def _finite(self, order: Array) -> Array:
        """The order, or a harmless one where its moment does not exist."""
        return jnp.where(order < self.a * self.q, order, 0)

    def expected_payoff(self, strike: Array, sign: Array) -> Array:
        # Both orders go through one call, which halves the code to compile.
        in_the_money, of_mean = jax.vmap(lambda order: self._share_beyond(order, strike, sign))(
            jnp.arange(2, dtype=strike.dtype)
        )
        return jnp.maximum(sign * (self._raw_moment(1.0) * of_mean - strike * in_the_money), 0)

    def tail(self, x: Array, sign: Array) -> Array:
        return self._share_beyond(0.0, x, sign)

    def log_density(self, x: Array) -> Array:
        # Beyond this logit a sigmoid underflows, and the log density is a straight line.
        logit = self._logit(x)
        inner = jnp.clip(logit, -600, 600)
        height = log_beta_height(self.p, self.q, jax.nn.sigmoid(inner), jax.nn.sigmoid(-inner))
        return (
            height + (logit - inner) * jnp.where(logit > 0, -self.q, self.p) + jnp.log(self.a / x)
        )

    def tail_quantile(self, p: Array, sign: Array) -> Array:
        return self.b * jnp.exp(logit_quantile(self.p, self.q, p, sign) / self.a)

    def nodes(self, low: End, high: End) -> Nodes:
        logit, weight = logit_nodes(
            self.p, self.q, self._logit(jnp.asarray(low)), self._logit(jnp.asarray(high))
        )
        return self.b * jnp.exp(logit / self.a), weight

    def moment_limits(self) -> tuple[End, End]:
        return -self.a * self.p, self.a * self.q

    def tail_moment(self, order: Array, x: Array, sign: Array) -> Array:
        # Below a price, even a moment that does not exist has a finite part.
        finite = self._finite(order)
        exact = self._raw_moment(finite) * self._share_beyond(finite, x, sign)
        return jnp.where(finite == order, exact, super().tail_moment(order, x, sign))

    def moments(self) -> Moments:
        # Raw moments over the mean's powers, less one: the central ones would cancel otherwise.
        first, *logs = jax.vmap(lambda order: self._log_moment(self._finite(order)))(
            jnp.arange(1.0, 5)
        )
        second, third, fourth = (
            jnp.expm1(log - order * first) for order, log in enumerate(logs, 2)
        )
        mean = self._raw_moment(1.0)
        return (
            mean,
            mean**2 * second,
            (third - 3 * second) / second**1.5,
            (fourth - 4 * third + 6 * second) / second**2,
        )

    def peak(self) -> Array:
        ratio = jnp.maximum(self.a * self.p - 1, 0) / (self.a * self.q + 1)
        return self.b * ratio ** (1 / self.a)

    def tilted(self, power: Array) -> Distribution:
        p, q = self.p + power / self.a, self.q - power / self.a
        return self.unchecked(self.a, self.b, jnp.where((p > 0) & (q > 0), p, jnp.nan), q)


class GB2Family(Family):
    """Its parameters are about the sd of the log price, and the weights of the tails: 1/√p, 1/√q.

    The skewness of the log price is nearly linear in those weights, which keeps the search short.
    """

    # Shapes over 400 cannot be told from a lognormal's, nor those under 1/9 from a sharp peak.
    name, constraints = "gb2", (Box("sigma"), Box("1/sqrt(p)", 0.05, 3), Box("1/sqrt(q)", 0.05, 3))
    start_count = 1

    def distribution(self, theta: Array, mean: Array, setting: Setting) -> GB2:
        lower, upper = theta[1] ** 2, theta[2] ** 2
        sd_of_logit = jnp.sqrt(lower + upper + lower**2 + upper**2)
        # The last term keeps a q above 1, so that the mean exists.
        a = sd_of_logit / self.sigma(theta[0], mean, setting) + upper
        unit = GB2.unchecked(a, 1.0, 1 / lower, 1 / upper)
        return GB2.unchecked(a, mean / unit._raw_moment(1.0), unit.p, unit.q)

    def starts(self, warm: WarmStart) -> Starts:
        return self.starts_near_black(warm, [(0.7, 0.7)])
