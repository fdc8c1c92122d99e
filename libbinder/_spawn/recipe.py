"""The parent's half of handing over a factory: its name, and where to find each module named.

Only the parent's own child reads this pickle. It does not travel on the bus.
"""

from __future__ import annotations

import io
import pickle
import sys
from collections import defaultdict
from types import FunctionType
from typing import Any

from libbinder._spawn import loading, script
from libbinder._spawn.loading import Place, Recipe, Script

_ADVICE = "define it at the top level of a file"


class _Pickler(pickle.Pickler):
    """Notes the top-level names that it refers to, by module."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.names: defaultdict[str, set[str]] = defaultdict(set)

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, type | FunctionType):
            if "<" in value.__qualname__:
                raise TypeError(f"it cannot find {value.__qualname__} by name; {_ADVICE}")
            self.names[value.__module__].add(value.__qualname__.partition(".")[0])
        return NotImplemented


def write(factory: object, interface: object) -> Recipe:
    """Raises TypeError if a child could not follow it."""
    if not callable(factory):
        raise TypeError(f"spawn needs a class or a function to call in the child, not {factory!r}")
    reached = script.note_spawn()
    pickler = _Pickler(file := io.BytesIO())
    try:
        pickler.dump((factory, interface))
        places: dict[str, Place] = {}
        main = None
        for module, names in pickler.names.items():
            if sys.modules.get(module) is sys.modules["__main__"]:
                main = loading.inherited_script or _main_script(reached, names)
            else:
                places |= _places(module)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(f"{factory!r} cannot be sent to a child process: {error}") from None
    return file.getvalue(), places, main


def _main_script(reached: int, wanted: set[str]) -> Script:
    steps, bound = script.steps(reached, wanted)
    if missing := wanted - bound:
        raise TypeError(f"it cannot find the source of {min(missing)}; {_ADVICE}")
    main = sys.modules["__main__"]
    # multiprocessing's children call the module __mp_main__.
    attributes = {"__name__": main.__name__, "__package__": main.__package__}
    if file := script.file_name():
        attributes["__file__"] = file
    return steps, attributes, main.__spec__.name if main.__spec__ else None


def _places(name: str) -> dict[str, Place]:
    """For a module and its packages. pytest, for one, loads some that no import would find."""
    places: dict[str, Place] = {}
    if (module := sys.modules.get(name)) and not (module.__spec__ or hasattr(module, "__file__")):
        raise TypeError(f"the module {name} has no file; {_ADVICE}")
    while name:
        attributes = getattr(sys.modules.get(name), "__dict__", {})
        folders = attributes.get("__path__")
        if attributes:
            places[name] = attributes.get("__file__"), None if folders is None else list(folders)
        name = name.rpartition(".")[0]
    return places
