"""What a lane's two ends say of its calls, in memory that they share with the driver.

Either may write anything there at any moment, so the driver only ever compares and shows it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import pointer_into
from libbinder._base.protocol import POINTER, SHEET_SLOT, SHEET_START
from libbinder._native import ffi, lib

SLOTS: int = lib.LANE_SLOTS
PAGE_SIZE: int = ffi.sizeof("struct lane_page")
SHEET_SIZE = SHEET_START + SLOTS * SHEET_SLOT.size


class LaneParts(NamedTuple):
    """What the server makes for a lane. `stop(True)` stops its replies as well as its calls."""

    callers_files: tuple[OwnedFd, ...]
    services_files: tuple[OwnedFd, ...]
    page: memoryview
    sheet: memoryview
    stop: Callable[[bool], None]


class Slot(NamedTuple):
    """A two-way call, as SHEET_SLOT has it."""

    tag: int
    sent: float
    handle: int
    code: int
    given_up: int
    serving: int
    base: int


class Oneway(NamedTuple):
    tid: int
    name: int
    code: int
    sent: float


class LaneMemory:
    def __init__(self, page: memoryview, sheet: memoryview) -> None:
        self._page = pointer_into(page, "struct lane_page *")
        self._memory, self._sheet = page, sheet

    def mark_shut(self) -> None:
        self._page.state = lib.LANE_SHUT

    def set_detour(self, detour: bool) -> None:
        self._page.detour = detour

    def mark_given_up(self, tag: int) -> None:
        self._page.given_up[tag % SLOTS] = tag

    def slot(self, index: int) -> Slot:
        return Slot(*SHEET_SLOT.unpack_from(self._sheet, SHEET_START + index * SHEET_SLOT.size))

    def calls(self) -> list[Slot]:
        """The two-way calls that the service has not finished."""
        if self._page.sent == self._page.finished:
            return []
        used = min(POINTER.unpack_from(self._sheet)[0], SLOTS)
        return [slot for slot in map(self.slot, range(used)) if slot.tag]

    def server_of(self, slot: Slot) -> int | None:
        """The thread that has taken a call, 0 for an event loop, or None while it is queued."""
        server = self._page.servers[slot.tag % SLOTS]
        return int(server.thread) if server.tag == slot.tag else None

    def unfinished_oneways(self) -> int:
        return max(0, int(self._page.oneways_sent - self._page.oneways_finished))

    def running_oneway(self) -> Oneway | None:
        page = self._page
        found = Oneway(page.oneway_thread, page.oneway_name, page.oneway_code, page.oneway_sent)
        return found if found.tid and self.unfinished_oneways() else None
