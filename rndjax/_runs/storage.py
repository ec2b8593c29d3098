"""Reading and writing a run's folder, one writer at a time and all of a commit or none of it.

New files are drafted in a hidden folder. Renaming that folder is the commit; its files then take
their places one by one. Readers, and the next writer, honour a commit that was cut short. A reader
checks every file against the manifest, takes no lock and writes nothing.
"""

import errno
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from rndjax._errors import InputError
from rndjax._runs.lossless import from_arrow, from_plain, to_arrow, to_plain
from rndjax._runs.manifest import KINDS, MANIFEST, POSITION, Entry, Kind, Manifest, damaged
from rndjax._screening.chains import KEY
from rndjax._tables.write import local_path, replace_file, retry

LOCK, MARKER, WORK, COMMIT = ".rndjax-lock", ".rndjax-writing", ".rndjax-work", ".rndjax-commit"
_CLUTTER = {LOCK, MARKER, WORK, ".DS_Store", "Thumbs.db"}
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP
_Loaded = tuple[pd.DataFrame, Callable[[], pd.DataFrame], dict[str, Any]]


class Changed(InputError):
    """A writer has replaced a part since the manifest was read."""


def part_name(kind: Kind, number: int) -> str:
    return f"{kind}/part-{number:06}.parquet"


def pending_name(name: str) -> str:
    """A file's name until it is in place, which no pattern for Parquet files matches."""
    return name.replace("/", "-") + ".new"


def places(folder: Path, name: str) -> tuple[Path, Path]:
    """Where to look for a file, in order: a commit that was cut short counts as made."""
    return folder / COMMIT / pending_name(name), folder / name


def first_found(paths: tuple[Path, ...]) -> bytes | None:
    for path in paths:
        try:
            return path.read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            continue
    return None


def is_vacant(folder: Path) -> bool:
    """Whether a run could begin here without touching anything of the user's."""
    if not folder.exists():
        return True
    return folder.is_dir() and all(path.name in _CLUTTER for path in folder.iterdir())


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest; None if what is there is no run. A damaged or newer run is refused."""
    content = first_found(places(folder, MANIFEST))
    manifest = Manifest.from_bytes(content or b"", folder)
    if manifest is None and any((folder / part_name(kind, 0)).exists() for kind in KINDS):
        raise damaged(folder, f"{MANIFEST} is {'missing' if content is None else 'unreadable'}")
    return manifest


class Reader:
    """A run as it was at one commit."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.name, self.folder, self.manifest = folder, folder.absolute(), manifest

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        folder = local_path(path)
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
        """The bytes of one file, which are checked against the manifest."""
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


class Writer(Reader):
    """A run being written, whose reads see the drafts. `scratch` holds temporary files."""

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
            retry(os.rename, self._drafts, self.folder / COMMIT)
            _sync(self.folder)
            _finish_commit(self.folder)

    def _write(self, name: str, content: bytes | pa.Buffer) -> None:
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
    """Move a commit's files to their places. It is safe to repeat after a kill at any point."""
    if not (folder / COMMIT).exists() or not (manifest := read_manifest(folder)):
        return
    waiting = {path.name for path in (folder / COMMIT).iterdir()}
    for kind in KINDS:
        (folder / kind).mkdir(exist_ok=True)
        # Surplus parts go first, so that no reader of the files ever sees a chain twice.
        for path in list((folder / kind).iterdir()):
            found = re.fullmatch(r"part-(\d{6})\.parquet", path.name)
            if found and int(found[1]) >= len(manifest.parts):
                retry(os.unlink, path)
        for name in (part_name(kind, number) for number in range(len(manifest.parts))):
            if pending_name(name) in waiting:
                replace_file(*places(folder, name))
        _sync(folder / kind)
    if pending_name(MANIFEST) in waiting:
        replace_file(*places(folder, MANIFEST))
    _sync(folder)
    retry(shutil.rmtree, folder / COMMIT)


def _run_or_nothing(folder: Path) -> Manifest | None:
    manifest = read_manifest(folder)
    if manifest is None and not is_vacant(folder):
        what = "a folder that holds other things" if folder.is_dir() else "a file"
        raise InputError(f"{folder} is {what}, not a run: name a new or empty folder")
    return manifest


def _has_locks(folder: Path) -> bool:
    """Whether the disk can lock a file. Versions of filelock differ in what they do if not."""
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX)
    except (ImportError, OSError) as error:  # Windows has no fcntl, and locks in another way
        return getattr(error, "errno", None) not in _NO_LOCKS
    return True


def _lock(folder: Path) -> BaseFileLock:
    """Take the system's lock, which goes with the process; or, on a disk without locks, a file."""
    lock = FileLock(folder / LOCK) if _has_locks(folder) else SoftFileLock(folder / MARKER)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        stale = f" (if none is, delete {lock.lock_file})" if isinstance(lock, SoftFileLock) else ""
        raise InputError(
            f"another process is writing the run {folder}{stale}: wait, or name another folder"
        ) from None
    return lock


@contextmanager
def writing(path: str | os.PathLike[str], settings: dict[str, Any]) -> Iterator[Writer]:
    """Hold the run at `path`, or a new one with these settings. What is not committed is undone."""
    folder = local_path(path)
    _run_or_nothing(folder)  # before so much as a lock is left in a stranger's folder
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = _lock(folder)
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
    """A frame's `attrs` as JSON data."""
    return {str(name): to_plain(value) for name, value in attrs.items()}


def load_run(path: str | os.PathLike[str]) -> _Loaded:
    """The table, a function that reads the quotes, and the settings."""

    def attempt() -> _Loaded:
        run = Reader.open(path)
        run.check_sizes("quotes")
        return run.table(), run.quotes, run.manifest.settings

    return retry(attempt, on=Changed)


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
