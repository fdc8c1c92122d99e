"""What a hand-written interface may say of its parcels, so that tools can read and make them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import Any, TypeVar

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])
Fields = Mapping[str, str | type[IntEnum]]

# Each but the last three is written by the Parcel method of its name.
FIELD_TYPES = (
    *("bool", "byte", "int32", "uint32", "int64", "uint64", "float", "double"),
    *("string16", "string8", "cstring", "binder", "fd", "status"),
)


def wire_fields(
    code: int, request: Fields | None = None, reply: Fields | None = None, *, oneway: bool = False
) -> Callable[[FunctionT], FunctionT]:
    """Declare what a method of a hand-written interface sends after its token, and gets back.

    Each maps a field's name to its type, in the order of the parcel. An IntEnum class is an int32.
    It changes no call: `binderctl trace`, `describe` and `call` go by it.
    """
    declared = {"request": _listed(request or {}), "reply": _listed(reply or {}), "oneway": oneway}

    def mark(function: FunctionT) -> FunctionT:
        name = code.name if isinstance(code, IntEnum) else function.__name__
        vars(function)["_binder_fields"] = {"name": name, "code": int(code), **declared}
        return function

    return mark


def declared_methods(interface: type) -> dict[int, dict[str, Any]]:
    """Each as its description has it, by its code."""
    functions = (each for cls in reversed(interface.__mro__) for each in vars(cls).values())
    marks = (getattr(each, "_binder_fields", None) for each in functions)
    return {mark["code"]: mark for mark in marks if isinstance(mark, dict)}


def _listed(fields: Fields) -> list[dict[str, object]]:
    listed: list[dict[str, object]] = []
    for name, kind in fields.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"{name!r} cannot be the name of a field")
        if isinstance(kind, type) and issubclass(kind, IntEnum):
            members = {each.name: each.value for each in kind}
            listed.append(
                {"name": name, "type": "int32", "enum": kind.__name__, "members": members}
            )
        elif kind in FIELD_TYPES:
            listed.append({"name": name, "type": kind})
        else:
            known = ", ".join(FIELD_TYPES)
            raise TypeError(f"{name}: {kind!r} is neither an IntEnum class nor one of {known}")
    return listed
