"""No module imports itself by way of others, even lazily or only for type checking."""

from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp


def test_there_is_no_import_circle():
    graph = grimp.build_graph("rndjax", cache_dir=None)
    # The package's root names everything for type checkers, and loads it only on first use.
    modules = graph.modules - {"rndjax"}
    imports = {module: graph.find_modules_directly_imported_by(module) for module in modules}
    assert "rndjax._errors" in imports["rndjax.history._forecast"]
    TopologicalSorter(imports).prepare()  # raises CycleError, which names the circle


def test_a_files_name_occurs_once():
    files = (Path(__file__).parents[1] / "rndjax").rglob("*.py")
    names = Counter(path.stem.strip("_") for path in files)
    assert [name for name, count in names.items() if count > 1] == ["init"]
