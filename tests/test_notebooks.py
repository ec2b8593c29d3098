"""Every notebook runs from top to bottom, in an empty folder and without market data."""

import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture(scope="session")
def compilation_cache(tmp_path_factory):
    """Notebooks fit the same models, which then compile once."""
    return os.environ.get("JAX_COMPILATION_CACHE_DIR") or tmp_path_factory.mktemp("compiled")


def test_the_notebooks_are_found():
    assert "first_fit" in [path.stem for path in NOTEBOOKS]


def test_the_memo_takes_under_twenty_lines():
    cells = nbformat.read(NOTEBOOKS[0].with_name("memo.ipynb"), as_version=4).cells
    assert sum(len(cell.source.splitlines()) for cell in cells if cell.cell_type == "code") < 20


@each_notebook
def test_no_output_is_stored(path):
    cells = nbformat.read(path, as_version=4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@each_notebook
@pytest.mark.slow
def test_it_runs_and_shows_results(path, compilation_cache, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(compilation_cache))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    for name in "RNDJAX_MARKET_DATA", "MPLBACKEND":
        monkeypatch.delenv(name, raising=False)
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}})
    # With no folders to search, the only kernel is that of the running interpreter.
    client.create_kernel_manager().kernel_spec_manager.kernel_dirs = []
    assert client.km.kernel_spec.argv[0] == sys.executable
    client.execute(cleanup_kc=True)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("data" in output for output in outputs)
    assert not [output.text for output in outputs if "Warning:" in output.get("text", "")]
