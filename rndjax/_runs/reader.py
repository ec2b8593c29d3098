"""Reading a run. Every file is checked against the manifest, and nothing is ever written."""

import os
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rndjax._errors import InputError
from rndjax._runs.cells import from_plain
from rndjax._runs.columns import from_arrow
from rndjax._runs.manifest import (
    MANIFEST,
    POSITION,
    Kind,
    Manifest,
    damaged,
    first_found,
    part_name,
    places,
    read_manifest,
)
from rndjax._screening.chains import KEY

_ATTEMPTS = 5


class Changed(InputError):
    """A writer has replaced a part since the manifest was read."""


def as_folder(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"{path!r} is not the name of a folder: give one, such as 'run'")
    return Path(path).expanduser()


class Reader:
    """A run as it was at one commit."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.name, self.folder, self.manifest = folder, folder.absolute(), manifest

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        folder = as_folder(path)
        if manifest := read_manifest(folder):
            return cls(folder, manifest)
        if not folder.exists():
            raise InputError(f"there is no run {str(path)!r}: check the name")
        raise InputError(
            f"{folder} is not a saved run, which is a folder with a {MANIFEST}: "
            "make one with rndjax fit FILE --out FOLDER, or fits.save"
        )

    def _places(self, name: str) -> tuple[Path, ...]:
        return places(self.folder, name)

    def _fault(self, cause: str) -> InputError:
        if read_manifest(self.folder) != self.manifest:
            return Changed(f"the run '{self.name}' has changed since it was loaded: load it again")
        return damaged(self.name, cause)

    def content(self, kind: Kind, number: int) -> bytes:
        name, entry = part_name(kind, number), self.manifest.parts[number][kind]
        content = first_found(self._places(name))
        if content is None:
            raise self._fault(f"{name} is missing")
        if (len(content), zlib.crc32(content)) != (entry.bytes, entry.crc32):
            raise self._fault(f"{name} is not as it was saved")
        return content

    def check_sizes(self, kind: Kind) -> None:
        """Find a lost or cut file without reading any sound one."""
        for number, part in enumerate(self.manifest.parts):
            path = self.folder / part_name(kind, number)
            if not path.is_file() or path.stat().st_size != part[kind].bytes:
                self.content(kind, number)

    def part(self, kind: Kind, number: int, columns: Sequence[str] | None = None) -> pa.Table:
        return pq.ParquetFile(pa.BufferReader(self.content(kind, number))).read(columns)

    def _whole(self, kind: Kind) -> pa.Table:
        parts = [self.part(kind, number) for number in range(len(self.manifest.parts))]
        return pa.concat_tables(parts, promote_options="permissive")

    def table(self) -> pd.DataFrame:
        table = from_arrow(self._whole("table"))
        return table.sort_values(KEY, ignore_index=True) if len(self.manifest.parts) > 1 else table

    def quotes(self) -> pd.DataFrame:
        quotes = from_arrow(self._whole("quotes").sort_by(POSITION).drop_columns(POSITION))
        quotes.attrs = {name: from_plain(value) for name, value in self.manifest.attrs.items()}
        return quotes


def load_run(
    path: str | os.PathLike[str],
) -> tuple[pd.DataFrame, Callable[[], pd.DataFrame], dict[str, Any]]:
    """The table, a function that reads the quotes, and the settings."""
    attempts = _ATTEMPTS
    while True:
        run = Reader.open(path)
        try:
            run.check_sizes("quotes")
            return run.table(), run.quotes, run.manifest.settings
        except Changed:
            if not (attempts := attempts - 1):
                raise
