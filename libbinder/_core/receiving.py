"""Turns a buffer in the receive area into a Parcel that owes the driver nothing.

The bytes are copied, handles become proxies and descriptors get owners, all at once. The buffer
can then be freed with the thread's next exchange, however long the parcel lives.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import BINDER_TYPE_BINDER, BINDER_TYPE_FD, BINDER_TYPE_HANDLE
from libbinder._native import ffi, lib
from libbinder._parcel import Parcel
from libbinder._parcel.objects import STABILITY_SYSTEM, STABILITY_VENDOR, STABILITY_VINTF

if TYPE_CHECKING:
    from libbinder._core.session import Session
    from libbinder._transport.line import Line


class Adoption:
    """Fills in a parcel's objects. If a signal handler raises in `finish`, call it again."""

    def __init__(self, session: Session, parcel: Parcel, table: bytes, sender_uid: int) -> None:
        self._session, self._parcel, self._sender_uid = session, parcel, sender_uid
        count = len(table) // 8
        self._listed = ffi.new("struct parcel_object[]", count)
        with ffi.from_buffer(parcel._data) as data:
            if lib.parcel_list_objects(data, len(data), table, count, self._listed):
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
                owned.number = entry.value
            elif entry.type == BINDER_TYPE_BINDER:
                objects[index] = session.local_object(entry.value)
            elif entry.type == BINDER_TYPE_HANDLE and entry.value == 0:
                objects[index] = session.context_proxy
            elif entry.type == BINDER_TYPE_HANDLE:
                known = entry.stability in (STABILITY_VENDOR, STABILITY_VINTF)
                stability = entry.stability if known else STABILITY_SYSTEM
                objects[index] = session.handles.proxy_for(
                    entry.value, stability, self._sender_uid, self._acquires
                )
        acquires = b"".join([commands for _, commands in self._acquires])
        line.kept += self._acquires
        line.out, line.urgent, line.adopting = acquires + line.out, True, None
        # As on Android, one weak or scatter-gather object makes all of them unreadable.
        if not [found for found in objects if found is None]:
            self._parcel._objects = objects
            self._parcel._offsets = [entry.offset for entry in self._listed]
