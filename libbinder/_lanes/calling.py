"""The calling end: choosing between a lane and binderd, call by call.

A call that was sent on a lane is never sent again. If its reply does not come on the lane, the
thread claims the call at binderd, and waits there as if it had made it there.
"""

from __future__ import annotations

import itertools
import weakref
from _thread import _local
from errno import EINTR, ETIMEDOUT
from time import monotonic
from typing import TYPE_CHECKING

from libbinder._base.context import deadline as current_deadline
from libbinder._base.errors import BinderError, CallTimeoutError
from libbinder._base.protocol import (
    BC_CLAIM_LANE,
    BC_DROP_LANE,
    BC_OPEN_LANE,
    BR_FAILED_REPLY,
    BR_NOOP,
    BR_REPLY,
    COMMAND_WITH_POINTER,
    LANE_COMMAND,
    TF_ONE_WAY,
    UINT32,
)
from libbinder._base.waiting import through_signals
from libbinder._lanes.end import HEADER_SIZE, MAX_INLINE, STAGED, UNSENT, LaneEnd
from libbinder._native import lib
from libbinder._parcel import Parcel
from libbinder._parcel.split import SplitParcel
from libbinder._transport.line import READ_SIZE

if TYPE_CHECKING:
    from libbinder._core.proxy import BpBinder
    from libbinder._core.session import Session
    from libbinder._core.thread import IPCThreadState

# A call that takes longer gains nothing from a lane, and binderd should know that it is slow.
_PATIENCE_SECONDS = 0.5
# The longest that a oneway call waits for its lane to open, or to have room.
_ONEWAY_PATIENCE_SECONDS = 0.01
# Opening a lane costs about five brokered calls. A thread asks after this many that were close
# together, and after twice as many each time that it was refused or the lane was short-lived.
_FEWEST_CALLS, _MOST_CALLS = 8, 1024
_CLOSE_TOGETHER_SECONDS = 0.1

_names = itertools.count(1)
_exchange, _post, _get_deadline = lib.lane_exchange, lib.lane_post, current_deadline.get


def call_weight(data: Parcel) -> int:
    """How much a call counts towards a lane. A large parcel saves as much as many small ones."""
    return 1 if len(data._data) <= MAX_INLINE else _FEWEST_CALLS


class _Lane(LaneEnd):
    def __init__(self, state: IPCThreadState, name: int, grant: Parcel, flags: int) -> None:
        super().__init__(state, grant, _ONEWAY_PATIENCE_SECONDS if flags else _PATIENCE_SECONDS)
        self.name = name
        self.calls = 0
        drop = COMMAND_WITH_POINTER.pack(BC_DROP_LANE, name)
        weakref.finalize(self, state._session.courier.post, drop).atexit = False


class _Way:
    """How one thread's calls of one kind, two-way or oneway, reach one object."""

    __slots__ = ("__weakref__", "flags", "lane", "last_call", "needed", "streak")

    def __init__(self, flags: int) -> None:
        self.flags = flags
        self.lane: _Lane | None = None
        self.streak = 0
        self.needed = _FEWEST_CALLS
        self.last_call = 0.0

    def give_up_lane(self) -> None:
        lane, self.lane = self.lane, None
        paid = lane is not None and lane.calls >= _FEWEST_CALLS
        self.needed = _FEWEST_CALLS if paid else min(2 * self.needed, _MOST_CALLS)
        self.streak = 0
        if lane is not None:
            lane.socket.close()


class Route:
    def __init__(self, state: IPCThreadState) -> None:
        self._state = state
        self._session = state._session
        self._two_way, self._oneway = _Way(0), _Way(TF_ONE_WAY)

    def transact(self, proxy: BpBinder, code: int, data: Parcel, flags: int) -> Parcel | None:
        state, parcel = self._state, data._head
        if flags == TF_ONE_WAY:
            way = self._oneway
        elif flags or state._serving:
            # A call made inside another must be seen by binderd, which keeps the chain of calls.
            return self._session.thread_state()._transact(proxy, code, data, flags)
        else:
            way = self._two_way
        size, deadline = len(parcel), _get_deadline()
        is_large = size > MAX_INLINE or type(data) is SplitParcel
        if (
            data._objects
            or (flags and is_large)
            or state._busy
            or state._abandoned is not None
            or self._session.ended
            or code >> 32
            or (deadline is not None and deadline <= monotonic())
        ):
            return self._session.thread_state()._transact(proxy, code, data, flags)
        lane = way.lane
        if lane is None:
            return self._without_lane(way, proxy, code, data)
        try:
            state._busy = True
            if flags:
                size = _post(lane.native, code, bytes(parcel), size, deadline or 0.0)
            else:
                if not is_large:
                    size = _exchange(lane.native, code, bytes(parcel), size, deadline or 0.0)
                else:
                    self._session.courier.when_idle(self._drop_memory)
                    size = lane.exchange_large(code, data, deadline or 0)
                if size == -EINTR:
                    size = through_signals(lib.lane_receive, lane.native, deadline or 0)
            if size >= 0:
                lane.calls += 1
                return Parcel(lane.input[HEADER_SIZE:size]) if size else None
            if size == STAGED and not flags and (reply := lane.take_large()) is not None:
                self._session.courier.when_idle(self._drop_memory)
                lane.calls += 1
                return reply
            way.give_up_lane()
        except BaseException:
            way.give_up_lane()
            del lane  # Dropping it tells binderd to discard the reply.
            raise
        finally:
            state._busy = False
        try:
            if size == -ETIMEDOUT:
                raise CallTimeoutError
            if size == UNSENT:
                return state._transact(proxy, code, data, flags)
            return state._conclude(self._claim, lane, proxy, code, data, deadline)
        finally:
            del lane

    def _drop_memory(self) -> None:
        if (lane := self._two_way.lane) is not None:
            lane.drop_memory()

    def _without_lane(self, way: _Way, proxy: BpBinder, code: int, data: Parcel) -> Parcel | None:
        now = monotonic()
        close = now - way.last_call < _CLOSE_TOGETHER_SECONDS
        way.streak = way.streak + call_weight(data) if close else 0
        way.last_call = now
        if way.streak >= way.needed:
            self._close_ended_lanes(way)
            way.lane = self._state._exchange(self._open_lane, proxy, way.flags)
            if way.lane is not None:
                return self.transact(proxy, code, data, way.flags)
            way.give_up_lane()
        return self._state._transact(proxy, code, data, way.flags)

    def _close_ended_lanes(self, opening: _Way) -> None:
        """A proxy that is not called again would keep its lane's descriptor, and its charge."""
        ways = vars(self._session.local).setdefault("ways", weakref.WeakSet())
        for way in list(ways):
            if way.lane is not None and lib.lane_is_shut(way.lane.native):
                way.give_up_lane()
            if way.lane is None:
                ways.discard(way)
        ways.add(opening)

    def _open_lane(self, proxy: BpBinder, flags: int) -> _Lane | None:
        state, name, deadline = self._state, next(_names), _get_deadline()
        line = state._line
        state._execute_unread(deadline)
        line.out += UINT32.pack(BC_OPEN_LANE) + LANE_COMMAND.pack(name, proxy._handle, flags)
        try:
            if (grant := self._await_grant(deadline)) is not None:
                lane = _Lane(state, name, grant, flags)
                line.flush()
                # Nothing is sent until a thread has said that it holds the other end.
                size = through_signals(lib.lane_receive, lane.native, deadline or 0)
                return lane if size > 0 else None
        except BaseException:
            line.out += COMMAND_WITH_POINTER.pack(BC_DROP_LANE, name)
            raise
        # It may have been granted, and we had no room for its descriptor.
        line.out += COMMAND_WITH_POINTER.pack(BC_DROP_LANE, name)
        return None

    def _await_grant(self, deadline: float | None) -> Parcel | None:
        state, line = self._state, self._state._line
        while True:
            if line.at == line.end:
                line.talk(READ_SIZE, deadline)
            command, at = line.next_command()
            if command == BR_REPLY:
                return state._receive(at)
            if command == BR_FAILED_REPLY:
                return None
            if command != BR_NOOP:
                state._execute(command, at, deadline)

    def _claim(
        self, lane: _Lane, proxy: BpBinder, code: int, data: Parcel, deadline: float | None
    ) -> Parcel | BinderError | None:
        state = self._state
        state._execute_unread(deadline)
        age = min(round(lib.lane_waited(lane.native) * 1e6), 2**32 - 1)
        state._line.out += UINT32.pack(BC_CLAIM_LANE) + LANE_COMMAND.pack(lane.name, code, age)
        return state._await_outcome(proxy, code, data, 0, deadline)


class Routes(_local):
    """A proxy's route for each thread. One goes, with its lanes, when either of the two does."""

    def __init__(self, session: Session) -> None:
        self.route = Route(session.thread_state())
