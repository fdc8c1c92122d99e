"""The end of a stream that is iterated over. docs/python/streams.md has the protocol."""

from __future__ import annotations

import os
from _thread import allocate_lock
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn, Self

from libbinder._base import chores
from libbinder._base.codes import FLAG_ONEWAY
from libbinder._base.context import served
from libbinder._base.errors import BinderError, StatusCode
from libbinder._core.awaiting import transact_async
from libbinder._parcel import IBinder, Parcel
from libbinder._typed import model
from libbinder._typed.calls.marshaller import marshaller_for, read_status
from libbinder._typed.calls.stream_buffer import ASK_AGAIN, StreamBuffer
from libbinder._typed.codec import readers
from libbinder._typed.model.roles import CLOSE, READ

# Other streams' batches may fill our receive area for a moment. The kernel does not always say so.
_MOST_RETRIES = 32


class Stream:
    """An iterator and an async iterator over items that another process makes.

    To drop it is to close it: the source hears that its last holder has gone.
    """

    def __init__(self, binder: IBinder, interface: model.Interface) -> None:
        self._binder: IBinder | None = binder
        self._interface = interface
        read, close = (marshaller_for(interface, method) for method in interface.members)
        self._read_request, self._close_request = read.write_request, close.write_request
        self._read_item = readers.reader_for(*read.method.result.parts())
        self._items: deque[Any] = deque()
        # How many items have been fetched, and what is to be raised after them.
        self._position = 0
        self._error: Exception | None = None
        self._fetching = allocate_lock()
        # What tells our reads from those of the stream's other holders.
        self._reader = int.from_bytes(os.urandom(4)) >> 1
        self._is_unread, self._retries = True, 0
        # Whether a read that nobody waits for any more may still hold the source.
        self._has_stray_read = False

    def __del__(self) -> None:
        if self._has_stray_read and self._binder is not None:
            chores.soon(partial(_hint, self._binder, CLOSE, self._close_request()))

    def __repr__(self) -> str:
        return f"<stream {self._interface}{', ended' * (self._binder is None)}>"

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        while not self._items and (binder := self._begin_fetch()):
            try:
                self._take(self._read(binder))
            except BinderError as error:
                if not self._should_retry(error):
                    raise
            finally:
                self._fetching.release()
        return self._items.popleft() if self._items else self._end(StopIteration)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Any:
        while not self._items and (binder := self._begin_fetch()):
            try:
                self._take(await transact_async(binder, READ, self._request()))
            except BinderError as error:
                if not self._should_retry(error):
                    raise
            finally:
                self._fetching.release()
        return self._items.popleft() if self._items else self._end(StopAsyncIteration)

    def close(self) -> None:
        binder, self._binder, self._error = self._binder, None, None
        self._items.clear()
        if binder is not None:
            _hint(binder, CLOSE, self._close_request())

    async def aclose(self) -> None:
        """It has no `await`, so it works in a task that is being cancelled."""
        self.close()

    def unread_binder(self, interface: model.Interface) -> IBinder | None:
        """For passing it on as an `interface`, with this process out of the way."""
        is_whole = self._is_unread and interface.name == self._interface.name
        return self._binder if is_whole else None

    def _begin_fetch(self) -> IBinder | None:
        binder = self._binder
        if binder is not None and not self._fetching.acquire(blocking=False):
            raise RuntimeError("another thread or task is already waiting for this stream")
        return binder

    def _request(self) -> Parcel:
        self._is_unread, self._has_stray_read = False, True
        return self._read_request(self._position, self._reader)

    def _read(self, binder: IBinder) -> Parcel | None:
        """A generator that waits here must not outlast its own reader."""
        request, (ours, _) = self._request(), served.get() or (None, 0)
        if not isinstance(ours, StreamBuffer) or not ours.is_making:
            return binder._transact(READ, request, 0)
        # A oneway read ends this one, and loses nothing.
        ours.interrupt = partial(_hint, binder, READ, request)
        try:
            if ours.is_closed:
                ours.is_making = False
                raise GeneratorExit
            return binder._transact(READ, request, 0)
        finally:
            ours.interrupt = None

    def _take(self, reply: Parcel | None) -> None:
        if reply is None or self._binder is None:  # It was closed meanwhile.
            return
        self._has_stray_read, self._retries = False, 0
        items: deque[Any] = deque()
        read, append, data = self._read_item, items.append, reply._data
        try:
            read_status(reply)
            count = reply._take_count(4)
            at = reply._position
            for _ in range(count):
                item, at = read(reply, data, at, 0)
                if reply._offsets:
                    readers.catch_up(reply, at)
                append(item)
        except readers.LOW_LEVEL_ERRORS as error:
            self._error = readers.as_parcel_error(error)
        except Exception as error:
            self._error = error
        binder = self._binder if items and self._error is None else None
        # In one step, so that Ctrl-C can neither lose a batch nor repeat one.
        self._binder, self._items, self._position = binder, items, self._position + len(items)

    def _should_retry(self, error: BinderError) -> bool:
        """A read that has failed can always be made again, now or by our caller."""
        if error.status == StatusCode.FAILED_TRANSACTION:
            self._retries = (self._retries + 1) % _MOST_RETRIES
            return self._retries > 0
        return error.status == ASK_AGAIN

    def _end(self, stop: type[Exception]) -> NoReturn:
        error, self._error = self._error, None
        try:
            raise stop if error is None else error
        finally:
            del error  # Or the exception and this frame would keep each other alive.


def _hint(binder: IBinder, code: int, request: Parcel) -> None:
    """Should it fail, the source has died, or will hear of its release."""
    with suppress(BinderError):
        binder._transact(code, request, FLAG_ONEWAY)
