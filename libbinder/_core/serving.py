"""Running one incoming call's handler."""

from __future__ import annotations

from _thread import get_native_id
from typing import TYPE_CHECKING

from libbinder._base.context import NO_WORK_SOURCE, calling_identity, work_source
from libbinder._base.context import deadline as current_deadline
from libbinder._base.errors import BinderError, ParcelError, StatusCode
from libbinder._base.log import log_exception, log_warning
from libbinder._base.protocol import (
    BC_FREE_BUFFER,
    COMMAND_WITH_POINTER,
    TF_CLEAR_BUF,
    TF_ONE_WAY,
    TRANSACTION_DATA,
)
from libbinder._core.deferral import PendingReply, status_reply
from libbinder._core.overflow import UnreadableParcel
from libbinder._parcel import Parcel

if TYPE_CHECKING:
    from libbinder._core.thread import IPCThreadState
    from libbinder._objects.binder import BBinder


class IncomingCall:
    __slots__ = ("buffer", "flags", "pending", "reply")

    def __init__(self, flags: int, buffer: int | None) -> None:
        self.flags = flags
        # None if the call came on a lane.
        self.buffer = buffer
        self.reply = Parcel()
        self.pending: PendingReply | None = None


def serve(state: IPCThreadState, at: int) -> tuple[int, Parcel] | None:
    """Serve the BR_TRANSACTION at `at`, and return the flags and parcel to answer it with.

    The request and its target are let go of on return, before the thread waits again.
    """
    name, _, code, flags, pid, uid, _, _, buffer, _ = TRANSACTION_DATA.unpack_from(
        state._line.input, at
    )
    two_way = not flags & TF_ONE_WAY
    call = IncomingCall(flags, buffer)
    outer_call, outer_serving, outer_work = state._incoming, state._serving, work_source.get()
    outer_identity = calling_identity.get()
    try:
        calling_identity.set((pid, uid))
        # A oneway call's buffer is freed after its handler: that is what keeps such calls in order.
        data = state._receive(at, free=two_way)
        target = state._session.local_object(name)
        if outer_work is not NO_WORK_SOURCE:
            work_source.set(NO_WORK_SOURCE)
        state._incoming, state._serving, state._busy = call, outer_serving + two_way, False
        answer = run_handler(state, target, code, data, call)
        if state._abandoned is not None:  # The handler gave up on a call, and could not tidy up.
            state._recover(current_deadline.get())
    except (UnreadableParcel, MemoryError) as error:
        log_warning(f"transaction {code} could not be read: {str(error) or 'out of memory'}")
        answer = status_reply(getattr(error, "status", StatusCode.NO_MEMORY))
    finally:
        state._incoming, state._serving, state._busy = outer_call, outer_serving, True
        calling_identity.set(outer_identity)
        if not two_way and call.pending is None:
            state._line.undone = None
            state._line.out += COMMAND_WITH_POINTER.pack(BC_FREE_BUFFER, buffer)
            state._line.urgent = True
        if work_source.get() is not outer_work:
            work_source.set(outer_work)
    if call.pending is not None:
        return call.pending.wait() if call.pending.holds_thread else None
    return answer if two_way else None


def run_handler(
    state: IPCThreadState, target: BBinder | None, code: int, data: Parcel, call: IncomingCall
) -> tuple[int, Parcel]:
    if target is None:
        return status_reply(StatusCode.DEAD_OBJECT)
    try:
        target._dispatch(code, data, call.reply, call.flags)
        if call.reply._objects:
            state._session.check_sendable(call.reply)
    except BaseException as error:
        # These two belong to the program, if this is its main thread.
        in_main_thread = get_native_id() == state._session.link.pid
        if isinstance(error, KeyboardInterrupt | SystemExit) and in_main_thread:
            raise
        return status_reply(_status_for(error, target, code, call.flags))
    return call.flags & TF_CLEAR_BUF, call.reply


def _status_for(error: BaseException, target: BBinder, code: int, flags: int) -> int:
    where = f"transaction {code} on {target.descriptor or type(target).__name__}"
    if not isinstance(error, BinderError) or not error._is_an_answer:
        log_exception(f"{where} failed")
        return StatusCode.UNKNOWN_ERROR
    if flags & TF_ONE_WAY or isinstance(error, ParcelError):
        log_warning(f"{where} was refused: {error}")
    return error.status
