"""libbinder's two ends of a lane, with no bus. The lane targets reach libbinder only from here."""

import os
import socket
from errno import EINTR
from types import SimpleNamespace
from typing import NamedTuple

from binderd._driver.lane_memory import PAGE_SIZE, SHEET_SIZE
from libbinder import BinderError, Parcel
from libbinder._base import protocol as p
from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import map_view, new_memfd
from libbinder._core.call import Call, TaggedCalls
from libbinder._core.conversation import Conversation
from libbinder._core.intake import LOOP, POOL, Intake
from libbinder._core.serving import LaneCall
from libbinder._native import ffi, lib
from libbinder._transport.lane import MESSAGE, CallingLane, Grant, Inbox, ServedLane

SECRET = bytes(range(16))
MAX_PARCEL = 1 << 18
_LINK = SimpleNamespace(pid=os.getpid())
# A worker that finds nothing to do says so after a quarter of a second.
_MOST_IDLE_WAITS = 2


class Peer(NamedTuple):
    """The end of a lane that the fuzzer plays."""

    id: int
    socket: socket.socket
    page: memoryview


class Contents(NamedTuple):
    """A parcel's bytes but for its objects, and the inodes of its descriptors."""

    data: bytes
    inodes: list


def _contents(parcel):
    data = bytearray(parcel._data)
    for offset in parcel._offsets:
        data[offset : offset + p.FLAT_OBJECT.size] = bytes(p.FLAT_OBJECT.size)
    return Contents(bytes(data), [os.fstat(file.number).st_ino for file in parcel._objects])


def _new_lane(peer_id, flags):
    """The peer, and the arguments for libbinder's end."""
    theirs, ours = socket.socketpair(type=socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
    ours.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, flags & p.LANE_SERVED)
    page = new_memfd("page", PAGE_SIZE)
    peer = Peer(peer_id, theirs, map_view(page.number, PAGE_SIZE, writable=True))
    grant = Grant(peer_id, peer_id, MAX_PARCEL, 1, flags, SECRET)
    return peer, (grant, OwnedFd(ours.detach()), page)


class Service:
    def __init__(self):
        self._knocks = OwnedFd(os.eventfd(0))
        self._intake = Intake(self._knocks.number, post=lambda commands: None)
        exports = SimpleNamespace(find=lambda name: None)
        self._session = SimpleNamespace(intake=self._intake, link=_LINK, exports=exports)
        self._inbox = Inbox()
        assert min(map(self._intake.open, (POOL, LOOP))) >= 0

    def accept(self, peer_id, flags):
        peer, arguments = _new_lane(peer_id, flags | p.LANE_SERVED)
        assert self._intake.add(ServedLane(*arguments))
        return peer

    def serve_on_the_loop(self, handle, diverts):
        """Serve what is there. `handle` gets each call that is let in, and says whether to echo."""
        worker = self._intake.new_worker(self._inbox, LOOP)
        while (event := lib.worker_take(worker, True)) != lib.INTAKE_NOTHING:
            if event > 0 and diverts():
                lib.worker_divert(worker)
            else:
                self._on_event(event, handle)

    def serve_on_the_pool(self, handle):
        """Serve until every lane has gone, so each peer must have stopped writing."""
        lib.intake_close_loop(self._intake.native)
        worker, idle_waits = self._intake.new_worker(self._inbox, POOL, True), 0
        while (event := lib.worker_next(worker, False, ffi.NULL, 0)) != lib.INTAKE_NOTHING:
            if event == -EINTR:
                idle_waits += 1
                assert idle_waits <= _MOST_IDLE_WAITS, "a lane that has ended is never let go of"
            else:
                self._on_event(event, handle)
        lib.worker_leave(worker)
        assert not self._intake.lanes

    def _on_event(self, event, handle):
        if event == lib.INTAKE_OVER:
            self._intake.remove(self._inbox.native.lane)
            return
        assert event > 0
        call = LaneCall(self._session, self._inbox)
        if call.problem:
            call.refuse(call.problem)
        else:
            assert call.caller[1] == os.geteuid()
            ticket = MESSAGE.unpack_from(self._inbox.bytes)[6]
            arrival = call.lane.peer_id, call.name, ticket, call.code, _contents(call.data)
            if handle(*arrival) and not call.flags:
                call.send(0, call.data)
        call.finish()


class Caller:
    def __init__(self):
        self.inbox, self.calls = Inbox(), TaggedCalls()
        self.session = SimpleNamespace(link=_LINK)
        self._lanes, self._made = {}, {}

    def connect(self, peer_id):
        peer, arguments = _new_lane(peer_id, p.LANE_AWAITED)
        self._lanes[peer_id] = CallingLane(*arguments, new_memfd("sheet", SHEET_SIZE))
        return peer

    def call(self, peer):
        """Gives the tag of a call that now waits for its reply."""
        lane = self._lanes[peer.id]
        target = SimpleNamespace(loop_codes=frozenset(), note_async=lambda code, is_async: None)
        call, tag = Call(target, 1, Parcel(), 0), lane.note_call(1, 1)
        self.calls.add(call, tag, lane)
        self._made[tag] = call
        return tag

    def read(self, peer):
        lane = self._lanes[peer.id]
        while not lib.lane_receive(lane.native, self.inbox.native):
            Conversation.take_replies(self, lane)

    def close(self):
        """By tag, how the calls have ended: with a parcel's contents, or with None."""
        ends = {}
        for tag, call in self._made.items():
            try:
                if call.ended:
                    ends[tag] = _contents(call.result())
            except BinderError:
                ends[tag] = None
        for lane in self._lanes.values():
            lane.close()
        return ends
