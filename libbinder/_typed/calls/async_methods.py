"""Runs `async def` methods on the loop that is in `serve_async`.

The loop reads a call itself if that comes on one of its lanes. Otherwise a pool thread reads the
arguments, hands the coroutine over, and is free again. Either way the call is answered exactly
once, by its own task or else when serving stops.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Coroutine
from contextvars import copy_context
from time import monotonic
from typing import Any, Protocol

from libbinder._base.codes import FLAG_ONEWAY
from libbinder._base.context import calling_identity, deadline, served, work_source
from libbinder._base.errors import BinderError, CallTimeoutError
from libbinder._core.deferral import LoopServer, defer
from libbinder._core.event_loops import CancelScope, EventLoop, running_loop, under_trio
from libbinder._core.process import ensure_thread_pool
from libbinder._core.serving import Incoming, LaneCall, being_served
from libbinder._parcel import Parcel
from libbinder._typed import model
from libbinder._typed.calls.outs import served_outs

# A service is usually added just before it is served, and a call may come in between.
START_PATIENCE = 5.0

_changed = threading.Condition()
_server: _Server | None = None


def _forget_after_fork() -> None:
    global _changed, _server
    _changed, _server = threading.Condition(), None


os.register_at_fork(after_in_child=_forget_after_fork)


class Handler(Protocol):
    """Writes a method's outcome into its reply."""

    method: model.Method

    def succeed(self, result: object, arguments: list[Any], reply: Parcel, flags: int) -> None: ...

    def fail(self, error: Exception, reply: Parcel, flags: int) -> None: ...


async def serve() -> None:
    if under_trio():
        import trio

        async with trio.open_nursery() as nursery:
            with _Server(lambda call: nursery.start_soon(call.run, name=call.label)):
                await trio.sleep_forever()
        return
    import asyncio

    # The group makes errors look as they do under trio. To put the calls' tasks in it would cost
    # each another turn of the loop.
    async with asyncio.TaskGroup():
        create_task = asyncio.get_running_loop().create_task
        with _Server(lambda call: create_task(call.run(), name=call.label)) as server:
            try:
                await asyncio.Event().wait()
            finally:
                tasks: list[Any] = list(filter(None, server.unanswered.values()))
                server.stop()
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)


class _Server:
    def __init__(self, spawn: Callable[[_Call], object]) -> None:
        self.loop = running_loop()
        self._spawn = spawn
        # Methods see the context variables that were set around serve_async.
        self._context = copy_context()
        self._context.run(deadline.set, None)
        self.replies = LoopServer(self._context.copy())
        # Each with its task, once it has one.
        self.unanswered: dict[_Call, object] = {}

    def __enter__(self) -> _Server:
        global _server
        ensure_thread_pool()
        with _changed:
            if _server is not None:
                raise RuntimeError("serve_async is already running in this process")
            _server = self
            _changed.notify_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        global _server
        with _changed:
            _server = None if _server is self else _server
        self.replies.stop()
        for call in list(self.unanswered):
            call.abandon("the service stopped serving")

    def start(self, call: _Call) -> None:
        """Its task inherits the present context."""
        task = self._spawn(call)
        if call in self.unanswered:  # A task may be eager.
            self.unanswered[call] = task

    def start_from_thread(self, call: _Call) -> None:
        context = self._context.copy()
        inherited: list[Any] = [calling_identity, work_source, served, served_outs]
        for variable in [*inherited, deadline] if call.is_cancellable else inherited:
            context.run(variable.set, variable.get())
        self.loop.call_from_thread(lambda: _server is self and context.run(self.start, call))


def serving_loop(patience: float = START_PATIENCE) -> EventLoop | None:
    with _changed:
        server = _changed.wait_for(lambda: _server, patience)
    return None if server is None else server.loop


def run_on_loop(
    handler: Handler,
    coroutine: Coroutine[Any, Any, object],
    arguments: list[Any],
    reply: Parcel,
    flags: int,
    is_cancellable: bool,
) -> None:
    """Called by a stub, in `on_transact`, for a method that gave a coroutine."""
    incoming, server = being_served.get(reply), _server
    if server is not None and type(incoming) is LaneCall and incoming.on_loop:
        incoming.deferred = True
        server.start(_Call(server, handler, coroutine, arguments, flags, incoming, is_cancellable))
        return
    answer = incoming or LocalAnswer()
    with _changed:
        _changed.wait_for(lambda: _server, START_PATIENCE)
        server, problem = _server, None
        if server is None:
            problem = "its process is not in libbinder.serve_async()"
        elif server.loop.is_current_thread() and not flags & FLAG_ONEWAY:
            problem = "its loop is blocked in the call that led here; make that with call_async"
        else:
            if incoming is not None:
                defer(incoming)
            call = _Call(server, handler, coroutine, arguments, flags, answer, is_cancellable)
            server.start_from_thread(call)
    if problem:
        coroutine.close()
        handler.fail(RuntimeError(f"{handler.method.label} is async, and {problem}"), reply, flags)
    elif isinstance(answer, LocalAnswer) and not flags & FLAG_ONEWAY:
        reply.append_from(answer.wait())


class LocalAnswer:
    """Stands in for a deferred reply when the caller is a thread of this process."""

    tag = 0

    def __init__(self) -> None:
        self._done = threading.Event()
        self._reply: Parcel | int = Parcel()
        self._watchers: dict[int, Callable[[], object]] = {}

    def watchers(self) -> dict[int, Callable[[], object]]:
        return self._watchers

    def is_given_up(self, tag: int) -> bool:
        return False

    def give(self, reply: Parcel | int) -> None:
        self._reply = reply
        self._done.set()

    def wait(self) -> Parcel:
        end = deadline.get()
        if not self._done.wait(
            None if end is None else min(end - monotonic(), threading.TIMEOUT_MAX)
        ):
            if watcher := self._watchers.pop(self.tag, None):
                watcher()
            raise CallTimeoutError
        if isinstance(self._reply, int):
            raise BinderError(self._reply)
        return self._reply


class _Call:
    __slots__ = (
        *("label", "_server", "_handler", "_coroutine"),
        *("_arguments", "_flags", "_answer", "_started"),
        *("is_cancellable", "_scope", "_is_given_up"),
    )

    def __init__(
        self,
        server: _Server,
        handler: Handler,
        coroutine: Coroutine[Any, Any, object],
        arguments: list[Any],
        flags: int,
        answer: Incoming | LocalAnswer,
        is_cancellable: bool,
    ) -> None:
        self.label = handler.method.label
        self._server = server
        self._handler = handler
        self._coroutine = coroutine
        self._arguments = arguments
        self._flags = flags
        self._answer = answer
        self._started = False
        self.is_cancellable = is_cancellable and not flags & FLAG_ONEWAY
        server.unanswered[self] = None
        if self.is_cancellable:
            self._scope: CancelScope | None = None
            self._is_given_up = False
            answer.watchers()[answer.tag] = lambda: server.loop.call_from_thread(self._cancel)
            # Asked once it is watched, so that the news cannot fall between the two.
            if answer.is_given_up(answer.tag):  # A no may be older than the news.
                self._is_given_up = True

    async def run(self) -> None:
        if self not in self._server.unanswered:
            return
        try:
            self._started = not self.is_cancellable
            result = await (self._coroutine if self._started else self._until_given_up())
        except Exception as error:
            self._finish(self._handler.fail, error)
        except BaseException:
            self.abandon("it was cancelled")
            raise
        else:
            self._finish(self._handler.succeed, result, self._arguments)

    async def _until_given_up(self) -> object:
        if self._is_given_up:
            self._coroutine.close()
        else:
            with self._server.loop.cancel_scope() as self._scope:
                self._started = True
                return await self._coroutine
        raise RuntimeError(f"{self.label} did not finish: its caller has given up")

    def _cancel(self) -> None:
        self._is_given_up = True
        if self._scope is not None:
            self._scope.cancel()

    def abandon(self, reason: str) -> None:
        if not self._started:
            self._coroutine.close()
        self._finish(self._handler.fail, RuntimeError(f"{self.label} did not finish: {reason}"))

    def _finish(self, write: Callable[..., None], *outcome: object) -> None:
        """Runs only on the loop's thread, so the first to come is the only one to answer."""
        if self not in self._server.unanswered:
            return
        del self._server.unanswered[self]
        if self.is_cancellable:
            self._answer.watchers().pop(self._answer.tag, None)
        reply: Parcel | int = Parcel()
        try:
            write(*outcome, reply, self._flags)
        except BinderError as error:
            reply = error.status
        if isinstance(self._answer, LocalAnswer):
            self._answer.give(reply)
        else:
            self._server.replies.answer(self._answer, reply)
