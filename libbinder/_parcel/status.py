"""The header of every AIDL reply: Android's binder::Status."""

from __future__ import annotations

from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._base.releases import dialect
from libbinder._parcel.objects import Parcel
from libbinder._parcel.values import encode_string16

_HAS_REPLY_HEADER = -128


class ExceptionCode(IntEnum):
    NONE = 0
    SECURITY = -1
    BAD_PARCELABLE = -2
    ILLEGAL_ARGUMENT = -3
    NULL_POINTER = -4
    ILLEGAL_STATE = -5
    NETWORK_MAIN_THREAD = -6
    UNSUPPORTED_OPERATION = -7
    SERVICE_SPECIFIC = -8
    PARCELABLE = -9


class Status(NamedTuple):
    """How a call went. `Status()` is success, and only then do results follow it."""

    exception: int = ExceptionCode.NONE
    message: str = ""
    service_error: int = 0
    stack_trace: str = ""

    def write_to(self, parcel: Parcel) -> None:
        parcel.write_int32(self.exception)
        if self.exception == ExceptionCode.NONE:
            return
        parcel.write_string16(self.message)
        trace = encode_string16(self.stack_trace) if self.stack_trace else b""
        parcel.write_int32(
            len(trace) + 4 * (bool(trace) and dialect().release.trace_size_counts_itself)
        )
        parcel.write(trace)
        if self.exception == ExceptionCode.SERVICE_SPECIFIC:
            parcel.write_int32(self.service_error)
        elif self.exception == ExceptionCode.PARCELABLE:
            parcel.write_int32(0)

    @classmethod
    def read_from(cls, parcel: Parcel) -> Status:
        exception = parcel.read_int32()
        if exception == _HAS_REPLY_HEADER:
            _read_section(parcel)
            return cls()
        if exception == ExceptionCode.NONE:
            return cls()
        message = parcel.read_nullable_string16() or ""
        try:
            stack_trace = _read_trace(parcel)
        except ParcelError as error:
            if error.status == StatusCode.BAD_VALUE:
                raise
            stack_trace = ""  # The section is empty, or holds something other than Java's string.
        service_error = parcel.read_int32() if exception == ExceptionCode.SERVICE_SPECIFIC else 0
        if exception == ExceptionCode.PARCELABLE:
            _read_section(parcel)
        return cls(exception, message, service_error, stack_trace)


def _read_trace(parcel: Parcel) -> str:
    """Java's size always counts itself. What is written for an older C++ reader does not."""
    start = parcel.data_position()
    with suppress(ParcelError):
        size = parcel.read_int32()
        trace = parcel.read_string16() if size else ""
        if parcel.data_position() == start + 4 + size:
            return trace
    parcel.set_data_position(start)
    return _read_section(parcel).read_string16()


def _read_section(parcel: Parcel) -> Parcel:
    """Read a size that counts itself, or is 0, and the bytes that it covers."""
    if parcel.data_avail() >= 4:
        size = parcel.read_int32() or 4
        if 0 <= size - 4 <= parcel.data_avail():
            return Parcel(parcel.read(size - 4))
    raise ParcelError(StatusCode.BAD_VALUE, "the reply's status header is cut short")
