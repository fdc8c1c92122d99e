"""`@exception`, and the fields of exceptions."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from libbinder._typed import model
from libbinder._typed.model import declare, records, registry
from libbinder._typed.model.constants import is_class_variable
from libbinder._typed.model.hints import annotations_of
from libbinder._typed.model.libraries import FieldSpec
from libbinder._typed.model.scope import UndefinedName

ErrorClassT = TypeVar("ErrorClassT", bound=type[Exception])

_PLACE: dict[str, Any] = {
    "encoding": str,
    "object": (str, bytes),
    "start": int,
    "end": int,
    "reason": str,
}
# What built-in exceptions hold beside their `args`, and what each may be.
FIELDS: dict[type, dict[str, type | tuple[type, ...]]] = {
    OSError: {"errno": object, "strerror": object, "filename": object, "filename2": object},
    BlockingIOError: {"characters_written": int},
    ImportError: {"msg": str, "name": str, "path": str},
    AttributeError: {"name": str},
    NameError: {"name": str},
    SyntaxError: {
        **dict.fromkeys(("msg", "filename", "text"), str),
        **dict.fromkeys(("lineno", "offset", "end_lineno", "end_offset"), int),
    },
    **dict.fromkeys((UnicodeEncodeError, UnicodeDecodeError, UnicodeTranslateError), _PLACE),
}

# Each marked class as a struct, whose values are dicts of the fields that are set.
by_name: dict[str, model.Struct] = {}
_by_class: dict[type, model.Struct] = {}


def exception(name: str) -> Callable[[ErrorClassT], ErrorClassT]:
    """Have this exception arrive as itself, with its annotated fields, wherever `name` is known."""
    registry.require_name(name, "exception")

    def decorate(cls: ErrorClassT) -> ErrorClassT:
        is_exception = isinstance(cls, type) and issubclass(cls, Exception)
        if not is_exception or issubclass(cls, BaseExceptionGroup):
            raise TypeError(f"{cls!r} is not an Exception, or is a group of them")
        hints = {
            attribute: hint
            for owner in reversed(cls.__mro__)
            if owner.__module__.partition(".")[0] not in ("builtins", "libbinder")
            for attribute, hint in annotations_of(owner).items()
        }
        specs = [FieldSpec(key) for key, hint in hints.items() if not is_class_variable(hint)]
        struct = model.Struct(registry.type_name(cls, name), cls)
        records.as_dict(struct, specs)
        records.add_fields(struct, declare.scope_of(cls), specs, None)
        with suppress(UndefinedName):
            struct.members  # noqa: B018
        by_name[name] = _by_class[cls] = struct
        return cls

    return decorate


def marks_of(cls: type) -> list[model.Struct]:
    """The marked classes that `cls` is or inherits from, the nearest first."""
    return [_by_class[base] for base in cls.__mro__ if base in _by_class]


def builtin_fields(error: BaseException) -> dict[str, object]:
    """Those of `FIELDS` that it has set."""
    names = (name for base in type(error).__mro__ for name in FIELDS.get(base, ()))
    return {name: value for name in names if (value := getattr(error, name, None)) is not None}
