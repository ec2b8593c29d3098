"""Any frame to Arrow and back, unchanged.

Ordinary columns are stored as they are. For the rest, for labels that are not text and for an
index, a *layout* in the file's metadata says how to restore them.
"""

import json
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rndjax._runs.cells import as_objects, from_plain, from_texts, to_plain, to_texts

LAYOUT = b"rndjax"
_SURE = "float64", "int64", "bool", "str", "datetime64[us]"
_REFUSALS = pa.ArrowException, TypeError, ValueError, OverflowError


def to_arrow(frame: pd.DataFrame, reserved: Collection[str] = ()) -> pa.Table:
    """No column is stored under a `reserved` name."""
    index = frame.index
    numbered = index.name is None and index.dtype == "int64"
    levels = [] if numbered and index.equals(pd.RangeIndex(len(frame))) else list(index.names)
    named = [(label, frame.iloc[:, at]) for at, label in enumerate(frame.columns)]
    named += [(label, index.get_level_values(at).to_series()) for at, label in enumerate(levels)]
    columns: dict[str, pd.Series] = {}
    layout = {}
    for at, (label, column) in enumerate(named):
        name = "index" if label is None else str(label).encode(errors="replace").decode()
        while name in columns or name in reserved:
            name += "_"
        columns[name], how = _stored(column.reset_index(drop=True))
        if not isinstance(label, str) or name != label:
            how["label"] = to_plain(label)
        if at >= frame.shape[1]:
            how["index"] = True
        if how:
            layout[name] = how
    table = pa.Table.from_pandas(pd.DataFrame(columns, copy=False), preserve_index=False)
    extra = {LAYOUT: json.dumps(layout)} if layout else {}
    return table.replace_schema_metadata(table.schema.metadata | extra)


def from_arrow(table: pa.Table) -> pd.DataFrame:
    frame = table.to_pandas()
    layout = json.loads((table.schema.metadata or {}).get(LAYOUT, "{}"))
    if not layout:
        return frame
    labels = {name: from_plain(layout.get(name, {}).get("label", name)) for name in frame}
    levels = [name for name, how in layout.items() if how.get("index")]
    for name, how in layout.items():
        frame[name] = _restored(frame[name], how)
    if levels:
        frame = frame.set_index(levels)
        frame.index.names = [labels[name] for name in levels]
    return frame.set_axis(pd.Index([labels[n] for n in frame], tupleize_cols=False), axis=1)


def _stored(column: pd.Series) -> tuple[pd.Series, dict[str, Any]]:
    column.attrs = {}
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype != "str":
        values, how = _stored(column.astype(object))
        kinds = {"of": str(dtype.categories.dtype), "ordered": bool(dtype.ordered)}
        return values, how | {"categories": [to_plain(c) for c in dtype.categories], **kinds}
    if dtype != np.dtype(object):
        if (back := _through_parquet(column)) is not None and back.dtype == dtype:
            return column, {}
        if back is not None and _as_type(back, str(dtype)).equals(column):
            return column, {"dtype": str(dtype)}
        return to_texts(column), {"cells": "json", "dtype": str(dtype)}
    gaps = column[column.isna()]
    is_uniform = pd.api.types.infer_dtype(column) in ("string", "date")
    if (
        is_uniform
        and gaps.map(type).nunique() <= 1
        and (back := _through_parquet(column)) is not None
        and back.dropna().tolist() == column.dropna().tolist()
    ):
        return column, {"cells": "object", "missing": to_plain(next(iter(gaps), None))}
    return to_texts(column), {"cells": "json"}


def _through_parquet(column: pd.Series) -> pd.Series | None:
    """What a file would give back; None if it cannot hold the column."""
    if str(column.dtype) in _SURE:
        return column
    sink = pa.BufferOutputStream()
    try:
        pq.write_table(pa.Table.from_pandas(column.to_frame("x"), preserve_index=False), sink)
        return pq.ParquetFile(pa.BufferReader(sink.getvalue())).read().to_pandas()["x"]
    except _REFUSALS:
        return None


def _restored(column: pd.Series, how: dict[str, Any]) -> pd.Series:
    if how.get("cells") == "json":
        column = from_texts(column)
    elif how.get("cells") == "object":
        cells = column.to_numpy(object, copy=True)
        cells[column.isna()] = from_plain(how["missing"])
        column = pd.Series(cells, dtype=object)
    if "categories" in how:
        values = pd.Series(as_objects([from_plain(c) for c in how["categories"]]), dtype=object)
        codes = pd.Index(values, dtype=object).get_indexer(pd.Index(column, dtype=object))
        categories = pd.Index(_as_type(values, how["of"]))
        return pd.Series(pd.Categorical.from_codes(codes, categories, how["ordered"]))
    return _as_type(column, how["dtype"]) if "dtype" in how else column


def _as_type(column: pd.Series, dtype: str) -> pd.Series:
    try:
        return column.astype(dtype)
    except (*_REFUSALS, NotImplementedError):  # a type that its name alone does not rebuild
        return column
