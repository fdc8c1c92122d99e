"""Makes values of a type: from their fields, as zeros, and in place of an out parameter's."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from libbinder._typed import model
from libbinder._typed.model import framework
from libbinder._typed.model.enums import Members
from libbinder._typed.model.files import ParcelFileDescriptor
from libbinder._typed.model.holder import ParcelableHolder
from libbinder._typed.model.registry import declared

_ZEROS: dict[model.Type, object] = {
    model.BOOL: False,
    model.INT8: 0,
    model.INT32: 0,
    model.INT64: 0,
    model.FLOAT32: 0.0,
    model.FLOAT64: 0.0,
    model.CHAR: "\0",
    model.STRING: "",
    model.CHAR_SEQUENCE: "",
}


def make_struct(struct: model.Struct, values: Sequence[object]) -> object:
    """A value with these leading fields. The rest take their defaults; plain data omits them."""
    cls: Any = struct.cls
    fields = struct.members
    if cls is None:
        return {field.name: value for field, value in zip(fields, values, strict=False)}
    values = [*values, *map(default_of, fields[len(values) :])]
    if struct.build:
        return struct.build(values)
    if issubclass(cls, tuple):
        return tuple.__new__(cls, values)
    made = cls.__new__(cls)
    for field, value in zip(fields, values, strict=True):
        object.__setattr__(made, field.attribute, value)
    if hasattr(cls, "__post_init__"):
        made.__post_init__()
    return made


def struct_for(row: model.Row) -> model.Struct:
    """A struct with the same bytes, whose values are tuples."""

    def unpack(value: Sequence[object]) -> Sequence[object]:
        if len(value) != len(fields):
            raise ValueError(f"expected {len(fields)} elements, got {len(value)}")
        return value

    fields = [model.Field(name, name, kind) for name, kind in row.fields]
    struct = model.Struct(row.name, tuple)
    struct.load_members, struct.unpack, struct.build = lambda: fields, unpack, tuple
    return struct


def make_union(union: model.Union, tag: int, value: object) -> object:
    return union.cls._holding_(tag, value) if union.cls else {union.members[tag].name: value}


def default_of(field: model.Field) -> object:
    return field.default() if field.default else zero(field.type)


def zero(kind: model.Type) -> Any:
    """None for a type that has no zero, such as a binder."""
    match kind:
        case model.Array(length=length):
            return zeros(kind, length or 0)
        case model.Map():
            return {}
        case model.Holder():
            return ParcelableHolder()
        case model.Variant(options):
            return zero(options[0])
        case model.Row():
            return tuple(map(zero, kind.parts()))
        case model.Converted():
            with suppress(TypeError, ValueError, ArithmeticError):
                return kind.from_wire(zero(kind.wire))
        case model.Enum():
            return Members(kind)[zero(kind.backing)]
        case model.Struct():
            return make_struct(kind, ())
        case model.Union():
            return make_union(kind, 0, default_of(kind.members[0]))
        case model.Custom():
            if (cls := framework.carrier(kind).cls) and issubclass(cls, framework.Value):
                return cls()
    return _ZEROS.get(kind)


def zeros(array: model.Array, length: int) -> Any:
    if array.is_bytes:
        return array.container(length)
    if isinstance(array.item, model.Primitive | model.Enum | model.Nullable):
        return array.container([zero(array.item)] * length)
    return array.container(zero(array.item) for _ in range(length))


def blank(kind: model.Type) -> object:
    """What a service is given to fill, for an out parameter of which nothing was sent."""
    kind = model.without_null(kind)
    if isinstance(kind, model.File):
        return ParcelFileDescriptor()
    if isinstance(kind, model.Custom) and (cls := framework.carrier(kind).cls):
        return cls()
    return zero(kind)


def fillable_class(kind: model.Type) -> type | None:
    """What the argument for an out parameter must be, or None if `kind` cannot change in place."""
    match model.without_null(kind):
        case model.Array(container=container) if container in (list, bytearray):
            return container
        case model.Map():
            return dict
        case model.File(form="descriptor"):
            return ParcelFileDescriptor
        case model.Holder():
            return ParcelableHolder
        case model.Struct(cls=cls, frozen=frozen) if not frozen:
            return cls
        case model.Union(cls=cls):
            return cls
        case model.Custom() as custom:
            return framework.carrier(custom).cls
    return None


def fill(target: Any, value: Any) -> None:
    """Make `target` equal to `value`, which is new and is not used again."""
    if target is None:
        return
    if isinstance(target, list | bytearray):
        target[:] = value or ()
    elif type(value) is dict or (value is None and isinstance(target, dict)):
        target.clear()
        target.update(value or ())
    elif isinstance(struct := declared.get(type(value)), model.Struct) and struct.build:
        for field in struct.members:
            setattr(target, field.attribute, getattr(value, field.attribute))
    elif value is not None:
        state = object.__getstate__(value)
        for part in state if isinstance(state, tuple) else (state,):
            for name, item in (part or {}).items():
                object.__setattr__(target, name, item)
