"""Quotes as plain arrays, in one order whatever the order of the rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from rndjax._tables.distinct import cell_text, distinct
from rndjax._tables.numbers import parse_numbers

_BLOCK_QUOTES = 2**16
_SIGNS = dict.fromkeys(("c", "call", "calls", "ce", "ca", "认购", "看涨"), 1) | dict.fromkeys(
    ("p", "put", "puts", "pe", "pa", "认沽", "看跌"), -1
)


def type_sign(cell: object) -> int:
    """1 for a call, -1 for a put, 0 for anything else."""
    return _SIGNS.get(cell_text(cell).lower(), 0)


def type_signs(column: pd.Series) -> np.ndarray:
    codes, cells = distinct(column)
    return np.array([type_sign(cell) for cell in cells], np.int8)[codes]


def numbers_of(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A column as floats: NaN where a cell is no finite number, or the column is absent."""
    if name not in frame:
        return np.broadcast_to(np.nan, len(frame))
    return parse_numbers(frame[name], percent=name == "rate")[0]


class Figures(dict[str, np.ndarray]):
    """A frame's columns as floats, each parsed once, on first use."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def __missing__(self, name: str) -> np.ndarray:
        self[name] = numbers_of(self.frame, name)
        return self[name]


@dataclass(frozen=True)
class Book:
    """Quotes sorted by chain, strike, type (calls first) and price. `row` is the input position."""

    n_chains: int
    row: np.ndarray
    chain: np.ndarray
    strike: np.ndarray
    is_call: np.ndarray
    price: np.ndarray

    def __len__(self) -> int:
        return len(self.row)

    def take(self, which: np.ndarray | slice) -> "Book":
        if isinstance(which, np.ndarray) and which.dtype == bool:
            which = np.flatnonzero(which)
        names = "row", "chain", "strike", "is_call", "price"
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    def blocks(self) -> Iterator[tuple[slice, "Book"]]:
        """Runs of whole chains, renumbered from 0, small enough to be worked on in the cache."""
        cuts = np.unique([0, *self.chain[_BLOCK_QUOTES::_BLOCK_QUOTES], self.n_chains])
        for (first, last), (start, stop) in zip(
            pairwise(cuts), pairwise(np.searchsorted(self.chain, cuts)), strict=True
        ):
            part = self.take(slice(start, stop))
            yield slice(first, last), replace(part, n_chains=last - first, chain=part.chain - first)

    def same_strike_as_next(self) -> np.ndarray:
        return (self.chain[1:] == self.chain[:-1]) & (self.strike[1:] == self.strike[:-1])


def sort_book(book: Book, frame: pd.DataFrame) -> Book:
    """Put quotes with finite strikes in order, with one integer sort at most."""
    key, strikes = pd.factorize(book.strike, sort=True)
    key += book.chain * len(strikes)
    key *= 2
    key += ~book.is_call
    if (key[1:] > key[:-1]).all():
        return book
    order = np.argsort(key, kind="stable")
    key = key[order]
    if (same := key[1:] == key[:-1]).any():
        tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
        rows = frame.iloc[book.row[order[tied]]]
        # Which of two duplicates comes first must not depend on the order of the rows.
        last = [-numbers_of(rows, name) for name in ("weight", "bid", "open_interest", "volume")]
        order[tied] = order[tied][np.lexsort((*last, book.price[order[tied]], key[tied]))]
    return book.take(order)


def book_of(frame: pd.DataFrame, chain_of_row: np.ndarray, n_chains: int) -> Book:
    """The sorted book of the rows that have a type, a positive strike and a live price."""
    sign = type_signs(frame["type"])
    strike, price, bid, ask = (
        numbers_of(frame, name) for name in ("strike", "price", "bid", "ask")
    )
    live = (sign != 0) & (strike > 0) & (price > 0) & ~(bid <= 0) & ~(bid > ask)
    book = Book(n_chains, np.arange(len(frame)), chain_of_row, strike, sign > 0, price)
    return sort_book(book if live.all() else book.take(live), frame)
