"""Turns a buffer in the receive area into a Parcel that owes the driver nothing.

The bytes are copied, handles become proxies and descriptors get owners, all at once. The buffer
can then be freed with the thread's next exchange, however long the parcel lives.
"""

from __future__ import annotations

from typing import Any

from libbinder._base.errors import StatusCode
from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import (
    BC_CLOSE_FILES,
    BC_FREE_BUFFER,
    BINDER_TYPE_BINDER,
    BINDER_TYPE_FD,
    BINDER_TYPE_HANDLE,
    COMMAND_WITH_POINTER,
    FLAT_BINDER_FLAG_STAND_IN,
    OVERFLOW_BASE,
    TRANSACTION_DATA,
    WAY,
)
from libbinder._core.handles import NO_WAY, target_of
from libbinder._core.session import Session
from libbinder._native import ffi, lib
from libbinder._parcel import Parcel
from libbinder._parcel.objects import attach_objects
from libbinder._transport.line import Line
from libbinder._transport.overflow import UnreadableParcel

# A reply up to this size may stay in the receive area until the thread's next call frees it.
_SMALL_BUFFER = 1024
# But only this near the start, if the area has no overflow: further in, it would split the room.
_FRONT_OF_AREA = 16 << 10
_OBJECTS = ffi.typeof("struct parcel_object[]")

_largest_parcel = 65536


def receive(session: Session, line: Line, at: int, free: bool = True) -> Parcel:
    """The parcel of the transaction at `at` in the line's in buffer."""
    global _largest_parcel
    link = session.link
    _, _, _, _, _, uid, size, table_size, address, table = TRANSACTION_DATA.unpack_from(
        line.input, at
    )
    freeing = COMMAND_WITH_POINTER.pack(BC_FREE_BUFFER, address) if free else b""
    base, area = link.area_address, link.area
    end = table + table_size + (table_size // 8 * WAY.size if link.has_lanes else 0)
    if size > _largest_parcel:
        _largest_parcel = size
        lib.mapping_expect_blocks(size)
    try:
        if address >= OVERFLOW_BASE:
            base, area = session.overflow.view(line, address, end)
        if address < base or end > base + len(area):  # A slice would be cut.
            raise UnreadableParcel(
                StatusCode.BAD_VALUE,
                f"a parcel of {size} bytes lies outside the {len(area)} that are mapped for it",
            )
        parcel = Parcel(area[address - base : address - base + size])
    except (UnreadableParcel, MemoryError):
        # Its descriptors are ours already, but only the driver can still find them.
        closing = b"" if link.is_device else COMMAND_WITH_POINTER.pack(BC_CLOSE_FILES, address)
        line.out, line.undone = line.out + closing + freeing, None
        line.flush()
        raise
    adoption = None
    if table_size:
        tables = area[table - base : end - base].tobytes()
        adoption = _Adoption(session, parcel, tables, table_size // 8, uid)
    splits = free and not link.has_lanes and address - base > _FRONT_OF_AREA
    if size > _SMALL_BUFFER or address >= OVERFLOW_BASE or splits:
        line.urgent = line.is_own = True
    line.out, line.undone, line.adopting = line.out + freeing, None, adoption
    if adoption is not None:
        adoption.finish(line)
    return parcel


class _Adoption:
    """Fills in a parcel's objects. If a signal handler raises in `finish`, call it again."""

    def __init__(
        self, session: Session, parcel: Parcel, tables: bytes, count: int, sender_uid: int
    ) -> None:
        """`tables` has the objects' offsets, and then their ways if the bus has lanes."""
        self._session, self._parcel, self._sender_uid = session, parcel, sender_uid
        self._ways = tables[8 * count :]
        self._listed = ffi.new(_OBJECTS, count)
        with ffi.from_buffer(parcel._data) as data:
            if lib.parcel_list_objects(data, len(data), tables, count, self._listed):
                self._listed, count = [], 0
        self._objects: list[Any] = [None] * count
        # Each new proxy, with the commands that give it its counts.
        self._acquires: list[tuple[object, bytes]] = []

    def finish(self, line: Line) -> None:
        """Puts the BC_ACQUIREs for new proxies at the front of `out`."""
        session, objects = self._session, self._objects
        for index, entry in enumerate(self._listed):
            if objects[index] is not None:
                continue
            if entry.type == BINDER_TYPE_FD:
                owned = objects[index] = OwnedFd(-1)
                owned.number, owned.sender_uid = entry.value, self._sender_uid
            elif entry.type == BINDER_TYPE_BINDER:
                objects[index] = session.exports.find(entry.value)
            elif entry.type == BINDER_TYPE_HANDLE and entry.value == 0:
                objects[index] = session.host.context_proxy()
            elif entry.type == BINDER_TYPE_HANDLE:
                stability = session.link.dialect.release.stability_in(entry.stability)
                way = WAY.unpack_from(self._ways, index * WAY.size) if self._ways else NO_WAY
                proxy = session.handles.proxy_for(
                    entry.value, stability, way, self._sender_uid, self._acquires
                )
                if entry.flags & FLAT_BINDER_FLAG_STAND_IN:
                    target_of(proxy).is_stand_in = True
                objects[index] = proxy
        acquires = b"".join([commands for _, commands in self._acquires])
        line.kept += self._acquires
        line.out, line.urgent, line.adopting = acquires + line.out, True, None
        # As on Android, one weak or scatter-gather object makes all of them unreadable.
        if not [found for found in objects if found is None]:
            attach_objects(self._parcel, [entry.offset for entry in self._listed], objects)
