"""The elements of an untyped List or Map: Java's `Parcel.writeValue`, as of Android 13.

A type of Python's that Java has no tag for goes as a Parcelable, under its name in the table of
conversions.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._base.protocol import INT32
from libbinder._parcel import Parcel
from libbinder._typed import model
from libbinder._typed.codec import binders
from libbinder._typed.codec.refusals import TooDeep
from libbinder._typed.model import conversions
from libbinder._typed.model.scalars import python_scalar

Write = Callable[[model.Type, Parcel, object, int], None]
Read = Callable[[model.Type, Parcel, int], object]

_NULL, _STRING, _INT, _MAP, _LONG, _DOUBLE, _BOOL = -1, 0, 1, 2, 6, 8, 9
_PARCELABLE, _LIST, _BYTES, _BINDER, _OBJECT_ARRAY = 4, 11, 13, 15, 17

_READERS: dict[int, Callable[[Parcel], object]] = {
    _NULL: lambda parcel: None,
    _STRING: Parcel.read_nullable_string16,
    _INT: Parcel.read_int32,
    5: Parcel.read_int32,  # short
    _LONG: Parcel.read_int64,
    7: Parcel.read_float,
    _DOUBLE: Parcel.read_double,
    _BOOL: Parcel.read_bool,
    _BYTES: Parcel.read_nullable_byte_array,
    14: lambda parcel: parcel.read_array(parcel.read_nullable_string16),
    _BINDER: Parcel.read_nullable_strong_binder,
    18: Parcel.read_int32_array,
    19: Parcel.read_int64_array,
    20: Parcel.read_byte,
    23: Parcel.read_bool_array,
    28: Parcel.read_double_array,
    29: Parcel.read_char,
    31: Parcel.read_char_array,
    32: Parcel.read_float_array,
}


def too_deep() -> ParcelError:
    return ParcelError(StatusCode.BAD_VALUE, f"values nest more than {model.MAX_DEPTH} deep")


def write(parcel: Parcel, value: Any, depth: int, typed: Write, exact: bool = False) -> None:
    """`typed` writes a value whose type is known."""
    tag: int
    write_body: Callable[[Any], None]
    if type(value) is conversions.Exact:
        value, exact = value.value, True
    if value is None:
        parcel.write_int32(_NULL)
        return
    if isinstance(value, bool):
        tag, write_body = _BOOL, parcel.write_bool
    elif isinstance(value, int) and (-(2**63) <= value < 2**63 or not exact):
        is_small = -(2**31) <= value < 2**31
        tag, write_body = (_INT, parcel.write_int32) if is_small else (_LONG, parcel.write_int64)
    elif isinstance(value, float):
        tag, write_body = _DOUBLE, parcel.write_double
    elif isinstance(value, str):
        tag, write_body = _STRING, parcel.write_string16
    elif isinstance(value, bytes) or (isinstance(value, bytearray | memoryview) and not exact):
        tag, write_body = _BYTES, parcel.write_byte_array
    elif isinstance(value, list | tuple | Mapping) or conversions.untyped_name(type(value)):
        _write_sized(parcel, value, depth, typed, exact)
        return
    elif (scalar := python_scalar(value)) is not value:
        write(parcel, scalar, depth, typed, exact)
        return
    else:
        try:
            value = binders.to_binder(value, None)
        except TypeError:
            holder = "Any" if exact else "an untyped list or dict"
            raise TypeError(f"{holder} cannot hold a {type(value).__name__}") from None
        tag, write_body = _BINDER, parcel.write_strong_binder
    parcel.write_int32(tag)
    write_body(value)


def _write_sized(parcel: Parcel, value: Any, depth: int, typed: Write, exact: bool) -> None:
    if depth >= model.MAX_DEPTH:
        raise TooDeep
    entries: list[Any] | None = None
    if isinstance(value, Mapping):
        tag, entries = _MAP, list(value.items())
    elif isinstance(value, list | tuple):
        tag = _OBJECT_ARRAY if exact and isinstance(value, tuple) else _LIST
        entries = [(item,) for item in value]
    else:
        tag = _PARCELABLE
    parcel.write_int32(tag)
    parcel.write_int32(0)
    start = parcel.data_position()
    if entries is None:
        name = conversions.untyped_name(type(value)) or ""
        parcel.write_string16(name)
        typed(conversions.untyped_kind(name) or model.VOID, parcel, value, depth + 1)
    else:
        parcel.write_int32(len(entries))
        for entry in entries:
            for item in entry:
                write(parcel, item, depth + 1, typed, exact)
    INT32.pack_into(parcel._data, start - 4, parcel.data_position() - start)


def read(parcel: Parcel, depth: int, typed: Read) -> object:
    """`typed` reads a value whose type is known."""
    where = f"the value at position {parcel.data_position()}"
    tag = parcel.read_int32()
    if tag in _READERS:
        return _READERS[tag](parcel)
    if tag not in (_LIST, _MAP, _OBJECT_ARRAY, _PARCELABLE):
        raise _only_java(where, tag)
    if depth >= model.MAX_DEPTH:
        raise too_deep()
    end = parcel.read_int32() + parcel.data_position()
    value: object
    if tag == _MAP:
        value = read_map(parcel, depth + 1, typed)
    elif tag != _PARCELABLE:
        items = [read(parcel, depth + 1, typed) for _ in range(parcel._take_count(4))]
        value = items if tag == _LIST else tuple(items)
    elif kind := conversions.untyped_kind(parcel.read_nullable_string16() or ""):
        value = typed(kind, parcel, depth + 1)
    else:
        raise _only_java(where, tag)
    if parcel.data_position() != end:
        raise ParcelError(StatusCode.BAD_VALUE, f"{where} is not of the size that it claims")
    return value


def _only_java(where: str, tag: int) -> ParcelError:
    return ParcelError(StatusCode.BAD_TYPE, f"{where} has tag {tag}, which only Java can read")


def read_map(parcel: Parcel, depth: int, typed: Read) -> dict[object, object]:
    mapping = {}
    for _ in range(parcel._take_count(8)):
        key = _hashable(read(parcel, depth, typed))
        value = read(parcel, depth, typed)
        try:
            mapping[key] = value
        except (TypeError, ValueError):
            problem = f"a Map has a {type(key).__name__} as a key"
            raise ParcelError(StatusCode.BAD_VALUE, problem) from None
    return mapping


def _hashable(key: object) -> object:
    if isinstance(key, dict):
        raise ParcelError(StatusCode.BAD_VALUE, "a Map has a Map as a key")
    return tuple(map(_hashable, key)) if isinstance(key, list) else key
