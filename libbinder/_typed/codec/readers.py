"""The reader of each type: `read(parcel, parcel._data, position, depth)` gives a value and its end.

- Readers take plain data straight from the bytes, and let the parcel's position lag. `catch_up`
  moves it, and refuses if what was passed over includes an object. It runs before any method of
  Parcel, before a skip, and at the end, so no such value gets as far as a handler or a caller.
- The position never moves back, so the work is linear in the parcel's size.
- A count is held against the bytes that remain before anything is allocated for it.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import partial
from typing import Any

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._base.protocol import INT32
from libbinder._parcel import Parcel
from libbinder._typed import model
from libbinder._typed.codec import binders, inline, tagged, tags
from libbinder._typed.codec.holders import read_holder
from libbinder._typed.codec.refusals import InvalidValue
from libbinder._typed.codec.source import Source
from libbinder._typed.codec.writers import null_bytes
from libbinder._typed.model import framework, values
from libbinder._typed.model.enums import Members
from libbinder._typed.model.files import received_file

Reader = Callable[[Parcel, bytearray, int, int], tuple[Any, int]]

_TWO_WORDS = struct.Struct("<ii")
# What readers let through from below, and `as_parcel_error` translates.
LOW_LEVEL_ERRORS = (struct.error, RecursionError, model.EndlessType)


def read_value(kind: model.Type, parcel: Parcel, depth: int = 0) -> Any:
    """Read one value at the parcel's position."""
    try:
        value, end = (kind.reader or reader_for(kind))(
            parcel, parcel._data, parcel._position, depth
        )
    except LOW_LEVEL_ERRORS as error:
        raise as_parcel_error(error) from None
    catch_up(parcel, end)
    return value


def catch_up(parcel: Parcel, position: int) -> None:
    if parcel._offsets or position > len(parcel._data):
        parcel._take(position - parcel._position)
    else:
        parcel._position = position


def as_parcel_error(error: BaseException) -> ParcelError:
    if isinstance(error, RecursionError):
        return tagged.too_deep()
    if isinstance(error, model.EndlessType):
        return ParcelError(StatusCode.BAD_TYPE, str(error))
    return ParcelError(StatusCode.NOT_ENOUGH_DATA, "the parcel ends before its values do")


def reader_for(kind: model.Type) -> Reader:
    if kind.reader is None:
        kind.reader = _make_reader(kind)
    return kind.reader


def _make_reader(kind: model.Type) -> Reader:
    if inline.is_inline(kind):
        source = Source("read a value")
        [name] = inline.emit_reads(source, [kind], reader_for)
        source.add(f"return {name}, i")
        return source.function("p, d, i, depth")  # type: ignore[no-any-return]
    match kind:
        case model.Nullable(model.Interface() | model.BINDER as inner):
            return _through_parcel(partial(_read_binder, inner, Parcel.read_nullable_strong_binder))
        case model.Interface() | model.BINDER:
            return _through_parcel(partial(_read_binder, kind, Parcel.read_strong_binder))
        case model.Nullable(inner):
            return _nullable(inner)
        case model.Converted():
            return _converted(kind)
        case model.Row():
            return _struct(values.struct_for(kind))
        case model.Array():
            return _array(kind)
        case model.Map():
            return _map(kind)
        case model.Struct():
            return _struct(kind) if kind.cls else partial(_read_plain_struct, kind)
        case model.Union():
            return _union([field.type for field in kind.members], kind)
        case model.Variant(options):
            return _union(list(options), None)
        case model.Custom():
            return _after_marker(partial(_read_custom, kind))
        case model.File():
            return _through_parcel(partial(_read_file, kind))
        case model.Holder():
            return _after_marker(partial(read_holder, kind, read_value))
        case model.CHAR_SEQUENCE:
            return _after_marker(tags.read_char_sequence)
        case model.ANY:
            return _read_tagged
    raise TypeError(f"{kind} has no bytes of its own")


def _through_parcel(read: Callable[[Parcel], object]) -> Reader:
    def reader(p: Parcel, d: bytearray, i: int, depth: int) -> tuple[Any, int]:
        catch_up(p, i)
        return read(p), p._position

    return reader


def _after_marker(read: Callable[[Parcel], object]) -> Reader:
    def read_marked(parcel: Parcel) -> object:
        _require_present(parcel.read_int32(), parcel._position - 4)
        return read(parcel)

    return _through_parcel(read_marked)


def _require_present(marker: int, position: int) -> None:
    if marker != 1:
        raise ParcelError(
            StatusCode.UNEXPECTED_NULL, f"the parcelable at position {position} is null"
        )


def _read_tagged(p: Parcel, d: bytearray, i: int, depth: int) -> tuple[Any, int]:
    catch_up(p, i)
    return tagged.Reader(read_value).read(p, depth), p._position


def _nullable(inner: model.Type) -> Reader:
    read = reader_for(inner)
    null = null_bytes(inner)

    def reader(p: Parcel, d: bytearray, i: int, depth: int) -> tuple[Any, int]:
        return (None, i + 4) if d.startswith(null, i) else read(p, d, i, depth)

    return reader


def _converted(kind: model.Converted) -> Reader:
    read, from_wire = reader_for(kind.wire), kind.from_wire

    def reader(p: Parcel, d: bytearray, i: int, depth: int) -> tuple[Any, int]:
        value, end = read(p, d, i, depth)
        try:
            return from_wire(value), end
        except (TypeError, ValueError, ArithmeticError, OSError) as error:
            raise InvalidValue(kind, i, error) from None

    return reader


def _count(p: Parcel, d: bytearray, i: int, least_item_size: int) -> int:
    count: int = INT32.unpack_from(d, i)[0]
    if not 0 <= count * least_item_size <= len(d) - i - 4:
        catch_up(p, i)
        p._take_count(least_item_size)  # Raises, with the details.
    return count


def _array(kind: model.Array) -> Reader:
    length, container = kind.length, kind.container
    read_all = Parcel.read_byte_array if kind.is_bytes else _bulk_reader(kind.item)
    read_item = None if read_all else reader_for(kind.item)

    def reader(p: Parcel, d: bytearray, i: int, depth: int) -> tuple[Any, int]:
        if length is not None and (count := _count(p, d, i, 1)) != length:
            raise ParcelError(
                StatusCode.BAD_VALUE,
                f"the array at position {i} has {count} elements, not {length}",
            )
        items: Any = []
        if read_all:
            catch_up(p, i)
            items, i = read_all(p), p._position
        elif read_item:
            count = _count(p, d, i, 4)
            i += 4
            for _ in range(count):
                item, i = read_item(p, d, i, depth)
                items.append(item)
        return items if type(items) is container else container(items), i

    return reader


def _bulk_reader(item: model.Type) -> Callable[[Parcel], Any] | None:
    """What reads a whole array of `item` at once."""
    if isinstance(item, model.Enum) and (read := _bulk_reader(item.backing)):
        member = Members(item).__getitem__
        return lambda parcel: list(map(member, read(parcel)))
    return _BULK_READERS.get(item)


_BULK_READERS: dict[model.Type, Callable[[Parcel], Any]] = {
    model.BOOL: Parcel.read_bool_array,
    model.INT8: lambda parcel: memoryview(parcel.read_byte_array()).cast("b").tolist(),
    model.CHAR: Parcel.read_char_array,
    model.INT32: Parcel.read_int32_array,
    model.INT64: Parcel.read_int64_array,
    model.FLOAT32: Parcel.read_float_array,
    model.FLOAT64: Parcel.read_double_array,
    model.STRING: Parcel.read_string16_array,
}


def _map(kind: model.Map) -> Reader:
    if kind.value is model.ANY:

        def untyped(p: Parcel, d: bytearray, i: int, depth: int) -> tuple[Any, int]:
            catch_up(p, i)
            return tagged.Reader(read_value).read_map(p, depth), p._position

        return untyped
    read_key, read_item = reader_for(model.STRING), reader_for(kind.value)

    def reader(p: Parcel, d: bytearray, i: int, depth: int) -> tuple[Any, int]:
        count = _count(p, d, i, 8)
        i += 4
        mapping = {}
        for _ in range(count):
            key, i = read_key(p, d, i, depth)
            mapping[key], i = read_item(p, d, i, depth)
        return mapping, i

    return reader


def _struct(kind: model.Struct) -> Reader:
    """The usual case in straight lines; `_finish_struct` takes over if the sender's is shorter."""
    cls: Any = kind.cls
    source = Source(
        f"read {kind.name}",
        cls=cls,
        new=tuple.__new__ if issubclass(cls, tuple) else cls.__new__,
        put=object.__setattr__,
        header=_TWO_WORDS.unpack_from,
        too_short=struct.error,
        struct_end=_struct_end,
        finish=partial(_finish_struct, kind),
        skip=_skip_to,
    )
    source.add(
        "try: marker, size = header(d, i)",
        "except too_short: marker = size = 0",
        "end = i + 4 + size",
        f"if marker != 1 or size < 4 or size & 3 or end > len(d) or depth >= {model.MAX_DEPTH}:",
        "    struct_end(d, i, depth)",
        "i += 8",
    )
    kinds = [field.type for field in kind.members]
    if not all(map(inline.is_inline, kinds)):
        source.add("depth += 1")

    def before_group(done: list[str], size: int) -> None:
        source.add(f"if i + {size} > end: return finish(p, d, i, end, depth, [{', '.join(done)}])")

    names = inline.emit_reads(source, kinds, reader_for, before_group)
    source.add("if i != end: skip(p, i, end)")
    if kind.build:
        source.add(f"return {source.constant(kind.build)}([{', '.join(names)}]), end")
    elif issubclass(cls, tuple):
        source.add(f"return new(cls, [{', '.join(names)}]), end")
    else:
        source.add("v = new(cls)")
        for field, name in zip(kind.members, names, strict=True):
            key = field.attribute
            source.add(f"put(v, {key!r}, {name})" if kind.frozen else f"v.{key} = {name}")
        if hasattr(cls, "__post_init__"):
            source.add("v.__post_init__()")
        source.add("return v, end")
    return source.function("p, d, i, depth")  # type: ignore[no-any-return]


def _struct_end(d: bytearray, i: int, depth: int) -> int:
    """Check a struct's marker and size, and return where it ends."""
    _require_present(INT32.unpack_from(d, i)[0], i)
    size: int = INT32.unpack_from(d, i + 4)[0]
    if size < 4 or size & 3 or i + 4 + size > len(d):
        raise ParcelError(
            StatusCode.BAD_VALUE, f"the parcelable at position {i} claims {size} bytes"
        )
    if depth >= model.MAX_DEPTH:
        raise tagged.too_deep()
    return i + 4 + size


def _read_plain_struct(
    kind: model.Struct, p: Parcel, d: bytearray, i: int, depth: int
) -> tuple[Any, int]:
    return _finish_struct(kind, p, d, i + 8, _struct_end(d, i, depth), depth + 1, [])


def _finish_struct(
    kind: model.Struct, p: Parcel, d: bytearray, i: int, end: int, depth: int, done: list[object]
) -> tuple[Any, int]:
    fields = kind.members
    while i < end and len(done) < len(fields):
        value, i = reader_for(fields[len(done)].type)(p, d, i, depth)
        done.append(value)
    if kind.cls is tuple and len(done) < len(fields):  # A Row, which has no older versions.
        raise ParcelError(StatusCode.BAD_VALUE, f"the {kind.name} that ends at {end} lacks fields")
    _skip_to(p, i, end)
    return values.make_struct(kind, done), end


def _skip_to(parcel: Parcel, position: int, end: int) -> None:
    """Pass over the fields of a newer version, objects included."""
    if position > end:
        raise ParcelError(
            StatusCode.BAD_VALUE, f"a parcelable's fields run past its end at position {end}"
        )
    catch_up(parcel, position)
    parcel._position = end


def _union(options: list[model.Type], named: model.Union | None) -> Reader:
    def reader(p: Parcel, d: bytearray, i: int, depth: int) -> tuple[Any, int]:
        _require_present(INT32.unpack_from(d, i)[0], i)
        (tag,) = INT32.unpack_from(d, i + 4)
        if not 0 <= tag < len(options):
            raise ParcelError(
                StatusCode.BAD_VALUE, f"the union at position {i} has the unknown tag {tag}"
            )
        if named is None:
            return reader_for(options[tag])(p, d, i + 8, depth)
        if depth >= model.MAX_DEPTH:
            raise tagged.too_deep()
        value, i = reader_for(options[tag])(p, d, i + 8, depth + 1)
        return values.make_union(named, tag, value), i

    return reader


def _read_binder(kind: model.Type, read: Callable[[Parcel], Any], parcel: Parcel) -> object:
    binder = read(parcel)
    if binder is not None and isinstance(kind, model.Interface) and kind.cls:
        return binders.from_binder(kind.cls, binder)
    return binder


def _read_custom(kind: model.Custom, parcel: Parcel) -> object:
    kind = framework.carrier(kind)
    if kind.read is None:
        raise ParcelError(
            StatusCode.BAD_TYPE, f"{kind.name} is hand-written, and no code for it is registered"
        )
    return kind.read(parcel)


def _read_file(kind: model.File, parcel: Parcel) -> object:
    where = f"the file at position {parcel._position}"
    number = parcel.read_file_descriptor() if kind.bare else parcel.read_parcel_file_descriptor()
    if number is None:
        raise ParcelError(StatusCode.UNEXPECTED_NULL, f"{where} is null")
    return received_file(number, kind.form)
