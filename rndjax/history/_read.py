"""Futures closes from a tidy file, or from a file for each contract."""

import warnings
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from rndjax._errors import InputError
from rndjax._tables.numbers import is_blank
from rndjax._tables.read import read_tables
from rndjax._tables.table import Table, plain_name
from rndjax.history._calendar import month_labels, month_numbers
from rndjax.history._naming import named
from rndjax.history._prices import ACTIVITY, checked_prices
from rndjax.history._problems import HistoryWarning, reported_moves
from rndjax.history._symbols import labels_in, resolve, symbol_readings

# In order of preference: a settlement is the exchange's close, and a last trade may be stale.
_NAMES = {
    "underlying": ("underlying", "commodity", "product", "root"),
    "contract": (
        *("contract", "delivery month", "contract month", "delivery", "contract symbol"),
        *("contract code", "futures symbol"),
    ),
    "symbol": ("symbol", "ticker", "ts code", "code", "instrument"),
    "expiry": ("expiry", "expiration", "expiry date", "expiration date", "maturity", "month"),
    "date": (
        *("date", "trade date", "trading day", "trading date", "settle date", "business date"),
        *("quote date", "timestamp", "datetime", "time", "day"),
    ),
    "close": (
        *("settle", "settlement", "settle price", "settlement price", "px settle", "close"),
        *("close price", "closing price", "last", "last price", "px last", "close/last", "price"),
    ),
    "volume": ("volume", "vol", "total volume", "px volume"),
    "open_interest": ("open interest", "open int", "oi", "prev day open interest"),
}
_TOTALS = {"total", "totals", "grandtotal", "subtotal", "sum", "average"}
_FIELDS = ("underlying", "contract", "date", "close", *ACTIVITY)


def read_futures(
    source: Any,
    *,
    underlying: str | None = None,
    contract: str | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read `underlying, contract, date, close`, and `volume` and `open_interest` if present.

    Every row is kept, sorted by contract and date, and faults raise one `HistoryWarning`.
    `contract` comes back as the delivery month (`"1980-11"`). In the file it may be that, `Nov 80`
    or a symbol (`ZSX80`); without such a column it is taken from the sheet's or the file's name.

    Args:
        source: A file, a folder, a pattern, a frame, or several of them.
        underlying: Picks one of those that the files name; or names them, if they do not.
        contract: The contract of a file that does not say.
        columns: Your header for any of the six fields, such as `{"close": "Px"}`.
        date_order: `"mdy"` or `"dmy"`, if the dates do not show which.
        decimal: `"."` or `","`, if the numbers do not show which.
        sheet: The one sheet of a workbook to read.
    """
    if unknown := [field for field in columns or () if field not in _FIELDS]:
        raise InputError(f"columns maps {', '.join(_FIELDS)} to your headers, not {unknown[0]!r}")
    known = [*(columns or {}).values(), *(name for names in _NAMES.values() for name in names)]
    tables = read_tables(source, known=known, date_order=date_order, decimal=decimal, sheet=sheet)
    parts = [_read_table(table, columns or {}, contract) for table in tables if len(table)]
    if not (parts := [part for part in parts if len(part)]):
        raise InputError("the files hold no rows of prices: give contract, date and close")
    rows = pd.concat(parts, ignore_index=True)
    prices = checked_prices(named(rows, underlying))
    reported_moves(prices)
    return prices.drop(columns="delivery")


def _positions(table: Table, columns: Mapping[str, str]) -> dict[str, int]:
    for name in columns.values():
        if table.find(name) is None:
            raise InputError(f"{table.name} has no column {name!r}: it has {_header(table)}")
    if table.find("strike", "strike price") is not None:
        raise InputError(f"{table.name} holds options (it has strikes): give futures closes")
    found = {
        field: table.find(columns[field]) if field in columns else table.find(*names)
        for field, names in _NAMES.items()
    }
    for field in ("date", "close"):
        if found[field] is None:
            raise InputError(
                f"{table.name} has no {field} column (it has {_header(table)}): "
                f"name yours with columns (--columns.{field} NAME)"
            )
    return {field: position for field, position in found.items() if position is not None}


def _header(table: Table) -> str:
    return ", ".join(table.header[:20]) if any(table.header) else "no header: add one"


def _read_table(table: Table, columns: Mapping[str, str], contract: str | None) -> pd.DataFrame:
    at = _positions(table, columns)
    if table.ragged.any():
        raise InputError(
            f"{table.name}, row {table.rows[table.ragged][0]} does not line up with the header: "
            "mend or delete it"
        )
    rows = pd.DataFrame({"date": table.dates(at["date"]), "close": table.numbers(at["close"])})
    if table.complaints:
        raise InputError(f"{table.complaints[0]}: correct it, or delete the row")
    undated = (rows["date"].isna() & rows["close"].notna()).to_numpy(copy=True)
    undated[undated] = [not _TOTALS & set(map(plain_name, row)) for row in table.lines(undated)]
    if undated.any():
        cell = table.cell(int(undated.argmax()), at["date"])
        raise InputError(f"{cell} has a close but no date: fill it in, or delete the row")
    for field in ACTIVITY:
        if field in at:
            rows[field] = table.numbers(at[field])
    cautions = [f"{complaint}; read as blank" for complaint in table.complaints]
    cautions += [
        f"{table.name}, row {row} is not a row of prices, and was skipped: {text[:40]!r}"
        for row, text in table.asides
        if table.rows[0] < row < table.rows[-1]
    ][:1]
    for caution in cautions:
        warnings.warn(caution, HistoryWarning, stacklevel=4)

    dated = rows["date"].notna().to_numpy()
    table, rows = table.take(dated), rows[dated].reset_index(drop=True)
    if rows.empty:
        return rows
    rows["root"], delivery = _contracts(table, at, month_numbers(rows["date"]).to_numpy(), contract)
    rows["underlying"] = table.texts(at["underlying"]) if "underlying" in at else ""
    if (blank := rows["underlying"] == "").any() and not blank.all():
        cell = table.cell(int(blank.argmax()), at["underlying"])
        raise InputError(f"{cell} names no underlying: fill it in")
    return rows.assign(contract=month_labels(pd.Series(delivery)), file=table.name)


def _contracts(
    table: Table, at: dict[str, int], traded: np.ndarray, given: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's symbol root ("" if it has none) and delivery month."""
    roots = np.full(len(table), "", object)
    column = at.get("contract")
    if "symbol" in at:
        # A symbol may be a whole contract (ZSX80), or only the root beside its month (ZS).
        symbols = table.texts(at["symbol"])
        first = {label: next(symbol_readings(label), None) for label in symbols.unique()}
        roots[:] = symbols.map({text: got.root if got else text for text, got in first.items()})
        if column is None and any(first.values()):
            column, roots[:] = at["symbol"], ""
    if column is None and given is None:
        column = at.get("expiry")
    if column is None:
        root, delivery = _one_contract(table, traded, given)
        return np.where(roots == "", root, roots), delivery
    if given is not None:
        raise InputError(f"{table.name} names its own contracts: leave contract (--contract) out")

    delivery, labels = np.zeros(len(table), np.int64), table.texts(column)
    for label, places in labels.groupby(labels, sort=False).indices.items():
        found = None if is_blank(label) else resolve(label, traded[places])
        if found is None:
            fault = "does not fit its dates" if any(symbol_readings(label)) else "is not a contract"
            raise InputError(
                f"{table.cell(places[0], column)} {fault}: write the delivery month like 1980-11 "
                "or ZSX80 (a continuous series will not do, as its returns span contracts)"
            )
        roots[places] = np.where(roots[places] == "", found[0], roots[places])
        delivery[places] = found[1]
    return roots, delivery


def _one_contract(table: Table, traded: np.ndarray, given: str | None) -> tuple[str, np.ndarray]:
    file = PurePath(table.name).name.split(".")[0]
    labels = [*labels_in(table.sheet), *labels_in(file)] if given is None else [str(given)]
    for label in labels:
        if (found := resolve(label, traded)) and np.ptp(found[1]) == 0:
            return found
    if given is not None:
        raise InputError(f"contract {given!r} does not fit the dates in {table.name}: correct it")
    raise InputError(
        f"{table.name} does not say which contract it holds: add a contract column, name the "
        "file like ZSX80.csv, or give contract (--contract 1980-11)"
    )
