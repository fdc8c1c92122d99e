"""A thread of the pool. When it is free it waits at the driver or in the intake, never in both."""

from __future__ import annotations

from _thread import get_native_id
from collections.abc import Callable
from contextvars import Context
from errno import EINTR
from functools import lru_cache
from typing import Any

from libbinder._base.context import context_for
from libbinder._base.protocol import BC_WATCH_LANES, BR_NOOP, BR_SUMMONED, BR_TRANSACTION, UINT32
from libbinder._core.intake import POOL
from libbinder._core.serving import LaneCall
from libbinder._core.thread import Thread
from libbinder._native import ffi, lib
from libbinder._parcel import Parcel
from libbinder._transport.lane import MESSAGE, UNSENT, Inbox
from libbinder._transport.line import LOOK, WAIT, WRITE

_next, _NULL = lib.worker_next, ffi.NULL
_NOTHING_TO_SEND = 0, b""


class Looper:
    def __init__(
        self, thread: Thread, summon: Callable[[], None], on_summoned: Callable[[], None]
    ) -> None:
        """`summon` gets the intake another thread."""
        self.thread = thread
        self._session, self._intake = thread.session, thread.session.intake
        self._summon, self._on_summoned = summon, on_summoned
        self._can_watch = self._session.link.has_lanes and self._intake.open(POOL) >= 0
        self._is_called = False
        self._worker: Any = None
        self._context_for = lru_cache(context_for)
        self.is_at_driver = False

    def run(self, to_intake: bool) -> None:
        """Serve until the session ends."""
        thread, line = self.thread, self.thread.line
        self._is_called = to_intake
        if self._can_watch:
            line.out += UINT32.pack(BC_WATCH_LANES)
            line.flush()
        while True:
            if line.at < line.end:
                self.is_at_driver = False
                command, at = line.next_command()
                if command == BR_TRANSACTION:
                    thread.serve_from_driver(at, None, self._next_read)
                elif command == BR_SUMMONED:
                    self._is_called = True
                    self._on_summoned()
                elif command != BR_NOOP:
                    thread.execute(command, at, None)
            elif self._next_read() == WAIT:
                thread.wait_for_work(None)
            else:
                self._watch_lanes()

    def _next_read(self) -> int:
        # Said first, so that either we see the intake empty or its last thread sees us.
        self.is_at_driver = True
        if self._can_watch and (self._is_called or self._intake.is_unwatched()):
            self.is_at_driver = False
            return WRITE
        return WAIT

    def _watch_lanes(self) -> None:
        self._is_called = False
        if self._worker is None:
            # Not the thread's own inbox, which the handlers' calls need.
            self._inbox, is_main = Inbox(), get_native_id() == self._session.link.pid
            self._worker = self._intake.new_worker(self._inbox, POOL, is_main)
        if self.thread.line.out:
            self.thread.settle(None)
        try:
            is_knock = self._serve_lanes()
        finally:
            lib.worker_leave(self._worker)
        if is_knock:
            self.thread.line.talk(LOOK, None)

    def _serve_lanes(self) -> bool:
        """Returns when there are no lanes, or says that binderd has knocked."""
        inbox, line = self._inbox, self.thread.line
        event = _next(self._worker, False, _NULL, 0)
        while True:
            event = self._serve_calls() if event > 0 else event
            if event == lib.INTAKE_NOTHING:
                return False
            if event in (lib.INTAKE_KNOCK, lib.INTAKE_TURN) and inbox.native.unwatched:
                self._summon()
            if event == lib.INTAKE_KNOCK:
                return True
            if event == lib.INTAKE_OVER:
                self._intake.remove(inbox.native.lane)
            elif event == lib.INTAKE_TURN:
                self._intake.run_parked(MESSAGE.unpack_from(inbox.bytes)[7])
                self.thread.settle(None)
            if line.at < line.end:
                return False
            event = _next(self._worker, False, _NULL, 0)

    def _serve_calls(self) -> int:
        """Serve the call in the inbox and those that follow, until the intake has other news."""
        thread, inbox, worker = self.thread, self._inbox, self._worker
        call = LaneCall(self._session, inbox)
        context = self._context_for(call.caller)
        while True:
            flags, message = self._serve(call, context.copy())
            if thread.line.urgent:
                thread.settle(None)
            event: int = _next(worker, not call.deferred, message, len(message))
            if event == UNSENT:
                thread.reply_through_driver(call, flags, Parcel(message[MESSAGE.size :]))
                event = _next(worker, True, _NULL, 0)
            if event <= 0:
                return event
            if not call.become_next(inbox):
                call = LaneCall(self._session, inbox)
                context = self._context_for(call.caller)

    def _serve(self, call: LaneCall, context: Context) -> tuple[int, bytes]:
        """Gives the reply's flags and its message, unless nothing is left to send."""
        try:
            if call.unwatched:
                self._summon()
            if call.problem:
                call.refuse(call.problem)
                return _NOTHING_TO_SEND
            flags, reply = self.thread.run(call, context, call.lane.id)
            if call.flags or call.deferred:
                return _NOTHING_TO_SEND
            message = call.message_for(flags, reply)
            if not (message or call.send(flags, reply)):
                self.thread.reply_through_driver(call, flags, reply)
            return flags, message
        except BaseException:
            if not call.deferred:
                call.refuse(EINTR)
                call.finish()
            raise
