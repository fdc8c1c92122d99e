"""The classes that are declared, and the names that AIDL knows them and their members by."""

from __future__ import annotations

from collections.abc import Mapping
from keyword import iskeyword
from typing import Any

from libbinder._typed import model

Names = Mapping[str, str] | None

declared: dict[type, model.Declaration[Any]] = {}
# What a Bundle makes of a parcelable of each name.
by_name: dict[str, model.Declaration[Any]] = {}


def type_name(cls: type, name: str | None) -> str:
    if name is None:
        return f"{cls.__module__}.{cls.__qualname__.rpartition('<locals>.')[2]}"
    if not isinstance(name, str) or not name:
        raise TypeError(f"{cls.__qualname__} needs a name such as 'com.example.Foo', not {name!r}")
    return name


def aidl_name(attribute: str, names: Names) -> str:
    if names and attribute in names:
        if not str.isidentifier(names[attribute]):
            raise TypeError(f"{names[attribute]!r} cannot be the name of {attribute}")
        return names[attribute]
    return attribute[:-1] if attribute.endswith("_") and iskeyword(attribute[:-1]) else attribute


def is_private(attribute: str, names: Names) -> bool:
    return attribute.startswith("_") and attribute not in (names or ())


def require_name(name: object, decorator: str) -> None:
    """Catches a decorator that was written without its parentheses."""
    if not isinstance(name, str):
        raise TypeError(f"write @libbinder.{decorator}('com.example.Name'), with a name")
