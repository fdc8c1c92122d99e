"""The classes of Android's framework that `libbinder.android` has, without loading it.

A `parcelable Foo;` with one of their names, and no code of its own, carries that class. So do the
modules of older compilers, and the descriptions that tools fetch.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

from libbinder._parcel import Parcel
from libbinder._typed import model
from libbinder._typed.model.registry import by_name, declared

BUNDLE = "android.os.Bundle"
PERSISTABLE_BUNDLE = "android.os.PersistableBundle"
URI = "android.net.Uri"
NAMES = (BUNDLE, PERSISTABLE_BUNDLE, URI)

# Java sends the name of the subclass. We send the first.
_URI_CLASSES = [f"{URI}${form}Uri" for form in ("String", "Opaque", "Hierarchical")]

# Gives a class of `libbinder.android` by its short name.
find_class: Callable[[str], Any]


def set_class_finder(find: Callable[[str], Any]) -> None:
    global find_class
    find_class = find


class Value:
    """The base of those classes."""

    _aidl_name_: ClassVar[str]

    def write_to_parcel(self, parcel: Parcel) -> None:
        raise NotImplementedError


def carrier(kind: model.Custom) -> model.Custom:
    """The declaration whose class and code a hand-written parcelable travels with."""
    if kind.read is not None or kind.name not in NAMES:
        return kind
    found = declared[find_class(kind.name.rpartition(".")[2])]
    assert isinstance(found, model.Custom)
    return found


def java_class(name: str) -> str:
    """What Java calls the class that AIDL calls `name`."""
    if name == URI:
        return _URI_CLASSES[0]
    outer, _, inner = name.rpartition(".")
    return f"{java_class(outer)}${inner}" if outer in by_name else name


def aidl_name(java_class: str) -> str:
    return URI if java_class in _URI_CLASSES else java_class.replace("$", ".")
