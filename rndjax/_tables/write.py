"""Files that are either whole or absent, and CSV that is safe to open in a spreadsheet."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from rndjax._errors import InputError

_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def _as_text(cell: object) -> object:
    """A leading apostrophe is how a spreadsheet is told that a cell is no formula."""
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def unescaped(text: str) -> str:
    """The name that `write_csv` was given, from the cell that it wrote."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


def spreadsheet_safe(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy in which no name or text cell would run as a formula. Numbers are left alone."""
    safe = frame.rename(columns=_as_text)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            cells = frame.iloc[:, position].astype(object).map(_as_text, na_action="ignore")
            safe.isetitem(position, cells)
    return safe


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A draft beside `path`, with its suffix, that takes its place if the block succeeds."""
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the columns (not the index) as UTF-8, compressed if the name ends in .gz or the like.

    An earlier file is replaced only once the new one is complete. Missing folders are made.
    """
    if Path(path).exists() and not Path(path).is_file():
        raise InputError(f"{path} is not a regular file: give the name of a CSV file to write")
    with replacing(path) as draft:
        spreadsheet_safe(frame).to_csv(draft, index=False, lineterminator="\n")
