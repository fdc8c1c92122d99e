"""The little that libbinder asks of an event loop, for asyncio and for trio."""

from __future__ import annotations

import sys
from _thread import get_ident
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from contextvars import Context
from functools import partial
from time import monotonic
from typing import Any, Protocol, Self

from libbinder._base.errors import CallTimeoutError
from libbinder._core.call import Call

Job = Callable[[], object]

_modules = sys.modules


def under_trio() -> bool:
    if "trio" not in _modules:
        return False
    try:
        _modules["trio"].lowlevel.current_task()
    except (RuntimeError, AttributeError):  # Or another thread is still importing it.
        return False
    return True


def running_loop_key() -> object:
    """Stands for the running loop, and lives at least as long."""
    if "trio" in _modules and under_trio():
        return _modules["trio"].lowlevel.current_trio_token()
    return (_modules.get("asyncio") or __import__("asyncio")).get_running_loop()


def running_loop() -> EventLoop:
    return (_Trio if under_trio() else _Asyncio)(running_loop_key())


class CancelScope(Protocol):
    """A block that `cancel`, on the loop's thread, ends at its next `await` with no exception."""

    def __enter__(self) -> Self: ...

    def __exit__(self, kind: Any, error: Any, traceback: Any, /) -> bool: ...

    def cancel(self) -> None: ...


class EventLoop:
    def __init__(self, key: Any) -> None:
        self._key, self._thread = key, get_ident()

    def is_current_thread(self) -> bool:
        return get_ident() == self._thread

    def call_from_thread(self, job: Job) -> bool:
        """False if the loop has closed."""
        try:
            self._call_from_thread(job)
        except RuntimeError:
            return False
        return True

    def _call_from_thread(self, job: Job) -> None:
        raise NotImplementedError

    def spawn(self, run: Callable[[], Coroutine[Any, Any, None]], context: Context) -> object:
        """Start a task that nobody awaits, and that must not raise. Keep what this returns."""
        raise NotImplementedError

    def cancel_scope(self) -> CancelScope:
        raise NotImplementedError

    def call_after_turn(self, job: Job) -> None:
        """Run `job` once the tasks that are ready have run. It needs a watch with `on_end`."""
        raise NotImplementedError

    def watch(self, fd: int, on_readable: Job, on_end: Job | None = None) -> None:
        """`on_end` is called once the watch has been stopped, or the loop has ended."""
        raise NotImplementedError

    def stop_watching(self, fd: int) -> None:
        raise NotImplementedError

    def wait(self, call: Call, deadline: float | None) -> Awaitable[object]:
        """Until the call ends; raises CallTimeoutError at the deadline."""
        raise NotImplementedError

    async def sleep(self, seconds: float) -> None:
        await _modules["trio" if under_trio() else "asyncio"].sleep(seconds)


class _Asyncio(EventLoop):
    def __init__(self, key: Any) -> None:
        super().__init__(key)
        self._context = Context()
        self._watches: dict[int, Job] = {}

    def _call_from_thread(self, job: Job) -> None:
        self._key.call_soon_threadsafe(job)

    def spawn(self, run: Callable[[], Coroutine[Any, Any, None]], context: Context) -> object:
        return self._key.create_task(run(), context=context)

    def cancel_scope(self) -> CancelScope:
        return _TaskScope()

    def call_after_turn(self, job: Job) -> None:
        self._key.call_soon(job, context=self._context)

    def watch(self, fd: int, on_readable: Job, on_end: Job | None = None) -> None:
        self._watches[fd] = on_readable
        Context().run(self._key.add_reader, fd, self._reader(fd, on_readable, on_end))

    def stop_watching(self, fd: int) -> None:
        self._watches.pop(fd, None)
        if not self._key.is_closed():
            self._key.remove_reader(fd)

    def _reader(self, fd: int, on_readable: Job, on_end: Job | None) -> Job:
        reader = _Reader(on_readable)
        reader.on_dropped = partial(self._on_dropped, fd, on_readable, on_end)
        return reader

    def _watch_again(self, fd: int, on_readable: Job, reader: Job) -> None:
        if self._watches.get(fd) is on_readable:
            self._key.remove_reader(fd)
            self._key.add_reader(fd, reader)

    def _on_dropped(self, fd: int, on_readable: Job, on_end: Job | None) -> None:
        if self._watches.get(fd) is on_readable and not self._key.is_closed():
            # uvloop drops the reader of a socket that was reset, though there is more to read.
            reader = self._reader(fd, on_readable, on_end)
            self._key.call_soon(self._watch_again, fd, on_readable, reader, context=self._context)
        elif on_end is not None:
            on_end()

    def wait(self, call: Call, deadline: float | None) -> Awaitable[object]:
        future: Awaitable[object] = self._key.create_future()
        call.on_end = partial(_wake, future)
        return future if deadline is None else self._within(future, deadline)

    async def _within(self, future: Any, deadline: float) -> None:
        timer = self._key.call_later(deadline - monotonic(), _wake, future, True)
        try:
            if await future:
                raise CallTimeoutError
        finally:
            timer.cancel()


def _wake(future: Any, is_late: bool = False) -> None:
    if not future.done():
        future.set_result(is_late)


class _TaskScope:
    _is_open = _was_cancelled = False

    def __enter__(self) -> Self:
        self._task, self._is_open = _modules["asyncio"].current_task(), True
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> bool:
        self._is_open = False
        is_ours_alone = self._was_cancelled and not self._task.uncancel()
        return is_ours_alone and isinstance(error, _modules["asyncio"].CancelledError)

    def cancel(self) -> None:
        if self._is_open and not self._was_cancelled:
            self._was_cancelled = True
            self._task.cancel()


class _Reader(partial[object]):
    """asyncio tells nobody that a loop has closed, but it does drop its readers."""

    on_dropped: Job

    def __del__(self) -> None:
        self.on_dropped()


class _Trio(EventLoop):
    def __init__(self, key: Any) -> None:
        super().__init__(key)
        self._trio = _modules["trio"]
        self._lowlevel = self._trio.lowlevel
        self._watches: dict[int, Any] = {}
        self._after_turn: list[Job] = []
        self._sleeper: object = None

    def _call_from_thread(self, job: Job) -> None:
        self._key.run_sync_soon(job)

    def spawn(self, run: Callable[[], Coroutine[Any, Any, None]], context: Context) -> object:
        return self._lowlevel.spawn_system_task(run, context=context)

    def cancel_scope(self) -> CancelScope:
        return self._trio.CancelScope()  # type: ignore[no-any-return]

    def call_after_turn(self, job: Job) -> None:
        self._after_turn.append(job)
        sleeper, self._sleeper = self._sleeper, None
        if sleeper is not None:
            self._lowlevel.reschedule(sleeper)

    def watch(self, fd: int, on_readable: Job, on_end: Job | None = None) -> None:
        scope = self._watches[fd] = self._trio.CancelScope()
        with suppress(RuntimeError):  # The loop is ending.
            self._lowlevel.spawn_system_task(self._watch, scope, fd, on_readable, on_end)

    def stop_watching(self, fd: int) -> None:
        self._watches.pop(fd).cancel()
        self._lowlevel.notify_closing(fd)

    async def wait(self, call: Call, deadline: float | None) -> None:
        def abort(_: object) -> object:
            call.on_end = None
            return self._lowlevel.Abort.SUCCEEDED

        call.on_end = partial(self._lowlevel.reschedule, self._lowlevel.current_task())
        if deadline is None:
            await self._lowlevel.wait_task_rescheduled(abort)
            return
        with self._trio.move_on_after(max(0.0, deadline - monotonic())):
            await self._lowlevel.wait_task_rescheduled(abort)
            return
        raise CallTimeoutError

    async def _watch(self, scope: Any, fd: int, on_readable: Job, on_end: Job | None) -> None:
        try:
            with scope:
                async with self._trio.open_nursery() as nursery:
                    if on_end is not None:
                        nursery.start_soon(self._run_after_turns)
                    await self._read(scope, fd, on_readable)
        finally:
            if on_end is not None:
                on_end()

    async def _read(self, scope: Any, fd: int, on_readable: Job) -> None:
        with suppress(self._trio.ClosedResourceError):
            while True:
                if not scope.cancel_called:  # Or else the descriptor may be closed.
                    await self._lowlevel.wait_readable(fd)
                if scope.cancel_called:
                    return
                on_readable()

    async def _run_after_turns(self) -> None:
        def abort(_: object) -> object:
            self._sleeper = None
            return self._lowlevel.Abort.SUCCEEDED

        while True:
            jobs, self._after_turn = self._after_turn, []
            for job in jobs:
                job()
            if self._after_turn:
                await self._lowlevel.checkpoint()
            else:
                self._sleeper = self._lowlevel.current_task()
                await self._lowlevel.wait_task_rescheduled(abort)
