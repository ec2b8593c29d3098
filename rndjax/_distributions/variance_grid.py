"""Total implied variance as a smooth function of log moneyness and time.

Across strikes it is a cubic B-spline, whose nodes all expiries share. Through time each coefficient
follows Gregory and Delbourgo's rational quadratic, which rises wherever its data do. B-splines are
positive, so coefficients that rise from expiry to expiry leave no calendar arbitrage anywhere.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from rndjax._distributions.arrays import Values, namespace

NODES = 512
_LEAST_GROWTH = 0.02  # of variance with time, as a share of the least mean rate at the money
_MOST_BEND = 0.5  # the log of the most by which a gap's rate at its ends differs from its mean
_SETTLING = 0.25  # years, beyond which the rate is taken to change with the logarithm of time
_BEND_NODES = 8  # over which bends are averaged, so that noise in the smiles makes no false density
_LEAST_SHAPE = 0.01  # of Dupire's denominator, which is 1 for a flat smile
_MOST_SKEW = 0.2  # of a simulated step: its squared shock's factor, over its sd
# What each power of the share of the way across a cell takes from its four coefficients.
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Nodes(NamedTuple):
    """Log moneyness at even steps of asinh(log moneyness / scale): closest at the money."""

    scale: Values
    first: Values
    step: Values

    @classmethod
    def spanning(cls, low: float, high: float, scale: float) -> Self:
        first, last = np.arcsinh(np.array([low, high]) / scale)
        return cls(scale, first, (last - first) / (NODES - 1))

    def points(self) -> Values:
        even = self.first + self.step * np.arange(NODES)
        return self.scale * namespace(even).sinh(even)

    def cell(self, moneyness: Array) -> tuple[Array, Array]:
        """The node below, and the share of the way to the next. The outermost ones serve beyond."""
        place = jnp.clip(
            (jnp.arcsinh(moneyness / self.scale) - self.first) / self.step, 0, NODES - 1
        )
        index = jnp.minimum(jnp.floor(place), NODES - 2)
        return index.astype(int), place - index


def _coefficients(values: np.ndarray) -> np.ndarray:
    """The coefficients of splines that pass within a fourth difference of positive values."""
    padded = np.pad(values, ((0, 0), (2, 2)), "edge")
    return np.maximum(padded[:, 1:-1] - np.diff(padded, 2) / 6, padded[:, 1:-1] / 2)


def _bends(times: np.ndarray, added: np.ndarray) -> np.ndarray:
    """The rate of variance at each gap's start and end, over its mean rate: (gap, node, 2)."""
    if len(added) == 1:
        return np.ones((*added.shape, 2))
    length = np.diff(times)[:, None]
    ends, middle = (np.log(_SETTLING + t) for t in (times[:, None], times[1:, None] - length / 2))
    slope = np.diff(np.log(added / length), axis=0) / np.diff(middle, axis=0)
    start, end = np.r_[slope[:1], slope], np.r_[slope, slope[-1:]]
    change = np.stack([start * (ends[:-1] - middle), end * (ends[1:] - middle)], -1)
    limited = _MOST_BEND * np.tanh(change / _MOST_BEND)
    return np.exp(scipy.ndimage.gaussian_filter1d(limited, _BEND_NODES, 1, mode="nearest"))


def _milstein(variance: Array, slope: Array, shock: Array) -> Array:
    """A step in the log price with this variance, which is skewed by the variance's slope.

    Its exponential has a mean of exactly 1.
    """
    most = _MOST_SKEW * jnp.sqrt(jnp.minimum(variance, 1))
    square = jnp.clip(slope / 4, -most, most)
    rest = variance - 2 * square**2
    drift = (jnp.log1p(-2 * square) - rest / (1 - 2 * square)) / 2
    return drift + shock * (jnp.sqrt(rest) + square * shock)


class VarianceGrid(NamedTuple):
    """Black's total variance, from no time on. Times are in years.

    Attributes:
        times: Zero, each expiry's time, and one more that sets the growth after the last.
        coefficients: The spline at each of those times.
        bends: As `_bends` gives them.
    """

    nodes: Nodes
    times: Values
    coefficients: Values
    bends: Values

    @classmethod
    def through(cls, nodes: Nodes, times: np.ndarray, variances: np.ndarray, rising: bool) -> Self:
        """From the variances (expiry, node), which are raised where they must be `rising`."""
        at_the_money = variances[:, int(np.round(-nodes.first / nodes.step))]
        times, rows = np.r_[0, times], np.pad(_coefficients(variances), ((1, 0), (0, 0)))
        bends = np.ones((len(variances), NODES + 2, 2))
        if rising:
            least = _LEAST_GROWTH * (at_the_money / times[1:]).min() * times[:, None]
            rows = np.maximum.accumulate(rows - least) + least
            bends = _bends(times, np.diff(rows, axis=0))
        # Later, every strike gains the mean rate at the money, so the smile flattens with time.
        rows = np.r_[rows, rows[-1:] + at_the_money[-1]]
        return cls(nodes, np.r_[times, 2 * times[-1]], rows, np.r_[bends, np.ones_like(bends[:1])])

    def at(self, moneyness: Array, time: Array) -> Array:
        """The total variance at a log moneyness and a time, of one shape."""
        gap = (time[..., None] > self.times[1:-1] * (1 + 1e-12)).sum(-1)  # an expiry ends its gap
        share = ((time - self.times[gap]) / jnp.diff(self.times)[gap])[..., None]
        node, across = self.nodes.cell(moneyness)
        row, columns = gap[..., None], node[..., None] + np.arange(4)
        start, end = jnp.moveaxis(self.bends[row, columns], -1, 0)
        bulge = share * (1 - share)
        progress = (share + (start - 1) * bulge) / (1 + (start + end - 2) * bulge)
        near, far = self.coefficients[row, columns], self.coefficients[row + 1, columns]
        terms = (near + progress * (far - near)) @ _B_SPLINE.T
        return jnp.polyval(jnp.moveaxis(terms, -1, 0)[::-1], across, unroll=4)

    def density_ratio(self, moneyness: Array, time: Array) -> Array:
        """The density over that of a flat smile at the same variance: Dupire's denominator."""

        def with_slope(x: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda x: self.at(x, time), (x,), (jnp.ones_like(x),))

        (total, slope), (_, curve) = jax.jvp(with_slope, (moneyness,), (jnp.ones_like(moneyness),))
        skewed = (1 - moneyness * slope / (2 * total)) ** 2
        return skewed - slope**2 * (1 / (4 * total) + 1 / 16) + curve / 2

    def local(self, growth: Array, moneyness: Array, time: Array) -> Array:
        """The local variance that gives this growth of total variance, by Dupire's formula."""
        return growth / jnp.maximum(self.density_ratio(moneyness, time), _LEAST_SHAPE)

    def local_rate(self, moneyness: Array, time: Array) -> Array:
        """The local variance in a year."""
        growth = jax.jvp(lambda t: self.at(moneyness, t), (time,), (jnp.ones_like(time),))[1]
        return self.local(growth, moneyness, time)

    def simulate(self, times: Array, key: Array, count: int, steps: int) -> Array:
        """Log moneyness at each time by Milstein's steps, of the shape (count, time)."""
        # Steps are shortest at first, where the smile is steepest.
        stops = jnp.sort(jnp.r_[times, times.max() * np.linspace(0, 1, steps + 1) ** 3])
        points, flat = self.nodes.points(), jnp.ones(NODES)

        def step(state: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], None]:
            (x, kept), begin, end = state, stops[index], stops[index + 1]
            growth = self.at(points, end * flat) - self.at(points, begin * flat)
            middle = jnp.where(end > 0, (begin + end) / 2, 1)
            table = self.local(jnp.maximum(growth, 1e-300), points, middle * flat)
            node, across = self.nodes.cell(x)
            variance = table[node] + across * (table[node + 1] - table[node])
            shock = jax.random.normal(jax.random.fold_in(key, index), (count,))
            x = x + _milstein(variance, (jnp.diff(table) / jnp.diff(points))[node], shock)
            # Each step writes the row of the next time wanted, so the one that reaches it is kept.
            return (x, kept.at[rows[index]].set(x)), None

        order = jnp.searchsorted(stops, times, side="right") - 2
        rows = jnp.searchsorted(jnp.sort(order), jnp.arange(len(stops) - 1))
        start = jnp.zeros(count), jnp.zeros((len(times), count))
        kept = jax.lax.scan(step, start, jnp.arange(len(stops) - 1))[0][1]
        return kept[rows[order]].T
