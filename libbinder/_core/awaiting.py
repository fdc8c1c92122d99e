"""Calls and deaths for code on an event loop, trio's or asyncio's."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import cache, partial
from time import monotonic
from typing import TYPE_CHECKING, Any

from libbinder._base.context import deadline, timeout
from libbinder._base.errors import BinderError, CallTimeoutError, DeadObjectError
from libbinder._base.protocol import TF_ONE_WAY
from libbinder._core.call import Call
from libbinder._core.event_loops import running_loop, running_loop_key
from libbinder._core.loop import Loop
from libbinder._core.process import ensure_thread_pool
from libbinder._core.proxy import BpBinder, origin_of, prepare_oneway
from libbinder._core.session import Session
from libbinder._parcel import IBinder, Parcel

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

_MOST_CALLING_THREADS = 32
# A loop asks binderd for its line, and waits this long before it lets other tasks run.
_OPENING_SECONDS = 0.01

# By the id of the event loop, which keeps its Loop alive.
_loops: dict[int, weakref.ref[Loop]] = {}


def loop_for(session: Session) -> Loop:
    """The running event loop's line to the driver. The first use waits for binderd to give it."""
    loop = _existing_loop(session)
    if loop is None:
        key = id(running_loop_key())
        loop = Loop(session, running_loop())
        _loops[key] = weakref.ref(loop, partial(_loops.pop, key))
    return loop


def _existing_loop(session: Session) -> Loop | None:
    known = _loops.get(id(running_loop_key()))
    loop = None if known is None else known()
    return loop if loop is not None and loop.session is session and not loop.is_closed else None


async def transact_async(binder: IBinder, code: int, data: Parcel, flags: int = 0) -> Parcel | None:
    end = deadline.get()
    if end is not None and end <= monotonic():
        raise CallTimeoutError("the deadline had passed before the call was made")
    if type(binder) is not BpBinder:
        return await _on_a_thread(binder, code, data, flags)
    session, target = origin_of(binder)
    if target.dead or session.ended:
        raise session.dead_error()
    if session.link.is_device:
        return await _on_a_thread(binder, code, data, flags)
    if data._objects:
        session.handles.check_sendable(data)
    if flags and target.is_stand_in:
        prepare_oneway(binder, code, data, flags)
    loop = _existing_loop(session) or await _open_loop(session, end)
    call = loop.start(target, code, data, flags, end or 0.0)
    try:
        await (loop.event_loop.sleep(0) if call.ended else loop.event_loop.wait(call, end))
    except BaseException:
        loop.give_up(call)
        raise
    return call.result()


async def _open_loop(session: Session, end: float | None) -> Loop:
    while True:
        try:
            with timeout(_OPENING_SECONDS):
                return loop_for(session)
        except CallTimeoutError:
            if end is not None and end <= monotonic():
                raise
        await running_loop().sleep(_OPENING_SECONDS)


async def _from_a_thread(start: Callable[[Callable[..., Any]], object]) -> Parcel | None:
    """Call `start(give)`, and wait until some thread gives the outcome."""
    loop, call = running_loop(), Call(None, 0, Parcel(), 0)
    start(lambda outcome=None: loop.call_from_thread(partial(call.end, outcome)))
    try:
        await loop.wait(call, deadline.get())
    except BaseException:
        call.give_up()
        raise
    return call.result()


async def _on_a_thread(binder: IBinder, code: int, data: Parcel, flags: int) -> Parcel | None:
    """On the kernel's driver, only a waiting thread can be given a reply."""

    def call(give: Callable[..., None]) -> None:
        try:
            give(binder._transact(code, data, flags))
        except Exception as error:
            give(error)

    # Oneway calls share one thread, to keep their order.
    threads = _calling_threads(os.getpid(), 1 if flags & TF_ONE_WAY else _MOST_CALLING_THREADS)
    jobs = []
    try:
        return await _from_a_thread(
            lambda give: jobs.append(threads.submit(copy_context().run, call, give))
        )
    finally:
        for job in jobs:
            job.cancel()


@cache
def _calling_threads(pid: int, most: int) -> ThreadPoolExecutor:
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(most, "Binder_call")


async def wait_for_death(binder: IBinder) -> None:
    recipients: list[Callable[[IBinder], object]] = []

    def link(give: Callable[..., None]) -> None:
        recipients.append(lambda _: give())
        binder.link_to_death(recipients[0])
        ensure_thread_pool()

    try:
        with suppress(DeadObjectError):
            await _from_a_thread(link)
    finally:
        with suppress(BinderError):
            binder.unlink_to_death(recipients[0])
