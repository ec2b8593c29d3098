"""The API reference and the citation say what the package does."""

import runpy
import tomllib
from pathlib import Path

import rndjax

ROOT = Path(__file__).parents[1]


def test_the_api_reference_is_current():
    script = runpy.run_path(str(ROOT / "scripts" / "api_reference.py"))
    page = script["PAGE"].read_text(encoding="utf-8")
    assert page == script["render"](), "run python scripts/api_reference.py"
    assert [name for name in rndjax.__all__ if f"# `rndjax.{name}`" not in page] == []


def test_the_citation_names_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == rndjax.__version__
    assert f"\nversion: {project['version']}\n" in (ROOT / "CITATION.cff").read_text()
