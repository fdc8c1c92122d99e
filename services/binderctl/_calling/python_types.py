"""All that binderctl knows of Python's own types: how each is given and shown.

A description is a peer's, so a form is chosen by the wire shape, and a name only narrows that. A
type that has no form here is given and shown as its wire.
"""

from __future__ import annotations

import ast
import json
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from binderctl._calling import arrays
from libbinder._internal.support import frozen_memfd
from libbinder._internal.typed import conversions, model

# Shows or takes a part of a value: `part(type, value)`.
Part = Callable[[model.Type, Any], Any]

BYTES = model.Array(model.INT8, container=bytes)
_SHAPE = model.Array(model.INT64)
_NDARRAY = model.STRING, _SHAPE, model.BOOL, BYTES, model.Nullable(model.File())
# The modules of the types that travel as text, and that not every text is one of.
_MODULES = {
    **dict.fromkeys(("date", "datetime", "time", "timedelta"), "datetime"),
    **{f"IPv{n}{k}": "ipaddress" for n in "46" for k in ("Address", "Network", "Interface")},
    "Decimal": "decimal",
    "Fraction": "fractions",
    "UUID": "uuid",
}


class Bare(str):
    """A string in JSON, but shown with no quotes: an enum's member, bytes, or an object."""


class Form(NamedTuple):
    """`show` and `take` get the Converted's name, its wire, a value and a `Part`.

    `take` raises ValueError. A word of the command line is JSON, unless `may_be_bare`.
    """

    show: Callable[[str, Any, Any, Part], Any]
    take: Callable[[str, Any, Any, Part], Any]
    may_be_bare: bool = False


def form_of(kind: model.Type) -> Form | None:
    name = kind.name if isinstance(kind, model.Converted) else ""
    match wire := wire_of(kind):
        case model.Row("Box", [_]):
            return Form(_boxed, lambda _, row, value, part: (part(row.fields[0][1], value),))
        case model.Row("None", []):
            return Form(lambda *_: None, _take_none)
        case model.Row("Tuple"):
            return Form(_each_field, lambda *given: tuple(_each_field(*given)))
        case model.Row("Deque", [(_, model.Array()), (_, model.INT64)]):
            return Form(_boxed, lambda _, row, value, part: (part(row.fields[0][1], value), -1))
        case model.Row("Complex") if wire.parts() == (model.FLOAT64, model.FLOAT64):
            return Form(lambda _, __, z, part: part(model.ANY, complex(*z)), _take_complex, True)
        case model.Row("Buffer") if wire.parts() == (model.STRING, _SHAPE, BYTES):
            return Form(_show_buffer, _take_buffer, True)
        case model.Row() if is_ndarray(wire):
            return Form(lambda _, __, row, part: show_ndarray(row, part), _take_ndarray)
        case model.Row():
            return Form(_show_row, _take_row)
        case model.Array(model.Row("Entry", [_, _])):
            return Form(_show_dict, _take_dict)
        case model.Array(model.ANY) if name == "Any":
            return Form(_show_any, lambda _, __, value, ___: conversions.ANY.to_wire(value), True)
    return None


def wire_of(kind: model.Type) -> model.Type:
    return kind.wire if isinstance(kind, model.Converted) else kind


def checked(kind: model.Converted, value: Any) -> Any:
    """JSON for a type with no form, or ValueError if the service would refuse it."""
    if kind.name == "Decimal" and type(value) in (int, float):
        value = repr(value)
    if isinstance(value, str) and kind.name in _MODULES:
        real: Any = conversions.untyped_kind(f"{_MODULES[kind.name]}.{kind.name}")
        try:
            real.from_wire(value)
        except (ArithmeticError, TypeError):
            raise ValueError(f"{value!r:.60} is not a {kind.name}") from None
    elif kind.name.startswith("Literal["):
        allowed = [value]
        with suppress(ValueError, SyntaxError, TypeError, MemoryError):  # It has an enum's members.
            allowed = list(ast.literal_eval(kind.name.removeprefix("Literal")))
        if value not in allowed and not any(isinstance(each, bytes) for each in allowed):
            raise ValueError(f"{value!r:.60} is not one of {kind.name[8:-1]}")
    return value


def show_untyped(value: Any, part: Part) -> Any:
    """A value that says its own type, and so was read as that. JSON's own stay as they are."""
    if isinstance(value, tuple | set | frozenset | deque):
        return [part(model.ANY, each) for each in value]
    if isinstance(value, complex):
        return Bare(str(value).strip("()"))
    if isinstance(value, int):  # Python refuses to print a huge one in decimal.
        return value if value.bit_length() <= 2048 else Bare(hex(value))
    name = conversions.untyped_name(type(value))
    if name == "numpy.ndarray" and value.nbytes > arrays.MOST_BYTES:
        return show_ndarray((value.dtype.str, list(value.shape)), part)
    if isinstance(kind := conversions.untyped_kind(name or ""), model.Converted):
        wire = kind.to_wire(value)
        if name == "numpy.ndarray":
            return show_ndarray(wire, part)
        return _show_buffer("", kind.wire, wire, part) if isinstance(wire, tuple) else wire
    return value


def is_ndarray(kind: model.Type) -> bool:
    return isinstance(kind, model.Row) and (kind.name, kind.parts()) == ("NdArray", _NDARRAY)


def show_ndarray(row: tuple[Any, ...], part: Part) -> dict[str, object]:
    """`row` may end after the shape."""
    dtype, shape = arrays.dtype_name(row[0]), list(row[1])
    shown: dict[str, object] = {"dtype": Bare(dtype) if dtype.isalnum() else dtype, "shape": shape}
    if len(row) == 2 or row[4] is not None or len(row[3]) > arrays.MOST_BYTES:
        return shown
    if arrays.is_small(shape):
        values = arrays.unpack(dtype, shape, row[2], bytes(row[3]))
        kind: model.Type = model.FLOAT32 if dtype == "float32" else model.ANY
        for _ in shape:
            kind = model.Array(kind)
        if values is not None:
            shown["values"] = part(kind, values)
        elif not row[2]:
            shown["data"] = part(BYTES, bytes(row[3]))
    return shown


def _take_ndarray(name: str, _: model.Row, value: Any, part: Part) -> tuple[object, ...]:
    match value:
        case {"dtype": str(dtype), "values": values}:
            dtype, shape, data = arrays.pack(dtype, values)
        case {"dtype": str(dtype), "shape": sizes, "data": text}:
            dtype, shape, data = arrays.spelled(dtype), part(_SHAPE, sizes), part(BYTES, text)
        case _:
            dtype, shape, data = arrays.pack(name.partition("<")[2].removesuffix(">"), value)
    if len(data) <= arrays.MOST_BYTES:
        return dtype, shape, False, data, None
    return dtype, shape, False, b"", frozen_memfd("binder-array", memoryview(data))


def _boxed(_: str, row: model.Row, value: Any, part: Part) -> Any:
    return part(row.fields[0][1], value[0])


def _each_field(_: str, row: model.Row, value: Any, part: Part) -> list[object]:
    if not isinstance(value, list | tuple) or len(value) != len(row.fields):
        raise ValueError(f"expected a list of {len(row.fields)}")
    return list(map(part, row.parts(), value))


def _show_row(_: str, row: model.Row, value: Any, part: Part) -> dict[str, object]:
    return dict(zip(dict(row.fields), _each_field("", row, value, part), strict=True))


def _take_row(_: str, row: model.Row, value: Any, part: Part) -> tuple[object, ...]:
    if not isinstance(value, dict) or value.keys() != dict(row.fields).keys():
        raise ValueError(f"expected an object with {', '.join(dict(row.fields))}")
    return tuple(part(kind, value[name]) for name, kind in row.fields)


def _take_none(_: str, __: model.Row, value: Any, ___: Part) -> tuple[()]:
    if value is not None:
        raise ValueError("expected null")
    return ()


def _take_complex(_: str, __: model.Row, value: Any, ___: Part) -> tuple[float, float]:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool):
            return complex(value).real, complex(value).imag
    raise ValueError("expected a number such as 1+2j")


def _show_buffer(_: str, row: Any, value: Any, part: Part) -> Any:
    code, shape, data = value[0], list(value[1]), bytes(value[2])
    is_bytes = (code, shape) == ("B", [len(data)])
    return part(BYTES, data) if is_bytes else _show_row("", row, (code, shape, data), part)


def _take_buffer(_: str, row: model.Row, value: Any, part: Part) -> tuple[object, ...]:
    if isinstance(value, dict):
        return _take_row("", row, value, part)
    data = part(BYTES, value)
    return "B", [len(data)], data


def _show_dict(_: str, entries: model.Array, value: Any, part: Part) -> Any:
    row: Any = entries.item
    pairs = [_each_field("", row, entry, part) for entry in value]
    shown = {key if isinstance(key, str) else json.dumps(key): item for key, item in pairs}
    return shown if len(shown) == len(pairs) else pairs  # 1 and "1" would be one key.


def _take_dict(_: str, entries: model.Array, value: Any, part: Part) -> list[object]:
    row: Any = entries.item
    if isinstance(value, list):
        return [tuple(_each_field("", row, pair, part)) for pair in value]
    if not isinstance(value, dict):
        raise ValueError("expected an object, or a list of pairs")
    key_kind, item_kind = row.parts()
    return [(_take_key(key_kind, key, part), part(item_kind, item)) for key, item in value.items()]


def _take_key(kind: model.Type, key: str, part: Part) -> Any:
    """JSON's keys are strings, so any other key is JSON inside one."""
    with suppress(ValueError):
        if not isinstance(inside := json.loads(key), str):
            return part(kind, inside)
    return part(kind, key)


def _show_any(_: str, __: model.Array, items: Any, part: Part) -> Any:
    return part(model.ANY, items[0] if len(items) == 1 else items)
