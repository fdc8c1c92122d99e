"""Calls from our bus to the peer's objects.

If a thread waits for a call, so does the pool thread that took it: only from there can a nested
call reach the first. Every other call is deferred, and costs no thread.
"""

from __future__ import annotations

import asyncio
import itertools
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from time import monotonic

from binderbridge._link.frames import Call, Cancel, Cargo, Failure, ProtocolError, Reply
from binderbridge._link.freight import LOST_REPLY, OBJECT_WEIGHT, Freight, Load, weight_of
from binderbridge._link.objects import FarObject
from binderbridge._link.wire import Wire
from binderbridge._link.workers import Job
from binderbridge.limits import Budget, Limits
from libbinder import FLAG_CLEAR_BUF, FLAG_ONEWAY, IBinder, Parcel, StatusCode
from libbinder._internal.relaying import Cause, ExplainedError, Request, next_pause

Outcome = Parcel | ExplainedError

CARRIED_FLAGS = FLAG_ONEWAY | FLAG_CLEAR_BUF
# A oneway call cannot be refused, as its sender has gone on. So it stays on its sender's bus while
# this much weight, for the link or for its object, has yet to be taken by the other bus.
ONEWAY_WINDOW, OBJECTS_WINDOW = 16 << 20, 256 << 10
_RETRY_SECONDS = 0.05

# The peer's call that this thread is making on our bus, if any.
acting_for: ContextVar[int] = ContextVar("bridge_call", default=0)


def oneway_weight(cargo: Cargo) -> int:
    """Large contents wait with their sender, and so close only their own object's window."""
    return min(weight_of(cargo), OBJECTS_WINDOW + OBJECT_WEIGHT * len(cargo.entries))


@dataclass(slots=True, eq=False)
class _Pending:
    target: FarObject
    request: Request
    load: Load | None
    parent: int = 0
    # The waiting thread's, if there is one. It gets nested calls, and then the outcome.
    mailbox: SimpleQueue[Job | Outcome] | None = None
    is_awaited: bool = True
    id: int = 0
    # In the oneway windows.
    weight: int = 0


class Outgoing:
    def __init__(self, wire: Wire, freight: Freight, limits: Limits) -> None:
        self._wire, self._freight = wire, freight
        self._ids = itertools.count(1)
        self._pending: dict[int, _Pending] = {}
        self._calls = Budget("calls", limits.calls)
        self._most_waiting = limits.threads
        self._waiting: set[_Pending] = set()
        self._oneways_out, self._has_had_oneways = 0, False
        # At most one for each object, since its next waits on the bus.
        self._held: list[_Pending] = []
        self._retry: asyncio.Handle | None = None

    def forward(self, target: FarObject, request: Request) -> Parcel | None:
        """On the thread that has taken the call."""
        if target.is_dead:
            raise _dead()
        if request.flags & FLAG_ONEWAY:
            request.defer()
            self._wire.post(self._start_oneway, _Pending(target, request, None))
            return None
        pending = _Pending(target, request, Load(request.data), acting_for.get())
        if pending.parent:
            return self._wait_for(pending)
        try:
            self._waiting.add(pending)
            if request.has_waiting_thread and len(self._waiting) <= self._most_waiting:
                return self._wait_for(pending)
        finally:
            self._waiting.remove(pending)
        request.defer(partial(self._wire.post, self._cancel, pending))
        self._wire.post(self._start, pending)
        return None

    def hand_to_waiter(self, id: int, job: Job) -> bool:
        """Have the thread that waits for that call run `job`, if there still is one."""
        pending = self._pending.get(id)
        if pending is None or pending.mailbox is None or not pending.is_awaited:
            return False
        pending.mailbox.put(job)
        return True

    def on_reply(self, frame: Reply) -> None:
        pending = self._take(frame.id)
        try:
            binders = self._freight.take_objects(frame.cargo)
            try:
                self._freight.received.check(weight := weight_of(frame.cargo))
            except ExplainedError:
                self._freight.skip(frame.cargo)
                raise
            if not pending.is_awaited:
                self._freight.skip(frame.cargo)
            elif frame.cargo.ticket:
                self._freight.received.take(weight)
                self._wire.spawn(self._fetch_reply(pending, frame.cargo, binders))
            else:
                self._end(pending, self._freight.open_inline(frame.cargo, binders))
        except ExplainedError as error:
            self._end(pending, ExplainedError.of(error, LOST_REPLY))

    def on_failure(self, frame: Failure) -> None:
        pending = self._take(frame.id)
        if frame.status == StatusCode.DEAD_OBJECT and pending.target.is_dead:
            self._end(pending, _dead())
        elif pending.weight and frame.status != StatusCode.DEAD_OBJECT:
            self._wire.warn(f"a oneway call was dropped: {frame.reason}")
        else:
            status, details = frame.status or StatusCode.UNKNOWN_ERROR, (frame.size, frame.room)
            cause = Cause.OTHER if frame.cause == Cause.GONE else frame.cause
            self._end(pending, ExplainedError(status, frame.reason, cause, *details))

    def oneways_under_way(self) -> bool:
        """Whether there has been any since this was last asked."""
        had_any, self._has_had_oneways = self._has_had_oneways, False
        return had_any or bool(self._oneways_out or self._held)

    def clear(self) -> None:
        self._pending.clear()
        self._held.clear()

    def _wait_for(self, pending: _Pending) -> Parcel:
        mailbox: SimpleQueue[Job | Outcome] = SimpleQueue()
        pending.mailbox, started = mailbox, monotonic()
        self._wire.post(self._start, pending)
        while True:
            try:
                news = mailbox.get(timeout=next_pause(started))
            except Empty:
                if self._wire.ended.done():
                    raise ExplainedError(StatusCode.DEAD_OBJECT, "the link has ended") from None
                if pending.request.is_given_up():
                    self._wire.post(self._cancel, pending)
                continue
            if isinstance(news, Parcel):
                return news
            if isinstance(news, ExplainedError):
                raise ExplainedError.of(news)  # `news` would form a cycle with this frame.
            news()
            del news

    def _start(self, pending: _Pending) -> None:
        try:
            if pending.is_awaited:
                self._calls.check(1)
                self._send(pending)
                self._calls.take(1)
        except ExplainedError as error:
            self._end(pending, ExplainedError.of(error))

    def _send(self, pending: _Pending) -> None:
        request, load, pending.load = pending.request, pending.load, None
        assert load is not None
        cargo = self._freight.pack(load)
        pending.id = next(self._ids)
        self._pending[pending.id] = pending
        seconds = max(request.deadline - monotonic(), 1e-9) if request.deadline else 0.0
        flags, waits = request.flags & CARRIED_FLAGS, pending.mailbox is not None
        target = pending.target.id
        self._wire.send(
            Call(pending.id, target, request.code, flags, waits, pending.parent, seconds, cargo)
        )
        request.forget_data()

    def _cancel(self, pending: _Pending) -> None:
        if pending.is_awaited and pending.id in self._pending:
            self._wire.send(Cancel(pending.id))
        self._end(pending, ExplainedError(StatusCode.TIMED_OUT, "it was given up", Cause.LATE))

    def _take(self, id: int) -> _Pending:
        if id not in self._pending:
            raise ProtocolError(f"it answered call {id}, which is not waiting")
        pending = self._pending.pop(id)
        if pending.weight:
            self._oneways_out -= pending.weight
            pending.target.oneways_out -= pending.weight
            self._retry_held(0)
        else:
            self._calls.give_back(1)
        return pending

    async def _fetch_reply(self, pending: _Pending, cargo: Cargo, binders: list[IBinder]) -> None:
        try:
            self._end(pending, await self._freight.fetch(cargo, binders))
        except ExplainedError as error:
            self._end(pending, ExplainedError.of(error, LOST_REPLY))
        self._freight.received.give_back(weight_of(cargo))

    def _end(self, pending: _Pending, outcome: Outcome) -> None:
        if not pending.is_awaited:
            return
        pending.is_awaited = False
        if pending.mailbox is None:
            pending.request.answer(outcome)
        else:
            pending.mailbox.put(outcome)

    def _start_oneway(self, pending: _Pending) -> None:
        self._has_had_oneways = True
        try:
            load = pending.load = pending.load or Load(pending.request.data)
            if (
                self._oneways_out >= ONEWAY_WINDOW
                or pending.target.oneways_out >= OBJECTS_WINDOW
                or self._freight.must_wait_for(load)
            ):
                self._held.append(pending)
                self._retry_held(_RETRY_SECONDS)
                return
            self._send(pending)
            pending.weight = oneway_weight(load.outline)
            self._oneways_out += pending.weight
            pending.target.oneways_out += pending.weight
        except ExplainedError as error:
            self._wire.warn(f"a oneway call was dropped: {error}")
        self._end(pending, Parcel())

    def _retry_held(self, seconds: float) -> None:
        if self._held and (self._retry is None or not seconds):
            if self._retry is not None:
                self._retry.cancel()
            loop = asyncio.get_running_loop()
            self._retry = loop.call_later(seconds, self._wire.post, self._start_held)

    def _start_held(self) -> None:
        held, self._held, self._retry = self._held, [], None
        for pending in held:
            self._start_oneway(pending)


def _dead() -> ExplainedError:
    reason = "the object's process, on another machine, has died"
    return ExplainedError(StatusCode.DEAD_OBJECT, reason, Cause.GONE)
