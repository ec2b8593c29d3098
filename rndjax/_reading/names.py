"""The name of each row's underlying, which with the date and expiry makes its chain."""

import unicodedata
from collections.abc import Mapping

import numpy as np
import pandas as pd

from rndjax._reading.identity import Labels, contract_months, labels_of
from rndjax._reading.notes import Notes, listed
from rndjax._reading.options import ReadOptions
from rndjax._reading.symbols import Symbol
from rndjax._tables.distinct import cell_text
from rndjax._tables.table import Table
from rndjax._tables.write import unescaped

_LISTED_MONTHS = -12, 12 * 11  # from the date to a contract's month


def renamed(name: str, options: ReadOptions) -> str:
    return options.underlying.get(name, name) if isinstance(options.underlying, Mapping) else name


def read_names(table: Table, columns: dict[str, int], symbols: Labels) -> Labels:
    """The root of a dated symbol wins over a column, since SPXW is not SPX."""
    written = labels_of(table, columns.get("underlying")).map(lambda c: unescaped(cell_text(c)))
    if not any(symbol.root for symbol in symbols.values):
        return written
    roots = symbols.map(lambda symbol: (symbol.root, symbol.expiry is not None))
    return roots.paired(written).map(lambda p: p[0][0] if all(p[0]) else p[1] or p[0][0])


def without_false_contracts(symbols: Labels, date: np.ndarray) -> Labels:
    """DAX40 is an index, and not the future DA for November 2040."""
    if not any(symbol.month and symbol.root and not symbol.type for symbol in symbols.values):
        return symbols
    ahead = (contract_months(symbols, date) - date.astype("datetime64[M]")) / np.timedelta64(1, "M")
    false = np.unique(symbols.codes[(ahead < _LISTED_MONTHS[0]) | (ahead > _LISTED_MONTHS[1])])
    values = list(symbols.values)
    for code in false:
        if values[code].root and not values[code].type:
            values[code] = Symbol(root=values[code].series)
    return Labels(symbols.codes, values)


def one_spelling(names: Labels, notes: Notes) -> Labels:
    """Names that differ only in case or a full stop take the commonest spelling."""
    folded = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names.values]
    if len(set(folded)) == len(folded):
        return names
    order = np.argsort(np.bincount(names.codes, minlength=len(folded)), kind="stable")
    commonest = {folded[code]: names.values[code] for code in order}
    usual = {name: commonest[key] for name, key in zip(names.values, folded, strict=True)}
    notes.assume(
        listed(f"{name!r} is taken for {usual[name]!r}" for name in usual if name != usual[name])
    )
    return names.map(usual.get)


def distinct_series(
    table: Table, columns: dict[str, int], contracts: Labels, expiry: np.ndarray, notes: Notes
) -> Labels:
    """Keep apart two series that share a name and an expiry. `contracts` holds (symbol, name)."""
    names = contracts.map(lambda pair: pair[1])
    if len({symbol.series for symbol, _ in contracts.values if symbol.root}) > 1:
        seen = pd.DataFrame({"name": names.codes, "day": expiry, "contract": contracts.codes})
        seen = seen.dropna().drop_duplicates()
        clash = set(seen["contract"][seen.duplicated(["name", "day"], keep=False)])
        split = [
            symbol.series or name if code in clash else name
            for code, (symbol, name) in enumerate(contracts.values)
        ]
        names = Labels(contracts.codes, split)
        if clash:
            series = listed(sorted({split[code] for code in clash}))
            notes.assume(f"{series} share an expiry, so each is its own underlying")
    if "am_settlement" in columns and "symbol" not in columns:
        morning = Labels((table.numbers(columns["am_settlement"]) == 1).astype(int), ["", " AM"])
        names = names.paired(morning).map(lambda pair: "".join(pair).strip())
    return names
