"""Which of Java's types a value has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from libbinder._parcel import Parcel
from libbinder._typed.codec import tags
from libbinder._typed.codec.tags import Tag
from libbinder._typed.codec.writers import is_sequence
from libbinder._typed.model.scalars import python_scalar
from libbinder.android._values import WRITER

T = TypeVar("T")

_MAY_BE_NULL = ("String[]", "CharSequence[]")


def type_of(value: object) -> str:
    """The type that a value has in a Bundle, such as "int", "long[]" or "Parcelable"."""
    return WRITER.classify(value)[0].name


def typed(value: T, type: str) -> T:
    """An equal value that travels as this type of Java's: `typed(7, "long")`.

    Raises TypeError or OverflowError if it does not fit.
    """
    tag = tags.BY_NAME.get(type)
    if tag is None:
        raise ValueError(f"{type!r:.60} is not one of {', '.join(sorted(tags.BY_NAME))}")
    taken: Any = python_scalar(value)
    if not _fits(taken, tag):
        raise TypeError(f"a {value.__class__.__name__} cannot be Java's {type}")
    if tag.cls is not None:
        plain = str.__str__(taken) if tag.cls is str else tag.cls(taken)
        _check(plain, tag)
        taken = tags.mark(plain, type)
    return taken  # type: ignore[no-any-return]


def _fits(value: Any, tag: Tag) -> bool:
    if tag.cls is None:
        return type_of(value) == tag.name
    if tag.cls in (list, tuple):
        return is_sequence(value)
    if isinstance(value, bool):
        return False
    if tag.name == "char":
        return isinstance(value, str) and len(value) == 1
    classes: dict[type, Any] = {dict: Mapping, float: float | int}
    return isinstance(value, classes.get(tag.cls, tag.cls))


def _check(value: Any, tag: Tag) -> None:
    if tag.name in ("Size", "SizeF") and len(value) != 2:
        raise TypeError(f"a {tag.name} is a width and a height")
    if tag.write and tag.cls is list:
        item = tags.BY_NAME[tag.name.removesuffix("[]")]
        for each in map(python_scalar, value):
            if not (_fits(each, item) or (each is None and tag.name in _MAY_BE_NULL)):
                raise TypeError(f"{tag.name} cannot hold {each!r:.60}")
    if tag.write:
        tag.write(Parcel(), value)
    elif tag is tags.SPARSE_ARRAY:
        Parcel().write_int32_array(list(value))
    elif tag is tags.PARCELABLE_ARRAY:
        for name in set(map(type_of, value)) - {
            "null",
            "Parcelable",
            "Bundle",
            "PersistableBundle",
        }:
            raise TypeError(f"{tag.name} cannot hold Java's {name}")
