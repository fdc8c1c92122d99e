"""Which way one thread's or loop's calls go: through the driver, or on a lane."""

from __future__ import annotations

import os
import weakref
from collections.abc import Sized
from functools import partial
from struct import Struct

from libbinder._base.protocol import BC_OPEN_LANE, LANE_TO_LOOP, TF_ONE_WAY
from libbinder._core.handles import Handle
from libbinder._parcel import Parcel
from libbinder._transport.lane import CallingLane, fits_a_lane
from libbinder._transport.line import Line

# Opening a lane costs about as much as four calls through binderd. After a refusal, or a lane that
# did not last, it takes twice as many before we ask again.
_FEWEST_CALLS, _MOST_CALLS = 4, 512
# About this much has gone through a lane that has paid for itself.
_PAYING_WEIGHT = 4096
_OPEN_LANE = Struct("<III")


class _Route:
    __slots__ = ("calls", "lane", "needed", "peer")

    def __init__(self, peer: weakref.ref[object]) -> None:
        self.peer = peer
        self.lane: CallingLane | None = None
        self.calls, self.needed = 0, _FEWEST_CALLS

    def lose_lane(self) -> None:
        lane, self.lane = self.lane, None
        if lane is not None and lane.page.sent >= _PAYING_WEIGHT:
            self.needed = _FEWEST_CALLS


class Routes:
    def __init__(self, line: Line, lane_flags: int, all_lanes: Sized) -> None:
        self._line, self._lane_flags, self._all_lanes = line, lane_flags, all_lanes
        # By the other process's id, negated for the lane to its event loop.
        self._routes: dict[int, _Route] = {}

    def choose(
        self, target: Handle, code: int, data: Parcel, flags: int, chain: int
    ) -> CallingLane | None:
        """The lane for a call. If there is none yet, this may have the call's exchange ask."""
        key = target.peer_id
        if flags:
            if flags != TF_ONE_WAY:
                return None
        elif chain & target.chain_bit:
            return None  # Only binderd can find the thread that waits there.
        elif code in target.loop_codes:
            key = -key
        if data._objects and not fits_a_lane(data._objects):
            return None
        route = self._routes.get(key)
        if route is not None and route.lane is not None:
            return route.lane
        if target.peer is None or self._count(key, route, target) or key > 0:
            return None
        route = self._routes.get(-key)  # The pool can hand it to the loop meanwhile.
        return None if route is None else route.lane

    def adopt(self, lane: CallingLane) -> object:
        """Use a lane that was granted. Returns the peer that it lasts for, unless that has gone."""
        route = self._routes.get(_key_of(lane))
        if route is None:
            return None
        route.lane = lane
        return route.peer()

    def lose(self, lane: CallingLane) -> None:
        """It takes no more calls."""
        route = self._routes.get(_key_of(lane))
        if route is not None and route.lane is lane:
            route.lose_lane()

    def clear(self) -> None:
        self._routes.clear()

    def _count(self, key: int, route: _Route | None, target: Handle) -> bool:
        """Count a call that has no lane. True if its exchange is to ask for one."""
        if route is None:
            forget = partial(self._routes.pop, key)
            route = self._routes[key] = _Route(weakref.ref(target.peer, forget))
        route.calls += 1
        if route.calls < route.needed or self._line.is_own:
            return False
        route.calls, route.needed = 0, min(2 * route.needed, _MOST_CALLS)
        # A process that is not called again would keep its shut lane's descriptor.
        for other in list(self._routes.values()):
            if other.lane is not None and other.lane.is_shut():
                other.lose_lane()
        # Most of the process's descriptors are not ours to use up.
        if len(self._all_lanes) < os.sysconf("SC_OPEN_MAX") // 4:
            flags = self._lane_flags | (LANE_TO_LOOP if key < 0 else 0)
            self._line.add_own(_OPEN_LANE.pack(BC_OPEN_LANE, target.number, flags))
        return True


def _key_of(lane: CallingLane) -> int:
    return -lane.peer_id if lane.flags & LANE_TO_LOOP else lane.peer_id
