"""Arrays: a count, then the elements. Writing None gives a null array.

Each array crosses into C once, whatever its length. No count from a peer is believed until the
bytes that it promises are known to be there.
"""

from __future__ import annotations

import struct
from codecs import utf_16_le_decode, utf_16_le_encode
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._base.protocol import INT32
from libbinder._native import ffi, lib
from libbinder._parcel.cursor import PADDING, as_bytes
from libbinder._parcel.values import NULL, Values, encode_string16, unfit

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

T = TypeVar("T")

# Below this many strings, a Python loop beats the call into C.
_FEW_STRINGS = 4

_uninitialized = ffi.new_allocator(should_clear_after_alloc=False)


class Arrays(Values):
    __slots__ = ()

    def write_array(self, items: Sequence[T] | None, write_item: Callable[[T], object]) -> None:
        """Write an array of anything: `write_array(binders, parcel.write_strong_binder)`."""
        self.write_int32(-1 if items is None else len(items))
        for item in items or ():
            write_item(item)

    def read_array(self, read_item: Callable[[], T]) -> list[T]:
        return [read_item() for _ in range(self._take_count(4))]

    def write_byte_array(self, data: ReadableBuffer | None) -> None:
        if data is None:
            self._put(NULL)
            return
        view = as_bytes(data)
        size = len(view)
        self._put_number(INT32, size, "an array's length")
        self._put(view)
        if size & 3:
            self._put(PADDING[size & 3])

    def read_byte_array(self) -> bytes:
        return self.read(self._take_count(1))

    def read_nullable_byte_array(self) -> bytes | None:
        return None if self.read_null() else self.read_byte_array()

    def write_bool_array(self, values: Sequence[bool] | None) -> None:
        self._put_widened(None if values is None else bytes(map(bool, values)), 1)

    def read_bool_array(self) -> list[bool]:
        values: list[Any] = memoryview(self._take_narrowed(1)).cast("?").tolist()
        return values

    def write_char_array(self, chars: Sequence[str] | None) -> None:
        """Write UTF-16 code units, given as a string or as a list of characters."""
        if chars is None:
            self._put(NULL)
            return
        units = utf_16_le_encode("".join(chars), "surrogatepass")[0]
        if len(units) != 2 * len(chars) or "" in iter(chars):
            raise OverflowError("each element of a char array must be one UTF-16 code unit")
        self._put_widened(units, 2)

    def read_char_array(self) -> list[str]:
        return list(map(chr, memoryview(self._take_narrowed(2)).cast("H")))

    def write_int32_array(self, values: Sequence[int] | None) -> None:
        self._put_numbers(values, "i", "int32")

    def read_int32_array(self) -> list[int]:
        return self._take_numbers("i", 4)

    def write_uint32_array(self, values: Sequence[int] | None) -> None:
        self._put_numbers(values, "I", "uint32")

    def read_uint32_array(self) -> list[int]:
        return self._take_numbers("I", 4)

    def write_int64_array(self, values: Sequence[int] | None) -> None:
        self._put_numbers(values, "q", "int64")

    def read_int64_array(self) -> list[int]:
        return self._take_numbers("q", 8)

    def write_uint64_array(self, values: Sequence[int] | None) -> None:
        self._put_numbers(values, "Q", "uint64")

    def read_uint64_array(self) -> list[int]:
        return self._take_numbers("Q", 8)

    def write_float_array(self, values: Sequence[float] | None) -> None:
        self._put_numbers(values, "f", "float")

    def read_float_array(self) -> list[float]:
        return self._take_numbers("f", 4)

    def write_double_array(self, values: Sequence[float] | None) -> None:
        self._put_numbers(values, "d", "double")

    def read_double_array(self) -> list[float]:
        return self._take_numbers("d", 8)

    def write_string16_array(self, texts: Sequence[str | None] | None) -> None:
        if texts is None:
            self._put(NULL)
            return
        if isinstance(texts, str):
            raise TypeError("expected a sequence of strings, got one string")
        body = _pack_strings(texts) if len(texts) >= _FEW_STRINGS else None
        if body is None:
            body = b"".join([NULL if text is None else encode_string16(text) for text in texts])
        self._put(INT32.pack(len(texts)))
        self._put(body)

    def read_string16_array(self) -> list[str]:
        """Read strings, none of them null. For nulls: `read_array(read_nullable_string16)`."""
        count = self._take_count(4)
        if count >= _FEW_STRINGS:
            with memoryview(self._data)[self._position :] as rest:
                used, texts = _unpack_strings(rest, count)
            if used >= 0:
                self._take(used)
                return texts
        return [self.read_string16() for _ in range(count)]

    def _take_count(self, least_item_size: int) -> int:
        count = self.read_int32()
        left = len(self._data) - self._position
        if 0 <= count * least_item_size <= left:
            return count
        self._position -= 4
        where = f"the array at position {self._position}"
        if count < 0:
            raise ParcelError(StatusCode.UNEXPECTED_NULL, f"{where} is null")
        raise ParcelError(
            StatusCode.BAD_VALUE, f"{where} claims {count} elements, but {left} bytes remain"
        )

    def _put_numbers(self, values: Sequence[float] | None, code: str, kind: str) -> None:
        if values is None:
            self._put(NULL)
            return
        try:
            self._put(struct.Struct(f"<i{len(values)}{code}").pack(len(values), *values))
        except (struct.error, OverflowError):
            for value in values:
                try:
                    struct.pack("<" + code, value)
                except (struct.error, OverflowError):
                    raise unfit(value, kind) from None
            raise

    def _take_numbers(self, code: Any, width: int) -> list[Any]:
        size = self._take_count(width) * width
        start = self._take(size)
        return memoryview(self._data)[start : start + size].cast(code).tolist()

    def _put_widened(self, items: bytes | None, width: int) -> None:
        if items is None:
            self._put(NULL)
            return
        count = len(items) // width
        words = _uninitialized("char[]", 4 * count)
        lib.parcel_widen(items, count, width, words)
        self._put(INT32.pack(count))
        self._put(ffi.buffer(words))

    def _take_narrowed(self, width: int) -> bytearray:
        count = self._take_count(4)
        items = bytearray(count * width)
        lib.parcel_narrow(self.read(4 * count), count, width, ffi.from_buffer(items))
        return items


def _pack_strings(texts: Sequence[Any]) -> bytes | memoryview | None:
    """All the strings at once, or None if one is null, holds a NUL or is no string."""
    try:
        joined = utf_16_le_encode("\0".join(texts), "surrogatepass")[0]
    except TypeError:
        return None
    out = _uninitialized("char[]", len(joined) + 8 * len(texts))
    size = lib.parcel_pack_strings(joined, len(joined), len(texts), out)
    return None if size < 0 else memoryview(ffi.buffer(out, size))


def _unpack_strings(data: memoryview, count: int) -> tuple[int, list[str]]:
    """The bytes used and the strings; a negative number if they must be read one by one."""
    out = _uninitialized("char[]", len(data))
    size = ffi.new("size_t *")
    with ffi.from_buffer(data) as source:
        used = lib.parcel_unpack_strings(source, len(data), count, out, size)
    if used < 0:
        return used, []
    return used, utf_16_le_decode(ffi.buffer(out, size[0]), "surrogatepass", True)[0].split("\0")
