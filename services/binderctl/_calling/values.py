"""Values that were read by a description, as JSON and as one line of text."""

from __future__ import annotations

import json
import math
import os
import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import libbinder
from binderctl._calling import android_types
from binderctl._calling.python_types import Bare, form_of, show_untyped, wire_of
from libbinder import BinderError, IBinder, ParcelableHolder, ParcelFileDescriptor
from libbinder._internal.support import printable
from libbinder._internal.typed import conversions, held_name, model

HEX_PREFIX = "hex:"
_NAMING_SECONDS = 1.0

# Says what a binder or a file is, in a word or two.
Namer = Callable[[IBinder | ParcelFileDescriptor], str]


def name_object(value: IBinder | ParcelFileDescriptor) -> str:
    try:
        if isinstance(value, ParcelFileDescriptor):
            return f"fd {os.readlink(f'/proc/self/fd/{value.fileno()}')}"
        with libbinder.timeout(_NAMING_SECONDS):
            return f"binder {value.get_interface_descriptor()}".rstrip()
    except (BinderError, OSError):
        return "binder" if isinstance(value, IBinder) else "fd"


def plain(kind: model.Type, value: Any, name: Namer) -> Any:
    """`value` in the types that JSON has."""
    if value is None:
        return None
    kind = model.without_null(kind)
    if isinstance(kind, model.Variant):
        fitting = (each for each in kind.options if len(kind.options) == 1 or _fits(each, value))
        return plain(next(fitting, model.ANY), value, name)
    if not isinstance(kind, model.Primitive) and (form := form_of(kind)) and _fits(kind, value):
        return form.show("", wire_of(kind), value, partial(plain, name=name))
    if isinstance(kind, model.Converted):
        return plain(kind.wire, value, name)
    if isinstance(value, android_types.CLASSES):
        return android_types.show(value, partial(plain, name=name))
    match value:
        case IBinder() | ParcelFileDescriptor():
            return Bare(f"<{name(value)}>")
        case ParcelableHolder():
            return None if (held := held_name(value)) is None else Bare(f"<{held}>")
        case bytes() | bytearray():
            return Bare(HEX_PREFIX + value.hex()) if value else ""
        case float() if not math.isfinite(value):
            return Bare(value)
        case float() if kind is model.FLOAT32:
            return _shortest_float32(value)
        case str() if isinstance(kind, model.Enum):
            return Bare(value) if any(value == each.name for each in kind.members) else value
        case list():
            item = kind.item if isinstance(kind, model.Array) else model.ANY
            return [plain(item, each, name) for each in value]
        case dict():
            fields = kind.members if isinstance(kind, model.Record) else []
            kinds = {field.name: field.type for field in fields}
            other = kind.value if isinstance(kind, model.Map) else model.ANY
            return {
                _key(key, name): plain(kinds.get(key, other), each, name)
                for key, each in value.items()
                if each is not None or not conversions.is_optional(kinds.get(key, other))
            }
        case float() | str():
            return value
    return show_untyped(value, partial(plain, name=name))


def _fits(kind: model.Type, value: Any, records: int = 2) -> bool:
    """Whether a value can have been read as `kind`, as far as so many records deep."""
    kind = model.on_wire(kind)
    fits = partial(_fits, records=records - isinstance(kind, model.Record))
    match kind, value:
        case model.Nullable(inner), _:
            return value is None or fits(inner, value)
        case model.Variant(options), _:
            return any(fits(each, value) for each in options)
        case model.ANY, _:
            return True
        case model.Row(fields=fields) as row, tuple():
            return len(fields) == len(value) and all(map(fits, row.parts(), value))
        case model.Array(item, is_bytes=False), list():
            return all(fits(item, each) for each in value)
        case model.Map(item), dict():
            return all(fits(item, each) for each in value.values())
        case model.Record(members=members), dict():
            kinds = {field.name: field.type for field in members}
            return all(
                key in kinds and (not records or fits(kinds[key], each))
                for key, each in value.items()
            )
        case model.Array(is_bytes=True), _:
            return isinstance(value, bytes)
        case model.Row() | model.Array() | model.Map() | model.Record(), _:
            return False
        case model.FLOAT64 | model.FLOAT32 as number, _:
            return type(value) is float and (number is model.FLOAT64 or _is_float32(value))
        case model.STRING | model.CHAR | model.CHAR_SEQUENCE, _:
            return isinstance(value, str)
    return not isinstance(value, tuple | list | dict | bytes | float)


def _is_float32(value: float) -> bool:
    wire = _as_float32(value)
    return wire is not None and (math.isnan(value) or struct.unpack("f", wire) == (value,))


def _key(key: object, name: Namer) -> str:
    return key if isinstance(key, str) else one_line(plain(model.ANY, key, name))


def _shortest_float32(value: float) -> float:
    """0.1 rather than 0.10000000149011612."""
    wire = struct.pack("f", value)
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 10))
    return next((each for each in candidates if _as_float32(each) == wire), value)


def _as_float32(value: float) -> bytes | None:
    try:
        return struct.pack("f", value)
    except OverflowError:
        return None


def one_line(value: Any, limit: int | None = None) -> str:
    """A result of `plain` as printable text, cut after `limit` characters."""
    text = ""
    for piece in _pieces(value):
        text += printable(piece if limit is None else piece[: limit + 1])
        if limit is not None and len(text) > limit:
            return text[:limit] + "..."
    return text


def _pieces(value: Any) -> Iterator[str]:
    if isinstance(value, Bare):
        yield value
    elif isinstance(value, list):
        yield "["
        for index, item in enumerate(value):
            yield ", " * (index > 0)
            yield from _pieces(item)
        yield "]"
    elif isinstance(value, dict):
        yield "{"
        for index, (key, item) in enumerate(value.items()):
            yield ", " * (index > 0)
            yield from _pieces(Bare(key) if key.isidentifier() else key)
            yield ": "
            yield from _pieces(item)
        yield "}"
    else:
        yield json.dumps(value, ensure_ascii=False)
