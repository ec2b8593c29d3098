"""Stores the traces and machine code of built-in kernels beside JAX's persistent cache."""

import hashlib
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Protocol

import jax

_DIGEST = hashlib.sha256().digest_size
_TRACED_FOLDERS = "_distributions", "_estimate", "_fit", "_results", "_runtime"


class Subject(Protocol):
    """The hashable description of the model that a kernel is built for."""

    @property
    def is_built_in(self) -> bool:
        """Whether all of its code is the package's own, and none a user's."""


@cache
def _code_version() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256(jax.__version__.encode())
    for folder in _TRACED_FOLDERS:
        for source in sorted((package / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()


def _read_entry(path: Path) -> bytes | None:
    """The bytes stored at a path, or None if the file is missing or damaged."""
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST:]).digest() == stored[:_DIGEST]:
            return stored[_DIGEST:]
    return None


def _write_entry(path: Path, data: bytes) -> None:
    draft = path.with_name(uuid.uuid4().hex)
    with suppress(OSError):  # a cache that cannot be written only costs time
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def entry_path(subject: Subject, key: tuple) -> Path | None:
    """The file that holds a kernel, or None if it must not be stored.

    It is found by the `repr` of the subject and the key, which must identify it in full.
    """
    described = repr((subject, key))
    folder = jax.config.values["jax_compilation_cache_dir"]
    # We cannot tell when a user's code changes. An address belongs to a user's optimiser.
    if not folder or "://" in str(folder) or not subject.is_built_in or " at 0x" in described:
        return None
    name = hashlib.sha256((_code_version() + described).encode()).hexdigest()
    return Path(folder, "rndjax-traces", name)


def stored(subject: Subject, key: tuple, make: Callable[[], bytes]) -> bytes:
    """Read a kernel from the store, or else make it and store it if that is allowed."""
    path = entry_path(subject, key)
    if (data := _read_entry(path) if path else None) is None:
        data = make()
        if path:
            _write_entry(path, data)
    return data
