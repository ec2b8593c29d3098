"""Batches of distributions with a name and a status for each, and the figures measured of them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rndjax._distributions.distribution import Distribution
from rndjax._errors import InputError
from rndjax._quotes.chains import DAYS_IN_YEAR
from rndjax._results.scales import SCALES, Of, Scale, scale_of
from rndjax._runtime.by_row import FEWEST_COMPILED, evaluate_rows
from rndjax._runtime.devices import (
    Devices,
    confined,
    confinement,
    cores,
    find_devices,
    rows_at_a_time,
    shape_for,
)
from rndjax._runtime.interpreter.short_formulas import MOST_CALLS, expecting_calls
from rndjax._statuses import joined_flags

_WIDE = 256  # results for each row, beyond which a block has fewer rows
_FEWEST_ROWS = 128  # so that small panels share one shape
_PIECE = 1 << 14  # numbers in the arguments of one run in NumPy


def _power_of_two(most: int) -> int:
    return 1 << max(most, 1).bit_length() - 1


def over_rows(
    function: Callable[..., Any],
    *batches: Any,
    width: int = 1,
    axis: int = -1,
    block: int = 0,
    calls: int = 1,
) -> Any:
    """Call `function(*batches)` in 64-bit mode, a block of rows at a time, and give NumPy arrays.

    The leaves of `batches` have a row per chain on their first axis, and the results have it on
    `axis`: their last, if broadcasting gave it. `width` is the number of results for each row,
    which sets the rows in a `block` unless that is given. `calls` is the number of calls like this
    one that are coming, which helps to tell whether compiling will pay.
    """
    size = len(jax.tree.leaves(batches)[0])
    most = _power_of_two(rows_at_a_time() * _WIDE // max(width, _WIDE))
    block = block or min(most, max(_FEWEST_ROWS, 1 << (size - 1).bit_length()))
    calls *= -(-size // block)
    if block >= FEWEST_COMPILED and shape_for(find_devices()[0]).accelerator:
        calls += MOST_CALLS  # NumPy would leave the device idle
    # What NumPy may run goes in smaller pieces, which stay in a cache and share the cores.
    numbers = sum(np.size(leaf) for leaf in jax.tree.leaves(batches)) // max(size, 1)
    piece = max(_power_of_two(_PIECE // max(numbers, 1)), _FEWEST_ROWS)
    pieces = max(block // piece, 1) if calls <= MOST_CALLS else 1
    block, device = block // pieces, confinement()
    if isinstance(function, jax.stages.Wrapped):  # by `jax.jit`
        function = partial(evaluate_rows, function, block, (0,) * len(batches), axis)

    def one_block(first: int) -> Any:
        stop = first + block
        rows = slice(first, stop) if stop <= size else np.arange(first, stop).clip(max=size - 1)
        with jax.enable_x64(True), confined(device), expecting_calls(calls, pieces):
            result = function(*jax.tree.map(lambda leaf: np.asarray(leaf)[rows], batches))
            return jax.tree.map(np.asarray, result)

    # The first block is by itself, so that its formulas are traced once.
    blocks, others = [one_block(0)], range(block, size, block)
    if pieces == 1:
        blocks += map(one_block, others)
    else:
        with ThreadPoolExecutor(cores()) as pool:
            blocks += pool.map(one_block, others)
    return jax.tree.map(
        lambda *parts: np.split(np.concatenate(parts, axis), [size], axis)[0], *blocks
    )


def levels(name: str, values: ArrayLike) -> np.ndarray:
    """One number or a list of them, as a vector."""
    try:
        vector = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        vector = np.array([np.nan])
    if vector.ndim > 1 or not len(vector) or np.isnan(vector).any():
        raise InputError(f"{name} must be a number or a flat list of numbers, with none missing")
    return vector


def in_standard_length(values: np.ndarray) -> np.ndarray:
    """Repeat the last entry up to a power of two, since JAX keeps code for every length."""
    length = 1 << (len(values) - 1).bit_length()
    return values[np.minimum(np.arange(length), len(values) - 1)]


class Measure(NamedTuple):
    """Figures that can be worked out for any batch of distributions.

    Attributes:
        compute: From a batch and its forwards to an array of the shape (column, row). Any further
            columns that it gives are padding.
        width: The numbers held for each row on the way, which sets the size of a block.
    """

    columns: list[Any]
    compute: Callable[[Distribution, np.ndarray], Any]
    width: int
    scale: Scale = SCALES["price"]

    def of(self, distribution: Distribution, forward: np.ndarray, calls: int = 1) -> np.ndarray:
        def figures(batch: Distribution, forward: np.ndarray) -> np.ndarray:
            return np.asarray(self.compute(batch, forward))[: len(self.columns)]

        with np.errstate(all="ignore"):
            return over_rows(figures, distribution, forward, width=self.width, calls=calls)


def at_points(method: str, name: str, values: ArrayLike, of: Of = "price") -> Measure:
    """The distributions' `pdf`, `cdf` or `quantile` at each of the values."""
    points, scale = levels(name, values), scale_of(of)
    grid = in_standard_length(points)[:, None]
    return Measure(list(points), partial(scale.at, method, grid), len(grid), scale)


def _columns_of(source: Callable[[], np.ndarray], at: ArrayLike) -> np.ndarray:
    return source()[:, np.asarray(at)]


@dataclass(frozen=True)
class Labelled:
    """The distributions of some chains, or of some dates at a horizon. All of it can be pickled.

    Attributes:
        labels: The columns that name a row, then its status.
        distribution: A batch with NumPy leaves, which are NaN unless the status is "ok".
        target: The day, with any time, whose price each distribution describes.
        strike_range: Gives the lowest and highest strikes, for which the quotes must be read.
        flags: The doubts about each row, with spaces between.
        contract: Likewise gives the futures' delivery months, if the quotes name them.
        device: The names of the devices that all work on these rows must stay on, if any.
        life: The calendar days from the quotes to the moment of settlement, or to the horizon.
        horizon: For rows at one horizon, that horizon in words.
    """

    labels: pd.DataFrame
    distribution: Distribution
    forward: np.ndarray
    target: np.ndarray
    strike_range: Callable[[], np.ndarray]
    flags: np.ndarray
    contract: Callable[[], pd.Series | None] | None = None
    device: Devices = None
    life: np.ndarray | None = None
    horizon: str = ""

    @property
    def ok(self) -> np.ndarray:
        return (self.labels["status"] == "ok").to_numpy()

    @property
    def years(self) -> np.ndarray:
        """Each row's life in years, or NaN if it has none left."""
        life = np.asarray(self.life)
        return np.where(life > 0, life / DAYS_IN_YEAR, np.nan)

    @property
    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(self.labels.drop(columns="status"))

    def take(self, at: Any) -> Self:
        """The rows at these positions."""
        return replace(
            self,
            labels=self.labels.iloc[at].reset_index(drop=True),
            distribution=self.distribution[np.asarray(at)],
            forward=self.forward[at],
            target=self.target[at],
            strike_range=partial(_columns_of, self.strike_range, at),
            flags=self.flags[at],
            contract=None,
            life=None if self.life is None else self.life[at],
        )

    def compute(self, function: Callable[..., Any], *batches: Any, **options: Any) -> Any:
        """Call `over_rows` on these rows' devices, with NumPy's warnings of NaN turned off."""
        with confined(self.device), np.errstate(all="ignore"):
            return over_rows(function, *batches, **options)

    def figures(self, measure: Measure) -> np.ndarray:
        """The measure of every distribution, in an array of the shape (column, row)."""
        with confined(self.device):
            return measure.of(self.distribution, self.forward)

    def failing(self, failed: ArrayLike, status: Any) -> Self:
        """Give a status to the ok rows that have `failed`, and make all failed rows NaN."""
        labels = self.labels.assign(
            status=self.labels["status"].mask(self.ok & np.asarray(failed), status)
        )
        ok = (labels["status"] == "ok").to_numpy()
        blanked = jax.tree.map(lambda leaf: np.where(ok, leaf.T, np.nan).T, self.distribution)
        return replace(self, labels=labels, distribution=blanked)

    def has_flag(self, *names: str) -> np.ndarray:
        return np.array([not set(names).isdisjoint(text.split()) for text in self.flags], bool)

    def flagged(self, name: str, raised: np.ndarray) -> Self:
        """Add a flag to the ok rows where it is `raised`, and clear the flags of failed rows."""
        texts = joined_flags(self.flags, np.where(raised, name, ""))
        return replace(self, flags=np.where(self.ok, np.array(texts, object), ""))

    def labelled(self, columns: list[str], figures: Any) -> pd.DataFrame:
        """Make a table of the labels and figures (column, row), which are NaN in failed rows."""
        values = np.where(self.ok, figures, np.nan).T
        return pd.concat([self.labels, pd.DataFrame(values, self.labels.index, columns)], axis=1)

    def on(self, scale: Scale) -> Self:
        """Give a status to the rows that a scale cannot describe, such as a log of a spread."""
        if not self.distribution._signed.any():
            return self
        return self.failing(
            self.compute(scale.undefined, self.distribution, self.forward), "no_log_return"
        )

    def table(self, measure: Measure) -> pd.DataFrame:
        return self.on(measure.scale).labelled(measure.columns, self.figures(measure))

    def grid(self, measure: Measure) -> pd.DataFrame:
        figures = self.on(measure.scale).figures(measure)
        return pd.DataFrame(figures.T, self.index, measure.columns)
