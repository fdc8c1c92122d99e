"""Reading a parcel that binderd has put in the overflow area, for want of room in ours."""

from __future__ import annotations

import os

from libbinder._base import chores
from libbinder._base.context import deadline
from libbinder._base.errors import BinderError, StatusCode
from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import map_view
from libbinder._base.protocol import OVERFLOW_SPAN
from libbinder._native import lib
from libbinder._transport.line import Line

_LEAST_MAPPED = 1024 * 1024


class OverflowMapping:
    """Kept from one parcel to the next, but not for long: it stops binderd's memory being freed."""

    def __init__(self) -> None:
        self._kept: tuple[int, memoryview] | None = None

    def view(self, line: Line, address: int, end: int) -> tuple[int, memoryview]:
        """The address of the area that `address` is in, and its memory at least as far as `end`."""
        base = address - address % OVERFLOW_SPAN
        kept = self._kept
        if kept is None or kept[0] != base or len(kept[1]) < end - base:
            kept = self._kept = base, self._map(line, end - base)
        chores.when_idle(self.drop)
        return kept

    def _map(self, line: Line, needed: int) -> memoryview:
        try:
            memfd = OwnedFd(
                line.complete(lambda: lib.channel_open_overflow(line.channel, deadline.get() or 0))
            )
            size = min(max(2 * needed, _LEAST_MAPPED), os.fstat(memfd.number).st_size)
            return map_view(memfd.number, size, writable=False)
        except BinderError:
            raise
        except OSError as error:
            raise UnreadableParcel(
                StatusCode.NO_MEMORY, f"a large parcel: {error.strerror}"
            ) from None

    def drop(self) -> None:
        self._kept = None


class UnreadableParcel(BinderError):
    """This process cannot take the whole of one parcel."""
