"""One end of a lane's socket, and the shared memory that its large parcels go through."""

from __future__ import annotations

from struct import Struct
from typing import TYPE_CHECKING

from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import PeerMapping, is_sealed, map_view, new_memfd
from libbinder._native import ffi, lib
from libbinder._parcel import Parcel
from libbinder._parcel.split import SplitParcel, attach_tail

if TYPE_CHECKING:
    from libbinder._core.thread import IPCThreadState

HEADER_SIZE: int = lib.LANE_HEADER_SIZE
MAX_INLINE: int = lib.LANE_MAX_PARCEL
UNSENT: int = lib.LANE_UNSENT
ENDED: int = lib.LANE_ENDED
STAGED: int = lib.LANE_STAGED

# What the message of a large parcel holds: the sizes of its head and its tail.
_SIZES = Struct("<II")


class LaneEnd:
    def __init__(self, state: IPCThreadState, grant: Parcel, patience: float) -> None:
        driver_fd = lib.channel_fd(state._line.channel)
        [socket] = grant._objects
        assert isinstance(socket, OwnedFd)
        self.socket = socket
        grant.read_file_descriptor()
        self.max_parcel = grant.read_int64()
        grant.close()
        self.native = ffi.gc(lib.lane_new(socket.number, driver_fd, patience), lib.lane_free)
        if not self.native:
            raise MemoryError
        self.input = memoryview(ffi.buffer(lib.lane_input(self.native), HEADER_SIZE + MAX_INLINE))
        self._ours: tuple[OwnedFd, memoryview] | None = None
        self._theirs = PeerMapping()
        self._largest = 0
        state._session.lanes.add(self)

    def exchange_large(self, code: int, parcel: Parcel, deadline: float) -> int:
        """`lane_exchange` for a large parcel. The answer shows that our memory is free again."""
        head, tail = parcel._head, parcel._tail if type(parcel) is SplitParcel else b""
        end, ours = len(head) + len(tail), self._ours
        size = end + (-len(tail) & 3)
        if size > self.max_parcel:
            return UNSENT
        if ours is None or len(ours[1]) < size:
            room = 1 << size.bit_length()
            try:
                memfd = new_memfd("binder-lane", room)
                ours = self._ours = memfd, map_view(memfd.number, room, writable=True)
            except OSError:
                return UNSENT
        ours[1][: len(head)] = head
        ours[1][len(head) : end] = tail
        lib.lane_attach_file(self.native, ours[0].number)
        sizes = _SIZES.pack(len(head), len(tail))
        result: int = lib.lane_exchange(self.native, code, sizes, len(sizes), deadline)
        return result

    def take_large(self) -> Parcel | None:
        """A copy of the parcel that came as STAGED. If it cannot be had, the lane is shut."""
        memfd = OwnedFd(lib.lane_take_file(self.native))
        head_size, tail_size = _SIZES.unpack_from(self.input, HEADER_SIZE)
        size = head_size + tail_size
        try:
            if memfd.number >= 0 and is_sealed(memfd.number):
                view = self._theirs.view(memfd.number, self.max_parcel)
                if size <= len(view):
                    if size > self._largest:
                        self._largest = size
                        lib.mapping_expect_blocks(size)
                    parcel = Parcel(view[:head_size])
                    if tail_size:
                        attach_tail(parcel, view[head_size:size].tobytes())._position = 0
                    return parcel
        except (OSError, MemoryError):
            pass  # The call then fails at binderd, where its caller claims it.
        lib.lane_shut(self.native)
        return None

    def drop_memory(self) -> None:
        """Any thread may call this: one that is using the memory has its own reference."""
        self._ours = None
        self._theirs.drop()
