"""An event loop's own line and lanes. It reads and writes them itself, and never waits on one.

What one turn of the loop produces for a lane goes out in one write. The driver takes one
transaction at a time, so those queue here.
"""

from __future__ import annotations

import os
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from errno import EAGAIN
from functools import partial
from operator import attrgetter
from time import monotonic
from typing import Any

from libbinder._base.errors import BinderError, StatusCode
from libbinder._base.log import log_exception
from libbinder._base.protocol import (
    BC_DEFERRED_REPLY,
    BC_DETACHED_TRANSACTION,
    BC_GIVE_UP,
    COMMAND_WITH_PTR_COOKIE,
    TF_ACCEPT_FDS,
    TF_ONE_WAY,
)
from libbinder._core.call import Call
from libbinder._core.conversation import Conversation
from libbinder._core.event_loops import EventLoop
from libbinder._core.handles import Handle
from libbinder._core.recovery import recover
from libbinder._core.session import Session
from libbinder._native import ffi, lib
from libbinder._parcel import Parcel
from libbinder._transport.lane import MESSAGE, REFUSED, CallingLane, LaneEnd, is_plain, new_tag
from libbinder._transport.line import AT_ONCE, LOOK, WAIT

# When the loop ends, how long it waits for the driver to take what is left.
_CLOSING_SECONDS = 0.25
_MAX_DATAGRAM: int = lib.LANE_MAX_DATAGRAM
# By now a write costs little beside its messages, and the other end may as well start on them.
_FULL_BATCH = 16

_lane_send, _lane_receive, _pack_message = lib.lane_send, lib.lane_receive, MESSAGE.pack
_FLAGS, _NULL = attrgetter("flags"), ffi.NULL


# Sends the messages that a lane has gathered, and sees to their items if they cannot go.
Writer = Callable[["Loop", Any, bytes, list[Any]], None]


class Loop(Conversation):
    def __init__(self, session: Session, event_loop: EventLoop) -> None:
        """Raises BinderError if the process is short of descriptors."""
        super().__init__(session, blocks=False)
        self.event_loop = event_loop
        self.is_closed = False
        self.on_close: Callable[[], None] | None = None
        self._watched = {self.line.fd}
        self._lanes: set[CallingLane] = set()
        self._batches: dict[LaneEnd, tuple[Writer, bytearray, list[Any]]] = {}
        self._is_flush_due = False
        # For the driver: each transaction's command, target and call.
        self._queue: deque[tuple[int, int, Call]] = deque()
        # While there are any, later ones must not take a lane.
        self._oneways_for_driver: deque[Call] = deque()
        # Those in the queue that may yet get a lane, rather than wait behind the rest.
        self._laneless: set[Call] = set()
        self._was_knocked = False
        event_loop.watch(self.line.fd, partial(self._guarded, self._on_line), self.close)

    def start(self, target: Handle, code: int, data: Parcel, flags: int, deadline: float) -> Call:
        call, lane = Call(target, code, data, flags, deadline), None
        if target.peer_id and not (flags and self._has_oneways_for_driver()):
            lane = self.routes.choose(target, code, data, flags, 0)
        try:
            if lane is None or not self._start_on_lane(lane, call, target):
                self._flush(only_if=flags)
                if lane is None and target.peer_id and not flags:
                    self._laneless.add(call)
                self.call_through_driver(call, target)
        except BaseException as error:
            self._break_down(error)
            raise
        return call

    def give_up(self, call: Call) -> None:
        """Its task has stopped waiting, which its service may want to know."""
        call.give_up()
        if call.ended or call.flags & TF_ONE_WAY or self.is_closed:
            return
        if call.lane is None:
            self.line.add_own(COMMAND_WITH_PTR_COOKIE.pack(BC_GIVE_UP, 0, call.tag))
        else:
            self.line.add_own(call.lane.note_given_up(call.tag))
        self._guarded(self._write_soon)

    def call_through_driver(self, call: Call, target: Handle) -> None:
        if call.flags & TF_ONE_WAY:
            self._oneways_for_driver.append(call)
        self._hand_over(BC_DETACHED_TRANSACTION, target.number, call, new_tag())

    def reply_through_driver(self, reply: Call, lane_id: int) -> None:
        self._hand_over(BC_DEFERRED_REPLY, lane_id, reply, reply.tag)

    def write(self, lane: LaneEnd, message: bytes, item: object, writer: Writer, now: bool) -> None:
        """Send a message with the others for that lane: `now`, or by the end of this turn."""
        batch = self._batches.get(lane)
        if batch is None and now:
            writer(self, lane, message, [item])
            return
        if batch is None or len(batch[1]) + len(message) > _MAX_DATAGRAM:
            self._flush_lane(lane)
            batch = self._batches[lane] = writer, bytearray(), []
        _, datagram, items = batch
        datagram += message
        items.append(item)
        if now or len(items) == _FULL_BATCH:
            self._flush_lane(lane)
        elif not self._is_flush_due:
            self._is_flush_due = True
            self.call_after_turn(self._after_turn)

    def call_after_turn(self, action: Callable[..., None], *arguments: object) -> None:
        self.event_loop.call_after_turn(partial(self._guarded, action, *arguments))

    def add_reader(self, fd: int, on_readable: Callable[..., None], *arguments: object) -> None:
        self._watched.add(fd)
        self.event_loop.watch(fd, partial(self._guarded, on_readable, *arguments))

    def remove_reader(self, fd: int) -> None:
        if fd in self._watched:
            self._watched.remove(fd)
            self.event_loop.stop_watching(fd)

    def on_grant(self, lane: CallingLane) -> None:
        if (peer := self.routes.adopt(lane)) is not None and not self.is_closed:
            self._lanes.add(lane)
            # We then read its end, like any other's.
            shut = weakref.ref(peer, lambda _: lane.shut())
            self.add_reader(lane.fd, self._on_lane_readable, lane, shut)

    def close(self, error: BaseException | None = None) -> None:
        """The loop has ended, or cannot go on with this line."""
        if self.is_closed:
            return
        self.is_closed = True
        session = self.session
        if session.link.pid != os.getpid():
            return  # A forked child shares the loop's epoll set with its parent.
        if self.on_close is not None:
            self.on_close()
        if not session.ended:
            with suppress(BinderError):
                self._send_the_rest(monotonic() + _CLOSING_SECONDS)
        reason = f"the call failed: its event loop {'was interrupted' if error else 'has ended'}"
        self.calls.fail_all(
            session.dead_error
            if session.ended
            else lambda: BinderError(StatusCode.FAILED_TRANSACTION, reason)
        )
        for fd in list(self._watched):
            self.remove_reader(fd)
        for lane in self._lanes:
            lane.close()
        self.routes.clear()
        for held in self._lanes, self._batches, self._queue, self._laneless:
            held.clear()
        self.line.disconnect()

    def _start_on_lane(self, lane: CallingLane, call: Call, target: Handle) -> bool:
        code, data, flags, tag = call.code, call.data, call.flags, 0
        if not flags:
            if not (tag := lane.note_call(target.number, code)):
                return False
            self.calls.add(call, tag, lane)
        marked = flags | target.mark
        if is_plain(data):
            head, name, ticket = data._head, target.name, target.ticket
            time = monotonic() if flags else call.deadline
            message = _pack_message(len(head), 0, code, marked, 0, name, ticket, tag, 0, time)
            # With no other call to wait for, waiting for the turn's end would only add to its time.
            is_alone = not flags and lane.calls_out == 1
            self.write(lane, message + head, call, Loop._write_calls, is_alone)
            return True
        self._flush_lane(lane)
        if (flags and self._has_oneways_for_driver()) or lane.send(
            data, (code, marked, target.name, target.ticket, tag, 0), 0, call.deadline
        ):
            self.calls.take(tag, lane)
            if lane.is_shut():
                self.routes.lose(lane)
            return False
        call.accept()
        return True

    def _write_calls(self, lane: CallingLane, datagram: bytes, calls: list[Call]) -> None:
        oneways = sum(map(_FLAGS, calls))
        result = _lane_send(lane.native, datagram, len(datagram), len(calls), oneways, _NULL, 0, 0)
        if result == REFUSED:
            self.routes.lose(lane)
        for call in calls if result or oneways else ():
            if not result:
                call.accept()
            elif call.target is not None:
                self.calls.take(call.tag, lane)
                self.call_through_driver(call, call.target)

    def _has_oneways_for_driver(self) -> bool:
        waiting = self._oneways_for_driver
        while waiting and waiting[0].ended:
            waiting.popleft()
        return bool(waiting)

    def _flush_lane(self, lane: LaneEnd) -> None:
        if lane in self._batches:
            writer, datagram, items = self._batches.pop(lane)
            writer(self, lane, bytes(datagram), items)

    def _flush(self, only_if: object = True) -> None:
        while only_if and self._batches:
            self._flush_lane(next(iter(self._batches)))

    def _hand_over(self, command: int, target: int, call: Call, tag: int) -> None:
        self.calls.add(call, tag)
        self._queue.append((command, target, call))
        self._write_soon()

    def _write_soon(self) -> None:
        if self.line.is_waiting:
            self.line.cancel()
        else:
            self._write()

    def _write(self) -> None:
        """Begin the line's next exchange, if there is a reason for one."""
        line = self.line
        while not (line.is_waiting or self.is_closed):
            if line.at < line.end:
                self.execute(*line.next_command(), None)
                continue
            if line.urgent and not line.is_own:
                self.session.post_from(line)
            # A read that waits would keep those proxies, and hold up the queue.
            read = LOOK if len(self._queue) > 1 or line.kept or not self.calls.at_driver else WAIT
            if self._queue:
                self._send_next(read, AT_ONCE)
            elif self.calls.at_driver or line.is_own or self._was_knocked:
                line.talk(read, AT_ONCE)
            else:
                self.session.post_from(line, at_once=False)
                break
            self._was_knocked = False
        self._has_oneways_for_driver()

    def _send_next(self, read: int, deadline: float) -> None:
        command, target, call = self._queue.popleft()
        # A request for a lane needs a call to go with, as the grant comes only with its reply.
        may_move = call in self._laneless and not (self.is_closed or self.line.is_own)
        self._laneless.discard(call)
        if call.given_up:
            self.calls.forget(call)
            call.end(None)
        elif not (may_move and self._move_to_lane(call)):
            flags = call.flags | (TF_ACCEPT_FDS | call.target.mark if call.target else 0)
            self.line.send(
                command,
                target,
                call.tag,
                call.code,
                flags,
                call.data,
                read,
                deadline,
                call.deadline,
            )

    def _move_to_lane(self, call: Call) -> bool:
        target, tag = call.target, call.tag
        assert target is not None
        lane = self.routes.choose(target, call.code, call.data, 0, 0)
        if lane is None or not lane.is_open():
            return False
        self.calls.forget(call)
        if not self._start_on_lane(lane, call, target):
            self.calls.add(call, tag)
            return False
        return True

    def _send_the_rest(self, deadline: float) -> None:
        """Replies must go, and the driver must have our counts of the objects that we have sent."""
        self._flush()
        line = self.line
        line.interrupt(deadline)
        while line.at < line.end or self._queue:
            if line.at < line.end:
                self.execute(*line.next_command(), None)
            else:
                self._send_next(LOOK, deadline)
        if self.calls.at_driver or line.out:
            recover(self, 0, False, lambda _: None, deadline)

    def _guarded(self, action: Callable[..., None], *arguments: object) -> None:
        try:
            action(*arguments)
        except BaseException as error:
            self._break_down(error)
            if not isinstance(error, Exception):
                raise

    def _after_turn(self) -> None:
        self._is_flush_due = False
        self._flush()

    def _break_down(self, error: BaseException) -> None:
        if isinstance(error, Exception) and not self.session.ended:
            log_exception("an event loop's line to the driver failed")
        self.close(error)

    def _on_line(self) -> None:
        if not self.line.is_waiting:
            self._was_knocked = True
        elif not self.line.resume():
            return
        self._write()

    def _on_lane_readable(self, lane: CallingLane, _kept: object) -> None:
        result = _lane_receive(lane.native, self.inbox.native)
        if not result:
            self.take_replies(lane)
        elif result != -EAGAIN:
            self._flush_lane(lane)
            self.remove_reader(lane.fd)
            self._lanes.discard(lane)
            self.on_lane_end(lane)
            lane.close()
            if self.line.is_waiting:
                self.line.cancel()
            self._write()
