import os
import subprocess
import sys

import pytest
from known_chains import chain


@pytest.mark.slow
def test_a_second_command_reuses_the_first_ones_compilation(tmp_path):
    chain(tick=0.01).to_csv(tmp_path / "quotes.csv", index=False)
    environment = os.environ | {"RNDJAX_CACHE": str(tmp_path / "cache")}
    environment["JAX_EXPLAIN_CACHE_MISSES"] = "1"

    def misses():
        command = [sys.executable, "-m", "rndjax", "fit", "quotes.csv", "--model", "gamma"]
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert "1 of 1 chains fitted" in run.stdout
        return run.stderr.count("PERSISTENT COMPILATION CACHE MISS")

    assert misses() > 0
    damaged, *others = (tmp_path / "cache" / "rndjax-traces").iterdir()
    written = [path.stat().st_mtime_ns for path in others]
    damaged.write_bytes(damaged.read_bytes()[:-9])
    assert misses() == 0
    assert others and written == [path.stat().st_mtime_ns for path in others]


def test_help_does_not_import_jax():
    program = (
        "from rndjax._cli.app import main; import sys; main(['--help']); main(['fit', '--help'])"
    )
    command = [sys.executable, "-c", program + "; sys.exit('jax' in sys.modules)"]
    assert b"--model" in subprocess.check_output(command)
