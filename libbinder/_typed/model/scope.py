"""Finds the names in annotations that were written as strings, or that Python put off.

These strings are source code of this process. Nothing from a peer comes here.
"""

from __future__ import annotations

import builtins
import sys
import typing
from collections import ChainMap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType, ModuleType
from typing import Any, ForwardRef

from libbinder._typed import model
from libbinder._typed.model.hints import is_type


class UndefinedName(TypeError):
    """An annotation names something that does not exist yet."""


class Scope:
    """What the annotations in the body of `cls` can see.

    `find(cls, referrer)` gives the declaration of a class that they name, or None if it has none.
    """

    def __init__(
        self,
        cls: type,
        find: Callable[[type, Scope], model.Declaration[Any] | None],
        referrer: Scope | None = None,
    ) -> None:
        self.cls = cls
        # What typing.Self stands for.
        self.self_class = cls
        self._find = find
        self.variables: dict[object, model.Type] = {}
        self.globals: dict[str, Any] = getattr(sys.modules.get(cls.__module__), "__dict__", {})
        function, _, self._path = cls.__qualname__.rpartition(".<locals>.")
        self._frame = _running(function, cls.__module__) if function else None
        if function and self._frame is None and referrer is not None:
            self._frame = referrer._frame

    def of_base(self, base: type) -> Scope:
        scope = Scope(base, self._find, self)
        scope.self_class = self.self_class
        return scope

    def find_declaration(self, cls: type) -> model.Declaration[Any] | None:
        return self._find(cls, self)

    def evaluate(self, written: str | ForwardRef) -> object:
        text = written if isinstance(written, str) else written.__forward_arg__
        # Python 3.14 makes up names for the parts of an annotation that it could evaluate.
        parts = getattr(written, "__extra_names__", None)
        names: Any = ChainMap(parts, self) if parts else self  # type: ignore[arg-type]
        # A TypedDict has its bases' annotations among its own.
        home = sys.modules.get(getattr(written, "__forward_module__", None) or "")
        if "Union[" in text or text.count("|") > text.count("| None"):
            # The order is the tags, and typing's caches take `A | B` and `B | A` for the same.
            for clear_cache in getattr(typing, "_cleanups", ()):
                clear_cache()
        try:
            return eval(text, vars(home) if home else self.globals, names)
        except NameError as error:
            raise UndefinedName(str(error)) from None
        except AttributeError as error:
            # A module in an import cycle gets the rest of its names later.
            kind = UndefinedName if isinstance(error.obj, ModuleType) else TypeError
            raise kind(str(error)) from None
        except SyntaxError:
            raise TypeError(f"{text!r} is not a type") from None

    def __getitem__(self, name: str) -> object:
        for namespace in self._namespaces(name):
            if name in namespace:
                return namespace[name]
        raise KeyError(name)

    def _namespaces(self, wanted: str) -> Iterator[Any]:
        yield _type_in(self.cls, wanted)
        *enclosing, own_name = self._path.split(".")
        if not enclosing:
            yield {own_name: self.cls}  # Not bound yet while its decorator runs.
        outer: list[Any] = [
            self._frame.f_locals if self._frame else {},
            self.globals,
            vars(builtins),
        ]
        yield from outer
        classes = []
        for name in enclosing:
            found = next((namespace[name] for namespace in outer if name in namespace), None)
            if not isinstance(found, type):
                break
            classes.append(_type_in(found, wanted))
            outer = [vars(found)]
        yield from reversed(classes)


def _type_in(cls: type, name: str) -> dict[str, object]:
    """A nested class or an alias only, so that a field called `list` hides nothing."""
    found = {name: value} if is_type(value := vars(cls).get(name)) else {}
    return found | {
        variable.__name__: variable for variable in vars(cls).get("__type_params__", ())
    }


def _running(function: str, module: str) -> FrameType | None:
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        if frame.f_code.co_qualname == function and frame.f_globals.get("__name__") == module:
            break
        frame = frame.f_back
    return frame


class Resolution:
    """Works through a class's annotations, so that a name which is not yet defined in one does not
    hide a real fault in another.
    """

    def __init__(self) -> None:
        self._undefined: str | None = None

    @contextmanager
    def of(self, place: str) -> Iterator[None]:
        try:
            yield
        except UndefinedName as error:
            self._undefined = self._undefined or f"{place}: {error}"
        except TypeError as error:
            raise TypeError(f"{place}: {error}") from None

    def finish(self) -> None:
        if self._undefined:
            raise UndefinedName(self._undefined)
