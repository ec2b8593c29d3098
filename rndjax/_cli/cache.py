"""The command line keeps what it compiles. The library never does so unasked."""

import os
from pathlib import Path


def cache_folder() -> Path:
    named = os.environ.get("RNDJAX_CACHE") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    return Path(named or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "rndjax"))


def use_compilation_cache() -> None:
    """Switch on JAX's persistent cache, unless its folder cannot be written."""
    import jax

    try:
        folder = cache_folder()
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
