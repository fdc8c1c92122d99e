"""The peer's calls to the objects of our bus. Each is made once, and answered once."""

from __future__ import annotations

import asyncio
import weakref
from collections import deque
from collections.abc import Callable
from contextvars import Context
from dataclasses import dataclass
from functools import partial
from time import monotonic

from binderbridge._link import frames
from binderbridge._link.frames import Cancel, Cargo, Failure, ProtocolError, Reply
from binderbridge._link.freight import LOST_REPLY, Freight, Load, weight_of
from binderbridge._link.objects import Export, Objects
from binderbridge._link.outgoing import (
    CARRIED_FLAGS,
    ONEWAY_WINDOW,
    acting_for,
    oneway_weight,
)
from binderbridge._link.wire import Wire
from binderbridge._link.workers import Job, Worker, Workers
from binderbridge.limits import Budget, Limits
from libbinder import (
    FLAG_ONEWAY,
    PING_TRANSACTION,
    BBinder,
    BinderError,
    CallTimeoutError,
    IBinder,
    Parcel,
    ReceiverFullError,
    StatusCode,
)
from libbinder._internal.relaying import Call, ExplainedError, Relay

# The most weight of one peer's oneway calls that may wait on our bus for one object.
_MOST_QUEUED = 4 << 20
_RETRY_SECONDS = 0.01
_LONGEST_DEADLINE = 1e8


@dataclass(slots=True, eq=False)
class _Errand:
    id: int
    code: int
    flags: int
    waits: bool
    parent: int
    export: Export
    weight: int
    deadline: float | None
    is_cancelled: bool = False
    # If the loop is making it, rather than a thread.
    call: Call | None = None


class Incoming:
    def __init__(
        self,
        wire: Wire,
        relay: Relay,
        objects: Objects,
        freight: Freight,
        limits: Limits,
        hand_to_waiter: Callable[[int, Job], bool],
    ) -> None:
        self._wire, self._relay, self._objects, self._freight = wire, relay, objects, freight
        self._hand_to_waiter = hand_to_waiter
        self._errands: dict[int, _Errand] = {}
        self._calls = Budget("calls", limits.calls)
        self._workers = Workers(limits.threads)
        self._oneways: dict[Export, deque[tuple[_Errand, Cargo, list[IBinder]]]] = {}
        self._oneways_in = self._abandoned = 0

    def on_call(self, frame: frames.Call) -> None:
        id, target, code, flags, waits, parent, seconds, cargo = frame
        if id in self._errands or not id or flags & ~CARRIED_FLAGS:
            raise ProtocolError(f"call {id} is malformed")
        export, weight = self._objects.exported(target), weight_of(cargo)
        deadline = monotonic() + seconds if 0 < seconds < _LONGEST_DEADLINE else None
        errand = _Errand(id, code, flags, waits, parent, export, weight, deadline)
        try:
            binders = self._freight.take_objects(cargo)
        except ExplainedError as error:
            self._answer(errand, error)
            return
        (self._queue_oneway if flags & FLAG_ONEWAY else self._admit)(errand, cargo, binders)

    def on_cancel(self, frame: Cancel) -> None:
        errand = self._errands.get(frame.id)
        if errand is None:
            return
        errand.is_cancelled = True
        if (call := errand.call) is not None:
            # It may lie on our bus for as long as its service is stuck. That must not stop the
            # peer's calls to other objects, so it is counted apart.
            weight = max(errand.weight, self._freight.received.most // self._calls.most)
            self._end(errand, None)
            self._count_abandoned(errand.export, weight)
            ended = partial(self._wire.post, self._count_abandoned, errand.export, -weight)
            self._relay.give_up(call, ended)

    def oneways_under_way(self) -> bool:
        return bool(self._oneways_in)

    def clear(self) -> None:
        self._workers.stop()
        self._errands.clear()
        self._oneways.clear()

    def _count_abandoned(self, export: Export, weight: int) -> None:
        export.abandoned += weight
        self._abandoned += weight

    def _admit(self, errand: _Errand, cargo: Cargo, binders: list[IBinder]) -> None:
        most = self._freight.received.most
        try:
            if errand.export.abandoned > most // 4 or self._abandoned > 2 * most:
                reason = "a bridge holds too many calls that were given up, and are unanswered"
                raise ExplainedError(StatusCode.FAILED_TRANSACTION, reason)
            self._calls.check(1)
            self._freight.received.take(errand.weight)
        except ExplainedError as error:
            self._freight.skip(cargo)
            self._answer(errand, error)
            return
        self._calls.take(1)
        self._errands[errand.id] = errand
        if cargo.ticket:
            self._wire.spawn(self._fetch_and_start(errand, cargo, binders))
            return
        try:
            self._start(errand, self._freight.open_inline(cargo, binders))
        except ExplainedError as error:
            self._end(errand, error)

    async def _fetch_and_start(self, errand: _Errand, cargo: Cargo, binders: list[IBinder]) -> None:
        try:
            self._start(errand, await self._freight.fetch(cargo, binders))
        except ExplainedError as error:
            self._end(errand, error)

    def _start(self, errand: _Errand, data: Parcel) -> None:
        if errand.parent and self._hand_to_waiter(errand.parent, partial(self._call, errand, data)):
            return
        if errand.waits and (worker := self._workers.take()):
            worker.run(partial(self._call, errand, data, worker))
        else:
            self._start_on_loop(errand, data)

    def _call(self, errand: _Errand, data: Parcel, worker: Worker | None = None) -> None:
        """On a thread, which then serves whatever our bus nests in the call."""
        if self._relay.admits_this_thread():
            outcome = Context().run(self._call_as, errand, data)
            self._wire.post(self._after_thread, worker, self._end, errand, outcome)
        else:
            self._wire.post(self._after_thread, worker, self._start_on_loop, errand, data)

    def _call_as(self, errand: _Errand, data: Parcel) -> Parcel | Exception | None:
        if errand.is_cancelled:
            return None
        acting_for.set(errand.id)
        proxy, code, flags = errand.export.proxy, errand.code, errand.flags
        try:
            return self._relay.call(
                proxy, code, data, flags, errand.deadline, lambda: errand.is_cancelled
            )
        except Exception as error:
            return _without_frames(error)

    def _after_thread(
        self, worker: Worker | None, job: Callable[..., None], *arguments: object
    ) -> None:
        if worker is not None:
            self._workers.give_back(worker)
        job(*arguments)

    def _start_on_loop(self, errand: _Errand, data: Parcel) -> None:
        if errand.is_cancelled:
            self._end(errand, None)
            return
        try:
            call = errand.call = self._relay.start(
                errand.export.proxy, errand.code, data, errand.flags, errand.deadline
            )
        except BinderError as error:
            self._end(errand, _without_frames(error))
            return
        call.on_end = partial(self._wire.post, self._on_end, errand)
        if call.ended:
            call.end(None)

    def _on_end(self, errand: _Errand) -> None:
        if errand.call is not None:  # Or else it was cancelled just after its end.
            self._end(errand, _outcome_of(errand.call))

    def _end(self, errand: _Errand, outcome: Parcel | Exception | None) -> None:
        del self._errands[errand.id]
        errand.call = None
        self._calls.give_back(1)
        self._freight.received.give_back(errand.weight)
        is_wanted = outcome is not None and not errand.is_cancelled
        self._answer(errand, outcome if is_wanted else CallTimeoutError("the call was given up"))

    def _answer(self, errand: _Errand, outcome: Parcel | Exception | None) -> None:
        id, proxy = errand.id, errand.export.proxy
        if isinstance(outcome, BinderError):
            if not proxy.is_binder_alive():
                self._objects.mourn(proxy)
            self._fail(id, ExplainedError.of(outcome))
        elif isinstance(outcome, Exception):
            raise outcome
        else:
            try:
                cargo = Cargo() if outcome is None else self._freight.pack(Load(outcome))
            except ExplainedError as error:
                self._fail(id, ExplainedError.of(error, LOST_REPLY))
            else:
                self._wire.send(Reply(id, cargo))

    def _fail(self, id: int, error: ExplainedError) -> None:
        self._wire.send(
            Failure(id, error.status, error.cause, error.size, error.room, error.reason)
        )

    def _queue_oneway(self, errand: _Errand, cargo: Cargo, binders: list[IBinder]) -> None:
        if self._oneways_in >= ONEWAY_WINDOW:
            raise ProtocolError("it has sent more oneway calls than its window holds")
        self._oneways_in += oneway_weight(cargo)
        if errand.export not in self._oneways:
            self._oneways[errand.export] = deque()
            self._wire.spawn(self._deliver_oneways(errand.export))
        cargo = cargo._replace(contents=bytes(cargo.contents))  # Or it would keep its message.
        self._oneways[errand.export].append((errand, cargo, binders))

    async def _deliver_oneways(self, export: Export) -> None:
        """One at a time, so that none overtakes another which has to be tried again."""
        queue = self._oneways[export]
        while queue:
            await self._deliver_oneway(*queue.popleft())
            if export.oneways_queued >= _MOST_QUEUED:
                await self._until_drained(export)
        del self._oneways[export]

    async def _deliver_oneway(self, errand: _Errand, cargo: Cargo, binders: list[IBinder]) -> None:
        received = self._freight.received
        while received.must_wait_for(errand.weight):
            await asyncio.sleep(_RETRY_SECONDS)
        outcome: Parcel | Exception | None
        try:
            received.take(errand.weight)
        except ExplainedError as error:
            self._freight.skip(cargo)
            outcome = _without_frames(error)
        else:
            try:
                data = await self._freight.fetch(cargo, binders)
                outcome = await self._post(errand.export, errand.code, data, errand.flags)
            except ExplainedError as error:
                outcome = _without_frames(error)
            received.give_back(errand.weight)
            errand.export.oneways_queued += errand.weight
        self._oneways_in -= oneway_weight(cargo)
        self._answer(errand, outcome)

    async def _post(
        self, export: Export, code: int, data: Parcel, flags: int
    ) -> Parcel | Exception | None:
        while True:
            try:
                call = self._relay.start(export.proxy, code, data, flags, None)
            except BinderError as error:
                return _without_frames(error)
            if not call.ended:
                call.on_end = (ended := asyncio.Event()).set
                await ended.wait()
            # The driver has not taken such a call, so this does not repeat it.
            if not isinstance(outcome := _outcome_of(call), ReceiverFullError):
                return outcome
            await asyncio.sleep(_RETRY_SECONDS)

    async def _until_drained(self, export: Export) -> None:
        """Nothing says when a oneway call has run, but an object in one is released after that."""
        marker, ping, released = BBinder(), Parcel(), asyncio.Event()
        ping.write_strong_binder(marker)
        weakref.finalize(marker, self._wire.post, released.set).atexit = False
        await self._post(export, PING_TRANSACTION, ping, FLAG_ONEWAY)
        del marker, ping
        await released.wait()
        export.oneways_queued = 0


def _outcome_of(call: Call) -> Parcel | Exception | None:
    try:
        return call.result()
    except Exception as error:
        return _without_frames(error)


def _without_frames(error: Exception) -> Exception:
    """They would keep the call's objects until the next collection of cycles."""
    return error.with_traceback(None) if isinstance(error, BinderError) else error
