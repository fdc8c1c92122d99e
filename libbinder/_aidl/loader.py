"""Makes classes from .aidl files in memory, with nothing written to disk."""

import functools
import importlib
import importlib.abc
import itertools
import os
import sys
from collections.abc import Iterable, Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from libbinder._aidl.compiler import Compilation
from libbinder._aidl.errors import AidlError
from libbinder._aidl.front.library import Library, read_source
from libbinder._aidl.front.syntax import Declaration, Kind, Literal
from libbinder._aidl.front.tokens import MAX_NESTING
from libbinder._aidl.python.names import class_name
from libbinder._base.decoding import decode

_serial_numbers = itertools.count(1)


def load_interface(descriptor: str, folders: Iterable[str | os.PathLike[str]]) -> type[Any]:
    """The typed interface with this descriptor, from .aidl files anywhere under `folders`.

    Only the files that it needs are compiled. `descriptor` may come from a peer: it is compared
    with what the folders hold, and never made into a path. Raises LookupError if no file has the
    interface, and otherwise AidlError or OSError.
    """
    library = Library()
    roots = [Path(folder) for folder in folders]
    paths = [path for root in roots for path in library.add_tree(root)]
    found = _find_interface(descriptor, library, paths)
    if found is None:
        places = ", ".join(map(str, roots))
        raise LookupError(f"no .aidl file under {places} declares the interface {descriptor!r}")
    package = f"_binder_aidl_{next(_serial_numbers)}"
    compilation = Compilation([found.outermost], library, package)
    importer = _Importer(compilation)
    sys.meta_path.insert(0, importer)
    try:
        module = importlib.import_module(compilation.names.module(found))
    finally:
        sys.meta_path.remove(importer)
    path = [class_name(found.outermost), *compilation.names.path(found, found.outermost)]
    interface: Any = functools.reduce(getattr, path, module)
    return interface  # type: ignore[no-any-return]


def _find_interface(descriptor: str, library: Library, paths: list[Path]) -> Declaration | None:
    found = library.find(descriptor) if descriptor.count(".") <= 2 * MAX_NESTING else None
    if found and found.kind is Kind.INTERFACE:
        return found
    too_large: AidlError | None = None
    for path in paths:
        try:
            text = decode(read_source(path))
        except AidlError as error:
            too_large = too_large or error  # It matters only if no other file has the interface.
            continue
        if "@Descriptor" in text and f'"{descriptor}"' in text:
            for declaration in library.add_file(path).walk():
                stated = declaration.annotation("Descriptor")
                value = stated.parameters.get("value") if stated else None
                if isinstance(value, Literal) and value.value.value == descriptor:
                    return declaration
    if too_large:
        raise too_large
    return None


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, compilation: Compilation) -> None:
        self._sources = {module.name: compilation.source(module) for module in compilation.modules}

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_package = any(name.startswith(f"{fullname}.") for name in self._sources)
        if is_package or fullname in self._sources:
            return ModuleSpec(fullname, self, is_package=is_package)
        return None

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources.get(module.__name__, "")
        exec(compile(source, f"<{module.__name__}>", "exec"), vars(module))
