"""Which chain each row belongs to."""

import numpy as np
import pandas as pd

from rndjax._tables.dates import parse_distinct_dates
from rndjax._tables.distinct import cell_text, distinct, text_column

DAYS_IN_YEAR = 365
KEY = ["underlying", "date", "expiry"]


def find_chains(frame: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's chain, and the chains in order with their underlying, date, expiry and tau."""
    keys = {name: frame[name] for name in KEY if name in frame}
    starts = _run_starts(list(keys.values()))
    heads = {name: pd.Series(column.array.take(starts)) for name, column in keys.items()}
    names, name_rank = _rank_names(heads["underlying"]) if "underlying" in heads else ([""], 0)
    dates, date_rank = _rank_dates(heads["date"])
    expiries, expiry_rank = _rank_dates(heads["expiry"])
    shape = len(names), len(dates), len(expiries)
    key = np.ravel_multi_index((name_rank, date_rank, expiry_rank), shape)
    chain_of_run, found = pd.factorize(key, sort=True)
    name, date, expiry = np.unravel_index(found, shape)
    chains = pd.DataFrame(
        {
            "underlying": text_column(names, name),
            "date": as_timestamps(dates[date]),
            "expiry": as_timestamps(expiries[expiry]),
            "tau": (expiries[expiry] - dates[date]) / np.timedelta64(DAYS_IN_YEAR, "D"),
        }
    )
    return np.repeat(chain_of_run, np.diff(starts, append=len(frame))), chains


def as_timestamps(days: np.ndarray) -> np.ndarray:
    """Several times faster than `astype`, which consults the calendar."""
    micro = days.view(np.int64) * (86_400 * 10**6)
    micro[np.isnat(days)] = np.iinfo(np.int64).min
    return micro.view("datetime64[us]")


def _run_starts(columns: list[pd.Series]) -> np.ndarray:
    """Rows that differ from the one before. Comparing neighbours costs far less than hashing."""
    differs = np.zeros(len(columns[0]), bool)
    differs[:1] = True
    for column in columns:
        cells = column.array
        try:
            unequal = cells[1:] != cells[:-1]
        except (TypeError, ValueError, NotImplementedError):  # cells that cannot be compared
            return np.arange(len(column))
        is_plain = isinstance(unequal, np.ndarray)
        differs[1:] |= unequal if is_plain else unequal.to_numpy(bool, na_value=True)
    return np.flatnonzero(differs)


def _rank_names(column: pd.Series) -> tuple[list[str], np.ndarray]:
    codes, cells = distinct(column)
    texts = np.array([cell if isinstance(cell, str) else cell_text(cell) for cell in cells], object)
    names, rank = np.unique(texts, return_inverse=True)
    return names.tolist(), rank[codes]


def _rank_dates(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        codes, stamps = pd.factorize(column.to_numpy().view(np.int64))
        days = stamps.view(column.dtype).astype("datetime64[D]")
    else:
        codes, cells = distinct(column)
        days, _ = parse_distinct_dates(cells)
    dates, rank = np.unique(days, return_inverse=True)
    return dates, rank[codes]
