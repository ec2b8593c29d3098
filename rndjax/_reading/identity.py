"""Which option each row is: from its own columns first, then from its symbol."""

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from rndjax._reading.symbols import Symbol, parse_symbol
from rndjax._screening.book import type_sign
from rndjax._tables.dates import full_year, parse_distinct_dates
from rndjax._tables.distinct import cell_text
from rndjax._tables.numbers import LONGEST_CELL, decimal_evidence, is_blank, parse_number
from rndjax._tables.table import Table, plain_name
from rndjax._tables.write import unescaped

FUTURE = 2  # beside 1 for a call and -1 for a put
NO_MONTH = np.datetime64("NaT", "M")
_FUTURE_WORDS = frozenset(["f", "fut", "future", "futures", "xx"])
_SIGNS = {"C": 1, "P": -1, "F": FUTURE, "": 0}


@dataclass
class Labels:
    """A value for each row, held as codes into the distinct values."""

    codes: np.ndarray
    values: list[Any]

    @classmethod
    def constant(cls, value: object, size: int) -> "Labels":
        return cls(np.broadcast_to(0, size), [value])

    def each(self, function: Any, dtype: Any = None) -> np.ndarray:
        """The function's result for each row, computed once for each distinct value."""
        results = np.array([function(value) for value in self.values], dtype)
        return (
            np.broadcast_to(results, len(self.codes)) if len(results) == 1 else results[self.codes]
        )

    def map(self, function: Any) -> "Labels":
        merged: dict[Any, int] = {}
        new = np.array([merged.setdefault(function(v), len(merged)) for v in self.values], np.intp)
        return Labels(self.codes if len(merged) == len(new) else new[self.codes], list(merged))

    def paired(self, other: "Labels") -> "Labels":
        size = len(other.values)
        if 1 in (size, len(self.values)):
            codes = self.codes if size == 1 else other.codes
            return Labels(codes, list(product(self.values, other.values)))
        codes, found = pd.factorize(self.codes * size + other.codes)
        return Labels(codes, [(self.values[n // size], other.values[n % size]) for n in found])

    def present(self, mask: np.ndarray | slice = slice(None)) -> list[Any]:
        return [self.values[code] for code in pd.unique(self.codes[mask])]


def labels_of(table: Table, column: int | None) -> Labels:
    if column is None:
        return Labels.constant(None, len(table))
    return Labels(*table.distinct(column))


def read_symbols(table: Table, columns: dict[str, int]) -> Labels:
    """A `Symbol` for each row, empty where there is none. A strike such as 19.50C is one too."""
    symbols = labels_of(table, columns.get("symbol")).map(_symbol_or_name)
    if "contract" in columns:
        months = labels_of(table, columns["contract"]).paired(labels_of(table, columns.get("year")))
        symbols = symbols.paired(months.map(_contract)).map(lambda pair: _merged(*pair))
    if "strike" in columns and any(_typed_strike(c).type for c in table.sample(columns["strike"])):
        strikes = labels_of(table, columns["strike"]).map(_typed_strike)
        symbols = symbols.paired(strikes).map(lambda pair: _merged(*pair))
    return symbols


def _symbol_or_name(cell: object) -> Symbol:
    return parse_symbol(cell) or Symbol(root=unescaped(cell_text(cell)))


def _typed_strike(cell: object) -> Symbol:
    match = re.fullmatch("([CP]?)[- ]*(.*?)[- ]*([CP]?)", cell_text(cell).upper()[:LONGEST_CELL])
    if match and len(kind := match[1] + match[3]) == 1:
        with suppress(ValueError):
            strike = parse_number(match[2], "," if decimal_evidence(match[2]) == "," else ".")
            return Symbol(type=kind, strike=strike) if strike > 0 else Symbol()
    return Symbol()


def _contract(cells: tuple[object, object]) -> Symbol:
    month, year = map(cell_text, cells)
    if year.isdecimal() and len(year) in (2, 4):
        month = f"{full_year(year)}-{month:0>2}" if month.isdecimal() else f"{month} {year}"
    day = parse_distinct_dates([cells[0]])[0][0]
    symbol = parse_symbol(month) or parse_symbol(str(day.astype("datetime64[M]")))
    return symbol or Symbol(series="" if is_blank(month) else month)


def _merged(first: Symbol, second: Symbol) -> Symbol:
    pairs: Any = zip(first, second, strict=True)
    return Symbol(*(theirs if own in (None, "") else own for own, theirs in pairs))


def read_signs(table: Table, column: int | None, symbols: Labels) -> tuple[np.ndarray, np.ndarray]:
    """1, -1, FUTURE or 0 for each row, and which cells of the type column made no sense."""
    from_symbol = symbols.each(lambda symbol: _SIGNS[symbol.type], np.int8)
    if column is None:
        return from_symbol, np.zeros(len(table), bool)
    cells = labels_of(table, column)
    sign = cells.each(lambda c: FUTURE if plain_name(c) in _FUTURE_WORDS else type_sign(c), np.int8)
    sign = np.where(sign == 0, from_symbol, sign)
    return sign, (sign == 0) & cells.each(lambda cell: not is_blank(cell_text(cell)), bool)


def contract_months(symbols: Labels, date: np.ndarray) -> np.ndarray:
    """datetime64[M]. A one-digit year is the first that fits, from the year before the date on."""
    if not any(symbol.month for symbol in symbols.values):
        return np.broadcast_to(NO_MONTH, len(date))
    year = symbols.each(lambda symbol: symbol.year or 0, int)
    month = symbols.each(lambda symbol: symbol.month or 0, int)
    since = date.astype("datetime64[Y]").astype(int) + 1969
    known = (month > 0) & ((year > 9) | ~np.isnat(date))
    year = np.where(year > 9, year, since + (year - since) % 10)
    months = np.where(known, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    return np.where(known, months, NO_MONTH)
