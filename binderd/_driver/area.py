"""A process's receive area, and the buffers in it.

Allocation is the kernel's: best fit, multiples of 8, neighbours merged, and no headers in the
mapping. Nothing ever waits for space.
"""

from __future__ import annotations

from bisect import bisect_left, insort
from errno import ENOSPC
from typing import Generic, TypeVar

from binderd._driver.quota import Account
from binderd._driver.refusal import Refusal
from libbinder._base.fd import OwnedFd

# What a buffer is about, which an area never looks at: an object, and a transaction.
NodeT = TypeVar("NodeT")
CallT = TypeVar("CallT")

_MOST_ONEWAY_BUFFERS_BEFORE_SPAM = 50
_UINT64_MAX = 2**64 - 1


class Holdings(Generic[NodeT]):
    """What the objects in a buffer hold on to, until it is freed."""

    __slots__ = ("files", "handles", "installed", "nodes")

    def __init__(self) -> None:
        # Counts, as (what, strong): on the receiver's handles, and on its own objects sent home.
        self.handles: list[tuple[int, bool]] = []
        self.nodes: list[tuple[NodeT, bool]] = []
        # Descriptors on their way: (where the number goes, the file, whether it is in an array).
        self.files: list[tuple[int, OwnedFd, bool]] = []
        # The receiver's numbers for those that have arrived: (number, whether it is in an array).
        self.installed: list[tuple[int, bool]] = []


class Buffer(Generic[NodeT, CallT]):
    __slots__ = (
        "area",
        "caller",
        "charged",
        "clear",
        "delivered",
        "holdings",
        "oneway_call",
        "oneway_pid",
        "payer",
        "size",
        "start",
        "target",
    )

    def __init__(
        self,
        area: Area[NodeT, CallT],
        start: int,
        size: int,
        oneway_pid: int | None,
        caller: int | None,
    ) -> None:
        self.area = area
        self.start = start
        self.size = size
        # The sender, if this is a oneway call.
        self.oneway_pid = oneway_pid
        # The sender, if this is a call that counts towards its share of the area.
        self.caller = caller
        self.target: NodeT | None = None
        self.holdings: Holdings[NodeT] | None = None
        # Who is charged for its bytes and descriptors, until it is delivered.
        self.payer: Account | None = None
        self.charged = size
        self.oneway_call: CallT | None = None
        self.delivered = False
        self.clear = False


class Area(Generic[NodeT, CallT]):
    def __init__(self, memory: memoryview, address: int) -> None:
        self.memory = memory
        # Where the process has it mapped.
        self.address = address
        self.size = len(memory)
        self.buffers: dict[int, Buffer[NodeT, CallT]] = {}
        self.oneway_free = self.size // 2
        self._gaps = [(self.size, 0)]
        self._gap_size_by_start = {0: self.size}
        self._gap_start_by_end = {self.size: 0}
        # Most buffers have the area to themselves. The gaps ignore such a one until it has company.
        self._alone: Buffer[NodeT, CallT] | None = None
        # By sender: [buffers, bytes].
        self._oneway_use: dict[int, list[int]] = {}
        self._spam_reported = False
        self._bytes_by_caller: dict[int, int] = {}

    def allocate(
        self, size: int, oneway_pid: int | None, caller: int | None = None
    ) -> Buffer[NodeT, CallT]:
        """A `caller` that has buffers here already must leave an eighth for the others."""
        if not self.buffers and oneway_pid is None and size <= self.size:
            buffer = self._alone = self.buffers[0] = Buffer(self, 0, size, None, caller)
            return buffer
        if self._alone is not None:
            self._take_from_gap(0, self._alone.size)
            self._count(self._alone, self._alone.size)
            self._alone = None
        index = bisect_left(self._gaps, (size,))
        if index == len(self._gaps) or (oneway_pid is not None and size > self.oneway_free):
            raise self._no_space(size, oneway_pid is not None)
        if caller in self._bytes_by_caller and size > (share := self._share(caller, oneway_pid)):
            raise self._no_space(size, oneway_pid is not None, share)
        start = self._take_from_gap(index, size)
        if oneway_pid is not None:
            self.oneway_free -= size
            use = self._oneway_use.setdefault(oneway_pid, [0, 0])
            use[0] += 1
            use[1] += size
        buffer = self.buffers[start] = Buffer(self, start, size, oneway_pid, caller)
        self._count(buffer, size)
        return buffer

    def free(self, buffer: Buffer[NodeT, CallT]) -> None:
        start, size = buffer.start, buffer.size
        del self.buffers[start]
        if buffer.clear:
            self.memory[start : start + size] = bytes(size)
        if buffer is self._alone:
            self._alone = None
            return
        self._count(buffer, -size)
        if buffer.oneway_pid is not None:
            self.oneway_free += size
            use = self._oneway_use[buffer.oneway_pid]
            use[0] -= 1
            use[1] -= size
            if not use[0]:
                del self._oneway_use[buffer.oneway_pid]
        gaps = self._gaps
        after = self._gap_size_by_start.pop(start + size, 0)
        if after:
            del gaps[bisect_left(gaps, (after, start + size))]
        before = start - self._gap_start_by_end.pop(start, start)
        if before:
            del gaps[bisect_left(gaps, (before, start - before))]
        self._add_gap(start - before, before + size + after)

    def is_spam(self, pid: int) -> bool:
        """Whether to warn the sender of the latest oneway call. One warning per shortage."""
        if self.oneway_free >= self.size // 10:
            self._spam_reported = False
            return False
        count, size = self._oneway_use[pid]
        if self._spam_reported or (
            count <= _MOST_ONEWAY_BUFFERS_BEFORE_SPAM and size <= self.size // 4
        ):
            return False
        self._spam_reported = True
        return True

    def close(self) -> None:
        """Give the memory back, even if a transaction still names one of the buffers."""
        self.buffers.clear()
        self._alone = None
        self.memory = memoryview(b"")

    def used(self) -> int:
        return sum(buffer.size for buffer in self.buffers.values())

    def _count(self, buffer: Buffer[NodeT, CallT], change: int) -> None:
        caller = buffer.caller
        if caller is not None and (held := self._bytes_by_caller.pop(caller, 0) + change):
            self._bytes_by_caller[caller] = held

    def _share(self, caller: int, oneway_pid: int | None) -> int:
        """How much more the caller may have."""
        share = self.size * 7 // 8 - self._bytes_by_caller[caller]
        if oneway_pid in self._oneway_use:
            share = min(share, self.size * 7 // 16 - self._oneway_use[oneway_pid][1])
        return max(share, 0)

    def _take_from_gap(self, index: int, size: int) -> int:
        gap_size, start = self._gaps.pop(index)
        del self._gap_size_by_start[start]
        if gap_size == size:
            del self._gap_start_by_end[start + size]
        else:
            self._add_gap(start + size, gap_size - size)
        return start

    def _add_gap(self, start: int, size: int) -> None:
        insort(self._gaps, (size, start))
        self._gap_size_by_start[start] = size
        self._gap_start_by_end[start + size] = start

    def _no_space(self, size: int, oneway: bool, share: int = _UINT64_MAX) -> Refusal:
        available, limit = min(self._gaps[-1][0] if self._gaps else 0, share), self.size
        if oneway:
            available, limit = min(available, self.oneway_free), self.size // 2
        return Refusal(
            f"{size} bytes do not fit the receive area, which has room for {available}",
            ENOSPC,
            sizes=(min(size, _UINT64_MAX), available, limit),
        )


class Overflow(Area[NodeT, CallT]):
    """See overflow.py."""

    def __init__(self, memory: memoryview, address: int, memfd: OwnedFd) -> None:
        super().__init__(memory, address)
        self.memfd = memfd
        # How far it has been written, which is how much memory it holds.
        self.extent = 0
        self.used_lately = True
