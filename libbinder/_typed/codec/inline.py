"""Generates straight-line code for a row of values: the fields of a struct, or a call's arguments.

Neighbouring numbers, with the length of a string after them, share one `struct` call. In the
generated code `p` is the parcel, `d` its bytes, `i` the read position and `depth` the nesting.
"""

from __future__ import annotations

from codecs import utf_16_le_decode, utf_16_le_encode
from collections.abc import Callable, Sequence
from functools import partial
from struct import Struct, calcsize
from typing import Any

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._parcel import Parcel
from libbinder._parcel.cursor import PADDING, as_bytes
from libbinder._parcel.split import LEAST_TAIL, attach_tail, take_tail
from libbinder._typed import model
from libbinder._typed.codec.source import Source
from libbinder._typed.model.enums import Members, wire_value

_WRITE_FORMATS: dict[model.Type, str] = {
    model.BOOL: "i",
    model.INT8: "i",
    model.CHAR: "Hxx",
    model.INT32: "i",
    model.INT64: "q",
    model.FLOAT32: "f",
    model.FLOAT64: "d",
}
_READ_FORMATS = _WRITE_FORMATS | {model.INT8: "bxxx"}
_BYTES = model.Array(model.INT8, container=bytes)
# Below this size, a `struct` call makes bytes in half the time that slicing takes.
_SHORT = 512


class _ShortBytes(dict[int, Any]):
    def __missing__(self, size: int) -> Any:
        return self.setdefault(size, Struct(f"{size}s").unpack_from)


_unpack_short = _ShortBytes()


def is_inline(kind: model.Type) -> bool:
    return kind in _WRITE_FORMATS or kind in (model.STRING, _BYTES) or isinstance(kind, model.Enum)


def may_end_in_tail(kinds: Sequence[model.Type]) -> bool:
    """Whether the code for this row can read a split parcel without joining it."""
    return bool(kinds) and kinds[-1] == _BYTES and all(map(is_inline, kinds))


def fixed_size(kind: model.Type) -> int | None:
    layout = _WRITE_FORMATS.get(_backing(kind))
    return None if layout is None else calcsize("<" + layout)


class RowWriter:
    """Emits the code that appends values to `d`. Call `flush` after the last."""

    def __init__(self, source: Source, writer_for: Callable[[model.Type], Any]) -> None:
        self._source = source
        self._writer_for = writer_for
        self._layout = ""
        self._values: list[str] = []
        # The variable with the byte length of a string whose terminator is still to be written.
        self._open_string: str | None = None

    def number(self, layout: str, expression: str) -> None:
        self._layout += layout
        self._values.append(expression)

    def value(self, kind: model.Type, expression: str, ends_parcel: bool = False) -> None:
        source = self._source
        if not is_inline(kind):
            self.flush()
            writer = source.deferred(partial(self._writer_for, kind))
            source.add(f"{writer}(p, d, {expression}, depth)")
            return
        if isinstance(kind, model.Enum):
            convert = source.constant(partial(wire_value, kind))
            value = self._assign(expression)
            exact = f"type({value}) is {source.constant(kind.cls)}"
            kind, expression = kind.backing, f"({value}._value_ if {exact} else {convert}({value}))"
        if kind is model.STRING:
            encode = source.constant(utf_16_le_encode)
            units = self._assign(f"{encode}({expression}, 'surrogatepass')[0]")
            size = self._assign(f"len({units})")
            self.number("i", f"{size} >> 1")
            self.flush()
            source.add(f"d += {units}")
            self._open_string = size
        elif kind == _BYTES:
            data = self._assign(expression)
            source.add(
                f"if type({data}) is not bytes: {data} = {source.constant(as_bytes)}({data})"
            )
            size = self._assign(f"len({data})")
            self.number("i", size)
            self.flush()
            if ends_parcel:
                source.add(
                    f"if {size} >= {LEAST_TAIL} and type({data}) is bytes:",
                    f"    return {source.constant(attach_tail)}(p, {data})",
                )
            source.add(
                f"d += {data}", f"if {size} & 3: d += {source.constant(PADDING)}[{size} & 3]"
            )
        else:
            self.number(_WRITE_FORMATS[kind], self._checked(kind, expression))

    def _checked(self, kind: model.Type, expression: str) -> str:
        """Add the checks that `struct` does not make itself."""
        if kind is model.CHAR:
            return f"ord(str.__str__({expression}))"
        if kind is model.BOOL:
            value = self._assign(expression)
            check = self._source.constant(as_bool)
            self._source.add(f"if type({value}) is not bool: {value} = {check}({value})")
            return value
        if kind is model.INT8:
            value = self._assign(expression)
            self._source.add(f"if not -128 <= {value} <= 127: raise OverflowError")
            return value
        return expression

    def flush(self) -> None:
        source, values = self._source, ", ".join(self._values)
        if size := self._open_string:
            # The terminator and padding are 2 or 4 zeros, and ride along with what follows.
            short, long = (Struct(f"<{zeros}x{self._layout}").pack for zeros in (2, 4))
            if values:
                pack = f"({source.constant(short)} if {size} & 2 else {source.constant(long)})"
                source.add(f"d += {pack}({values})")
            else:
                source.add(f"d += {short()!r} if {size} & 2 else {long()!r}")
        elif values:
            source.add(f"d += {source.constant(Struct('<' + self._layout).pack)}({values})")
        self._layout, self._values, self._open_string = "", [], None

    def _assign(self, expression: str) -> str:
        name = self._source.local()
        self._source.add(f"{name} = {expression}")
        return name


def as_bool(value: object) -> bool:
    """Takes 0, 1 and numpy's bools, but not just anything that has a truth value."""
    if (isinstance(value, int) and value in (0, 1)) or type(value).__name__ in ("bool", "bool_"):
        return bool(value)
    raise TypeError(f"expected bool, got {type(value).__name__}")


def emit_reads(
    source: Source,
    kinds: Sequence[model.Type],
    reader_for: Callable[[model.Type], Any],
    before_group: Callable[[list[str], int], None] | None = None,
) -> list[str]:
    """Emit the code that reads a row, and return the variables that hold it.

    `before_group` gets the variables that are read so far, and the least size of what comes next.
    """
    names = [source.local() for _ in kinds]
    start = 0
    while start < len(kinds):
        end = start
        while end < len(kinds) and fixed_size(kinds[end]):
            end += 1
        if end < len(kinds) and is_inline(kinds[end]):
            end += 1
        group = list(zip(kinds[start:end], names[start:end], strict=True))
        layout = Struct("<" + "".join(_READ_FORMATS.get(_backing(kind), "I") for kind, _ in group))
        if before_group:
            before_group(names[:start], layout.size or 4)
        if group:
            unpack = source.constant(layout.unpack_from)
            source.add(f"{', '.join(names[start:end])}, = {unpack}(d, i)", f"i += {layout.size}")
            for kind, name in group:
                _emit_conversion(source, kind, name)
        else:
            reader = source.deferred(partial(reader_for, kinds[start]))
            source.add(f"{names[start]}, i = {reader}(p, d, i, depth)")
            end += 1
        start = end
    return names


def _backing(kind: model.Type) -> model.Type:
    return kind.backing if isinstance(kind, model.Enum) else kind


def _emit_conversion(source: Source, kind: model.Type, name: str) -> None:
    """Turn the number in `name` into a value. Lengths are unsigned, so null is too long."""
    if isinstance(kind, model.Enum):
        _emit_conversion(source, kind.backing, name)
        source.add(f"{name} = {source.constant(Members(kind))}[{name}]")
    elif kind is model.BOOL:
        source.add(f"{name} = {name} != 0")
    elif kind is model.CHAR:
        source.add(f"{name} = chr({name})")
    elif kind is model.STRING:
        source.add(
            f"e = i + {name} + {name}",
            "try:",
            "    if d[e] or d[e + 1]: raise IndexError",
            f"except IndexError: raise {source.constant(_bad_string)}(i, {name}) from None",
            f"{name} = {source.constant(utf_16_le_decode)}(d[i:e], 'surrogatepass', True)[0]",
            "i = e + 4 & -4",
        )
    elif kind == _BYTES:
        source.add(
            f"e = i + {name}",
            f"if e > len(d): {name}, e = {source.constant(_bytes_past_end)}(p, i, {name})",
            f"elif {name} < {_SHORT}: {name}, = {source.constant(_unpack_short)}[{name}](d, i)",
            f"else: {name} = memoryview(d)[i:e].tobytes()",
            "i = e + 3 & -4",
        )


def _bad_string(start: int, length: int) -> ParcelError:
    problem = "is null" if length >> 31 else "is cut short or has no terminator"
    return ParcelError(StatusCode.UNEXPECTED_NULL, f"the string at position {start - 4} {problem}")


def _bytes_past_end(parcel: Parcel, start: int, length: int) -> tuple[bytes, int]:
    """An array that runs past `d`, and where it ends. Only in a split parcel can it be there."""
    if (tail := take_tail(parcel, start, length)) is not None:
        return tail, start
    if (end := start + length) <= len(parcel._data):
        return memoryview(parcel._data)[start:end].tobytes(), end
    where = f"the array at position {start - 4}"
    if length >> 31:
        raise ParcelError(StatusCode.UNEXPECTED_NULL, f"{where} is null")
    raise ParcelError(StatusCode.BAD_VALUE, f"{where} claims {length} bytes, more than remain")
