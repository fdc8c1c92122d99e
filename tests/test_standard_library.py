"""Some names of the standard library exist only in some builds of Python.

CI runs this on conda-forge's, which is built against an old C library and has the fewest.
"""

import ast
import importlib
import sys
from types import ModuleType

from tests.support.processes import PROJECT

SOURCES = ["libbinder", "binderd", "services", "mediaserver", "benchmarks", "examples"]
# Named only in annotations, or where the version is tested first.
NOT_RUN = {"sys.UnraisableHookArgs", "annotationlib.Format", "annotationlib.call_annotate_function"}


def names_in(source):
    nodes = list(ast.walk(ast.parse(source)))
    modules = {
        alias.asname or alias.name: alias.name
        for node in nodes
        if isinstance(node, ast.Import)
        for alias in node.names
    }
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in modules:
            yield f"{modules[node.value.id]}.{node.attr}"


def exists(name):
    module, _, attribute = name.rpartition(".")
    try:
        found = hasattr(importlib.import_module(module), attribute)
        return found or isinstance(importlib.import_module(name), ModuleType)
    except ImportError:
        return False


def missing_from(source):
    used = {name for name in names_in(source) if name.partition(".")[0] in sys.stdlib_module_names}
    return {name for name in used - NOT_RUN if not exists(name)}


def test_this_python_has_every_name_that_the_source_uses():
    files = [file for folder in SOURCES for file in (PROJECT / folder).rglob("*.py")]
    assert {file: names for file in files if (names := missing_from(file.read_bytes()))} == {}


def test_a_missing_name_is_found():
    source = "import os\nfrom fcntl import flock, F_ABSENT\ndef f(): os.absent(os.getpid())"
    assert missing_from(source) == {"os.absent", "fcntl.F_ABSENT"}
