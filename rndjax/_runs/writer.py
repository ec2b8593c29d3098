"""Writing a run, one writer at a time and all of a commit or none of it.

New files are drafted in a hidden folder. Renaming that folder is the commit; its files then take
their places one by one. Readers, and the next writer, honour a commit that was cut short.
"""

import os
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from rndjax._errors import InputError
from rndjax._runs.cells import to_plain
from rndjax._runs.columns import to_arrow
from rndjax._runs.manifest import (
    COMMIT,
    KINDS,
    LOCK,
    MANIFEST,
    POSITION,
    WORK,
    Entry,
    Kind,
    Manifest,
    damaged,
    is_vacant,
    part_name,
    pending_name,
    places,
    read_manifest,
)
from rndjax._runs.reader import Reader, as_folder


class Writer(Reader):
    """Reads see what has been drafted. `scratch` is a folder that goes when the writer does."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        super().__init__(folder, manifest)
        self.scratch = self.folder / WORK
        self._drafts = self.scratch / "drafts"

    def _places(self, name: str) -> tuple[Path, ...]:
        return self._drafts / pending_name(name), *places(self.folder, name)

    def _fault(self, cause: str) -> InputError:
        return damaged(self.name, cause)

    def draft(self, kind: Kind, number: int, rows: pa.Table) -> None:
        """Replace a part's table or quotes, or add the next part, at the next commit."""
        sink = pa.BufferOutputStream()
        pq.write_table(rows, sink, compression="zstd")
        content = sink.getvalue()
        self._write(part_name(kind, number), content)
        if number == len(self.manifest.parts):
            self.manifest.parts.append({})
        self.manifest.parts[number][kind] = Entry(len(rows), len(content), zlib.crc32(content))

    def commit(self) -> None:
        """Make the drafts, if there are any, part of the run."""
        if self._drafts.exists():
            self._write(MANIFEST, self.manifest.to_bytes())
            _sync(self._drafts)
            _finish_commit(self.folder)
            self._drafts.rename(self.folder / COMMIT)
            _sync(self.folder)
            _finish_commit(self.folder)

    def _write(self, name: str, content: Any) -> None:
        self._drafts.mkdir(exist_ok=True)
        with (self._drafts / pending_name(name)).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network drives cannot, and need not
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _finish_commit(folder: Path) -> None:
    """Safe to repeat from any point."""
    if not (folder / COMMIT).exists() or not (manifest := read_manifest(folder)):
        return
    waiting = {path.name for path in (folder / COMMIT).iterdir()}
    for kind in KINDS:
        (folder / kind).mkdir(exist_ok=True)
        # Surplus parts go first, so that no reader of the files ever sees a chain twice.
        for path in list((folder / kind).iterdir()):
            found = re.fullmatch(r"part-(\d{6})\.parquet", path.name)
            if found and int(found[1]) >= len(manifest.parts):
                path.unlink()
        for name in (part_name(kind, number) for number in range(len(manifest.parts))):
            if pending_name(name) in waiting:
                Path.replace(*places(folder, name))
        _sync(folder / kind)
    if pending_name(MANIFEST) in waiting:
        Path.replace(*places(folder, MANIFEST))
    _sync(folder)
    shutil.rmtree(folder / COMMIT)


def _run_or_nothing(folder: Path) -> Manifest | None:
    manifest = read_manifest(folder)
    if manifest is None and not is_vacant(folder):
        what = "a folder that holds other things" if folder.is_dir() else "a file"
        raise InputError(f"{folder} is {what}, not a run: name a new or empty folder")
    return manifest


@contextmanager
def writing(path: str | os.PathLike[str], settings: dict[str, Any]) -> Iterator[Writer]:
    """Hold the run at `path`, or a new one with these settings. What is not committed is undone."""
    folder = as_folder(path)
    _run_or_nothing(folder)  # before so much as a lock is left in a stranger's folder
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)  # the system releases it, however the process ends
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"another process is writing the run {folder}: wait for it, or name another folder"
        ) from None
    try:
        writer = Writer(folder, _run_or_nothing(folder) or Manifest(settings))
        _finish_commit(folder)
        shutil.rmtree(writer.scratch, ignore_errors=True)
        writer.scratch.mkdir()
        yield writer
    finally:
        shutil.rmtree(folder / WORK, ignore_errors=True)
        lock.release()
        if is_vacant(folder):
            with suppress(OSError):
                (folder / LOCK).unlink(missing_ok=True)
                for each in made:
                    each.rmdir()


def plain_attrs(attrs: dict[Any, Any]) -> dict[str, Any]:
    return {str(name): to_plain(value) for name, value in attrs.items()}


def save_run(
    path: str | os.PathLike[str],
    table: pd.DataFrame,
    quotes: pd.DataFrame,
    settings: dict[str, Any],
) -> None:
    """Write a whole run, in place of any that is there."""
    with writing(path, settings) as writer:
        writer.manifest = Manifest(settings, plain_attrs(quotes.attrs))
        positions = pa.array(np.arange(len(quotes)))
        writer.draft("table", 0, to_arrow(table))
        writer.draft("quotes", 0, to_arrow(quotes, [POSITION]).append_column(POSITION, positions))
        writer.commit()
