"""Expiries from a table of contracts, for files that name only the contract."""

from collections.abc import Mapping

import numpy as np

from rndjax._errors import InputError
from rndjax._reading.notes import Notes, listed
from rndjax._reading.options import ReadOptions
from rndjax._reading.symbols import Symbol, parse_symbol
from rndjax._reading.vocabulary import is_known, roles_in
from rndjax._tables.distinct import cell_text
from rndjax._tables.table import Table, plain_name

_NO_DAY = np.datetime64("NaT", "D")


class Expiries:
    """The `expiry` keyword: one day for all quotes, or a day for each contract."""

    def __init__(self, options: ReadOptions) -> None:
        self.day: np.datetime64 | None = None
        self.entries: list[tuple[str, str, np.datetime64]] = []  # underlying, contract, expiry
        given = options.expiry
        if isinstance(given, Mapping) or (
            hasattr(given, "items") and not hasattr(given, "columns")
        ):
            for key, day in given.items():
                name, contract = key if isinstance(key, tuple) else ("", key)
                expiry = options.as_day(day, f"the expiry of {contract}")
                self.entries.append((cell_text(name), cell_text(contract), expiry))
        elif options.source("expiry") is not None and not hasattr(given, "year"):
            for table in options.side_tables(given, is_known):
                self.entries += _entries(table)
        else:
            self.day = options.day("expiry")
        self._parsed = [parse_symbol(contract) or Symbol() for _, contract, _ in self.entries]

    def of(self, symbol: Symbol, *names: str) -> np.datetime64:
        """The entry that spells the contract alike, else the one for its month. `names` are those
        that the underlying goes by."""
        own = {plain_name(name) for name in (symbol.root, *names)}
        spellings = own if symbol.series == "" else {plain_name(symbol.series)}
        matches: dict[tuple[bool, bool], set[np.datetime64]] = {}
        for (name, contract, day), key in zip(self.entries, self._parsed, strict=True):
            root = plain_name(name or key.root)
            exact = plain_name(contract) in spellings and (not name or root in own)
            if exact or (_same_month(symbol, key) and (not root or root in own)):
                matches.setdefault((bool(root), exact), set()).add(day)
        days = matches[max(matches)] if matches else {_NO_DAY}
        if len(days) > 1:
            raise InputError(
                f"the table of expiries gives {listed(sorted(days))} for {symbol.series}: keep one"
            )
        return days.pop()


def _same_month(symbol: Symbol, key: Symbol) -> bool:
    if symbol.year is None or key.year is None:
        return False
    cycle = 10 if min(symbol.year, key.year) < 10 else 10_000
    same_year = (symbol.year - key.year) % cycle == 0
    return same_year and (symbol.month, symbol.variant) == (key.month, key.variant)


def _entries(table: Table) -> list[tuple[str, str, np.datetime64]]:
    roles = roles_in(table.header)
    contract, expiry = roles.get("contract", roles.get("symbol")), roles.get("expiry")
    if len(table.header) == 2 and None in (contract, expiry):
        contract, expiry = 0, 1
    if contract is None or expiry is None:
        raise InputError(f"{table.name} is no table of expiries: name its columns contract, expiry")
    days = table.dates(expiry)
    if table.complaints:
        raise InputError(f"{table.complaints[0]}: correct it")
    names = table.texts(roles["underlying"]) if "underlying" in roles else [""] * len(table)
    rows = zip(names, table.texts(contract), days, strict=True)
    return [row for row in rows if not np.isnat(row[2])]


def report_unknown(table: Table, contracts: list[str], none_known: bool, notes: Notes) -> None:
    contracts = sorted(filter(None, set(contracts)))
    if contracts and none_known:
        raise InputError(
            f"{table.name} does not say when {listed(contracts)} expire: give expiry, as a table "
            f"of contract and expiry or as pairs (--expiry '{contracts[0]}=YYYY-MM-DD,...')"
        )
    if contracts:
        notes.caution(
            f"no expiry is known for {listed(contracts, 12)}, so they are not fitted: "
            "add them to expiry (--expiry)"
        )
