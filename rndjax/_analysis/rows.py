"""Labelled distributions: what every question is asked of, whether fitted or derived."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from rndjax._pricing.distribution import Distribution
from rndjax._results.evaluate import levels, over_rows
from rndjax._results.results import Results
from rndjax._screening.chains import KEY
from rndjax._screening.quotes import numbers_of


class Question(NamedTuple):
    """Figures that can be worked out for any batch of distributions."""

    columns: list[Any]
    # From the batch and its forwards to an array of the shape (column, row).
    answer: Callable[[Distribution, np.ndarray], Any]
    width: int  # the numbers held for each row on the way, which sets the size of a block

    def ask(self, distribution: Distribution, forward: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return over_rows(self.answer, distribution, forward, width=self.width)


def at_points(method: str, name: str, values: Any) -> Question:
    """The distributions' `pdf`, `cdf` or `quantile` at each of the values."""
    points = levels(name, values)
    return Question(
        list(points), lambda batch, _: getattr(batch, method)(points[:, None]), len(points)
    )


def take(distribution: Distribution, rows: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], distribution)


def blanked(distribution: Distribution, failed: np.ndarray) -> Distribution:
    return jax.tree.map(lambda leaf: np.where(failed, np.nan, leaf.T).T, distribution)


@dataclass(frozen=True)
class Rows:
    """
    Attributes:
        labels: The columns that name a row, then its status.
        distribution: A batch with NumPy leaves, which are NaN unless the status is "ok".
        target: The day whose price each distribution describes.
        strike_range: Gives the lowest and highest strikes, for which the quotes must be read.
        contract: Likewise gives the futures' delivery months, if the quotes name them.
    """

    labels: pd.DataFrame
    distribution: Distribution
    forward: np.ndarray
    target: np.ndarray
    strike_range: Callable[[], np.ndarray]
    contract: Callable[[], pd.Series | None] = lambda: None

    @property
    def ok(self) -> np.ndarray:
        return (self.labels["status"] == "ok").to_numpy()

    @property
    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(self.labels.drop(columns="status"))

    def labelled(self, columns: list[str], figures: Any) -> pd.DataFrame:
        """The labels beside figures of the shape (column, row), which are NaN for a failed row."""
        values = np.where(self.ok, figures, np.nan).T
        return pd.concat([self.labels, pd.DataFrame(values, self.labels.index, columns)], axis=1)

    def table(self, question: Question) -> pd.DataFrame:
        return self.labelled(question.columns, question.ask(self.distribution, self.forward))

    def grid(self, question: Question) -> pd.DataFrame:
        figures = question.ask(self.distribution, self.forward)
        return pd.DataFrame(figures.T, self.index, question.columns)


def used_quotes(results: Results) -> tuple[pd.DataFrame, np.ndarray]:
    """The quotes that were fitted, and the position in the table of each one's chain."""
    chain = results._chain_of_quote()
    used = results.quotes["used"].to_numpy(bool) & (chain >= 0)
    return results.quotes[used], chain[used]


def rows_of(results: Results) -> Rows:
    table = results.table

    def strike_range() -> np.ndarray:
        quotes, chain = used_quotes(results)
        ends = pd.Series(numbers_of(quotes, "strike")).groupby(chain).agg(["min", "max"])
        return ends.reindex(range(len(table))).to_numpy(float).T

    def contract() -> pd.Series | None:
        if "contract" not in results.quotes:
            return None
        quotes, chain = used_quotes(results)
        return quotes["contract"].groupby(chain).first().reindex(range(len(table)))

    forward, expiry = table["forward"].to_numpy(float), table["expiry"].to_numpy("datetime64[D]")
    labels = table[[*KEY, "status"]]
    return Rows(labels, results.distribution, forward, expiry, strike_range, contract)
