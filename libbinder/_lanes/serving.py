"""The serving end: a pool thread that answers one lane until it ends."""

from __future__ import annotations

from _thread import get_native_id
from errno import EINTR
from typing import TYPE_CHECKING

from libbinder._base.context import NO_WORK_SOURCE, calling_identity, work_source
from libbinder._base.protocol import (
    BC_FREE_BUFFER,
    BC_LEAVE_LANE,
    COMMAND_WITH_POINTER,
    TF_ONE_WAY,
    TRANSACTION_DATA,
    UINT32,
)
from libbinder._core.serving import IncomingCall, run_handler
from libbinder._lanes.end import ENDED, HEADER_SIZE, MAX_INLINE, STAGED, UNSENT, LaneEnd
from libbinder._native import lib
from libbinder._parcel import Parcel
from libbinder._parcel.split import SplitParcel

if TYPE_CHECKING:
    from libbinder._core.thread import IPCThreadState

# A lane that has been silent for this long gives its thread back to the pool.
_IDLE_SECONDS = 0.5

_exchange, _receive = lib.lane_exchange, lib.lane_receive
_get_identity, _get_work_source = calling_identity.get, work_source.get


def serve_lane(state: IPCThreadState, at: int) -> tuple[int, Parcel] | None:
    """Serve the BR_LANE at `at`. Returns the last call's answer, if binderd must carry it."""
    line = state._line
    name, _, _, flags, pid, uid, _, _, buffer, _ = TRANSACTION_DATA.unpack_from(line.input, at)
    oneway = flags & TF_ONE_WAY
    server = _Server(state, state._receive(at, free=not oneway), name, flags, (pid, uid))
    outer_identity, outer_work = calling_identity.get(), work_source.get()
    try:
        line.flush()
        # A signal handler that raised here would lose calls that their sender counts as accepted.
        if get_native_id() == state._session.link.pid:
            lib.lane_shut(server.lane.native)
        lib.lane_post(server.lane.native, 0, b"", 0, 0)  # Tells the caller that we are here.
        if not oneway:
            return server.serve_two_way_calls()
        server.serve_oneway_calls()
        return None
    finally:
        state._incoming, state._serving, state._busy = None, 0, True
        calling_identity.set(outer_identity)
        work_source.set(outer_work)
        server.lane.socket.close()
        if oneway:
            # Until now, this buffer has kept the object's other oneway calls waiting.
            line.out += COMMAND_WITH_POINTER.pack(BC_FREE_BUFFER, buffer)


class _Server:
    def __init__(
        self, state: IPCThreadState, grant: Parcel, name: int, flags: int, caller: tuple[int, int]
    ) -> None:
        self._state = state
        self._target = state._session.local_object(name)
        self._caller = caller
        self._call = IncomingCall(flags, None)
        self.lane = LaneEnd(state, grant, _IDLE_SECONDS)
        self._code = self.lane.input[:HEADER_SIZE].cast("I")

    def serve_two_way_calls(self) -> tuple[int, Parcel] | None:
        state, call, lane, native = self._state, self._call, self.lane, self.lane.native
        state._incoming, state._serving = call, 1
        size = _receive(native, 0)
        while size != ENDED:
            if size == -EINTR:
                size = _receive(native, 0)
                continue
            data = lane.take_large() if size == STAGED else Parcel(lane.input[HEADER_SIZE:size])
            if data is None:
                break
            call.reply = Parcel()
            flags, reply = answer = self._run(data)
            if call.pending is not None:
                return None
            if flags or reply._objects:
                return answer
            size = len(reply._head)
            if size <= MAX_INLINE and type(reply) is not SplitParcel:
                size = _exchange(native, 0, bytes(reply._head), size, 0.0)
            else:
                size = lane.exchange_large(0, reply, 0)
            if size == UNSENT:
                return answer
        state._line.out += UINT32.pack(BC_LEAVE_LANE)
        return None

    def serve_oneway_calls(self) -> None:
        self._state._incoming = self._call
        call, native, message = self._call, self.lane.native, self.lane.input
        while (size := _receive(native, 0.0)) != ENDED:
            if size > 0:
                self._run(Parcel(message[HEADER_SIZE:size]))
                if call.reply._data:  # Nobody reads it, so an empty one can be used again.
                    call.reply = Parcel()
                if call.pending is not None:
                    call.pending.wait()
                    call.pending = None

    def _run(self, data: Parcel) -> tuple[int, Parcel]:
        state = self._state
        if _get_identity() is not self._caller:
            calling_identity.set(self._caller)
        if _get_work_source() is not NO_WORK_SOURCE:
            work_source.set(NO_WORK_SOURCE)
        state._busy = False
        answer = run_handler(state, self._target, self._code[0], data, self._call)
        state._busy = True
        if state._abandoned is not None:
            state._recover(None)
        return answer
