"""The items of a stream that have been made and not yet read. See docs/python/streams.md.

No thread waits in here. A read that finds nothing leaves a function to be answered by, and a maker
that finds no room leaves one to be woken by. Both are called with no lock held.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from errno import EINTR
from struct import Struct

from libbinder._base import chores
from libbinder._base.errors import BinderError
from libbinder._base.fd import OwnedFd
from libbinder._parcel import Parcel

# How far a maker may run ahead. A batch is no larger, unless it is one item.
MOST_ITEMS, MOST_BYTES = 1024, 256 << 10
# A file may be a large array, and a binder holds an object alive.
_FILE_WEIGHT, _BINDER_WEIGHT = MOST_BYTES // 2, MOST_BYTES // 64

_STATUS_AND_COUNT = Struct("<ii")
# The status of a read that was ended with no items.
ASK_AGAIN = -EINTR

# A reply, or what the stream has ended with.
Batch = Parcel | Exception
Give = Callable[[Batch], None]


class StreamBuffer:
    def __init__(self, start: Callable[[], object]) -> None:
        """`start` is called at the first read."""
        self._lock = threading.Lock()
        self._made: deque[tuple[Parcel, int]] = deque()
        self._weight = 0
        # The number of the first item in `_made`.
        self._position = 0
        # The last batch and its position: its reader may have timed out, and ask again.
        self._sent: tuple[int, Parcel] | None = None
        self._end: Batch | None = None
        self._waiting: Give | None = None
        self._resume: Callable[[], object] | None = start
        # The number that its reader goes by, once it has one.
        self.reader: int | None = None
        self.is_closed = False
        # While its maker waits for another stream: what ends that wait.
        self.interrupt: Callable[[], object] | None = None
        # Whether its maker has yet to be told of the close, by GeneratorExit.
        self.is_making = True

    def is_given_up(self, tag: int) -> bool:
        return self.is_closed

    def read(self, position: int, reader: int, give: Give | None = None) -> Batch | None:
        """The items from `position` on. If there are none yet, they will go to `give`."""
        with self._lock:
            if self.reader not in (None, reader):
                return RuntimeError("the stream has another reader")
            if self._sent is not None and self._sent[0] == position:
                return self._sent[1]
            if position != self._position and not self.is_closed:
                return ValueError(f"the stream is at item {self._position}, not {position}")
            self._sent, self.reader = None, reader
            outdated, batch = self._waiting, self._take()
            self._waiting = give if batch is None else None
            resume, self._resume = self._resume, None
        if outdated is not None:
            # A read that was given up may come after its retry, so either may be the wanted one.
            outdated(BinderError(ASK_AGAIN))
        if resume is not None:
            resume()
        return batch

    def end_read(self) -> None:
        """Give the thread that waits in a read back to its process."""
        with self._lock:
            give, self._waiting = self._waiting, None
        if give is not None:
            give(BinderError(ASK_AGAIN))

    def put(self, item: Parcel) -> bool:
        """Says whether there is room for more."""
        weight = len(item._data)
        for each in item._objects:
            weight += _FILE_WEIGHT if type(each) is OwnedFd else _BINDER_WEIGHT
        with self._lock:
            if self.is_closed:
                return False
            self._made.append((item, weight))
            self._weight += weight
            if (give := self._waiting) is None:
                return self._weight < MOST_BYTES and len(self._made) < MOST_ITEMS
            self._waiting, batch = None, self._take()
        assert batch is not None
        give(batch)
        return True

    def pause(self, resume: Callable[[], object]) -> bool:
        """If there is no room, have `resume` called when there may be, and return True."""
        with self._lock:
            is_full = self._weight >= MOST_BYTES or len(self._made) >= MOST_ITEMS
            self._resume = resume if is_full else None
            return is_full

    def end(self, error: Exception | None = None) -> None:
        """No more will be made. The first word on how it ended stands."""
        with self._lock:
            if self._end is None:
                self._end = Parcel(_STATUS_AND_COUNT.pack(0, 0)) if error is None else error
            give, self._waiting, last = self._waiting, None, self._end
        if give is not None:
            give(last)

    def close(self) -> None:
        """No more will be read."""
        with self._lock:
            self.is_closed, resume, self._resume = True, self._resume, None
            # Their finalizers must not run under the lock.
            _dropped, self._made = (self._made, self._sent, self._end), deque()
            self._weight, self._sent, self._end = 0, None, None
        self.end(RuntimeError("the stream was closed by another of its holders"))
        if resume is not None and self.reader is not None:
            resume()
        self._interrupt_maker()

    def _interrupt_maker(self) -> None:
        if (interrupt := self.interrupt) is not None:
            interrupt()
            chores.when_idle(self._interrupt_maker)  # We may have overtaken the read.

    def _take(self) -> Batch | None:
        made = self._made
        if not made:
            return self._end
        batch, count, taken = Parcel(bytes(_STATUS_AND_COUNT.size)), 0, 0
        data = batch._data
        while made and (not count or taken + made[0][1] <= MOST_BYTES):
            item, weight = made.popleft()
            count, taken = count + 1, taken + weight
            if item._objects:
                batch._position = len(data)
                batch.append_from(item)
            else:
                data += item._data
        _STATUS_AND_COUNT.pack_into(data, 0, 0, count)
        self._sent = self._position, batch
        self._position, self._weight = self._position + count, self._weight - taken
        return batch
