"""Finds the classes that a command line names."""

import functools
import importlib
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from libbinder._aidl.errors import ExportError
from libbinder._typed import model
from libbinder._typed.model.registry import declared


def classes_named(target: str, folders: Iterable[Path] = ()) -> list[type]:
    """`target` is MODULE or FILE.py, then ":CLASS" unless all that it declares is meant.

    The module is imported, so its code runs.
    """
    where, _, name = target.rpartition(":") if ":" in target else (target, "", "")
    module = _import(where, folders)
    if name:
        try:
            found = functools.reduce(getattr, name.split("."), module)
        except AttributeError:
            raise ExportError(f"{where} has no {name}") from None
        if not isinstance(found, type):
            raise ExportError(f"{target} is not a class")
        return [found]
    own = [
        cls
        for cls, declaration in declared.items()
        if cls.__module__ == module.__name__
        and declaration.named
        and not (isinstance(declaration, model.Interface) and declaration.classic)
    ]
    if not own:
        raise ExportError(f"{where} declares no typed interface, parcelable, union or enum")
    return own


def _import(where: str, folders: Iterable[Path]) -> ModuleType:
    search = [*map(os.path.abspath, folders), os.getcwd()]
    name = where
    path = Path(where).absolute() if where.endswith(".py") else None
    if path:
        path.stat()
        name, root = path.stem, path.parent
        while (root / "__init__.py").is_file() and root.name:
            name, root = f"{root.name}.{name}", root.parent
        search.insert(0, str(root))
    sys.path[:0] = search
    try:
        module = importlib.import_module(name)
    except Exception as error:
        raise ExportError(f"cannot import {where}: {type(error).__name__}: {error}") from error
    if path and not path.samefile(getattr(module, "__file__", None) or os.devnull):
        raise ExportError(f"Python already has a module named {name}; rename {where}")
    return module
