"""Where JAX's persistent cache is on, traced kernels are kept beside it.

That cache skips compiling but not tracing, which is most of a short run's time.
"""

import hashlib
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax

_DIGEST = hashlib.sha256().digest_size


@cache
def _code_version() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256(jax.__version__.encode())
    for folder in ("_engine", "_pricing"):
        for source in sorted((package / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()


def _read(path: Path) -> Any:
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST:]).digest() == stored[:_DIGEST]:
            return jax.export.deserialize(bytearray(stored[_DIGEST:]))
    return None


def _write(path: Path, data: bytes) -> None:
    draft = path.with_name(uuid.uuid4().hex)
    with suppress(OSError):  # a cache that cannot be written only costs time
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def traced(function: Callable[..., Any], arguments: tuple, platform: str, key: tuple) -> Any:
    """`function`, or its stored trace. The `repr` of `key` must say all that it depends on."""
    folder, described = jax.config.values["jax_compilation_cache_dir"], repr((platform, key))
    # An address in the description belongs to a user's optimiser, whose code we cannot version.
    if not folder or "://" in str(folder) or " at 0x" in described:
        return function
    name = hashlib.sha256((_code_version() + described).encode()).hexdigest()
    path, (leaves, structure) = Path(folder, "rndjax-traces", name), jax.tree.flatten(arguments)
    if (exported := _read(path)) is None:
        flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)))
        # A device calls itself "gpu", but an export must name the makers that it may run on.
        platforms = ["cuda", "rocm"] if platform == "gpu" else [platform]
        data = bytes(jax.export.export(flat, platforms=platforms)(*leaves).serialize())
        _write(path, data)
        # Going through the stored form gives the compiler's cache the key that later runs have.
        exported = jax.export.deserialize(bytearray(data))
    return lambda *arguments: exported.call(*jax.tree.leaves(arguments))
