"""A thread that makes calls and waits for them, and meanwhile serves those that are nested.

The thread is *busy* from the start of an exchange until it runs user code or returns. A call made
while it is busy comes from a finalizer or a signal handler, and runs on a spare thread. Any
exception that cuts an exchange short is followed by recovery, so the thread can call again.
"""

from __future__ import annotations

from _thread import get_native_id
from collections.abc import Callable
from contextvars import Context
from errno import EINTR, ETIMEDOUT
from functools import partial
from time import monotonic
from typing import Any, TypeVar

from libbinder._base import protocol as p
from libbinder._base.chores import on_spare_thread
from libbinder._base.context import context_for
from libbinder._base.context import deadline as current_deadline
from libbinder._base.errors import BinderError, CallTimeoutError, StatusCode
from libbinder._base.log import log_warning
from libbinder._base.protocol import BR_NOOP, BR_TRANSACTION, SHEET_SLOT, SHEET_START, TF_ONE_WAY
from libbinder._core.call import Call
from libbinder._core.conversation import Conversation
from libbinder._core.handles import Handle
from libbinder._core.receiving import receive
from libbinder._core.recovery import recover
from libbinder._core.serving import Answer, DriverCall, Incoming, status_reply
from libbinder._core.session import Session
from libbinder._native import ffi, lib
from libbinder._parcel import Parcel
from libbinder._transport.lane import (
    MESSAGE,
    ON_LOOP,
    REFUSED,
    UNSENT,
    CallingLane,
    is_plain,
    new_tag,
)
from libbinder._transport.line import LOOK, WAIT, WRITE
from libbinder._transport.overflow import UnreadableParcel

T = TypeVar("T")

_LARGE_PARCEL = 65536
# If binderd does not answer a recovery in this time, the next call takes it up again.
_RECOVERY_SECONDS = 0.25
# How long a oneway call may wait for its lane to take it. If that is in vain, the next few do not.
_ONEWAY_PATIENCE_SECONDS, _MOST_HASTY_CALLS = 0.002, 1024

_HEADER_SIZE = MESSAGE.size
_get_deadline, _pack_message, _note_call = current_deadline.get, MESSAGE.pack, SHEET_SLOT.pack_into
_lane_call, _lane_send, _NULL = lib.lane_call, lib.lane_send, ffi.NULL


def _then_wait() -> int:
    return WAIT


def then_return() -> int:
    return WRITE


class Thread(Conversation):
    def __init__(self, session: Session, find_thread: Callable[[], Thread]) -> None:
        """`find_thread` gives the calling thread's."""
        super().__init__(session, blocks=True)
        self._find_thread, self._tid = find_thread, get_native_id()
        self._on_device = session.link.is_device
        self.busy = False
        self.is_looper = False
        # What it is serving: how many two-way calls from the driver, the lane of the call under
        # those, and the processes that wait for the innermost.
        self._serving = self._base_lane = self._chain = 0
        # Not None while a recovery is owed. It holds what the driver may yet ask us to acquire.
        self._abandoned: list[object] | None = None
        self._hasty_calls, self._next_haste = 0, 1

    def transact(self, target: Handle, code: int, data: Parcel, flags: int) -> Parcel | None:
        deadline = _get_deadline()
        if target.dead or self.session.ended:
            raise self.session.dead_error()
        if deadline is not None and deadline <= monotonic():
            raise CallTimeoutError("the deadline had passed before the call was made")
        # On the kernel's driver, giving up on a call would lose the calls being served too.
        if self.busy or (deadline is not None and self._on_device and self._serving):
            return self._on_spare_thread(Thread.transact, target, code, data, flags)
        if code >> 32:
            raise ValueError(f"a transaction code is a 32-bit number, not {code}")
        if target.peer_id and self._abandoned is None:
            outcome: Parcel | Call | int | None
            lane = self.routes.choose(target, code, data, flags, self._chain)
            # The first slot is in use if this is nested in a call on the same lane.
            if lane is not None and not lane.sheet_words[1]:
                try:
                    self.busy = True
                    if flags:
                        outcome = self._post_on_lane(lane, target, code, data)
                    else:
                        outcome = self._call_on_lane(lane, target, code, data, deadline)
                except BaseException:
                    self._give_up_lane(lane)
                    raise
                finally:
                    self.busy = False
                if outcome is None or type(outcome) is Parcel:
                    return outcome
                if type(outcome) is Call:
                    return outcome.result()
                if outcome == REFUSED:
                    self.routes.lose(lane)
        if data._objects:
            self.session.handles.check_sendable(data)
        told = 0.0 if deadline is None or self._on_device else deadline
        call = Call(target, code, data, flags | p.TF_ACCEPT_FDS | target.mark, told)
        self.exchange(self._carry, p.BC_TRANSACTION, target.number, self._base_lane, call, deadline)
        return call.result()

    def exchange(self, work: Callable[..., T], *arguments: Any) -> T:
        """Run anything that uses the line."""
        if self.busy:
            raise BinderError(StatusCode.WOULD_BLOCK, "this thread is in the middle of an exchange")
        try:
            self.busy = True
            if self._abandoned is not None:
                self._recover(_get_deadline())
            return work(*arguments)
        except BaseException:
            self._abandoned = [arguments, *(self._abandoned or ())]
            self._try_to_recover()
            raise
        finally:
            self.busy = False

    def command(self, commands: bytes) -> None:
        """Have the driver carry out commands now. Raises its refusal."""
        if refusal := self.try_command(commands):
            raise refusal

    def try_command(self, commands: bytes) -> BinderError | None:
        if self.busy:
            return self._on_spare_thread(Thread.try_command, commands)
        return self.exchange(self._try_command, commands)

    def ioctl(self, request: int, argument: bytes = b"") -> bytes:
        if self.busy:
            return self._on_spare_thread(Thread.ioctl, request, argument)
        answer = self.exchange(self._try_ioctl, request, argument)
        if isinstance(answer, OSError):
            raise answer
        return answer

    def become_looper(self, command: int) -> None:
        if not self.is_looper:
            self.line.add_own(p.UINT32.pack(command))
            self.is_looper = True

    # The rest runs inside an exchange.

    def wait_for_work(self, deadline: float | None) -> None:
        if self.line.kept:
            self.line.talk(WRITE, deadline)  # They must not be kept for as long as we wait.
        self.line.talk(WAIT, deadline)

    def step(self, call: Call | None, deadline: float | None, then: Callable[[], int]) -> None:
        """Carry out the next command. If that is a call, `then` says what its reply reads."""
        command, at = self.line.next_command()
        if command == BR_TRANSACTION:
            self.serve_from_driver(at, deadline, then)
        elif command != BR_NOOP:
            self.execute(command, at, call)

    def settle(self, deadline: float | None) -> None:
        """Send what cannot wait for the thread's next exchange."""
        if self.line.is_own:
            self.line.talk(WRITE, deadline)
        else:
            self.session.post_from(self.line)

    def run(self, call: Incoming, context: Context, lane_id: int = 0) -> Answer:
        """Run a handler, whose own calls are then nested in `call`."""
        serving, base_lane, chain = self._serving, self._base_lane, self._chain
        try:
            if not call.flags & TF_ONE_WAY:
                self._chain = call.chain
                if lane_id:
                    self._base_lane = lane_id
                else:
                    self._serving += 1
            self.busy = False
            answer = call.run(context)
            if self._abandoned is not None:  # The handler gave up on a call, and could not tidy up.
                self._recover(_get_deadline())
            return answer
        finally:
            self.busy = True
            self._serving, self._base_lane, self._chain = serving, base_lane, chain

    def serve_from_driver(self, at: int, deadline: float | None, then: Callable[[], int]) -> None:
        line, session = self.line, self.session
        call = DriverCall(session, p.TRANSACTION_DATA.unpack_from(line.input, at))
        if call.flags & TF_ONE_WAY:
            self._serve_oneway(call, at)
            return
        call.place = self._tid, self._serving + 1
        flags, reply = self._read(call, at) or self.run(call, context_for(call.caller))
        call.place = None
        if call.deferred:
            if not self._on_device:
                return
            flags, reply = call.await_answer()
        # Whatever this frame holds would be kept for as long as we wait.
        if reply._objects or line.kept or len(reply._data) > _LARGE_PARCEL or self._on_device:
            self._carry(p.BC_REPLY, 0, 0, Call(None, 0, reply, flags), None, settles=False)
        else:
            line.send(p.BC_REPLY_QUIETLY, 0, 0, 0, flags, reply, then(), deadline)

    def reply_through_driver(self, to: Incoming, flags: int, reply: Parcel) -> None:
        """For a call that is not on the thread's stack at the driver."""
        lane_id, call = to.reply_for_driver(flags, reply)
        self.calls.add(call, call.tag)
        self._carry(p.BC_DEFERRED_REPLY, lane_id, call.tag, call, None)

    def execute(self, command: int, at: int, call: Call | None) -> None:
        if command != p.BR_FROZEN_BINDER:  # It is process work, which no event loop is given.
            return super().execute(command, at, call)
        cookie, frozen = p.FROZEN_STATE.unpack_from(self.line.input, at)
        handle = self.session.handles.with_cookie(cookie)
        if watch := handle and handle.frozen_watch:
            watch.frozen = bool(frozen)
        # Refused if the handle has gone meanwhile.
        self._try_command(p.COMMAND_WITH_POINTER.pack(p.BC_FREEZE_NOTIFICATION_DONE, cookie))
        if handle and watch:
            self.run_callbacks(partial(watch.tell, handle.proxy))

    def run_callbacks(self, tell: Callable[[], None]) -> None:
        self.busy = False
        try:
            tell()
        finally:
            self.busy = True
        if self._abandoned is not None:
            self._recover(None)

    def _call_on_lane(
        self, lane: CallingLane, target: Handle, code: int, data: Parcel, deadline: float | None
    ) -> Parcel | Call | int:
        """The reply if that is plain, the call if it has ended otherwise, or why it is unsent."""
        tag, inbox, chain, end = new_tag(), self.inbox, self._chain, deadline or 0.0
        flags = target.mark | ON_LOOP if code in target.loop_codes else target.mark
        sheet, serving, base = lane.sheet, self._serving, self._base_lane
        _note_call(sheet, SHEET_START, tag, monotonic(), target.number, code, 0, serving, base)
        if is_plain(data):
            head, name, ticket = data._head, target.name, target.ticket
            message = (
                _pack_message(len(head), 0, code, flags, 0, name, ticket, tag, chain, end) + head
            )
            line = self.line
            until = end if line.pace is None else line.next_look(deadline)
            size = _lane_call(lane.native, inbox.native, message, len(message), line.fd, until)
            if size > 0:
                lane.sheet_words[1] = 0
                return Parcel(inbox.bytes[_HEADER_SIZE:size])
        else:
            size = lane.send(data, (code, flags, target.name, target.ticket, tag, chain), 0, end)
        if size in (UNSENT, REFUSED):
            lane.note_end(tag)
            return int(size)
        call = Call(target, code, data, 0)
        try:
            self.calls.add(call, tag, lane)
            self._await_on_lane(lane, call, size, deadline)
            lane.note_end(tag)
        finally:
            self.calls.forget(call)
        return call

    def _await_on_lane(
        self, lane: CallingLane, call: Call, event: int, deadline: float | None
    ) -> None:
        line = self.line
        while not call.ended:
            if event > 0 or event == lib.LANE_UNUSUAL:
                self.take_replies(lane)
            elif event == lib.LANE_KNOCK:
                line.talk(LOOK, deadline)
                while line.at < line.end:
                    self.step(None, deadline, then_return)
            elif event == lib.LANE_ENDED:
                self.on_lane_end(lane)
                self._await_at_driver(call, None, deadline)
            elif event == lib.LANE_SLOW:
                # Anything wakes binderd's watchdog, which logs a pool that is starved.
                self.session.post(p.COMMAND_WITH_POINTER.pack(p.BC_DROP_LANE, 0))
            elif event == -ETIMEDOUT and deadline is not None and deadline <= monotonic():
                raise CallTimeoutError
            if line.urgent:
                self.settle(deadline)
            event = -EINTR if call.ended else self._wait_on(lane, call.tag, deadline)

    def _wait_on(self, lane: CallingLane, tag: int, deadline: float | None) -> int:
        until = self.line.next_look(deadline)
        return int(lib.lane_wait(lane.native, self.inbox.native, tag, self.line.fd, until))

    def _post_on_lane(
        self, lane: CallingLane, target: Handle, code: int, data: Parcel
    ) -> int | None:
        """None once a oneway call has gone, or why it has not."""
        patience = 0.0 if self._hasty_calls else _ONEWAY_PATIENCE_SECONDS
        flags = TF_ONE_WAY | target.mark
        if is_plain(data):
            head, name, ticket = data._head, target.name, target.ticket
            message = (
                _pack_message(len(head), 0, code, flags, 0, name, ticket, 0, 0, monotonic()) + head
            )
            result = _lane_send(lane.native, message, len(message), 1, 1, _NULL, 0, patience)
        else:
            result = lane.send(data, (code, flags, target.name, target.ticket, 0, 0), patience)
        if not result:
            self._hasty_calls, self._next_haste = 0, 1
            return None
        if self._hasty_calls:
            self._hasty_calls -= 1
        else:
            self._hasty_calls = self._next_haste
            self._next_haste = min(2 * self._next_haste, _MOST_HASTY_CALLS)
        return int(result)

    def _give_up_lane(self, lane: CallingLane) -> None:
        """Its reply could come at any time, and must not lie there with its descriptors."""
        self._abandoned = self._abandoned or []
        self.line.out += lane.note_given_up(lane.sheet_words[1])
        self.routes.lose(lane)
        lane.close()
        lib.inbox_clear(self.inbox.native)
        self._try_to_recover()

    def _carry(
        self,
        command: int,
        target: int,
        tag: int,
        call: Call,
        deadline: float | None,
        settles: bool = True,
    ) -> None:
        """Send a transaction through the driver, and wait for its end."""
        line = self.line
        while line.at < line.end:
            self.step(None, deadline, then_return)
        line.send(
            command, target, tag, call.code, call.flags, call.data, WAIT, deadline, call.deadline
        )
        self._await_at_driver(call, call, deadline)
        if line.urgent and settles:
            self.settle(deadline)

    def _await_at_driver(self, call: Call, on_stack: Call | None, deadline: float | None) -> None:
        line = self.line
        while not call.ended:
            if line.at == line.end:
                line.talk(WAIT, deadline)
            self.step(on_stack, deadline, _then_wait)

    def _read(self, call: DriverCall, at: int) -> Answer | None:
        """Take the call's parcel; or if that fails, give the answer."""
        try:
            # A oneway call's buffer is freed after its handler: that keeps such calls in order.
            call.data = receive(self.session, self.line, at, free=not call.flags & TF_ONE_WAY)
        except (UnreadableParcel, MemoryError) as error:
            reason = str(error) or "out of memory"
            log_warning(f"transaction {call.code} could not be read: {reason}")
            return status_reply(getattr(error, "status", StatusCode.NO_MEMORY))
        return None

    def _serve_oneway(self, call: DriverCall, at: int) -> None:
        line, session = self.line, self.session
        if self._read(call, at):
            line.out += p.COMMAND_WITH_POINTER.pack(p.BC_FREE_BUFFER, call.buffer)
            return
        if line.kept:
            self.settle(None)  # Another thread may be the one to free the buffer.
        if not session.link.has_lanes or session.intake.take_turn(
            call.name, lambda: self._find_thread()._run_oneway(call)
        ):
            self._run_oneway(call)

    def _run_oneway(self, call: DriverCall) -> None:
        # If its new handles' counts have been posted, the buffer's end must follow them there.
        has_objects = bool(call.data._objects)
        try:
            self.run(call, context_for(call.caller))
        finally:
            if has_objects and not call.deferred:
                call.finish()
            elif not call.deferred:
                self.line.out += call.end_oneway()
                self.line.urgent = True

    def _try_command(self, commands: bytes) -> BinderError | None:
        self.line.flush()  # On its own, so that a refusal stops no other command.
        self.line.out += commands
        try:
            self.line.flush()
        except BinderError as refusal:
            if type(refusal) is not BinderError:
                raise
            return refusal.with_traceback(None)
        return None

    def _try_ioctl(self, request: int, argument: bytes) -> bytes | OSError:
        self.line.flush()
        try:
            return self.line.ioctl(request, argument)
        except CallTimeoutError:
            raise
        except OSError as refusal:
            return refusal.with_traceback(None)

    def _try_to_recover(self) -> None:
        try:
            self._recover(monotonic() + _RECOVERY_SECONDS)
        except BinderError:
            self.line.unwind_ahead(self._serving)  # There may be no next call.

    def _recover(self, deadline: float | None) -> None:
        self.busy = True
        serve = partial(self.serve_from_driver, deadline=None, then=then_return)
        pace = self.line.pace
        try:
            self.line.pace = None  # It would give up the recovery too.
            recover(self, self._serving, self.is_looper, serve, deadline)
        finally:
            self.line.pace = pace
        self._abandoned = None

    def _on_spare_thread(self, method: Callable[..., T], *arguments: object) -> T:
        return on_spare_thread(lambda: method(self._find_thread(), *arguments))
