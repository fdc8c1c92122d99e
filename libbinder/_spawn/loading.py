"""The child's half of handing over a factory: loading the parent's code, short of its spawns."""

from __future__ import annotations

import builtins
import os
import pickle
import sys
import threading
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from types import CodeType, ModuleType
from typing import Any

# Plain tuples, because they travel by marshal.
# A module's file, and its folders if it is a package.
Place = tuple[str | None, list[str] | None]
# The main module's steps, its attributes, and its name if it was run with -m.
Script = tuple[list[CodeType], dict[str, str | None], str | None]
Recipe = tuple[bytes, dict[str, Place], Script | None]

# In a child, for its own children.
inherited_script: Script | None = None

_is_loading = False
# These run the parent's program too, however late they come to a spawn.
_threads_from_loading: set[threading.Thread] = set()


class _ReachedSpawn(BaseException):
    """Not an Exception, so that the user's `except Exception` lets it by."""


def stop_if_loading() -> None:
    """Called by every spawn, for those that the parent could not leave out."""
    thread = threading.current_thread()
    if _is_loading or thread in _threads_from_loading:
        # SystemExit ends a thread in silence.
        raise _ReachedSpawn if thread is threading.main_thread() else SystemExit


def load(recipe: Recipe) -> tuple[Any, Any]:
    """The factory and the interface."""
    global _is_loading
    pickled, places, script = recipe
    sys.meta_path.insert(0, _Finder(places))
    _is_loading = True
    failures: list[str] = []
    try:
        if script is not None:
            _run_as_main(script, failures)
        factory, interface = pickle.loads(pickled)
    except _ReachedSpawn as stop:
        problem = "the child cannot import a module that calls spawn while it is being imported"
        raise RuntimeError(f"{problem}: move that call into a function") from stop
    except AttributeError as error:
        for failure in failures:
            error.add_note(failure)
        raise
    finally:
        started = (each for each in threading.enumerate() if not each.name.startswith("Binder_"))
        _threads_from_loading.update(set(started) - {threading.main_thread()})
        _is_loading = False
    return factory, interface


def _run_as_main(script: Script, failures: list[str]) -> None:
    global inherited_script
    inherited_script = script
    (beginning, *definitions), attributes, name = script
    main = ModuleType("__main__")
    vars(main).update(attributes, __builtins__=builtins)
    if name is not None:
        main.__spec__ = ModuleSpec(name, None, origin=attributes.get("__file__"))
    sys.modules["__main__"] = sys.modules[main.__name__] = main
    try:
        exec(beginning, vars(main))
    except _ReachedSpawn:
        failures.append("The child stopped loading the script at a spawn.")
    for definition in definitions:
        try:
            exec(definition, vars(main))
        except (Exception, _ReachedSpawn) as error:
            # It may need what an earlier block gave the parent, and be of no use to this child.
            failures.append(f"A definition after the script's first spawn raised {error!r}.")


class _Finder:
    """Finds modules where the parent found them."""

    def __init__(self, places: dict[str, Place]) -> None:
        self._places = places

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        file, folders = self._places.get(name, (None, None))
        if file is not None and os.path.isfile(file):
            return spec_from_file_location(name, file, submodule_search_locations=folders)
        if file is None and folders is not None:
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = folders
            return spec
        return None
