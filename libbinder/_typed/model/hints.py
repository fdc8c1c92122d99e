"""The annotations of a class or a method, alike on every Python.

From 3.14 they are evaluated when they are first asked for. By then a method or a field called
`list` hides the type, and a name that is not defined yet spoils them all.
"""

from __future__ import annotations

import builtins
import sys
from contextlib import suppress
from types import CellType, FunctionType, ModuleType, UnionType
from typing import Any

# What an annotate function closes over: its class's body, or for a NamedTuple another function.
_CLASS_BODY, _WRAPPED = "__classdict__", "original_annotate"
_VALUE_FORMAT = 1
# A flag of a code object; `inspect` has it too, but is slow to import.
COROUTINE = 0x80


def annotations_of(cls: type, method: FunctionType | None = None) -> dict[str, Any]:
    """Those in the body of `cls`, or those of its `method`. Any may hold a string or ForwardRef."""
    if sys.version_info < (3, 14):
        return vars(cls).get("__annotations__", {}) if method is None else method.__annotations__
    else:
        owner = cls if method is None else method
        if getattr(owner, "__annotate__", None) is None:
            return getattr(owner, "__annotations__", {})
        annotate = _with_types_in_view(owner.__annotate__, cls)
        # What is wrong with one annotation is raised again when its ForwardRef is evaluated.
        with suppress(Exception):
            if annotate is owner.__annotate__:
                return owner.__annotations__
            return dict(annotate(_VALUE_FORMAT))
        from annotationlib import Format, call_annotate_function

        return call_annotate_function(annotate, Format.FORWARDREF)


def is_type(value: object) -> bool:
    """Whether it is a class, or an alias of any kind."""
    return (
        isinstance(value, type | UnionType)
        or hasattr(value, "__origin__")
        or type(value).__name__ in ("NewType", "TypeAliasType")
    )


def _with_types_in_view(annotate: Any, cls: type) -> Any:
    """`annotate`; or a copy that sees the class itself, and the types that its members hide."""
    if not isinstance(annotate, FunctionType):
        return annotate
    code = annotate.__code__
    cells = dict(zip(code.co_freevars, annotate.__closure__ or (), strict=True))
    if _WRAPPED in cells:
        wrapped = cells[_WRAPPED].cell_contents
        return annotate if (copy := _with_types_in_view(wrapped, cls)) is wrapped else copy
    if _CLASS_BODY not in cells:
        return annotate
    body = cells[_CLASS_BODY].cell_contents
    types: dict[str, object] = {}
    for name in (*code.co_names, *code.co_freevars):
        if name not in body:
            if name == cls.__qualname__.rpartition("<locals>.")[2]:
                types[name] = cls  # Not bound yet while its decorator runs.
        elif not is_type(body[name]):
            outer = annotate.__globals__.get(name, vars(builtins).get(name))
            with suppress(KeyError, ValueError):
                outer = cells[name].cell_contents
            if is_type(outer) or isinstance(outer, ModuleType):
                types[name] = outer
    if not types:
        return annotate
    cells[_CLASS_BODY] = CellType({**body, **types})
    return FunctionType(code, annotate.__globals__, closure=tuple(cells.values()))
