"""The fast path for text: Arrow reads blocks in which every line is one full row."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

_PLAIN = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]{1,20})?(?:[eE][-+]?[0-9]{1,2})?")
_PROVES_POINT = re.compile(r"-?(?:0\.[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))")


def column_kinds(rows: Sequence[Sequence[str]], width: int) -> list[str]:
    """How to hold each column compactly, judged by its first rows: "float", "codes" or "text".

    Whole numbers stay text, since they may be names; and none is a float unless some cell proves
    that the point is a decimal point.
    """
    columns = [[row[at] for row in rows if len(row) == width and row[at]] for at in range(width)]
    plain = [all(map(_PLAIN.fullmatch, cells)) for cells in columns]
    figures = (cell for cells, fits in zip(columns, plain, strict=True) if fits for cell in cells)
    proven = any(map(_PROVES_POINT.fullmatch, figures))
    kinds = []
    for cells, fits in zip(columns, plain, strict=True):
        if fits and proven and any("." in cell for cell in cells):
            kinds.append("float")
        else:
            kinds.append("codes" if not fits and 2 * len(set(cells)) < len(cells) else "text")
    return kinds


def regular_columns(
    block: bytes, delimiter: str, kinds: Sequence[str], lines: int
) -> list[pd.Series] | None:
    """None unless each of the `lines` has a cell for each of the `kinds`, and of that kind."""
    import pyarrow as pa
    from pyarrow import csv

    if not delimiter.isascii() or (b'"' in block and f'{delimiter} "'.encode() in block):
        return None
    codes = pa.dictionary(pa.int32(), pa.string())
    types = {"float": pa.float64(), "codes": codes, "text": pa.large_string()}
    columns = {str(position): types[kind] for position, kind in enumerate(kinds)}
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(
                column_names=list(columns), use_threads=False, block_size=len(block) + 1
            ),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=columns,
                null_values=["", " "],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != lines:
        return None
    return [_series(column, kind) for column, kind in zip(table.columns, kinds, strict=True)]


def _series(column: Any, kind: str) -> pd.Series:
    return pd.Series(pd.arrays.ArrowStringArray(column)) if kind == "text" else column.to_pandas()
