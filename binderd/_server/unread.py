"""Bounds the descriptors that lie unread in one process's sockets.

Linux counts those against the sender's user, and past RLIMIT_NOFILE none of that user's programs
can send another. So a process that has stopped must not be sent many.
"""

from __future__ import annotations

# What a process is sent on trust. Past that, a thread must first show that it is reading.
_FEW = 8
_MOST = 64


class UnreadFiles:
    def __init__(self) -> None:
        self._by_thread: dict[object, int] = {}

    def allow(self, thread: object, waiting: int, is_reading: bool) -> int:
        """How many of the `waiting` descriptors to send it now. They count until `take_back`."""
        unread = sum(self._by_thread.values())
        if is_reading:
            # At least one, so that no thread waits for another to read.
            count = min(waiting, max(1, _MOST - unread))
        else:
            count = waiting if unread + waiting <= _FEW else 0
        if count:
            self._by_thread[thread] = count
        return count

    def take_back(self, thread: object) -> int:
        """The thread has read its descriptors, or gone. Says how many it was sent."""
        return self._by_thread.pop(thread, 0)
