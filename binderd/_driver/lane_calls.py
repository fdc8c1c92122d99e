"""The calls that are on lanes now, in the form that snapshot.py gives the driver's own.

They have no ids, so they get negative ones that hold for one snapshot.
"""

from __future__ import annotations

from typing import Any

from binderd._driver.lane_memory import Oneway, Slot
from binderd._driver.state import Driver, Lane, Node, Thread
from libbinder._base.protocol import LANE_AWAITED


class LaneCalls:
    def __init__(self, driver: Driver) -> None:
        self._now = driver.now
        self.calls: list[dict[str, Any]] = []
        # By pid and tid: the two-way and the oneway call that a thread serves.
        self._served: dict[tuple[int, int], int] = {}
        self._oneways: dict[tuple[int, int], int] = {}
        # The calls that a thread waits in, by how many of the driver's it was serving then.
        self._waits: dict[Thread, dict[int, int]] = {}
        for process in driver.processes:
            for lane in process.lanes_served.values():
                for slot in lane.memory.calls():
                    self._add_two_way(lane, slot)
                if oneway := lane.memory.running_oneway():
                    self._add_oneway(lane, oneway)

    def stack_of(self, thread: Thread) -> list[dict[str, Any]]:
        """The thread's stack, with the calls that it serves and makes on lanes in their places."""
        base, waits = (
            self._served.get((thread.process.pid, thread.tid)),
            self._waits.get(thread, {}),
        )
        stack = [] if base is None else [(base, True)]
        serving = 0
        if 0 in waits:
            stack.append((waits[0], False))
        for call in thread.stack:
            stack.append((call.id, call.callee is thread))
            serving += call.callee is thread
            if call.callee is thread and serving in waits:
                stack.append((waits[serving], False))
        return [{"id": number, "serving": serves} for number, serves in stack]

    def oneway_of(self, thread: Thread) -> int | None:
        return self._oneways.get((thread.process.pid, thread.tid))

    def _add_two_way(self, lane: Lane, slot: Slot) -> None:
        ref, tid = lane.thread.process.refs.get(slot.handle), lane.memory.server_of(slot)
        node = ref.node if ref and ref.node.owner is lane.service else None
        call = self._add(lane, node, slot.code, slot.sent, tid)
        call["awaited"] = lane.thread.alive and not slot.given_up
        if tid:
            self._served[lane.service.pid, tid] = call["id"]
        if call["awaited"] and not lane.flags & LANE_AWAITED:
            call["tid"] = lane.thread.tid
            self._waits.setdefault(lane.thread, {})[slot.serving] = call["id"]

    def _add_oneway(self, lane: Lane, oneway: Oneway) -> None:
        node = lane.service.nodes.get(oneway.name)
        call = self._add(lane, node, oneway.code, oneway.sent, oneway.tid)
        call["oneway"], call["behind"] = True, lane.memory.unfinished_oneways() - 1
        self._oneways[lane.service.pid, oneway.tid] = call["id"]

    def _add(
        self, lane: Lane, node: Node | None, code: int, sent: float, tid: int | None
    ) -> dict[str, Any]:
        call = {
            "id": -1 - len(self.calls),
            "stage": "queued" if tid is None else "serving" if tid else "deferred",
            "age": self._now - sent if 0 < sent < self._now else 0.0,
            "oneway": False,
            "awaited": False,
            "pid": lane.thread.process.pid,
            "tid": None,
            "to_pid": lane.service.pid,
            "to_tid": tid or None,
            "node": node.id if node else 0,
            "descriptor": node.descriptor if node else None,
            "code": code,
            "parent": None,
            "behind": 0,
        }
        self.calls.append(call)
        return call
