"""Scalars, strings and the interface token.

A single value goes through `struct`, which costs less than one call into C.
"""

from __future__ import annotations

import struct
from codecs import utf_16_le_decode, utf_16_le_encode
from functools import lru_cache
from struct import Struct

from libbinder._base.context import caller, work_source
from libbinder._base.errors import ParcelError, StatusCode
from libbinder._base.log import log_warning_once
from libbinder._base.protocol import INT32, PARTITIONS, SYSTEM_PARTITION, UINT32, VENDOR_PARTITION
from libbinder._base.releases import RELEASES, dialect
from libbinder._parcel.cursor import PADDING, Cursor

NULL = INT32.pack(-1)

_INT64 = Struct("<q")
_UINT64 = Struct("<Q")
_FLOAT = Struct("<f")
_DOUBLE = Struct("<d")
# strict-mode policy, work source, partition
_TOKEN_HEADER = Struct("<Ii4s")
_STRICT_MODE_PENALTY_GATHER = 0x80000000


def encode_string16(text: str) -> bytes:
    units = utf_16_le_encode(text, "surrogatepass")[0]
    size = len(units)
    return INT32.pack(size >> 1) + units + (b"\0\0" if size & 2 else b"\0\0\0\0")


@lru_cache(maxsize=1024)
def interface_token(descriptor: str, partition: bytes, work_source_uid: int = -1) -> bytes:
    header = _TOKEN_HEADER.pack(_STRICT_MODE_PENALTY_GATHER, work_source_uid, partition)
    return header + encode_string16(descriptor)


def unfit(value: object, kind: str) -> Exception:
    """The error for a value that `struct` refused as a `kind`."""
    if isinstance(value, int) or (isinstance(value, float) and kind in ("float", "double")):
        return OverflowError(f"{value!r} is out of range for {kind}")
    return TypeError(f"expected {kind}, got {type(value).__name__}")


class Values(Cursor):
    __slots__ = ()

    def write_bool(self, value: bool) -> None:
        self._put(b"\1\0\0\0" if value else b"\0\0\0\0")

    def read_bool(self) -> bool:
        return self.read_int32() != 0

    def write_byte(self, value: int) -> None:
        """Write a signed 8-bit number."""
        if not isinstance(value, int) or not -128 <= value <= 127:
            raise unfit(value, "byte")
        self._put(INT32.pack(value))

    def read_byte(self) -> int:
        return (self.read_int32() + 128 & 0xFF) - 128

    def write_char(self, value: str) -> None:
        """Write one UTF-16 code unit."""
        if ord(value) > 0xFFFF:
            raise OverflowError(f"{value!r} needs two UTF-16 code units, and a char is one")
        self._put(INT32.pack(ord(value)))

    def read_char(self) -> str:
        return chr(self.read_int32() & 0xFFFF)

    def write_int32(self, value: int) -> None:
        self._put_number(INT32, value, "int32")

    def read_int32(self) -> int:
        value: int = INT32.unpack_from(self._data, self._take(4))[0]
        return value

    def write_uint32(self, value: int) -> None:
        self._put_number(UINT32, value, "uint32")

    def read_uint32(self) -> int:
        return self.read_int32() & 0xFFFFFFFF

    def write_int64(self, value: int) -> None:
        self._put_number(_INT64, value, "int64")

    def read_int64(self) -> int:
        value: int = _INT64.unpack_from(self._data, self._take(8))[0]
        return value

    def write_uint64(self, value: int) -> None:
        self._put_number(_UINT64, value, "uint64")

    def read_uint64(self) -> int:
        return self.read_int64() & 0xFFFFFFFFFFFFFFFF

    def write_float(self, value: float) -> None:
        self._put_number(_FLOAT, value, "float")

    def read_float(self) -> float:
        value: float = _FLOAT.unpack_from(self._data, self._take(4))[0]
        return value

    def write_double(self, value: float) -> None:
        self._put_number(_DOUBLE, value, "double")

    def read_double(self) -> float:
        value: float = _DOUBLE.unpack_from(self._data, self._take(8))[0]
        return value

    def _put_number(self, layout: Struct, value: float, kind: str) -> None:
        try:
            self._put(layout.pack(value))
        except (struct.error, OverflowError):
            raise unfit(value, kind) from None

    def read_null(self) -> bool:
        """Step over a null string or array if one is next, and say whether it was."""
        if not self._data.startswith(NULL, self._position):
            return False
        self._take(4)
        return True

    # CString and String8 are bytes on the wire. As with file names, what is not UTF-8 survives
    # as lone surrogates.

    def write_cstring(self, text: str) -> None:
        encoded = str.encode(text, "utf-8", "surrogateescape")
        if 0 in encoded:
            raise ValueError("a CString cannot hold a NUL")
        self.write(encoded + b"\0")

    def read_cstring(self) -> str:
        end = self._data.find(0, self._position)
        if end < 0:
            raise ParcelError(
                StatusCode.NOT_ENOUGH_DATA, f"the CString at position {self._position} has no end"
            )
        return self.read(end + 1 - self._position)[:-1].decode("utf-8", "surrogateescape")

    def write_string8(self, text: str | None) -> None:
        if text is None:
            self._put(NULL)
            return
        encoded = str.encode(text, "utf-8", "surrogateescape")
        self._put(INT32.pack(len(encoded)) + encoded + b"\0" + PADDING[len(encoded) + 1 & 3])

    def read_string8(self) -> str:
        return self._take_string(1).decode("utf-8", "surrogateescape")

    def read_nullable_string8(self) -> str | None:
        return None if self.read_null() else self.read_string8()

    def write_string16(self, text: str | None) -> None:
        self._put(NULL if text is None else encode_string16(text))

    def read_string16(self) -> str:
        return utf_16_le_decode(self._take_string(2), "surrogatepass", True)[0]

    def read_nullable_string16(self) -> str | None:
        return None if self.read_null() else self.read_string16()

    def _take_string(self, width: int) -> bytearray:
        data = self._data
        length = self.read_int32()
        size = length * width
        padded = size + width + 3 & ~3
        if length < 0:
            problem = "is null"
        elif padded > len(data) - self._position:
            problem = f"claims {length} characters, more than the parcel holds"
        else:
            end = (start := self._take(padded)) + size
            if not data[end] and not data[end + width - 1]:
                return data[start:end]
            self._position = start
            problem = "has no terminator"
        self._position -= 4
        raise ParcelError(
            StatusCode.UNEXPECTED_NULL, f"the string at position {self._position} {problem}"
        )

    def write_interface_token(self, descriptor: str) -> None:
        """Start a request to the interface named `descriptor`."""
        uid, propagate = work_source.get()
        self._put(interface_token(descriptor, dialect().partition, uid if propagate else -1))

    def enforce_interface(self, descriptor: str) -> None:
        """Read a request's token, and raise BAD_TYPE unless it names `descriptor`."""
        spoken, start = dialect(), self._position
        usual = interface_token(descriptor, spoken.partition)
        if self._data.startswith(usual, start):
            self._take(len(usual))
            return
        try:
            _, uid, partition = _TOKEN_HEADER.unpack(self.read(_TOKEN_HEADER.size))
            found = self.read_string16() if partition in PARTITIONS else None
        except ParcelError:
            found = None
        if found != descriptor:
            what = "has no interface token" if found is None else f"is for {found[:200]!r}"
            problem = f"the call {what}; expected {descriptor!r}"
            name = usual[_TOKEN_HEADER.size :]
            if self._data.startswith(name, start + 4) or self._data.startswith(name, start + 8):
                problem += (
                    f". It looks like a release before Android {next(iter(RELEASES))}, which no bus"
                    " speaks; libgbinder does unless its ApiLevel is 30 or more"
                )
            raise ParcelError(StatusCode.BAD_TYPE, problem)
        if partition != spoken.partition and partition in (SYSTEM_PARTITION, VENDOR_PARTITION):
            # We serve it all the same, but it will refuse our calls.
            pid = caller().pid
            log_warning_once(f"{f'pid {pid}' if pid else 'a caller'}: {spoken.advice_on_side()}")
        work_source.set((uid, False))
