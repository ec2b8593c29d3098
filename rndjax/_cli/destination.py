"""What `rndjax fit --out` names, checked before any work is done."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rndjax._errors import InputError
from rndjax._tables.containers import is_among

_CSV = ".csv", ".csv.gz", ".csv.bz2", ".csv.xz"
_OTHER_FILES = ".parquet", ".xlsx", ".xls", ".json", ".tsv", ".txt", ".html", ".zip", ".gz"
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def is_csv(out: str) -> bool:
    return out.lower().endswith(_CSV)


def check_destination(out: str, inputs: Iterable[str]) -> None:
    target = Path(out).expanduser().resolve()
    if not out:
        raise InputError("--out is empty: give NAME.csv for the table, or a folder for the run")
    if is_csv(out) and target.exists() and not target.is_file():
        raise InputError(f"{out} is not a regular file: give the name of a CSV file to write")
    if not is_csv(out) and out.lower().endswith(_OTHER_FILES) and not target.is_dir():
        raise InputError(
            f"--out cannot write a {target.suffix} file: give NAME.csv for the table, or a "
            "folder for the run, which is in Parquet"
        )
    nearest = next(folder for folder in (target, *target.parents) if folder.exists())
    nearest = target.parent if nearest == target and not target.is_dir() else nearest
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is not a folder that you can write in: choose another --out")
    for source in inputs:
        if _would_be_read(target, source):
            raise InputError(
                f"--out {out} would be among the files read from {source}: put it somewhere else"
            )


def _would_be_read(target: Path, source: str) -> bool:
    try:
        folder = Path(source).expanduser().resolve()
        if source and folder.is_dir() and folder in (target, *target.parents):
            return True
        return target.is_file() and is_among(target, source)
    except OSError:  # a keyword's text that no path could be
        return False


@contextmanager
def naming_a_full_disk(run: str | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        remedy = "nothing committed is lost" if run else "large inputs pass through TMPDIR"
        raise InputError(
            f"the disk is full ({os.strerror(error.errno)}): make room and repeat the command "
            f"({remedy})"
        ) from None
