"""The shapes of request and reply that the media interfaces share.

Android's replies report a failure as a bare status or a null object. Ours go on to give the
reason, after the last of Android's fields, where a client that does not know of it never reads.
"""

from collections.abc import Callable, Mapping

from libbinder import BinderError, IBinder, IInterface, Parcel, StatusCode
from libbinder._internal.support import printable
from mediaserver._errors import MediaError


def write_failure(reply: Parcel, error: MediaError) -> None:
    reply.write_int32(error.status)
    reply.write_string16(error.reason)
    # A traceback can be part of a cycle, which would keep the call's objects and open files.
    error.__traceback__ = None


def read_reason(parcel: Parcel) -> str:
    return printable(parcel.read_string16()) if parcel.data_avail() else ""


def check_status(reply: Parcel) -> None:
    if status := reply.read_int32():
        raise MediaError(status, read_reason(reply) or str(BinderError(status)))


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
