"""The daily prices that `--history` names: one plain series, or futures by contract."""

import warnings

import pandas as pd

from rndjax._cli.console import say
from rndjax._errors import InputError
from rndjax._reading.vocabulary import history_columns, is_known
from rndjax._tables.raw_table import Table
from rndjax._tables.read_tables import read_tables


def read_history(source: str, date_order: str | None) -> pd.DataFrame:
    tables = list(read_tables(source, known=is_known, date_order=date_order))
    series = _one_series(tables[0]) if len(tables) == 1 else None
    if series is not None:
        return series
    from rndjax.history import read_futures

    with warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always", UserWarning)
        futures = read_futures(source, date_order=date_order)
    for caution in cautions:
        say("caution:", caution.message)
    return futures


def _one_series(table: Table) -> pd.DataFrame | None:
    columns = history_columns(table)
    date, close = columns.get("date"), columns.get("close")
    names = map(columns.get, ("underlying", "symbol", "contract", "expiry"))
    varies = (len(table.labels(at).values) > 1 for at in (*names, table.find("strike")))
    if date is None or close is None or any(varies):
        return None
    table.read_fractions(close, 32)
    series = pd.DataFrame({"date": table.dates(date), "close": table.numbers(close)}).dropna()
    faults = [
        *table.complaints,
        *(f"{table.name}, row {row} does not line up" for row in table.rows[table.ragged][:1]),
        *(
            f"{table.name} has two prices for {day:%Y-%m-%d}"
            for day in series["date"][series["date"].duplicated()][:1]
        ),
    ]
    if faults:
        raise InputError(f"{faults[0]}: correct it, or delete the row")
    return series
