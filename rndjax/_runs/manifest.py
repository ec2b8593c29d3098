"""`run.json`: the version of the format, the settings, and what every part must hold."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from rndjax import __version__
from rndjax._errors import InputError

FORMAT, FORMAT_VERSION = "rndjax-run", 1
MANIFEST = "run.json"
LOCK, WORK, COMMIT = ".rndjax-lock", ".rndjax-work", ".rndjax-commit"
POSITION = "input_row"  # the column that puts the quotes of all parts back in order
Kind = Literal["table", "quotes"]
KINDS: tuple[Kind, Kind] = "table", "quotes"
_CLUTTER = {LOCK, WORK, ".DS_Store", "Thumbs.db"}


@dataclass(frozen=True)
class Entry:
    """One Parquet file."""

    rows: int
    bytes: int
    crc32: int


@dataclass
class Manifest:
    """Part n holds whole chains: their rows of the table, and all their quotes."""

    settings: dict[str, Any]
    attrs: dict[str, Any] = field(default_factory=dict)
    parts: list[dict[Kind, Entry]] = field(default_factory=list)

    def to_bytes(self) -> bytes:
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
        return (json.dumps(head | asdict(self), indent=1) + "\n").encode()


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


def damaged(folder: Path, cause: str) -> InputError:
    return InputError(
        f"the run '{folder}' is damaged ({cause}): restore it from a copy, or fit to a new folder"
    )


def is_vacant(folder: Path) -> bool:
    """Whether a run could begin here without touching anything of the user's."""
    if not folder.exists():
        return True
    return folder.is_dir() and all(path.name in _CLUTTER for path in folder.iterdir())


def read_manifest(folder: Path) -> Manifest | None:
    """None if whatever is there is no run. A damaged or newer run is refused."""
    content = first_found(places(folder, MANIFEST))
    try:
        stored = json.loads(content or b"")
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        if any((folder / part_name(kind, 0)).exists() for kind in KINDS):
            raise damaged(folder, f"{MANIFEST} is {'missing' if content is None else 'unreadable'}")
        return None
    version = stored.get("format_version")
    if type(version) is not int or version < 1:
        raise damaged(folder, f"{MANIFEST} names no version of the format")
    if version > FORMAT_VERSION:
        raise InputError(
            f"the run '{folder}' is in a newer format ({version}) than rndjax {__version__} "
            f"knows ({FORMAT_VERSION}): upgrade rndjax"
        )
    try:
        parts = [{kind: _entry(part[kind]) for kind in KINDS} for part in stored["parts"]]
        manifest = Manifest({**stored["settings"]}, {**stored["attrs"]}, parts)
    except (KeyError, TypeError, ValueError):
        manifest = None
    if manifest is None or not manifest.parts:
        raise damaged(folder, f"{MANIFEST} is incomplete")
    return manifest


def _entry(stored: dict[str, int]) -> Entry:
    return Entry(*(int(stored[name]) for name in Entry.__dataclass_fields__))
