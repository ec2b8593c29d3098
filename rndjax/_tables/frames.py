"""Frames from pandas, polars and Arrow."""

from typing import Any

import pandas as pd

from rndjax._errors import InputError


def is_frame(source: object) -> bool:
    lazy = hasattr(source, "collect") and hasattr(source, "collect_schema")
    return isinstance(source, pd.DataFrame) or lazy or hasattr(source, "to_pandas")


def as_pandas(source: Any) -> pd.DataFrame:
    """The frame itself if it is pandas', else a converted copy."""
    if isinstance(source, pd.DataFrame):
        return source
    if not is_frame(source):
        raise InputError(
            f"expected a pandas or polars DataFrame, not {type(source).__name__}: "
            "read files with rndjax.read_quotes"
        )
    frame = (source if hasattr(source, "to_pandas") else source.collect()).to_pandas()
    return frame.to_frame() if isinstance(frame, pd.Series) else frame
