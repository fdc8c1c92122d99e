"""A further connection to the bus, through which a bridge acts for one far peer.

The driver takes it for a process of its own. So it has its own handles and pool, and to close it is
to die: every object that it has sent is dead, and all that it held is released.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from time import monotonic

from libbinder._base.context import deadline as current_deadline
from libbinder._base.errors import BinderError, CallTimeoutError, StatusCode
from libbinder._base.protocol import TF_BRIDGED
from libbinder._core.call import Call
from libbinder._core.event_loops import running_loop
from libbinder._core.loop import Loop
from libbinder._core.process import Process
from libbinder._core.proxy import BpBinder, origin_of
from libbinder._parcel import IBinder, Parcel
from libbinder._services.extras import IManagerExtras
from libbinder._services.interfaces import DUMP_FLAG_PRIORITY_DEFAULT, IServiceManager
from libbinder._typed.calls.objects import interface_cast


def next_pause(started: float) -> float:
    """How long a thread that has waited since then may sleep, before it asks if that is in vain."""
    return min(max((monotonic() - started) / 8, 0.02), 0.25)


def is_stand_in(binder: IBinder) -> bool:
    return isinstance(binder, BpBinder) and origin_of(binder)[1].is_stand_in


class Relay:
    """Every call that it makes is marked as bridged, but for those to handle 0."""

    def __init__(self, most_threads: int, on_loss: Callable[[], object]) -> None:
        """Make it on an event loop. `on_loss` is called on any thread, if binderd goes away."""
        self._process = process = Process(on_loss=on_loss)
        process.pool_settings.max_threads = most_threads
        self._bus = process.bus()
        self._bus.session.handles.mark = TF_BRIDGED
        self._offers = itertools.count(1)
        try:
            self._loop = Loop(self._bus.session, running_loop())
            process.start_pool()
        except BaseException:
            process.leave()
            raise

    def manager(self) -> IServiceManager:
        return interface_cast(IServiceManager, self._bus.context_proxy())

    def offer_service(self, name: str, service: IBinder) -> None:
        """Register it as if long ago, so that it replaces only our own earlier offers."""
        extras = interface_cast(IManagerExtras, self._bus.context_proxy())
        try:
            extras.restore(name, service, DUMP_FLAG_PRIORITY_DEFAULT, next(self._offers))
        except BinderError as error:
            if error.status not in (StatusCode.BAD_TYPE, StatusCode.UNKNOWN_TRANSACTION):
                raise
            # It is Android's manager, which keeps no times.
            self.manager().add_service(name, service, False, DUMP_FLAG_PRIORITY_DEFAULT)

    def admits_this_thread(self) -> bool:
        try:
            self._bus.threads.current()
        except BinderError:
            return False
        return True

    def call(
        self,
        target: BpBinder,
        code: int,
        data: Parcel,
        flags: int,
        deadline: float | None,
        is_given_up: Callable[[], bool],
    ) -> Parcel | None:
        """Wait on this thread, which serves what is nested, until another gives the call up."""
        line, started = self._bus.threads.current().line, monotonic()

        def pace() -> float:
            if is_given_up():
                raise CallTimeoutError("the call was given up")
            return monotonic() + next_pause(started)

        outer_pace, line.pace = line.pace, pace
        outer_deadline = current_deadline.set(deadline)
        try:
            return target.transact(code, data, flags)
        finally:
            line.pace = outer_pace
            current_deadline.reset(outer_deadline)

    def start(
        self, target: BpBinder, code: int, data: Parcel, flags: int, deadline: float | None
    ) -> Call:
        """Make a call from the event loop."""
        session, handle = origin_of(target)
        if handle.dead or session.ended:
            raise session.dead_error()
        if self._loop.is_closed:
            self._loop = Loop(session, running_loop())
        return self._loop.start(handle, code, data, flags, deadline or 0.0)

    def give_up(self, call: Call, on_end: Callable[[], object]) -> None:
        self._loop.give_up(call)
        if call.ended:
            on_end()
        else:
            call.on_end = on_end

    def close(self) -> None:
        self._process.leave()
        self._loop.close()
