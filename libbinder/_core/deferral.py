"""Calls that an event loop serves: reading them from its own lanes, and answering them later."""

from __future__ import annotations

from functools import partial
from typing import Any

from libbinder._base import chores
from libbinder._base.errors import BinderError, StatusCode
from libbinder._base.protocol import TF_ONE_WAY
from libbinder._core.awaiting import loop_for
from libbinder._core.intake import LOOP
from libbinder._core.loop import Batch, Loop
from libbinder._core.process import current_bus
from libbinder._core.serving import Answer, DriverCall, Incoming, LaneCall, running, status_reply
from libbinder._native import lib
from libbinder._parcel import Parcel
from libbinder._transport.lane import ON_LOOP, Inbox, ServedLane, is_plain

_take = lib.worker_take


def call_being_served(reply: Parcel) -> Incoming | None:
    """In a handler: the call whose `reply` this is, unless that came from this process."""
    call = running.call
    return call if call is not None and call.reply is reply else None


def defer(call: Incoming) -> None:
    """In its handler: leave the call to be answered later, by a LoopServer."""
    call.defer(_command)


def _command(commands: bytes) -> None:
    current_bus().threads.current().command(commands)


class LoopServer:
    """Use it on the serving loop's thread alone."""

    def __init__(self) -> None:
        self._loop: Loop | None = None
        self._inbox = Inbox()
        self._worker: Any = None
        self._fd = -1
        self._is_stopped = False
        # Of the calls that it has read itself.
        self._unanswered = 0

    def answer(self, call: Incoming, reply: Parcel | int) -> None:
        """End a deferred call, with a parcel or a status. It never blocks."""
        session = call.session
        if call.flags & TF_ONE_WAY:
            call.finish()
            return
        answer = status_reply(reply) if isinstance(reply, int) else (0, reply)
        if answer[1]._objects:
            try:
                session.handles.check_sendable(answer[1])
            except BinderError:
                answer = status_reply(StatusCode.FAILED_TRANSACTION)
        if isinstance(call, LaneCall):
            self._unanswered -= call.on_loop
        elif session.link.is_device and isinstance(call, DriverCall):
            call.answer_held_thread(answer)
            return
        loop = self._loop
        try:
            if loop is None or loop.session is not session or loop.is_closed:
                loop = self._attach(loop_for(session))
            self._send(loop, call, answer)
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
                loop.add_reader(self._fd, partial(self._serve_lanes, loop))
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
        while event != lib.INTAKE_NOTHING:
            if event > 0:
                self._serve(loop, LaneCall(session, inbox))
            else:
                session.intake.remove(inbox.native.lane)
            event = _take(worker, False)

    def _serve(self, loop: Loop, call: LaneCall) -> None:
        if not call.is_async():
            lib.worker_divert(self._worker)
        elif call.read(self._inbox):
            call.on_loop, call.reply_flags = True, ON_LOOP
            answer = call.run()
            if call.deferred:
                self._unanswered += 1
            else:
                self._send(loop, call, answer)
        else:
            call.finish()

    def _send(self, loop: Loop, call: Incoming, answer: Answer) -> None:
        flags, reply = answer
        if not isinstance(call, LaneCall):
            _through_driver(loop, call, answer)
        elif is_plain(reply):
            batch = loop.batch_for(call.lane, call.message_for(flags, reply), _Replies)
            assert isinstance(batch, _Replies)
            batch.answers.append((call, answer))
            if self._unanswered:
                loop.flush_after_turn()
            else:
                loop.flush(call.lane)
        elif call.send(flags, reply):
            call.finish()
        else:
            _through_driver(loop, call, answer)


class _Replies(Batch):
    def __init__(self, loop: Loop, lane: ServedLane) -> None:
        super().__init__()
        self._loop, self._lane = loop, lane
        self.answers: list[tuple[LaneCall, Answer]] = []

    def write(self) -> None:
        loop, lane = self._loop, self._lane
        if lib.lane_send(lane.native, b"".join(self.messages), self.size, 0, 0, (), 0, 0):
            for call, answer in self.answers:
                _through_driver(loop, call, answer)
        else:
            weight = sum([call.weight for call, _ in self.answers])
            lib.intake_finish(loop.session.intake.native, lane.fd, weight, False)


def _through_driver(loop: Loop, call: Incoming, answer: Answer) -> None:
    lane_id, reply = call.reply_for_driver(*answer)
    reply.on_end = call.finish
    loop.reply_through_driver(reply, lane_id)


def _send_from_a_thread(call: Incoming, answer: Answer) -> None:
    bus = current_bus()
    if bus.session is call.session:
        thread = bus.threads.current_when_possible()
        thread.exchange(thread.reply_through_driver, call, *answer)
        call.finish()
