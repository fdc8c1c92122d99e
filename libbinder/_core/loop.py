"""Calls, replies and deaths for code on an event loop, trio's or asyncio's."""

from __future__ import annotations

import os
import sys
from _thread import get_ident
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import cache
from time import monotonic
from typing import TYPE_CHECKING, Generic, TypeVar

from libbinder._base.context import deadline
from libbinder._base.errors import BinderError, CallTimeoutError, DeadObjectError
from libbinder._core.deferral import PendingReply
from libbinder._core.mailbox import Outcome
from libbinder._core.proxy import BpBinder
from libbinder._objects.binder import FLAG_ONEWAY, IBinder
from libbinder._parcel import Parcel

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

T = TypeVar("T")

_MOST_CALLING_THREADS = 32


def under_trio() -> bool:
    if "trio" not in sys.modules:
        return False
    import trio

    try:
        trio.lowlevel.current_task()
    except RuntimeError:
        return False
    return True


class Loop:
    """The running event loop, as other threads need it."""

    def __init__(self) -> None:
        self._thread = get_ident()
        self._schedule: Callable[[Callable[[], object]], object]
        if under_trio():
            import trio

            self._schedule = trio.lowlevel.current_trio_token().run_sync_soon
        else:
            import asyncio

            self._schedule = asyncio.get_running_loop().call_soon_threadsafe

    def call_soon(self, function: Callable[[], object]) -> None:
        with suppress(RuntimeError):  # The loop has closed, and nobody waits any more.
            self._schedule(function)

    def is_current_thread(self) -> bool:
        return get_ident() == self._thread


class _Promise(Generic[T]):
    """One value, given by any thread and awaited on the loop."""

    def __init__(self) -> None:
        self._loop = Loop()
        self._values: list[T] = []
        self._trio = under_trio()
        module = sys.modules["trio" if self._trio else "asyncio"]
        self._given = module.Event()

    def give(self, value: T) -> None:
        self._values.append(value)
        self._loop.call_soon(self._given.set)

    async def take(self) -> T:
        """Raises CallTimeoutError at the deadline of `libbinder.timeout`."""
        end = deadline.get()
        if end is None:
            await self._given.wait()
        elif self._trio:
            with sys.modules["trio"].move_on_after(max(0, end - monotonic())):
                await self._given.wait()
        else:
            with suppress(TimeoutError):
                async with sys.modules["asyncio"].timeout(end - monotonic()):
                    await self._given.wait()
        if not self._values:
            raise CallTimeoutError
        return self._values.pop()

    def discard(self) -> None:
        self._values.clear()


async def transact_async(binder: IBinder, code: int, data: Parcel, flags: int = 0) -> Parcel | None:
    end = deadline.get()
    if end is not None and end <= monotonic():
        raise CallTimeoutError("the deadline had passed before the call was made")
    promise = _Promise[Outcome]()
    cancel = _start_call(binder, code, data, flags, promise.give)
    try:
        outcome = await promise.take()
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome
    finally:
        outcome = None
        cancel()
        promise.discard()


def _start_call(
    binder: IBinder, code: int, data: Parcel, flags: int, done: Callable[[Outcome], None]
) -> Callable[[], object]:
    """Returns a function that withdraws the call, if it has not been sent."""
    if type(binder) is BpBinder and not binder._session.link.is_device:
        session = binder._session
        if not binder.is_binder_alive():
            raise DeadObjectError(session.ended or "the object's process has died")
        session.check_sendable(data)
        tag = session.mailbox.call(binder, code, data, flags, done)
        return lambda: session.mailbox.forget(tag)

    def call() -> None:
        try:
            done(binder._transact(code, data, flags))
        except Exception as error:
            done(error)

    # On the kernel's driver, only a waiting thread can be given a reply. Oneway calls share one
    # thread, to keep their order.
    threads = _calling_threads(os.getpid(), 1 if flags & FLAG_ONEWAY else _MOST_CALLING_THREADS)
    return threads.submit(copy_context().run, call).cancel


@cache
def _calling_threads(pid: int, most: int) -> ThreadPoolExecutor:
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(most, "Binder_call")


async def wait_for_death(binder: IBinder) -> None:
    from libbinder._core.process import ensure_thread_pool

    promise = _Promise[IBinder]()
    try:
        binder.link_to_death(promise.give)
    except DeadObjectError:
        return
    ensure_thread_pool()
    try:
        await promise.take()
    finally:
        with suppress(BinderError):
            binder.unlink_to_death(promise.give)


def defer_reply(reply: Parcel) -> PendingReply | None:
    """In a handler: leave the call whose `reply` this is to be answered later.

    None if the call came from this process, and not through the driver.
    """
    from libbinder._core.process import open_session

    session = open_session()
    state = getattr(session.local, "state", None) if session else None
    call = None if state is None else state._incoming
    if state is None or call is None or call.reply is not reply:
        return None
    pending = call.pending = PendingReply(state, call.flags, call.buffer)
    return pending
