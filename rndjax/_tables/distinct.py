"""Columns repeat their values, so each distinct value is worked on once."""

from typing import Any

import numpy as np
import pandas as pd

_TEXT = pd.Series(dtype=str).dtype


def distinct(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Codes and values such that `values[codes[i]]` is cell i. A missing cell's value is None."""
    is_plain = isinstance(column.array, pd.arrays.NumpyExtensionArray)
    try:
        codes, found = pd.factorize(np.asarray(column.array) if is_plain else column.array)
    except (TypeError, NotImplementedError):  # cells that hold lists or dictionaries
        codes, found = pd.factorize(column.astype(object).map(str, na_action="ignore"))
    values = np.asarray(found, dtype=object).tolist()
    if len(codes) and codes.min() < 0:
        return np.where(codes < 0, len(values), codes), [*values, None]
    return codes, values


def text_column(values: list[str], codes: np.ndarray) -> Any:
    """The reverse of `distinct`: an array of pandas' own text type."""
    return pd.array(values, dtype=_TEXT).take(codes)


def cell_text(cell: object) -> str:
    """A cell as it would be typed, without padding: 12.0 in a workbook was typed as 12."""
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, float):
        return "" if cell != cell else str(int(cell)) if cell.is_integer() else str(cell)
    text = str(cell).strip().strip("\ufeff\u200b\0").strip()
    # Exporters write ="007" to keep a spreadsheet from converting the cell.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text
