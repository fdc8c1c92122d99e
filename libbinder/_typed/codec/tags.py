"""The one table of the tags that Java's `Parcel.writeValue` puts before a value."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._parcel import Parcel
from libbinder._typed.model import framework

Read = Callable[[Parcel], Any]
Write = Callable[[Parcel, Any], None]


class OnlyJava(ParcelError):
    """A value may be well formed, but its bytes are known only to a class of Java's."""


class Tag(NamedTuple):
    """`cls` is what a value is in Python, if that alone does not say its tag.

    A tag with no `read` and `write` holds other values.
    """

    number: int
    name: str
    cls: type | None = None
    read: Read | None = None
    write: Write | None = None


def write_char_sequence(parcel: Parcel, text: str | None) -> None:
    parcel.write_bool(True)  # Without spans.
    parcel.write_string8(text)


def read_char_sequence(parcel: Parcel, read_text: Read = Parcel.read_string8) -> Any:
    is_plain = parcel.read_bool()
    text = read_text(parcel)
    if not is_plain and parcel.read_int32():
        raise OnlyJava(StatusCode.BAD_TYPE, "a CharSequence with style spans cannot be read")
    return text


def _write_short(parcel: Parcel, value: int) -> None:
    if not -(2**15) <= value < 2**15:
        raise OverflowError(f"{value:d} is out of range for short")
    parcel.write_int32(value)


def _read_short(parcel: Parcel) -> int:
    return (parcel.read_int32() + 2**15 & 0xFFFF) - 2**15


def _array(read: Read, write: Write) -> tuple[type, Read, Write]:
    def read_nullable(parcel: Parcel) -> object:
        return None if parcel.read_null() else read(parcel)

    return list, read_nullable, write


def _each(read: Read, write: Write) -> tuple[type, Read, Write]:
    return _array(
        lambda parcel: parcel.read_array(partial(read, parcel)),
        lambda parcel, items: parcel.write_array(items, partial(write, parcel)),
    )


def _pair(read: Read, write: Write) -> tuple[type, Read, Write]:
    def write_both(parcel: Parcel, size: tuple[Any, Any]) -> None:
        width, height = size
        write(parcel, width)
        write(parcel, height)

    return tuple, lambda parcel: (read(parcel), read(parcel)), write_both


_P = Parcel
_TEXT = partial(read_char_sequence, read_text=_P.read_nullable_string8), write_char_sequence

NULL = Tag(-1, "null", None, lambda parcel: None, lambda parcel, value: None)
STRING = Tag(0, "String", str, _P.read_nullable_string16, _P.write_string16)
INT = Tag(1, "int", int, _P.read_int32, _P.write_int32)
MAP = Tag(2, "Map", dict)
BUNDLE = Tag(3, "Bundle")
PARCELABLE = Tag(4, "Parcelable")
LONG = Tag(6, "long", int, _P.read_int64, _P.write_int64)
DOUBLE = Tag(8, "double", float, _P.read_double, _P.write_double)
BOOLEAN = Tag(9, "boolean", None, _P.read_bool, _P.write_bool)
LIST = Tag(11, "ArrayList", list)
SPARSE_ARRAY = Tag(12, "SparseArray", dict)
BYTES = Tag(13, "byte[]", None, _P.read_nullable_byte_array, _P.write_byte_array)
BINDER = Tag(15, "IBinder", None, _P.read_nullable_strong_binder, _P.write_strong_binder)
PARCELABLE_ARRAY = Tag(16, "Parcelable[]", list)
OBJECT_ARRAY = Tag(17, "Object[]", tuple)
SERIALIZABLE = Tag(21, "Serializable")
PERSISTABLE_BUNDLE = Tag(25, "PersistableBundle")

_ALL = (
    *(NULL, STRING, INT, MAP, BUNDLE, PARCELABLE, LONG, DOUBLE, BOOLEAN, LIST, SPARSE_ARRAY),
    *(BYTES, BINDER, PARCELABLE_ARRAY, OBJECT_ARRAY, SERIALIZABLE, PERSISTABLE_BUNDLE),
    Tag(5, "short", int, _read_short, _write_short),
    Tag(7, "float", float, _P.read_float, _P.write_float),
    Tag(10, "CharSequence", str, *_TEXT),
    Tag(14, "String[]", *_each(_P.read_nullable_string16, _P.write_string16)),
    Tag(18, "int[]", *_array(_P.read_int32_array, _P.write_int32_array)),
    Tag(19, "long[]", *_array(_P.read_int64_array, _P.write_int64_array)),
    Tag(20, "byte", int, _P.read_byte, _P.write_byte),
    Tag(23, "boolean[]", *_array(_P.read_bool_array, _P.write_bool_array)),
    Tag(24, "CharSequence[]", *_each(*_TEXT)),
    Tag(26, "Size", *_pair(_P.read_int32, _P.write_int32)),
    Tag(27, "SizeF", *_pair(_P.read_float, _P.write_float)),
    Tag(28, "double[]", *_array(_P.read_double_array, _P.write_double_array)),
    Tag(29, "char", str, _P.read_char, _P.write_char),
    Tag(30, "short[]", *_each(_read_short, _write_short)),
    Tag(31, "char[]", *_array(_P.read_char_array, _P.write_char_array)),
    Tag(32, "float[]", *_array(_P.read_float_array, _P.write_float_array)),
)
BY_NUMBER = {tag.number: tag for tag in _ALL}
BY_NAME = {tag.name: tag for tag in _ALL}

# The classes that have tags of their own. Each starts with its size in every release.
BUNDLES = {framework.BUNDLE: BUNDLE, framework.PERSISTABLE_BUNDLE: PERSISTABLE_BUNDLE}
# Where the release has `sized_values`, these have their size after their tag.
SIZED = frozenset(tag.number for tag in _ALL if tag.read is None and tag not in BUNDLES.values())


class Marked:
    """A value of one of Python's types that says which of Java's it is."""

    __slots__ = ()

    _tag_: ClassVar[Any]

    def __reduce__(self) -> tuple[object, ...]:
        return mark, (self._tag_.cls(self), self._tag_.name)

    def __repr__(self) -> str:
        return f"typed({self._tag_.cls(self)!r}, {self._tag_.name!r})"

    def __str__(self) -> str:
        return str.__str__(self) if isinstance(self, str) else str(self._tag_.cls(self))


def mark(value: object, name: str) -> Any:
    return _marked_class(name)(value)


@cache
def _marked_class(name: str) -> Any:
    tag: Any = BY_NAME[name]
    return type(name, (Marked, tag.cls), {"__slots__": (), "_tag_": tag})
