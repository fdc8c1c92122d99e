"""A call that has come to this process, by either route: running its handler, and ending it."""

from __future__ import annotations

import _thread
from collections.abc import Callable
from contextvars import Context
from errno import EPROTO
from struct import Struct
from time import monotonic
from typing import Any

from libbinder._base.context import Identity, served
from libbinder._base.errors import BinderError, ExplainedError, ParcelError, StatusCode
from libbinder._base.log import log_exception, log_warning
from libbinder._base.protocol import (
    BC_DEFER,
    BC_FREE_BUFFER,
    BINDERD_GET_CALL,
    CALL_STATE,
    COMMAND_WITH_POINTER,
    TF_BRIDGED,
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
    ON_LOOP,
    SLOTS,
    STAGED,
    Inbox,
    ServedLane,
    Unreadable,
    fits_a_lane,
    is_plain,
    new_tag,
)

# A reply's flags and parcel.
Answer = tuple[int, Parcel]

# As a call's problem: an event loop has read it, and its method is not an `async def`.
NOT_ASYNC = -1
# binderd is asked about a call no more often than this.
_ASKING_SECONDS = 0.002

# From a `struct inbox`: uid, lane, weight, unwatched, and then the message's header.
_ARRIVAL = Struct("<IIII4x" + MESSAGE.format[1:])
_HEADER_SIZE = MESSAGE.size
_set_served = served.set
_unpack_arrival, _pack_message = _ARRIVAL.unpack_from, MESSAGE.pack
# Its weight, unwatched and repeats, and the message's size, code, tag and deadline.
_unpack_repeat = Struct("<8xIIII4xI28xQ8xd").unpack_from


# The calls whose handlers are running, by the reply that each was given.
being_served: dict[Parcel, Incoming] = {}


def status_reply(failure: int | ExplainedError) -> Answer:
    """Android reads only the status, and not the explanation after it."""
    parcel, status = Parcel(), failure if isinstance(failure, int) else failure.status
    parcel.write_int32(status if -(2**31) <= status < 2**31 else StatusCode.UNKNOWN_ERROR)
    if isinstance(failure, ExplainedError):
        parcel.write_string16(failure.reason)
        for number in failure.cause, failure.size, failure.room:
            parcel.write_uint64(number)
    return TF_STATUS_CODE, parcel


class Incoming:
    __slots__ = (
        *("session", "name", "code", "flags", "caller", "chain", "tag"),
        *("data", "target", "deferred"),
    )

    session: Session
    name: int
    code: int
    flags: int
    caller: Identity
    chain: int
    # What its reply must name, unless that is given on the thread that read the call.
    tag: int
    data: Parcel
    target: BBinder | None
    # Its handler has left it to be answered later.
    deferred: bool

    def run(self, context: Context) -> Answer:
        """Run the handler. The request and its target are let go of on return."""
        data, target = self.data, self.target
        del self.data, self.target
        if target is None:
            return status_reply(StatusCode.DEAD_OBJECT)
        reply = Parcel()
        try:
            being_served[reply] = self
            context.run(_set_served, (self, self.tag))
            context.run(target._dispatch, self.code, data, reply, self.flags)
            if reply._objects:
                self.session.handles.check_sendable(reply)
        except ExplainedError as error:
            return status_reply(error)
        except BaseException as error:
            # These two belong to the program, if this is its main thread.
            in_main_thread = _thread.get_native_id() == self.session.link.pid
            if isinstance(error, KeyboardInterrupt | SystemExit) and in_main_thread:
                raise
            return status_reply(_status_for(error, target, self.code, self.flags))
        finally:
            being_served.pop(reply, None)
        return self.flags & TF_CLEAR_BUF, reply

    def defer(self, command: Callable[[bytes], None]) -> None:
        """In the handler: its thread is not to answer. `command` is that thread's."""
        raise NotImplementedError

    def is_given_up(self, tag: int) -> bool:
        """Whether its caller has stopped waiting. `tag` is the one that it had at its start."""
        raise NotImplementedError

    def deadline(self) -> float | None:
        """When its caller will stop waiting, by its own word."""
        raise NotImplementedError

    def watchers(self) -> dict[int, Callable[[], object]]:
        """Once it is deferred, what is put here under its tag runs if it is given up."""
        return self.session.watchers

    def reply_for_driver(self, flags: int, reply: Parcel) -> tuple[int, Call]:
        """The target and the transaction of a BC_DEFERRED_REPLY."""
        call = Call(None, 0, reply, flags)
        call.tag = self.tag
        return 0, call

    def finish(self) -> None:
        """Its reply has gone; or, if it is oneway, the object's next may run."""


class DriverCall(Incoming):
    __slots__ = ("_known", "answered", "buffer", "late_answer", "place")

    def __init__(self, session: Session, header: tuple[Any, ...]) -> None:
        """`header` is a binder_transaction_data."""
        self.name, cookie, self.code, flags, pid, uid, _, _, self.buffer, _ = header
        self.flags, self.caller = flags & ~TF_BRIDGED, (pid, uid, flags & TF_BRIDGED)
        self.session, self.tag, self.deferred = session, 0, False
        self.chain = cookie if session.link.has_lanes else 0
        self.target = session.exports.find(self.name)
        # While its handler runs: that thread's id, and how many such calls it is serving.
        self.place: tuple[int, int] | None = None
        # Its tag and the time when binderd was last asked, its deadline, and if it is given up.
        self._known = 0, 0.0, 0.0, False

    def is_given_up(self, tag: int) -> bool:
        return self._state()[1]

    def deadline(self) -> float | None:
        return _sane(self._state()[0])

    def _state(self) -> tuple[float, bool]:
        asked_as, asked_at, deadline, is_given_up = self._known
        tag, place, now = self.tag, self.place, monotonic()
        is_fresh = is_given_up or (asked_as == tag and now < asked_at + _ASKING_SECONDS)
        if is_fresh or not (tag or place) or self.session.link.is_device:
            return deadline, is_given_up
        question = CALL_STATE.pack(tag, *(place or (0, 0)), 0, 0)
        try:
            # In a context of its own, as the handler's deadline may have passed.
            answer = Context().run(self.session.host.ask, BINDERD_GET_CALL, question, {})
        except BinderError:
            return deadline, self.session.ended is not None
        if tag or self.place is place:  # Or else its thread may be serving another by now.
            *_, deadline, is_given_up = CALL_STATE.unpack(answer)
            self._known = tag, now, deadline, bool(is_given_up)
        return deadline, bool(is_given_up)

    def defer(self, command: Callable[[bytes], None]) -> None:
        if self.session.link.is_device:
            # The kernel wants the answer from the thread that read the call.
            self.answered = _thread.allocate_lock()
            self.answered.acquire()
            command(b"")  # Frees its buffer, which would keep its target alive meanwhile.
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
    __slots__ = (
        "_deadline",
        "is_async",
        "is_plain",
        "lane",
        "on_loop",
        "problem",
        "unwatched",
        "weight",
    )

    def __init__(self, session: Session, inbox: Inbox, on_loop: bool = False) -> None:
        """Take the call that the intake has put in `inbox`. If it has a `problem`, refuse it."""
        (
            uid, fd, self.weight, self.unwatched,
            size, _, self.code, flags, files, name, ticket, self.tag, chain, self._deadline,
        ) = _unpack_arrival(inbox.from_uid)  # fmt: skip
        lane = session.intake.lanes[fd]
        self.lane: ServedLane = lane
        self.session = session
        self.name = name
        self.chain = chain | lane.chain
        self.flags = oneway = flags & TF_ONE_WAY
        self.caller = 0 if oneway else lane.peer_pid, uid, flags & TF_BRIDGED
        self.on_loop = self.is_async = on_loop
        self.deferred = self.is_plain = False
        self.problem = 0
        if lane.admitted.get(ticket) != name and not lane.admit(name, ticket):
            self.problem = EPROTO
            return
        self.target = target = session.exports.find(name)
        if on_loop and (target is None or not target._is_async(self.code)):
            self.problem = NOT_ASYNC
        elif files or flags & STAGED:
            try:
                self.data = lane.read(inbox, 0)[0]
            except Unreadable as error:
                self.problem = error.errno
        else:
            self.data = Parcel(inbox.bytes[_HEADER_SIZE : _HEADER_SIZE + size])
            self.is_plain = True

    def become_next(self, inbox: Inbox) -> bool:
        """Having ended, stand for the call in `inbox` if that is like it: it saves the checks."""
        weight, unwatched, repeats, size, code, tag, deadline = _unpack_repeat(inbox.from_uid)
        if not (repeats and self.is_plain) or self.deferred:
            return False
        self.weight, self.unwatched, self.code = weight, unwatched, code
        self.tag, self._deadline = tag, deadline
        self.target = self.session.exports.find(self.name)
        self.data = Parcel(inbox.bytes[_HEADER_SIZE : _HEADER_SIZE + size])
        return True

    def is_given_up(self, tag: int) -> bool:
        return not self.flags and (self.lane.is_given_up(tag) or self.session.ended is not None)

    def deadline(self) -> float | None:
        return None if self.flags else _sane(self._deadline)

    def watchers(self) -> dict[int, Callable[[], object]]:
        return self.lane.watchers

    def refuse(self, errno: int) -> None:
        if errno == EPROTO:
            self.lane.shut()
        elif self.flags & TF_ONE_WAY:
            error = Unreadable(errno).as_error(self.session.link.pid)
            log_warning(f"a oneway call was dropped: {error}")
        elif self.lane.send(Parcel(), (errno, FAILURE, 0, 0, self.tag, 0)):
            self.lane.shut()

    def message_for(self, flags: int, reply: Parcel) -> bytes:
        """The reply as a message; nothing if it is more than a header and bytes."""
        if not is_plain(reply):
            return b""
        head = reply._head
        flags |= ON_LOOP if self.is_async else 0
        return _pack_message(len(head), 0, 0, flags, 0, 0, 0, self.tag, 0, 0) + head

    def send(self, flags: int, reply: Parcel) -> bool:
        """Send any reply on the lane, and say whether it went."""
        fields = 0, flags | ON_LOOP * self.is_async, 0, 0, self.tag, 0
        return fits_a_lane(reply._objects) and not self.lane.send(reply, fields)

    def defer(self, command: Callable[[bytes], None]) -> None:
        self.deferred = True
        if self.flags & TF_ONE_WAY:
            self.lane.page.oneway_thread = 0
        else:
            self.lane.page.servers[self.tag % SLOTS].thread = 0
            target = self.session.exports.find(self.name)
            self.is_async = target is not None and target._is_async(self.code)

    def reply_for_driver(self, flags: int, reply: Parcel) -> tuple[int, Call]:
        call = Call(None, self.tag % SLOTS, reply, flags)
        call.tag = new_tag()
        return self.lane.id, call

    def finish(self) -> None:
        intake = self.session.intake
        if self.flags & TF_ONE_WAY:
            intake.end_turn(self.name)
        lib.intake_finish(intake.native, self.lane.fd, self.weight, self.flags & TF_ONE_WAY)


def _sane(deadline: float) -> float | None:
    """A peer may say anything, NaN included."""
    return deadline if 0 < deadline < monotonic() + 1e9 else None


def _status_for(error: BaseException, target: BBinder, code: int, flags: int) -> int:
    where = f"transaction {code} on {target.descriptor or type(target).__name__}"
    if not isinstance(error, BinderError) or not error._is_an_answer:
        log_exception(f"{where} failed")
        return StatusCode.UNKNOWN_ERROR
    if flags & TF_ONE_WAY or isinstance(error, ParcelError):
        log_warning(f"{where} was refused: {error}")
    return error.status
