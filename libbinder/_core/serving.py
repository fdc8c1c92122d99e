"""A call that has come to this process, by either route: running its handler, and ending it."""

from __future__ import annotations

from _thread import _local, allocate_lock, get_native_id
from collections.abc import Callable
from errno import EPROTO
from struct import Struct
from typing import Any

from libbinder._base.context import NO_WORK_SOURCE, calling_identity, work_source
from libbinder._base.errors import BinderError, ParcelError, StatusCode
from libbinder._base.log import log_exception, log_warning
from libbinder._base.protocol import (
    BC_DEFER,
    BC_FREE_BUFFER,
    COMMAND_WITH_POINTER,
    TF_CLEAR_BUF,
    TF_ONE_WAY,
    TF_STATUS_CODE,
)
from libbinder._core.call import Call
from libbinder._core.session import Session
from libbinder._native import lib
from libbinder._objects.binder import BBinder
from libbinder._parcel import Parcel
from libbinder._transport.lane import (
    FAILURE,
    MESSAGE,
    SLOTS,
    STAGED,
    Inbox,
    Unreadable,
    fits_a_lane,
    new_tag,
)

# A reply's flags and parcel.
Answer = tuple[int, Parcel]

# From a `struct inbox`: uid, lane, weight, unwatched, and then the message's header.
_ARRIVAL = Struct("<IIII4x" + MESSAGE.format[1:])
_HEADER_SIZE = MESSAGE.size


class _Running(_local):
    call: Incoming | None = None


running = _Running()


def status_reply(status: int) -> Answer:
    parcel = Parcel()
    parcel.write_int32(status if -(2**31) <= status < 2**31 else StatusCode.UNKNOWN_ERROR)
    return TF_STATUS_CODE, parcel


class Incoming:
    __slots__ = (
        *("session", "name", "code", "flags", "caller", "chain", "tag"),
        *("data", "reply", "deferred"),
    )

    session: Session
    name: int
    code: int
    flags: int
    caller: tuple[int, int]
    chain: int
    # What its reply must name, unless that is given on the thread that read the call.
    tag: int
    data: Parcel
    reply: Parcel
    # Its handler has left it to be answered later.
    deferred: bool

    def run(self) -> Answer:
        """Run the handler. The request and its target are let go of on return."""
        data, target = self.data, self.session.local_object(self.name)
        del self.data
        if target is None:
            return status_reply(StatusCode.DEAD_OBJECT)
        reply = self.reply = Parcel()
        outer_call, outer_caller, outer_work = running.call, _get_caller(), _get_work_source()
        try:
            running.call = self
            calling_identity.set(self.caller)
            if outer_work is not NO_WORK_SOURCE:
                work_source.set(NO_WORK_SOURCE)
            target._dispatch(self.code, data, reply, self.flags)
            if reply._objects:
                self.session.handles.check_sendable(reply)
        except BaseException as error:
            # These two belong to the program, if this is its main thread.
            in_main_thread = get_native_id() == self.session.link.pid
            if isinstance(error, KeyboardInterrupt | SystemExit) and in_main_thread:
                raise
            return status_reply(_status_for(error, target, self.code, self.flags))
        finally:
            running.call = outer_call
            calling_identity.set(outer_caller)
            if _get_work_source() is not outer_work:
                work_source.set(outer_work)
            del self.reply
        return self.flags & TF_CLEAR_BUF, reply

    def defer(self, command: Callable[[bytes], None]) -> None:
        """In the handler: its thread is not to answer. `command` is that thread's."""
        raise NotImplementedError

    def reply_for_driver(self, flags: int, reply: Parcel) -> tuple[int, Call]:
        """The target and the transaction of a BC_DEFERRED_REPLY."""
        call = Call(None, 0, reply, flags)
        call.tag = self.tag
        return 0, call

    def finish(self) -> None:
        """Its reply has gone; or, if it is oneway, the object's next may run."""


_get_caller, _get_work_source = calling_identity.get, work_source.get


class DriverCall(Incoming):
    __slots__ = ("answered", "buffer", "late_answer")

    def __init__(self, session: Session, header: tuple[Any, ...]) -> None:
        """`header` is a binder_transaction_data."""
        self.name, cookie, self.code, self.flags, pid, uid, _, _, self.buffer, _ = header
        self.session, self.caller, self.tag, self.deferred = session, (pid, uid), 0, False
        self.chain = cookie if session.link.has_lanes else 0

    def defer(self, command: Callable[[bytes], None]) -> None:
        if self.session.link.is_device:
            # The kernel wants the answer from the thread that read the call.
            self.answered = allocate_lock()
            self.answered.acquire()
        elif not self.flags & TF_ONE_WAY:
            self.tag = new_tag()
            command(COMMAND_WITH_POINTER.pack(BC_DEFER, self.tag))
        self.deferred = True

    def answer_held_thread(self, answer: Answer) -> None:
        self.late_answer = answer
        self.answered.release()

    def await_answer(self) -> Answer:
        self.answered.acquire()
        return self.late_answer

    def end_oneway(self) -> bytes:
        """Returns the command that lets the driver send the object's next."""
        if self.session.link.has_lanes:
            self.session.intake.end_turn(self.name)
        return COMMAND_WITH_POINTER.pack(BC_FREE_BUFFER, self.buffer)

    def finish(self) -> None:
        if self.flags & TF_ONE_WAY:
            self.session.post(self.end_oneway())


class LaneCall(Incoming):
    __slots__ = ("lane", "on_loop", "reply_flags", "size", "ticket", "unwatched", "weight")

    def __init__(self, session: Session, inbox: Inbox) -> None:
        """The call that the intake has put in `inbox`."""
        (
            uid, fd, self.weight, self.unwatched,
            size, _, self.code, flags, files, self.name, self.ticket, self.tag, chain, _,
        ) = _ARRIVAL.unpack_from(inbox.from_uid)  # fmt: skip
        lane = self.lane = session.intake.lanes[fd]
        self.session, self.chain, self.flags = session, chain | lane.chain, flags & TF_ONE_WAY
        self.caller = 0 if flags & TF_ONE_WAY else lane.peer_pid, uid
        # Of a parcel that is only its bytes.
        self.size = -1 if files or flags & STAGED else size
        self.deferred = self.on_loop = False
        self.reply_flags = 0

    def read(self, inbox: Inbox) -> bool:
        """Check the caller's right and take the parcel. If this fails, the call is refused."""
        lane = self.lane
        try:
            if lane.admitted.get(self.ticket) != self.name and not lane.admit(
                self.name, self.ticket
            ):
                raise Unreadable(EPROTO)
            if self.size < 0:
                self.data = lane.read(inbox, 0)[0]
            else:
                self.data = Parcel(inbox.bytes[_HEADER_SIZE : _HEADER_SIZE + self.size])
        except Unreadable as error:
            self.refuse(error)
            return False
        return True

    def refuse(self, error: Unreadable) -> None:
        if error.errno == EPROTO:
            self.lane.shut()
        elif self.flags & TF_ONE_WAY:
            log_warning(f"a oneway call was dropped: {error.as_error(self.session.link.pid)}")
        elif self.lane.send(Parcel(), (error.errno, FAILURE, 0, 0, self.tag, 0)):
            self.lane.shut()

    def message_for(self, flags: int, reply: Parcel) -> bytes:
        """For a reply that `is_plain`."""
        head = reply._head
        flags |= self.reply_flags
        return MESSAGE.pack(len(head), 0, 0, flags, 0, 0, 0, self.tag, 0, 0) + head

    def send(self, flags: int, reply: Parcel) -> bool:
        """Send any reply on the lane, and say whether it went."""
        fields = 0, flags | self.reply_flags, 0, 0, self.tag, 0
        return fits_a_lane(reply._objects) and not self.lane.send(reply, fields)

    def defer(self, command: Callable[[bytes], None]) -> None:
        self.deferred = True
        if self.flags & TF_ONE_WAY:
            self.lane.page.oneway_thread = 0
        elif not self.on_loop:
            self.lane.page.servers[self.tag % SLOTS].thread = 0
            if self.is_async():
                self.reply_flags = lib.LANE_ON_LOOP

    def reply_for_driver(self, flags: int, reply: Parcel) -> tuple[int, Call]:
        call = Call(None, self.tag % SLOTS, reply, flags)
        call.tag = new_tag()
        return self.lane.id, call

    def is_async(self) -> bool:
        target = self.session.local_object(self.name)
        return target is not None and target._is_async(self.code)

    def finish(self) -> None:
        intake = self.session.intake
        if self.flags & TF_ONE_WAY:
            intake.end_turn(self.name)
        lib.intake_finish(intake.native, self.lane.fd, self.weight, self.flags & TF_ONE_WAY)


def _status_for(error: BaseException, target: BBinder, code: int, flags: int) -> int:
    where = f"transaction {code} on {target.descriptor or type(target).__name__}"
    if not isinstance(error, BinderError) or not error._is_an_answer:
        log_exception(f"{where} failed")
        return StatusCode.UNKNOWN_ERROR
    if flags & TF_ONE_WAY or isinstance(error, ParcelError):
        log_warning(f"{where} was refused: {error}")
    return error.status
