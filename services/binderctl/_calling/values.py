"""Values that were read by a description, as JSON and as one line of text."""

from __future__ import annotations

import json
import math
import struct
from collections.abc import Callable, Iterator
from typing import Any

from libbinder import IBinder, ParcelableHolder, ParcelFileDescriptor
from libbinder._internal.support import printable
from libbinder._internal.typed import held_name, model

HEX_PREFIX = "hex:"

# Says what a binder or a file is, in a word or two.
Namer = Callable[[IBinder | ParcelFileDescriptor], str]


class Bare(str):
    """A string in JSON, but shown with no quotes: an enum's member, bytes, or an object."""


def plain(kind: model.Type, value: Any, name: Namer) -> Any:
    """`value` in the types that JSON has."""
    kind = model.without_null(kind)
    if isinstance(kind, model.Variant) and len(kind.options) == 1:
        kind = kind.options[0]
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
            }
    return value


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
