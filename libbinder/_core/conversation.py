"""What a thread and an event loop have in common: acting on what the driver or a lane has said.

Neither waits here. thread.py and loop.py do that, each in its own way.
"""

from __future__ import annotations

from collections.abc import Callable
from errno import EPROTO
from typing import Any

from libbinder._base import protocol as p
from libbinder._base.errors import BinderError, StatusCode
from libbinder._base.log import log_warning
from libbinder._core.call import Call, TaggedCalls
from libbinder._core.handles import all_remote
from libbinder._core.receiving import receive
from libbinder._core.routes import Routes
from libbinder._core.session import Session
from libbinder._parcel import Parcel
from libbinder._transport import failures
from libbinder._transport.lane import (
    FAILURE,
    MESSAGE,
    ON_LOOP,
    CallingLane,
    Inbox,
    Unreadable,
    lane_from,
    new_tag,
)
from libbinder._transport.line import Line
from libbinder._transport.overflow import UnreadableParcel

_ACCEPTED = (p.BR_TRANSACTION_COMPLETE, p.BR_ONEWAY_SPAM_SUSPECT, p.BR_TRANSACTION_PENDING_FROZEN)
_FAILED = (p.BR_DEAD_REPLY, p.BR_FAILED_REPLY, p.BR_FROZEN_REPLY)
_NO_INBOX: Any = None
_CLEARED = (p.BR_CLEAR_DEATH_NOTIFICATION_DONE, p.BR_CLEAR_FREEZE_NOTIFICATION_DONE)
_IGNORED = (p.BR_NOOP, p.BR_DECREFS, *_CLEARED)


class Conversation:
    def __init__(self, session: Session, blocks: bool) -> None:
        self.session = session
        self.line: Line = session.open_line(blocks)
        self.calls = TaggedCalls()
        self.routes = Routes(self.line, 0 if blocks else p.LANE_AWAITED, session.lanes)
        # Most threads never get a lane, and so no inbox.
        self.inbox: Inbox = _NO_INBOX

    def execute(self, command: int, at: int, call: Call | None) -> None:
        """Carry out any command but BR_TRANSACTION. `call` is on top of the driver's stack."""
        line, session = self.line, self.session
        if command in _IGNORED:
            return
        if command in _ACCEPTED:
            _accept(call, command)
        elif command == p.BR_REPLY:
            self._on_reply(call, at)
        elif command in _FAILED:
            if call is not None:
                on_device = session.link.is_device
                call.fail(
                    failures.explain(line, on_device, command, call.data, call.flags, call.accepted)
                )
        elif command in (p.BR_INCREFS, p.BR_ACQUIRE):
            self._on_count(command, at)
        elif command == p.BR_RELEASE:
            (name,), line.undone = p.POINTER.unpack_from(line.input, at), None
            session.intake.after_oneways(name, session.exports.release)
        elif command == p.BR_DETACHED_REPLY:
            self._on_reply(self.calls.take(p.PTR_COOKIE.unpack_from(line.input, at)[1]), at)
        elif command == p.BR_DETACHED_DONE:
            tag, word = p.PTR_COOKIE.unpack_from(line.input, at)
            _accept(self.calls.take(tag), word)
        elif command == p.BR_DETACHED_FAILURE:
            if failed := self.calls.take(*p.POINTER.unpack_from(line.input, at)):
                record = line.input[at + p.POINTER.size : at + p.POINTER.size + p.FAILURE.size]
                failed.fail(failures.from_record(record))
        elif command == p.BR_DEAD_BINDER:
            (cookie,) = p.POINTER.unpack_from(line.input, at)
            done = p.COMMAND_WITH_POINTER.pack(p.BC_DEAD_BINDER_DONE, cookie)
            line.out, line.undone = line.out + done, None
            if (handle := session.handle_with_cookie(cookie)) is not None:
                self.run_callbacks(handle.mourn)
        elif command == p.BR_LANE:
            self._on_lane(receive(session, line, at))
        elif command == p.BR_GIVEN_UP:
            session.on_given_up(*p.POINTER.unpack_from(line.input, at))
        elif command == p.BR_SPAWN_LOOPER:
            line.undone = None
            session.host.grow_pool()
        elif command != p.BR_SUMMONED:
            line.undone = None
            name = p.command_name(command)
            raise BinderError(StatusCode.UNKNOWN_ERROR, f"the driver sent an unexpected {name}")

    def take_replies(self, lane: CallingLane) -> None:
        """End the calls that the datagram in the inbox answers."""
        inbox, take = self.inbox, self.calls.take
        memory, at, end = inbox.bytes, 0, inbox.native.size
        while at < end:
            call = None
            try:
                if end - at < MESSAGE.size:
                    raise Unreadable(EPROTO)
                size, _, code, flags, files, _, _, tag, _, _ = MESSAGE.unpack_from(memory, at)
                if (call := take(tag, lane)) is None or (target := call.target) is None:
                    raise Unreadable(EPROTO)
                if flags & ~ON_LOOP or files or at + MESSAGE.size + size > end:
                    reply, at = lane.read(inbox, at)
                else:
                    start, at = at + MESSAGE.size, at + MESSAGE.size + size
                    reply = Parcel(memory[start:at])
            except Unreadable as error:
                if call is not None:
                    call.fail(error.as_error(self.session.link.pid))
                if error.errno == EPROTO:
                    lane.shut()
                return
            if (call.code in target.loop_codes) != bool(flags & ON_LOOP):
                target.note_async(call.code, bool(flags & ON_LOOP))
            if flags & FAILURE:
                call.fail(Unreadable(code).as_error(lane.peer_pid))
            else:
                call.answer(reply, flags)

    def on_lane_end(self, lane: CallingLane) -> None:
        """Its calls are dead, but for those whose replies binderd has. So hear binderd out."""
        self.routes.lose(lane)
        mark = Call(None, 0, Parcel(), 0)
        mark.on_end = lambda: self.calls.fail_all(self.session.dead_error, lane)
        self.calls.add(mark, new_tag())
        self.line.add_own(p.COMMAND_WITH_POINTER.pack(p.BC_MARK, mark.tag))

    def run_callbacks(self, tell: Callable[[], None]) -> None:
        tell()

    def on_grant(self, lane: CallingLane) -> None:
        self.routes.adopt(lane)

    def _on_count(self, command: int, at: int) -> None:
        line, done = self.line, b""
        name, cookie = p.PTR_COOKIE.unpack_from(line.input, at)
        if not self.session.link.has_lanes:
            word = p.BC_ACQUIRE_DONE if command == p.BR_ACQUIRE else p.BC_INCREFS_DONE
            done, line.urgent = p.COMMAND_WITH_PTR_COOKIE.pack(word, name, cookie), True
        if command == p.BR_ACQUIRE:
            self.session.exports.count(name, +1)
        line.out, line.undone = line.out + done, None

    def _on_reply(self, call: Call | None, at: int) -> None:
        line = self.line
        flags, may_wait = line.input[at + 20], self.session.link.has_lanes and not line.out
        try:
            reply = receive(self.session, line, at)
            # Its buffer holds the new handles meanwhile, and no release can overtake these.
            if line.kept and may_wait and not line.is_own and all_remote(reply):
                self.session.post_from(line, at_once=False)
        except (UnreadableParcel, MemoryError) as error:
            if call is not None:
                call.fail(error.with_traceback(None))
        else:
            if call is not None:
                call.answer(reply, flags)

    def _on_lane(self, parcel: Parcel) -> None:
        session = self.session
        grant, lane = lane_from(parcel)
        if lane is not None:
            session.lanes.add(lane)
        if isinstance(lane, CallingLane):
            self.inbox = self.inbox or Inbox()
            self.on_grant(lane)
        elif lane is not None and session.intake.add(lane):
            if session.intake.is_unwatched():
                session.host.summon_watcher()
        elif grant.flags & p.LANE_SERVED:
            session.intake.drop(grant.id)


def _accept(call: Call | None, word: int) -> None:
    if call is None:
        return
    if word == p.BR_ONEWAY_SPAM_SUSPECT and call.target is not None:
        log_warning(f"our oneway calls are filling the receiver of {call.target.proxy()!r}")
    call.accept()
