"""From a BR_ error to the exception that says who must act."""

from __future__ import annotations

from contextlib import suppress
from errno import ENOSPC, EPERM
from os import strerror

from libbinder._base.errors import (
    BinderError,
    Cause,
    DeadObjectError,
    ExplainedError,
    ParcelError,
    ReceiverFullError,
    StatusCode,
    TransactionTooLargeError,
    status_name,
)
from libbinder._base.mapping import whole_pages
from libbinder._base.protocol import (
    BINDER_GET_EXTENDED_ERROR,
    BINDERD_GET_FAILURE,
    BR_DEAD_REPLY,
    BR_FROZEN_REPLY,
    DEFAULT_AREA_SIZE,
    EXTENDED_ERROR,
    FAILURE,
    INT32,
    TF_ONE_WAY,
)
from libbinder._base.text import printable
from libbinder._parcel import Parcel
from libbinder._transport.line import Line

_LONGEST_REASON = 1000


def explain(
    line: Line, on_device: bool, command: int, data: Parcel, flags: int, accepted: bool
) -> BinderError:
    """Why a call failed. If the driver had `accepted` it, any lack of space was the reply's."""
    if not on_device:
        return from_record(line.ioctl(BINDERD_GET_FAILURE))
    if command == BR_DEAD_REPLY:
        return DeadObjectError()
    if command == BR_FROZEN_REPLY:
        return BinderError(StatusCode.FAILED_TRANSACTION, "the call failed: the target is frozen")
    try:
        errno = -EXTENDED_ERROR.unpack(line.ioctl(BINDER_GET_EXTENDED_ERROR))[2]
    except OSError:
        errno = 0  # Linux before 6.0 does not say.
    if errno == ENOSPC and not accepted:
        # The kernel gives no sizes, so assume that the receiver has the usual area.
        size = data.data_size() + 8 * len(data._offsets)
        limit = whole_pages(DEFAULT_AREA_SIZE) // (2 if flags & TF_ONE_WAY else 1)
        return (
            TransactionTooLargeError(size, limit) if size > limit else ReceiverFullError(size, None)
        )
    reasons = {0: "the driver gives no reason", ENOSPC: "its reply does not fit our receive area"}
    reasons[EPERM] = "the receiver does not accept file descriptors"
    reason = reasons.get(errno) or strerror(errno)
    return BinderError(StatusCode.FAILED_TRANSACTION, f"the call failed: {reason}")


def from_record(record: bytes | memoryview) -> BinderError:
    command, errno, size, available, limit, text = FAILURE.unpack(record)
    reason = text.rstrip(b"\0").decode(errors="replace")
    if command == BR_DEAD_REPLY:
        return DeadObjectError(reason)
    if errno == -ENOSPC:
        what = "reply" if reason.startswith("the reply") else "call"
        if size > limit:
            return TransactionTooLargeError(size, limit, what)
        return ReceiverFullError(size, available, what)
    return BinderError(StatusCode.FAILED_TRANSACTION, f"the call failed: {reason}")


def from_status_reply(reply: Parcel, code: int) -> tuple[BinderError | None, bool]:
    """A TF_STATUS_CODE reply's error, or None if all went well; and whether its object has died."""
    is_readable = reply.data_size() >= INT32.size and not reply._objects
    status = reply.read_int32() if is_readable else StatusCode.UNKNOWN_ERROR
    if status == StatusCode.OK:
        reply.close()
        return None, False
    message = f"transaction {code} failed in the service with {status_name(status)}"
    if status == StatusCode.UNKNOWN_ERROR:
        message += "; its log may say why"
    told = ExplainedError(status, message)
    if is_readable and reply.data_avail():
        with suppress(ParcelError):
            reason = printable(reply.read_string16()[:_LONGEST_REASON]) or message
            told = ExplainedError(status, reason, *[reply.read_uint64() for _ in range(3)])
    return told.as_its_caller_sees_it(), told.cause == Cause.GONE
