"""Keeps BLAS to one thread beside our own, since its threads spin on every core while they wait."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_holders: list[Any] = []  # the one limit, once for each thread that wants it


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is the whole process's, so the first thread sets it and the last lifts it."""
    import_module("scipy.linalg")  # it has a BLAS of its own, which must be loaded to be limited
    with _lock:
        _holders.append(_holders[0] if _holders else threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()
