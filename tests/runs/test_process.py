"""Ctrl-C and the compilation cache, which belong to the command's whole process."""

import sys
import zlib

import pyarrow as pa
import pytest

from rndjax._cli.cache_folder import _delete_cut_entries

# In each case the command would go on for an hour, or crash, if Ctrl-C were left to Python.
PROGRAM = """
import os, signal, sys, threading, time
from rndjax._cli import app
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
interrupt = lambda: os.kill(os.getpid(), signal.SIGINT)

def importing(words):
    class Extension:
        def find_spec(*_):
            try:
                interrupt(), time.sleep(3600)
            except KeyboardInterrupt:
                os.abort()
    sys.meta_path.insert(0, Extension())
    import jax

def swallowed(words):
    try:
        interrupt(), time.sleep(3600)
    except KeyboardInterrupt:
        time.sleep(3600)

def compiling_in_a_thread(words):
    threading.Thread(target=time.sleep, args=[3600]).start()
    try:
        interrupt(), time.sleep(3600)
    finally:
        print("tidied", flush=True)

def compiling_in_the_main_thread(words):
    import hashlib
    threading.Timer(0.1, interrupt).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 1024)  # native code, deaf to signals

app._run = globals()[sys.argv[1]]
sys.exit(app.main())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    "moment", ["importing", "swallowed", "compiling_in_a_thread", "compiling_in_the_main_thread"]
)
@pytest.mark.slow
def test_ctrl_c_ends_the_program(python, moment):
    done = python(PROGRAM, moment)
    assert (done.returncode, done.stderr) == (130, "rndjax: interrupted\n")
    assert ("tidied" in done.stdout) == (moment == "compiling_in_a_thread")


def test_only_cut_entries_are_deleted(tmp_path):
    content = bytes(range(256)) * 999
    whole = {"zlib": zlib.compress(content), "zstd": pa.compress(content, "zstd", asbytes=True)}
    for name, packed in whole.items():
        (tmp_path / f"{name}-cache").write_bytes(packed)
        (tmp_path / f"{name}-cut-cache").write_bytes(packed[:-9])
    (tmp_path / "empty-cache").touch()
    (tmp_path / "notes.txt").touch()
    _delete_cut_entries(tmp_path)
    kept = {path.name for path in tmp_path.iterdir()}
    assert kept == {"zlib-cache", "zstd-cache", "notes.txt", "rndjax-checked"}


COMPILE = """
import jax
from rndjax._cli.cache_folder import use_compilation_cache
use_compilation_cache()
jax.jit(lambda x: x + 1)(1.0)
"""


@pytest.mark.slow
def test_a_cut_entry_is_written_again_without_a_warning(python, tmp_path, monkeypatch):
    monkeypatch.setenv("RNDJAX_CACHE", str(tmp_path))
    python(COMPILE)
    (entry,) = tmp_path.glob("*-cache")
    entry.write_bytes(cut := entry.read_bytes()[:100])
    assert "cache" not in python(COMPILE).stderr
    assert len(entry.read_bytes()) > len(cut)
