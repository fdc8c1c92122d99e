"""Calls that are answered after their handlers return, and those that a loop reads itself."""

from __future__ import annotations

from contextlib import suppress
from contextvars import Context
from functools import lru_cache, partial
from typing import Any

from libbinder._base import chores
from libbinder._base.context import context_for
from libbinder._base.errors import BinderError, DeadObjectError, ExplainedError, StatusCode
from libbinder._base.protocol import TF_ONE_WAY
from libbinder._core.awaiting import loop_for
from libbinder._core.intake import LOOP
from libbinder._core.loop import Loop
from libbinder._core.serving import (
    NOT_ASYNC,
    Answer,
    DriverCall,
    Incoming,
    LaneCall,
    status_reply,
)
from libbinder._native import ffi, lib
from libbinder._parcel import Parcel
from libbinder._transport.lane import Inbox, ServedLane

_take, _lane_send, _NOTHING, _NULL = lib.worker_take, lib.lane_send, lib.INTAKE_NOTHING, ffi.NULL


def defer(call: Incoming) -> None:
    """In its handler: leave the call to be answered later, by `answer` or a LoopServer."""
    # In a context of its own, as the handler's deadline may have passed.
    call.defer(lambda commands: Context().run(call.session.host.command, commands))


def answer(call: Incoming, reply: Parcel | int | ExplainedError) -> None:
    """End a deferred call, with a parcel or a status, from any thread. It never blocks."""
    if (outcome := _still_to_send(call, reply)) is None:
        return
    if type(call) is LaneCall and call.send(*outcome):
        call.finish()
    else:
        chores.soon(partial(_send_from_a_thread, call, outcome))


def _still_to_send(call: Incoming, reply: Parcel | int | ExplainedError) -> Answer | None:
    """None if the call needed no message, and has ended."""
    if call.flags & TF_ONE_WAY:
        call.finish()
        return None
    outcome = (0, reply) if isinstance(reply, Parcel) else status_reply(reply)
    if outcome[1]._objects:
        try:
            call.session.handles.check_sendable(outcome[1])
        except BinderError:
            outcome = status_reply(StatusCode.FAILED_TRANSACTION)
    if type(call) is DriverCall and call.session.link.is_device:
        call.answer_held_thread(outcome)
        return None
    return outcome


class LoopServer:
    """Use it on the serving loop's thread alone."""

    def __init__(self, context: Context) -> None:
        """The handlers of the calls that it reads run in copies of `context`."""
        self._context_for = lru_cache(lambda caller: context.run(context_for, caller))
        self._loop: Loop | None = None
        self._inbox = Inbox()
        self._worker: Any = None
        self._fd = -1
        self._spin = ffi.new("struct spin *")
        self._is_stopped = False
        # Of the calls that it has read itself.
        self._unanswered = 0

    def answer(self, call: Incoming, reply: Parcel | int) -> None:
        """End a deferred call, with a parcel or a status. It never blocks."""
        session = call.session
        if (answer := _still_to_send(call, reply)) is None:
            return
        if type(call) is LaneCall:
            self._unanswered -= call.on_loop
        loop = self._loop
        try:
            if loop is None or loop.session is not session or loop.is_closed:
                loop = self._attach(loop_for(session))
            self._send(loop, call, *answer)
        except BinderError:
            if not session.ended:  # The loop is short of descriptors, which a thread can wait out.
                chores.soon(partial(_send_from_a_thread, call, answer))

    def stop(self) -> None:
        """What is left in its lanes goes to the pool."""
        self._is_stopped = True
        self._detach()

    def _attach(self, loop: Loop) -> Loop:
        self._detach()
        self._loop, session = loop, loop.session
        if session.link.has_lanes and not self._is_stopped:
            self._fd = session.intake.open(LOOP)
            if self._fd >= 0:
                self._worker = session.intake.new_worker(self._inbox, LOOP)
                loop.add_reader(self._fd, self._serve_lanes, loop)
                loop.on_close = self._detach
        return loop

    def _detach(self) -> None:
        fd, self._fd = self._fd, -1
        if fd >= 0 and self._loop is not None:
            self._loop.remove_reader(fd)
            lib.intake_close_loop(self._loop.session.intake.native)

    def _serve_lanes(self, loop: Loop) -> None:
        session, worker, inbox = loop.session, self._worker, self._inbox
        event = _take(worker, True)
        lib.spin_done(self._spin)
        while event != _NOTHING:
            if event < 0:
                session.intake.remove(inbox.native.lane)
            elif not (call := LaneCall(session, inbox, on_loop=True)).problem:
                answer = call.run(self._context_for(call.caller).copy())
                if call.deferred:
                    self._unanswered += 1
                else:
                    self._send(loop, call, *answer)
            elif call.problem == NOT_ASYNC:
                lib.worker_divert(worker)
            else:
                call.refuse(call.problem)
                call.finish()
            event = _take(worker, False)

    def _linger(self, loop: Loop) -> None:
        """If calls have come back to back, expect the next for a moment, as a thread does."""
        is_idle = self._fd >= 0 and not self._unanswered
        if is_idle and lib.spin_for(self._spin, self._fd, lib.SPIN_DIRECT) > 0:
            self._serve_lanes(loop)

    def _send(self, loop: Loop, call: Incoming, flags: int, reply: Parcel) -> None:
        if type(call) is not LaneCall:
            _through_driver(loop, call, flags, reply)
        elif not (message := call.message_for(flags, reply)):
            if call.send(flags, reply):
                call.finish()
            else:
                _through_driver(loop, call, flags, reply)
        else:
            is_last = not self._unanswered
            loop.write(call.lane, message, (call, flags, reply), _write_replies, is_last)
            if is_last and call.on_loop:
                loop.call_after_turn(self._linger, loop)


def _write_replies(
    loop: Loop, lane: ServedLane, datagram: bytes, answers: list[tuple[LaneCall, int, Parcel]]
) -> None:
    if _lane_send(lane.native, datagram, len(datagram), 0, 0, _NULL, 0, 0):
        for answer in answers:
            _through_driver(loop, *answer)
    else:
        weight = sum([answer[0].weight for answer in answers])
        lib.intake_finish(loop.session.intake.native, lane.fd, weight, False)


def _through_driver(loop: Loop, call: Incoming, flags: int, reply: Parcel) -> None:
    lane_id, sending = call.reply_for_driver(flags, reply)
    sending.on_end = call.finish
    loop.reply_through_driver(sending, lane_id)


def _send_from_a_thread(call: Incoming, answer: Answer) -> None:
    with suppress(DeadObjectError):
        if not call.session.ended:
            call.session.host.reply_from_this_thread(call, *answer)
            call.finish()
