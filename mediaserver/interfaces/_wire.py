"""The shapes of request and reply that the media interfaces share.

Android's replies report a failure as a bare status or a null object. Ours go on to give the
reason, after the last of Android's fields, where a client that does not know of it never reads.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from enum import IntEnum

from libbinder import BinderError, BpInterface, IBinder, IInterface, Parcel, StatusCode
from libbinder._internal.support import printable
from mediaserver._errors import MediaError


def call(proxy: BpInterface, code: IntEnum, *integers: int) -> Parcel:
    """Make a call whose arguments, if it has any, are all 32-bit integers."""
    data = proxy.new_request()
    for integer in integers:
        data.write_int32(integer)
    return proxy.remote().transact(code, data)


def write_failure(reply: Parcel, error: MediaError) -> None:
    reply.write_int32(error.status)
    reply.write_string16(error.reason)
    # A traceback can be part of a cycle, which would keep the call's objects and open files.
    error.__traceback__ = None


def read_reason(parcel: Parcel) -> str:
    return printable(parcel.read_string16()) if parcel.data_avail() else ""


@contextlib.contextmanager
def replying_status(reply: Parcel) -> Iterator[None]:
    """Reply OK if the block ends well, or else with the MediaError that it raised."""
    try:
        yield
    except MediaError as error:
        write_failure(reply, error)
    else:
        reply.write_int32(StatusCode.OK)


def check_status(reply: Parcel) -> None:
    if status := reply.read_int32():
        raise MediaError(status, read_reason(reply) or str(BinderError(status)))


def reply_integer(reply: Parcel, get: Callable[[], int]) -> None:
    """The value comes first, then the status."""
    value = 0
    with replying_status(reply):
        try:
            value = get()
        finally:
            reply.write_int32(value)


def read_integer(reply: Parcel) -> int:
    value = reply.read_int32()
    check_status(reply)
    return value


def reply_object(reply: Parcel, make: Callable[[], IInterface]) -> None:
    try:
        reply.write_strong_binder(make())
    except MediaError as error:
        write_null(reply, error)


def write_null(reply: Parcel, error: MediaError) -> None:
    """In place of an object that could not be made."""
    reply.write_strong_binder(None)
    write_failure(reply, error)


def read_object(reply: Parcel) -> IBinder:
    if (binder := reply.read_nullable_strong_binder()) is not None:
        return binder
    if reply.data_avail():
        check_status(reply)
    raise MediaError(StatusCode.UNKNOWN_ERROR, "the service refused, and gave no reason")


def not_served(code: IntEnum) -> MediaError:
    """For a call of Android's that has no meaning without a phone's screen or radio."""
    return MediaError(StatusCode.INVALID_OPERATION, f"{code.name} is not supported")


def write_window(data: Parcel, fd: int, offset: int, length: int) -> None:
    """Part of an open file, which may be a larger archive."""
    data.write_file_descriptor(fd)
    data.write_int64(offset)
    data.write_int64(length)


def read_window(data: Parcel) -> tuple[int, int, int]:
    """The descriptor is closed with the parcel: duplicate it to keep it."""
    return data.read_file_descriptor(), data.read_int64(), data.read_int64()


def flatten_parameters(parameters: Mapping[str, object]) -> str:
    """The `key=value;key=value` text that cameras and recorders take."""
    pairs = [f"{key}={value}" for key, value in parameters.items()]
    for pair in pairs:
        if ";" in pair or pair.count("=") > 1:
            raise MediaError(StatusCode.BAD_VALUE, f"a parameter cannot hold ';' or '=': {pair!r}")
    return ";".join(pairs)


def unflatten_parameters(text: str) -> dict[str, str]:
    parameters = {}
    for pair in filter(str.strip, text.split(";")):
        key, equals, value = pair.partition("=")
        if not equals:
            raise MediaError(StatusCode.BAD_VALUE, f"expected key=value, got {pair[:80]!r}")
        parameters[key.strip()] = value.strip()
    return parameters
