"""The writer of each type: `write(parcel, parcel._data, value, depth)` appends one value.

Writers append straight to the bytes and let the parcel's position lag; whoever calls a method of
Parcel first moves it to the end. They raise whatever comes first on a wrong value, and leave it to
`blame` to say where that value is.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from struct import Struct
from typing import Any, NamedTuple

from libbinder._base.protocol import INT32
from libbinder._parcel import Parcel
from libbinder._parcel.cursor import as_bytes
from libbinder._parcel.objects import NULL_BINDER
from libbinder._parcel.values import NULL
from libbinder._typed import model
from libbinder._typed.codec import binders, inline, tagged, tags
from libbinder._typed.codec.holders import write_holder
from libbinder._typed.codec.refusals import TooDeep, mismatch
from libbinder._typed.codec.source import Source
from libbinder._typed.model import framework, values
from libbinder._typed.model.enums import wire_value
from libbinder._typed.model.files import number_to_send
from libbinder._typed.model.holder import ParcelableHolder
from libbinder._typed.model.scalars import python_scalar
from libbinder._typed.model.typemap import is_picky, python_classes

Writer = Callable[[Parcel, bytearray, Any, int], None]

_TWO_WORDS = Struct("<ii")
_ABSENT, _PRESENT = INT32.pack(0), INT32.pack(1)
# Defaults in a peer's description must not make us fill memory.
_MAX_PLAIN_SIZE = 256 << 20
# Each end holds all of a parcel's descriptors at once, and may have room for only 1,024.
_MANY_FILES = 128


class Written(NamedTuple):
    """A Converted or a Variant as its bytes, for a tool whose plain data would lose its type."""

    parcel: Parcel

    def append_to(self, parcel: Parcel) -> None:
        parcel._position = len(parcel._data)
        parcel.append_from(self.parcel)


def write_value(kind: model.Type, parcel: Parcel, value: object, depth: int = 0) -> None:
    """Append `value` to the parcel."""
    (kind.writer or writer_for(kind))(parcel, parcel._data, value, depth)
    parcel._position = len(parcel._data)


def writer_for(kind: model.Type) -> Writer:
    if kind.writer is None:
        kind.writer = _make_writer(kind)
    return kind.writer


def _make_writer(kind: model.Type) -> Writer:
    if inline.is_inline(kind):
        source = Source("write a value")
        row = inline.RowWriter(source, writer_for)
        row.value(kind, "v")
        row.flush()
        return source.function("p, d, v, depth")  # type: ignore[no-any-return]
    match kind:
        case model.Nullable(inner):
            return _nullable(inner)
        case model.Array():
            return _array(kind)
        case model.Map():
            return _map(kind)
        case model.Converted():
            return _converted(kind)
        case model.Row():
            return _struct(values.struct_for(kind))
        case model.Struct():
            return _struct(kind) if kind.cls else _plain_struct(kind)
        case model.Union():
            return _union(kind)
        case model.Variant():
            return _variant(kind)
        case model.Custom():
            return _through_parcel(kind, _write_custom)
        case model.File():
            return _through_parcel(kind, _write_file)
        case model.Holder():
            return _through_parcel(kind, _write_holder)
        case model.Interface() | model.BINDER:
            return _through_parcel(kind, _write_binder)
        case model.CHAR_SEQUENCE:
            return _through_parcel(kind, _write_char_sequence)
        case model.ANY:
            return _through_parcel(kind, _write_tagged)
    raise TypeError(f"{kind} has no bytes of its own")


def _through_parcel(kind: model.Type, write: Callable[[Any, Parcel, Any, int], None]) -> Writer:
    def writer(p: Parcel, d: bytearray, value: object, depth: int) -> None:
        p._position = len(d)
        write(kind, p, value, depth)

    return writer


def _nullable(inner: model.Type) -> Writer:
    write = writer_for(inner)
    null = null_bytes(inner)

    def writer(p: Parcel, d: bytearray, value: object, depth: int) -> None:
        if value is None:
            d += null
        else:
            write(p, d, value, depth)

    return writer


def _converted(kind: model.Converted) -> Writer:
    write, to_wire, accepts = writer_for(kind.wire), kind.to_wire, kind.accepts or object
    sparing = kind.to_wire_without_files or to_wire

    def writer(p: Parcel, d: bytearray, value: object, depth: int) -> None:
        if type(value) is Written:
            return value.append_to(p)
        if not isinstance(value, accepts):
            value = python_scalar(value)
            if not isinstance(value, accepts):
                raise mismatch(kind, value)
        write(p, d, (to_wire if len(p._objects) < _MANY_FILES else sparing)(value), depth)

    return writer


def null_bytes(kind: model.Type) -> bytes | bytearray:
    kind = model.on_wire(kind)
    if kind is model.BINDER or isinstance(kind, model.Interface):
        return NULL_BINDER
    return NULL if kind is model.STRING or isinstance(kind, model.Array | model.Map) else _ABSENT


def is_sequence(value: object) -> bool:
    return (
        hasattr(value, "__len__")
        and hasattr(value, "__getitem__")
        and not isinstance(value, str | bytes | bytearray | Mapping)
    )


def _array(kind: model.Array) -> Writer:
    length, is_bytes = kind.length, kind.is_bytes
    write_all = Parcel.write_byte_array if is_bytes else _bulk_writer(kind.item)
    write_item = None if write_all else writer_for(kind.item)

    def writer(p: Parcel, d: bytearray, items: Any, depth: int) -> None:
        if is_bytes:
            items = as_bytes(items)
        elif type(items) is not list and not is_sequence(items):
            raise mismatch(kind, items)
        if length is not None and len(items) != length:
            raise ValueError(f"expected {length} elements, got {len(items)}")
        if write_all:
            p._position = len(d)
            write_all(p, items)
        elif write_item:
            items = tuple(items)  # The count must hold, whatever other threads do to a list.
            d += INT32.pack(len(items))
            for item in items:
                write_item(p, d, item, depth)

    return writer


def _bulk_writer(item: model.Type) -> Callable[[Parcel, Any], None] | None:
    """What writes a whole array of `item` at once."""
    if isinstance(item, model.Enum) and (write := _bulk_writer(item.backing)):
        return lambda p, items: write(p, [wire_value(item, member) for member in items])
    return _BULK_WRITERS.get(item)


def _write_int8s(parcel: Parcel, items: Any) -> None:
    parcel.write_byte_array(Struct(f"{len(items)}b").pack(*items))


def _write_bools(parcel: Parcel, items: Any) -> None:
    only_bools = set(map(type, items)) <= {bool}
    parcel.write_bool_array(items if only_bools else list(map(inline.as_bool, items)))


def _write_strings(parcel: Parcel, items: Any) -> None:
    if not all(items) and None in items:  # The first test is several times faster.
        raise mismatch(model.STRING, None)
    parcel.write_string16_array(items)


_BULK_WRITERS: dict[model.Type, Callable[[Parcel, Any], None]] = {
    model.BOOL: _write_bools,
    model.INT8: _write_int8s,
    model.CHAR: Parcel.write_char_array,
    model.INT32: Parcel.write_int32_array,
    model.INT64: Parcel.write_int64_array,
    model.FLOAT32: Parcel.write_float_array,
    model.FLOAT64: Parcel.write_double_array,
    model.STRING: _write_strings,
    model.Nullable(model.STRING): Parcel.write_string16_array,
}


def _map(kind: model.Map) -> Writer:
    write_key = writer_for(model.ANY if kind.value is model.ANY else model.STRING)
    write_item = writer_for(kind.value)

    def writer(p: Parcel, d: bytearray, mapping: Any, depth: int) -> None:
        if type(mapping) is not dict and not isinstance(mapping, Mapping):
            raise mismatch(kind, mapping)
        items = list(mapping.items())
        d += INT32.pack(len(items))
        for key, item in items:
            write_key(p, d, key, depth)
            write_item(p, d, item, depth)

    return writer


def _struct(kind: model.Struct) -> Writer:
    source = Source(f"write {kind.name}", cls=kind.cls, kind=kind, mismatch=mismatch)
    if kind.unpack:
        source.add(f"v = {source.constant(kind.unpack)}(v)")
    else:
        source.add("if type(v) is not cls and not isinstance(v, cls): raise mismatch(kind, v)")
    sizes = [inline.fixed_size(field.type) for field in kind.members]
    if not all(inline.is_inline(field.type) for field in kind.members):
        too_deep = source.constant(TooDeep)
        source.add("depth += 1", f"if depth > {model.MAX_DEPTH}: raise {too_deep}")
    if not all(sizes):
        source.add("start = len(d) + 4")
    row = inline.RowWriter(source, writer_for)
    row.number("ii", f"1, {4 + sum(filter(None, sizes))}")
    for index, field in enumerate(kind.members):
        row.value(field.type, f"v[{index}]" if kind.unpack else f"v.{field.attribute}")
    row.flush()
    if not all(sizes):
        source.add(f"{source.constant(INT32.pack_into)}(d, start, len(d) - start)")
    return source.function("p, d, v, depth")  # type: ignore[no-any-return]


def _plain_struct(kind: model.Struct) -> Writer:
    def writer(p: Parcel, d: bytearray, value: Any, depth: int) -> None:
        if not isinstance(value, Mapping):
            raise mismatch(kind, value)
        if unknown := value.keys() - {field.name for field in kind.members}:
            raise ValueError(f"{kind.name} has no field {unknown.pop()!r}")
        if depth >= model.MAX_DEPTH:
            raise TooDeep
        start = len(d) + 4
        d += _TWO_WORDS.pack(1, 0)
        for field in kind.members:
            if field.name in value:
                writer_for(field.type)(p, d, value[field.name], depth + 1)
            elif field.encoded_default is not None:
                d += field.encoded_default
            elif _has_small_zero(field.type):
                writer_for(field.type)(p, d, values.zero(field.type), depth + 1)
            else:
                raise ValueError(f"{kind.name} needs its field {field.name!r}")
            if len(d) > _MAX_PLAIN_SIZE:
                raise ValueError(f"{kind.name} takes more than {_MAX_PLAIN_SIZE:,} bytes")
        INT32.pack_into(d, start, len(d) - start)

    return writer


def _has_small_zero(kind: model.Type) -> bool:
    if isinstance(kind, model.Converted):
        return bool(kind.arguments()) and _has_small_zero(kind.wire)
    if isinstance(kind, model.Array):
        return kind.length is None
    return inline.is_inline(kind) or isinstance(kind, model.Nullable | model.Map | model.Holder)


def _union(kind: model.Union) -> Writer:
    def writer(p: Parcel, d: bytearray, union: Any, depth: int) -> None:
        tag, value = chosen_field(kind, union)
        if depth >= model.MAX_DEPTH:
            raise TooDeep
        d += _TWO_WORDS.pack(1, tag)
        writer_for(kind.members[tag].type)(p, d, value, depth + 1)

    return writer


def chosen_field(kind: model.Union, union: Any) -> tuple[int, object]:
    if kind.cls is not None:
        if not isinstance(union, kind.cls):
            raise mismatch(kind, union)
        return union._tag_, union._value_
    if not isinstance(union, Mapping):
        raise mismatch(kind, union)
    for tag, field in enumerate(kind.members):
        if union.keys() == {field.name}:
            return tag, union[field.name]
    names = ", ".join(field.name for field in kind.members)
    raise ValueError(f"{kind.name} takes exactly one of: {names}")


def _variant(kind: model.Variant) -> Writer:
    tags = {cls: tag for tag, option in enumerate(kind.options) for cls in python_classes(option)}
    for option in filter(is_picky, kind.options):
        tags = {cls: tag for cls, tag in tags.items() if cls not in python_classes(option)}
    writers = [writer_for(option) for option in kind.options]

    def writer(p: Parcel, d: bytearray, value: object, depth: int) -> None:
        tag = tags.get(type(value))
        if tag is None:
            if type(value) is Written:
                return value.append_to(p)
            tag = chosen_option(kind, value, depth)
        d += _TWO_WORDS.pack(1, tag)
        writers[tag](p, d, value, depth)

    return writer


def chosen_option(kind: model.Variant, value: object, depth: int = 0) -> int:
    """The alternative that is nearest to the value's class, or else the first that takes it."""
    if len(kind.options) == 1:
        return 0
    options, lineage = kind.options, type(python_scalar(value)).__mro__
    tags = sorted(range(len(options)), key=lambda tag: not is_picky(options[tag]))
    near = [tag for cls in lineage for tag in tags if cls in python_classes(options[tag])]
    for tag in [*near, *range(len(options))]:
        if tag in near and not is_picky(options[tag]):
            return tag
        try:
            write_value(options[tag], Parcel(), value, depth)
        except TooDeep:
            raise
        except Exception:
            continue
        return tag
    if near:
        return near[0]  # It can say best what is wrong.
    raise mismatch(kind, value)


_UNTYPED = tagged.Writer(write_value)


def _write_tagged(kind: model.Type, parcel: Parcel, value: object, depth: int) -> None:
    _UNTYPED.write(parcel, value, depth)


def _write_custom(kind: model.Custom, parcel: Parcel, value: object, depth: int) -> None:
    empty_class, kind = kind.cls, framework.carrier(kind)
    if kind.cls and kind.cls is not empty_class and type(value) is empty_class:
        if getattr(value, "__dict__", None):
            advice = f"use libbinder.android.{kind.cls.__name__}"
            raise TypeError(f"this {kind.name} has attributes, and no code to send them; {advice}")
        value = kind.cls()
    if kind.write is None or kind.cls is None:
        raise TypeError(f"{kind.name} is hand-written, and no code for it is registered")
    if not isinstance(value, kind.cls):
        raise mismatch(kind, value)
    parcel.write(_PRESENT)
    kind.write(value, parcel)


def _write_file(kind: model.File, parcel: Parcel, file: Any, depth: int) -> None:
    if type(file) is not int and not hasattr(file, "fileno"):
        raise mismatch(kind, file)
    write = parcel.write_file_descriptor if kind.bare else parcel.write_parcel_file_descriptor
    write(number_to_send(file))


def _write_holder(kind: model.Holder, parcel: Parcel, holder: object, depth: int) -> None:
    if not isinstance(holder, ParcelableHolder):
        raise mismatch(kind, holder)
    write_holder(kind, parcel, holder, depth, write_value)


def _write_binder(kind: model.Type, parcel: Parcel, value: object, depth: int) -> None:
    interface = kind if isinstance(kind, model.Interface) and kind.cls else None
    parcel.write_strong_binder(binders.to_binder(value, interface))


def _write_char_sequence(kind: model.Type, parcel: Parcel, text: object, depth: int) -> None:
    if not isinstance(text, str):
        raise mismatch(kind, text)
    parcel.write(_PRESENT)
    tags.write_char_sequence(parcel, text)
