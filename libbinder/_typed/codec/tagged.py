"""The elements of an untyped List or Map: Java's `Parcel.writeValue`, as of Android 13."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._base.protocol import INT32
from libbinder._parcel import Parcel
from libbinder._typed import model
from libbinder._typed.codec import binders
from libbinder._typed.codec.refusals import TooDeep

_NULL, _STRING, _INT, _MAP, _LONG, _DOUBLE, _BOOL = -1, 0, 1, 2, 6, 8, 9
_LIST, _BYTES, _BINDER = 11, 13, 15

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


def write(parcel: Parcel, value: Any, depth: int) -> None:
    tag: int
    write_body: Callable[[Any], None]
    if value is None:
        parcel.write_int32(_NULL)
        return
    if isinstance(value, list | tuple | Mapping):
        _write_container(parcel, value, depth)
        return
    if isinstance(value, bool):
        tag, write_body = _BOOL, parcel.write_bool
    elif isinstance(value, int):
        is_small = -(2**31) <= value < 2**31
        tag, write_body = (_INT, parcel.write_int32) if is_small else (_LONG, parcel.write_int64)
    elif isinstance(value, float):
        tag, write_body = _DOUBLE, parcel.write_double
    elif isinstance(value, str):
        tag, write_body = _STRING, parcel.write_string16
    elif isinstance(value, bytes | bytearray | memoryview):
        tag, write_body = _BYTES, parcel.write_byte_array
    else:
        try:
            value = binders.to_binder(value, None)
        except TypeError:
            raise TypeError(
                f"an untyped list or dict cannot hold a {type(value).__name__}"
            ) from None
        tag, write_body = _BINDER, parcel.write_strong_binder
    parcel.write_int32(tag)
    write_body(value)


def _write_container(parcel: Parcel, value: Any, depth: int) -> None:
    if depth >= model.MAX_DEPTH:
        raise TooDeep
    is_map = isinstance(value, Mapping)
    entries = list(value.items()) if is_map else [(item,) for item in value]
    parcel.write_int32(_MAP if is_map else _LIST)
    parcel.write_int32(0)
    start = parcel.data_position()
    parcel.write_int32(len(entries))
    for entry in entries:
        for item in entry:
            write(parcel, item, depth + 1)
    INT32.pack_into(parcel._data, start - 4, parcel.data_position() - start)


def read(parcel: Parcel, depth: int) -> object:
    where = f"the value at position {parcel.data_position()}"
    tag = parcel.read_int32()
    if tag in _READERS:
        return _READERS[tag](parcel)
    if tag not in (_LIST, _MAP):
        raise ParcelError(StatusCode.BAD_TYPE, f"{where} has tag {tag}, which only Java can read")
    if depth >= model.MAX_DEPTH:
        raise too_deep()
    end = parcel.read_int32() + parcel.data_position()
    value: object
    if tag == _MAP:
        value = read_map(parcel, depth + 1)
    else:
        value = [read(parcel, depth + 1) for _ in range(parcel._take_count(4))]
    if parcel.data_position() != end:
        raise ParcelError(StatusCode.BAD_VALUE, f"{where} is not of the size that it claims")
    return value


def read_map(parcel: Parcel, depth: int) -> dict[object, object]:
    mapping = {}
    for _ in range(parcel._take_count(8)):
        key = _hashable(read(parcel, depth))
        mapping[key] = read(parcel, depth)
    return mapping


def _hashable(key: object) -> object:
    if isinstance(key, dict):
        raise ParcelError(StatusCode.BAD_VALUE, "a Map has a Map as a key")
    return tuple(map(_hashable, key)) if isinstance(key, list) else key
