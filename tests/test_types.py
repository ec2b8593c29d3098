"""A type checker sees the public names, as they are."""

import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """import rndjax
fits = rndjax.fit(rndjax.demo_quotes(), model="mln3")
reveal_type(fits.horizon(30).stats())
rndjax.fitt(modle=3)
rndjax.fit(rndjax.demo_quotes(), modle=3)
fits.bands(level="high")
"""


@pytest.mark.slow
def test_mistakes_are_caught_before_they_run():
    command = [
        sys.executable,
        "-m",
        "mypy",
        "-c",
        PROGRAM,
        "--config-file=",
        "--follow-imports=silent",
    ]
    root = Path(__file__).parents[1]
    lines = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout.splitlines()
    assert "DataFrame" in lines[0]
    assert [line.split(":")[1] for line in lines if ": error:" in line] == ["4", "5", "6"]
