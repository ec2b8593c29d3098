"""Each row's date and expiry: from a column, a symbol, a keyword or a title, in that order."""

import numpy as np

from rndjax._errors import InputError
from rndjax._reading.expiries import Expiries, report_unknown
from rndjax._reading.identity import Labels, labels_of
from rndjax._reading.notes import Notes
from rndjax._reading.titles import expiries_under_headings, spelt_dates, stated_day
from rndjax._tables.dates import readings
from rndjax._tables.table import Table


def read_dates(
    table: Table,
    columns: dict[str, int],
    symbols: Labels,
    given: np.datetime64 | None,
    notes: Notes,
) -> np.ndarray:
    dated = [columns[role] for role in ("date", "expiry") if role in columns]
    table.learn_date_order(dated, spelt_dates(table) if len(dated) < 2 else ())
    if "expiry" in columns and not table.spelling.date_order:
        table.spelling.date_order = _order_in_symbols(table, columns["expiry"], symbols)
    if "date" in columns:
        return _filled(table, "date", table.dates(columns["date"]), given, notes)
    day = given if given is not None else stated_day(table, "date", notes)
    if day is None:
        raise InputError(
            f"{table.name} does not say on which date it was quoted: give date "
            "(--date YYYY-MM-DD), or name its column (--columns date=NAME)"
        )
    return np.full(len(table), day, "datetime64[D]")


def _order_in_symbols(table: Table, column: int, symbols: Labels) -> str | None:
    """An expiry that is spelt both in a column and in a symbol shows which field is the month."""
    if not any(symbol.expiry for symbol in symbols.values):
        return None
    pairs = labels_of(table, column).paired(symbols.map(lambda symbol: symbol.expiry)).values
    found = {
        orders[0]
        for cell, day in pairs
        if len(orders := [order for order, read in readings(cell).items() if read == day]) == 1
    }
    return found.pop() or None if len(found) == 1 else None


def read_expiries(
    table: Table,
    columns: dict[str, int],
    contracts: Labels,
    date: np.ndarray,
    given: Expiries,
    notes: Notes,
) -> np.ndarray:
    """`contracts` holds pairs of a `Symbol` without its strike and the underlying's name."""
    expiry = contracts.each(lambda pair: pair[0].expiry, "datetime64[D]")
    if "expiry" in columns:
        written = table.dates(columns["expiry"])
        expiry = np.where(np.isnat(written), expiry, written)
    elif "days" in columns and np.isnat(expiry).all() and given.day is None:
        days = table.numbers(columns["days"])
        days = np.where(np.abs(days) < 40_000, np.floor(days), np.nan)
        expiry = date + days.astype("timedelta64[D]")
        notes.assume(f"the expiry is the date plus {table.label(columns['days'])} calendar days")
    if given.entries:
        listed = contracts.each(lambda pair: given.of(*pair), "datetime64[D]")
        expiry = np.where(np.isnat(expiry), listed, expiry)
    unknown = np.isnat(expiry)
    series = [symbol.series for symbol, _ in contracts.present(unknown)]
    day: object = given.day
    if day is not None and len(set(series) - {""}) > 1:
        report_unknown(table, series, True, notes)
    if day is None and unknown.all() and "expiry" not in columns and len(set(series)) == 1:
        if (headed := expiries_under_headings(table, notes)) is not None:
            return headed
        day = stated_day(table, "expiry", notes, after=date)
    if day is None:
        report_unknown(table, series, unknown.all() and not given.entries, notes)
        if unknown.all() and "expiry" not in columns and not any(series):
            raise InputError(
                f"{table.name} does not say when its options expire: give expiry "
                "(--expiry YYYY-MM-DD), or name its column (--columns expiry=NAME)"
            )
    return _filled(table, "expiry", expiry, day, notes)


def _filled(table: Table, name: str, days: np.ndarray, given: object, notes: Notes) -> np.ndarray:
    if given is None:
        return days
    if (~np.isnat(days) & (days != given)).any():
        notes.caution(
            f"{table.name} has its own {name}, which is used, and not {given}: to overrule it, "
            f"leave its column out (--columns {name}=)"
        )
    return np.where(np.isnat(days), np.array(given, "datetime64[D]"), days)
