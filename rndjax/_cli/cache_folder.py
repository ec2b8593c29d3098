"""The command line keeps what it compiles. The library never does so unasked."""

import os
import time
import zlib
from contextlib import suppress
from pathlib import Path


def use_compilation_cache() -> None:
    """Switch on JAX's persistent cache, unless its folder cannot be written."""
    import jax

    with suppress(OSError, RuntimeError):
        named = os.environ.get("RNDJAX_CACHE") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
        folder = Path(named or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "rndjax"))
        folder = folder.expanduser()
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
            _delete_cut_entries(folder)


def _delete_cut_entries(folder: Path) -> None:
    """Delete entries that a kill or a full disk cut short, which JAX would never write again.

    Only those that have changed since the last check are read.
    """
    import pyarrow as pa

    stamp, now = folder / "rndjax-checked", time.time() - 2  # some disks keep time in steps of 2 s
    checked = stamp.stat().st_mtime if stamp.exists() else 0
    for entry in folder.glob("*-cache"):
        if entry.is_file() and max(entry.stat().st_mtime, entry.stat().st_ctime) >= checked:
            content = entry.read_bytes()
            try:
                if content.startswith(b"\x28\xb5\x2f\xfd"):  # JAX uses Zstandard if it is there
                    pa.input_stream(pa.py_buffer(content), "zstd").read()
                else:
                    zlib.decompress(content)
            except (OSError, zlib.error):
                entry.unlink()
    stamp.touch()
    os.utime(stamp, (now, now))
