"""The lanes that lead to this process. _native/intake.h decides whose call is next."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from libbinder._base.protocol import BC_DROP_LANE, COMMAND_WITH_POINTER, LANE_AWAITED, LANE_TO_LOOP
from libbinder._native import ffi, lib
from libbinder._transport.lane import Inbox, ServedLane, new_tag

POOL: int = lib.SIDE_POOL
LOOP: int = lib.SIDE_LOOP


class Intake:
    def __init__(self, knock_fd: int, post: Callable[[bytes], None]) -> None:
        if not (native := lib.intake_new(knock_fd)):
            raise MemoryError
        self.native = ffi.gc(native, lib.intake_free)
        self._post = post
        self.lanes: dict[int, ServedLane] = {}
        # What waits for an object's turn, by token.
        self._parked: dict[int, Callable[[], object]] = {}

    def open(self, side: int) -> int:
        """A descriptor that is readable when that side has work, or a negative errno."""
        return int(lib.intake_open(self.native, side))

    def new_worker(self, inbox: Inbox, side: int, handles_signals: bool = False) -> Any:
        if not (worker := lib.worker_new(self.native, inbox.native, side, handles_signals)):
            raise MemoryError
        return ffi.gc(worker, lib.worker_free)

    def add(self, lane: ServedLane) -> bool:
        side, waits = LOOP if lane.flags & LANE_TO_LOOP else POOL, not lane.flags & LANE_AWAITED
        # Most of the process's descriptors are not ours to use up.
        if len(self.lanes) >= os.sysconf("SC_OPEN_MAX") // 4:
            return False
        self.lanes[lane.fd] = lane
        if not lib.intake_add(self.native, lane.native, lane.peer_id, side, waits):
            del self.lanes[lane.fd]
        return lane.fd in self.lanes

    def remove(self, fd: int) -> None:
        lane = self.lanes.pop(fd)
        self.drop(lane.id)
        lane.close()

    def drop(self, lane_id: int) -> None:
        self._post(COMMAND_WITH_POINTER.pack(BC_DROP_LANE, lane_id))

    def is_unwatched(self) -> bool:
        return bool(self.lanes and lib.intake_is_unwatched(self.native))

    def take_turn(self, name: int, later: Callable[[], object]) -> bool:
        """Take the object's turn for oneway calls; or have a pool thread run `later` with it."""
        token = new_tag()
        self._parked[token] = later
        if lib.intake_take_turn(self.native, name, token):
            del self._parked[token]
            return True
        return False

    def run_parked(self, token: int) -> None:
        self._parked.pop(token)()

    def end_turn(self, name: int) -> None:
        lib.intake_end_turn(self.native, name)

    def after_oneways(self, name: int, action: Callable[[int], object]) -> None:
        """Run `action(name)` once the calls that were sent to the object on lanes have run."""

        def act() -> None:
            self.end_turn(name)
            action(name)

        if not self.lanes:
            action(name)
        elif self.take_turn(name, act):
            act()
