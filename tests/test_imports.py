"""No imports form a circle, counting those in functions, under TYPE_CHECKING and in __init__."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest

PACKAGES = ["libbinder", "binderd", "servicemanager", "binderbridge", "binderctl", "mediaserver"]


def packages_around(module):
    parts = module.split(".")
    return {".".join(parts[:end]) for end in range(1, len(parts))}


def find_circle(*packages):
    graph = grimp.build_graph(*packages, cache_dir=None)
    sorter = TopologicalSorter()
    for module in graph.modules:
        for imported in graph.find_modules_directly_imported_by(module) - {module}:
            # An import also runs the __init__ of each package that it enters.
            entered = packages_around(imported) - packages_around(module) - {module}
            sorter.add(module, imported, *entered)
    try:
        sorter.prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return None


def test_there_is_no_circle():
    circle = find_circle(*PACKAGES)
    assert circle is None, " -> ".join(circle)


@pytest.mark.parametrize(
    "files",
    [
        {"a": "import planted.b", "b": "def f():\n    import planted.a"},
        {"a": "import planted.b", "b": "if TYPE_CHECKING:\n    import planted.a"},
        {"__init__": "from planted.a import x", "a": "from planted import y"},
        {"a": "import planted.inner.b", "inner/b": "", "inner/__init__": "import planted.a"},
    ],
    ids=["in a function", "for types", "own package", "entered package"],
)
def test_a_planted_circle_is_found(files, tmp_path, monkeypatch):
    for name, text in {"__init__": "", **files}.items():
        path = tmp_path / "planted" / f"{name}.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text(text + "\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "planted.a" in find_circle("planted")
