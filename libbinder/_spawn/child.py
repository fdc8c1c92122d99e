"""The child's life: load, make the object, offer it, and serve until the parent has done.

On the channel, the parent says when the bus is up, and shuts its end when the block is left. The
child says once whether its handover is published.
"""

from __future__ import annotations

import marshal
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from libbinder._base.errors import BinderError
from libbinder._parcel import IBinder
from libbinder._spawn.handover import Handover
from libbinder._spawn.loading import Recipe, load
from libbinder._spawn.loops import Loop, loop_for, loop_for_factory
from libbinder._typed.calls.awaiting import serve_async
from libbinder._typed.calls.objects import as_binder


def main(channel: int, name: str, secret: str, recipe: Recipe) -> None:
    os.set_inheritable(channel, False)
    try:
        _Child(channel, name, secret).run(recipe)
    finally:
        _flush()  # Python would first wait for threads, and we may be killed before they end.


class _Child:
    def __init__(self, channel: int, name: str, secret: str) -> None:
        self._channel, self._name, self._secret = channel, name, secret
        self._object: object = None
        self._outcome: IBinder | Exception | None = None

    def run(self, recipe: Recipe) -> None:
        loaded = self._attempt(lambda: load(recipe))
        if not os.read(self._channel, 1):
            return
        loop = None
        if loaded:
            self._factory, self._interface = loaded
            if not (loop := loop_for_factory(self._factory)):
                self._make()
                loop = loop_for(type(self._object))
        if loop:
            self._run_loop(loop)
        else:
            self._offer()
            with suppress(ConnectionError):
                os.read(self._channel, 1)

    def _attempt(self, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except Exception as error:
            self._outcome = error
        except BaseException as error:
            # Reported like the rest, because a thread of the user's could hold up a real exit.
            self._outcome = RuntimeError(f"the child {_describe_exit(error)} at its start")
            self._outcome.__cause__ = error
        return None

    def _make(self) -> None:
        def make() -> None:
            self._object = self._factory()
            self._outcome = as_binder(self._object, self._interface)

        self._attempt(make)

    def _offer(self) -> None:
        if self._outcome is None:
            self._make()
        assert self._outcome is not None
        _flush()
        refusal = None
        try:
            Handover(self._name, self._secret, self._outcome).publish()
        except BinderError as error:
            refusal = isinstance(error, PermissionError), str(error)
        with suppress(ConnectionError):
            os.write(self._channel, marshal.dumps(refusal))

    def _run_loop(self, loop: Loop) -> None:
        if loop == "trio":
            import trio

            trio.run(self._serve_under_trio)
        else:
            import asyncio

            asyncio.run(self._serve_under_asyncio())

    async def _serve_under_trio(self) -> None:
        import trio

        self._offer()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(serve_async)
            await trio.lowlevel.wait_readable(self._channel)
            nursery.cancel_scope.cancel()

    async def _serve_under_asyncio(self) -> None:
        import asyncio

        self._offer()
        loop, serving = asyncio.get_running_loop(), asyncio.create_task(serve_async())

        def stop() -> None:
            loop.remove_reader(self._channel)
            serving.cancel()

        loop.add_reader(self._channel, stop)
        with suppress(asyncio.CancelledError):
            await serving


def _describe_exit(error: BaseException) -> str:
    if not isinstance(error, SystemExit):
        return f"raised {type(error).__name__}"
    if error.code is None or isinstance(error.code, int):
        return f"exited with status {error.code or 0}"
    return f"exited with status 1 ({error.code})"


def _flush() -> None:
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
