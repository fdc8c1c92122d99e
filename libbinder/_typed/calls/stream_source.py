"""The end of a stream that runs its iterator: on a thread of its own, or in a task.

A pool thread cannot do that: while it waited for one item, those before it could not be sent.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Generator, Iterable
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from typing import Any

from libbinder._base import chores
from libbinder._base.codes import DESCRIBE_TRANSACTION, FLAG_ONEWAY
from libbinder._base.context import calling_identity, deadline, served
from libbinder._base.daemon_threads import start_thread
from libbinder._base.errors import BinderError
from libbinder._base.log import log_exception
from libbinder._core import deferral
from libbinder._core.call import Call
from libbinder._core.event_loops import CancelScope, EventLoop, running_loop
from libbinder._core.process import ensure_thread_pool
from libbinder._core.serving import being_served
from libbinder._objects.binder import BBinder
from libbinder._parcel import IBinder, Parcel
from libbinder._typed import model
from libbinder._typed.calls import exceptions
from libbinder._typed.calls.async_methods import START_PATIENCE, LocalAnswer, serving_loop
from libbinder._typed.calls.stream_buffer import Batch, StreamBuffer
from libbinder._typed.calls.stream_reader import Stream
from libbinder._typed.codec.blame import blame
from libbinder._typed.codec.description import describe
from libbinder._typed.codec.writers import writer_for
from libbinder._typed.model.roles import CLOSE, READ

# This many generators keep their threads while they wait for their readers. The rest give them up.
_MOST_PARKED = 16
# An async generator that never awaits lets other tasks run after this many items.
_ITEMS_IN_A_TURN = 64

_parked: set[object] = set()


def binder_for(items: object, interface: model.Interface) -> IBinder:
    if isinstance(items, Stream) and (binder := items.unread_binder(interface)):
        return binder
    if isinstance(items, Iterable) and not isinstance(items, str | bytes | bytearray):
        return _Source(_ThreadMaker(items, interface), interface)
    if isinstance(items, AsyncIterable):
        return _Source(_TaskMaker(items, interface), interface)
    raise TypeError(
        f"expected an iterator, got {'None' if items is None else type(items).__name__}"
    )


class _Source(BBinder):
    """Only its readers hold it, so it is collected when the last has dropped it or died."""

    def __init__(self, maker: _Maker, interface: model.Interface) -> None:
        self._maker, self._interface, self.descriptor = maker, interface, interface.name

    def __del__(self) -> None:
        # Not here, since a finalizer may have interrupted code that holds the buffer's lock.
        if self._maker.buffer.reader is not None:
            chores.soon(self._maker.close)

    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if code == DESCRIBE_TRANSACTION:
            reply.write_string16(describe(self._interface))
        elif code == READ:
            data.enforce_interface(self.descriptor)
            if flags & FLAG_ONEWAY:
                self._maker.buffer.end_read()
            else:
                self._read(data.read_int64(), data.read_int32(), reply)
        elif code == CLOSE:
            data.enforce_interface(self.descriptor)
            self._maker.close()
        else:
            super().on_transact(code, data, reply, flags)

    def _read(self, position: int, reader: int, reply: Parcel) -> None:
        buffer, call = self._maker.buffer, being_served.get(reply)
        batch = buffer.read(position, reader)
        if batch is not None or (batch := self._maker.deadlock()) is not None:
            outcome = _as_reply(batch)
            if isinstance(outcome, int):
                raise BinderError(outcome)
            reply.append_from(outcome)
            return
        # Who the reader is decides whether it may see a traceback.
        context, local = copy_context(), LocalAnswer() if call is None else None

        def give(batch: Batch) -> None:
            outcome = context.run(_as_reply, batch)
            if call is not None:
                deferral.answer(call, outcome)
            elif local is not None:
                local.give(outcome)

        if call is not None:
            deferral.defer(call)
        if (batch := buffer.read(position, reader, give)) is not None:
            give(batch)
        if local is not None:
            reply.append_from(local.wait())

    def _flatten(self) -> tuple[int, int, int]:
        ensure_thread_pool()
        return super()._flatten()


def _as_reply(batch: Batch) -> Parcel | int:
    if isinstance(batch, Parcel):
        return batch
    if exceptions.fails_transaction(batch) and isinstance(batch, BinderError):
        return batch.status
    exceptions.write_failure(batch, reply := Parcel())
    return reply


class _Maker:
    """Runs the iterator, in the context of the code that sent it, and fills the buffer."""

    def __init__(self, items: Any, interface: model.Interface) -> None:
        self._items = items
        [self._kind] = interface.members[0].result.parts()
        self._write = writer_for(self._kind)
        self._context = copy_context()
        self.buffer = StreamBuffer(partial(_start, weakref.ref(self)))
        self._context.run(deadline.set, None)
        self._context.run(served.set, (self.buffer, 0))

    def start(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        self.buffer.close()

    def deadlock(self) -> Exception | None:
        """Why a read on this thread would wait for ever, if it would."""
        return None

    def _put(self, item: object) -> bool:
        """It is written at once, since its maker may go on to change it."""
        parcel = Parcel()
        try:
            self._write(parcel, parcel._data, item, 0)
        except Exception as error:
            raise blame("a stream's", "item", self._kind, item) or error from None
        return self.buffer.put(parcel)

    def _finish(self, error: BaseException | None) -> None:
        """In the `except` block that caught `error`."""
        self._items = None
        if error is not None and not isinstance(error, Exception):
            error = RuntimeError(f"the stream did not finish: it met {type(error).__name__}")
        elif error and not (exceptions.is_expected(error) or exceptions.fails_transaction(error)):
            log_exception(f"a stream's iterator raised {type(error).__name__}")
        self.buffer.end(error)


def _start(maker: Callable[[], _Maker | None]) -> None:
    """The reference is weak, so that a stream which is never read goes with no cycle."""
    if (found := maker()) is not None:
        found.start()


class _ThreadMaker(_Maker):
    def start(self) -> None:
        try:
            start_thread(self._run, "Binder_stream")
        except RuntimeError as error:
            self._finish(error)

    def _run(self) -> None:
        while self._context.run(self._fill):
            if len(_parked) >= _MOST_PARKED:
                if self.buffer.pause(self.start):
                    return
            elif (room := threading.Lock()).acquire() and self.buffer.pause(room.release):
                _parked.add(room)
                room.acquire()
                _parked.remove(room)

    def _fill(self) -> bool:
        """Make items while there is room, and say whether there will be more."""
        try:
            self._items = items = iter(self._items)
            try:
                if self._make(items):
                    return True
            except BaseException:
                self._close(items)
                raise
            self._close(items)
        except BaseException as error:
            self._finish(error)
        else:
            self._finish(None)
        return False

    def _make(self, items: Iterable[object]) -> bool:
        buffer, put = self.buffer, self._put
        if not buffer.is_closed:
            for item in items:
                if not put(item):
                    return not buffer.is_closed
        return False

    def _close(self, items: object) -> None:
        self.buffer.is_making = False
        if isinstance(items, Generator | Stream):
            items.close()


class _TaskMaker(_Maker):
    """Its loop is the one that sent it, or else the one in `serve_async`."""

    def __init__(self, items: object, interface: model.Interface) -> None:
        super().__init__(items, interface)
        self._loop: EventLoop | None = None
        self._scope: CancelScope | None = None
        with suppress(RuntimeError):
            self._loop = running_loop()

    def start(self) -> None:
        is_result = self._context.run(calling_identity.get) is not None
        self._loop = loop = self._loop or serving_loop(START_PATIENCE if is_result else 0)
        if loop is None and not is_result:
            start_thread(self._run_alone, "Binder_stream")
        elif loop is None:
            problem = "its process is not in libbinder.serve_async()"
            self._finish(RuntimeError(f"the stream is async, and {problem}"))
        elif not loop.call_from_thread(partial(self._spawn, loop)):
            self._finish(RuntimeError("the stream's event loop has ended"))

    def close(self) -> None:
        super().close()
        if self._loop is not None and self._scope is not None:
            self._loop.call_from_thread(self._scope.cancel)

    def deadlock(self) -> Exception | None:
        if self._loop is None or not self._loop.is_current_thread():
            return None
        problem = "its loop is blocked in the call that led here; make that with call_async"
        return RuntimeError(f"the stream is async, and {problem}")

    def _spawn(self, loop: EventLoop) -> None:
        try:
            self._task = loop.spawn(self._run, self._context)
        except RuntimeError as error:  # The loop is ending.
            self._finish(error)

    def _run_alone(self) -> None:
        """A program with no loop of its own has nothing that the iterator could be tied to."""
        import asyncio

        self._context.run(asyncio.run, self._run())

    async def _run(self) -> None:
        self._loop = loop = running_loop()
        try:
            items = aiter(self._items)
            try:
                with loop.cancel_scope() as self._scope:
                    await self._make(loop, items)
            finally:
                if isinstance(items, AsyncGenerator):
                    await items.aclose()
        except Exception as error:
            self._finish(error)
        except BaseException as error:
            self._finish(error)
            raise
        else:
            self._finish(None)
        finally:
            self._scope = self._task = None

    async def _make(self, loop: EventLoop, items: AsyncIterable[object]) -> None:
        count = 0
        if self.buffer.is_closed:
            return
        async for item in items:
            if not self._put(item):
                room = Call(None, 0, Parcel(), 0)
                if self.buffer.pause(partial(loop.call_from_thread, partial(room.end, None))):
                    await loop.wait(room, None)
            elif not (count := count + 1) % _ITEMS_IN_A_TURN:
                await loop.sleep(0)
            if self.buffer.is_closed:
                return
