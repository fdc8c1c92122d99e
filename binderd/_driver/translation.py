"""Rewrites the objects in a payload from the sender's names to the receiver's.

It works on the copy in the receive area, which the sender cannot change. Whatever it takes hold
of is listed in the buffer's holdings at once, so freeing the buffer undoes a half-done job.
"""

from __future__ import annotations

from collections.abc import Mapping
from errno import EBADF, EFAULT, EINVAL, EPERM
from typing import NamedTuple

from binderd._driver import counts
from binderd._driver.area import Holdings
from binderd._driver.charges import charge_file
from binderd._driver.refusal import Refusal
from binderd._driver.state import Area, Buffer, Node, Process, Thread
from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import (
    BINDER_BUFFER_FLAG_HAS_PARENT,
    BINDER_TYPE_BINDER,
    BINDER_TYPE_FD,
    BINDER_TYPE_FDA,
    BINDER_TYPE_HANDLE,
    BINDER_TYPE_PTR,
    BINDER_TYPE_WEAK_BINDER,
    BINDER_TYPE_WEAK_HANDLE,
    BUFFER_OBJECT,
    FD_ARRAY_OBJECT,
    FLAT_OBJECT,
    POINTER,
    UINT32,
    WAY,
)
from libbinder._base.tickets import ticket_for

_OBJECT_SIZES = {
    BINDER_TYPE_BINDER: FLAT_OBJECT.size,
    BINDER_TYPE_WEAK_BINDER: FLAT_OBJECT.size,
    BINDER_TYPE_HANDLE: FLAT_OBJECT.size,
    BINDER_TYPE_WEAK_HANDLE: FLAT_OBJECT.size,
    BINDER_TYPE_FD: FLAT_OBJECT.size,
    BINDER_TYPE_FDA: FD_ARRAY_OBJECT.size,
    BINDER_TYPE_PTR: BUFFER_OBJECT.size,
}
_LOW_WORD = 0xFFFFFFFF


def align8(size: int) -> int:
    return size + 7 & ~7


class _Attachment(NamedTuple):
    """The bytes that a PTR object points at."""

    start: int
    length: int
    parent: int | None
    offset_in_parent: int


class Translation:
    def __init__(
        self,
        sender: Thread,
        receiver: Process,
        area: Area,
        buffer: Buffer,
        files: Mapping[int, OwnedFd] | None,
    ) -> None:
        """`files` is None if the receiver takes no descriptors."""
        self._sender = sender
        self._receiver = receiver
        self._area = area
        self._memory = area.memory
        self._start = buffer.start
        self._files = files
        assert buffer.payer is not None
        self._payer = buffer.payer
        self._holdings: Holdings[Node] = Holdings()
        buffer.holdings = self._holdings
        # Where the way to the present object goes, if the receiver wants it.
        self._way = 0
        self._attachments: dict[int, _Attachment] = {}
        self._extra = self._extra_end = 0
        # The attachment last added or patched, and how far into it the patches have come.
        self._last_patch: tuple[int, int] | None = None

    def run(self, data_size: int, offsets_size: int, extra_size: int, ways_size: int) -> None:
        self._sender.process.account.check("objects_per_call", offsets_size // 8)
        offsets = self._start + align8(data_size)
        ways = offsets + offsets_size
        self._extra = ways + ways_size
        self._extra_end = self._extra + extra_size
        if ways_size:
            self._memory[self._extra : self._extra_end] = self._memory[ways : ways + extra_size]
            self._memory[ways : self._extra] = bytes(ways_size)
        earliest = 0
        for index, offset in enumerate(self._memory[offsets:ways].cast("Q").tolist()):
            self._way = ways_size and ways + index * WAY.size
            if offset < earliest or offset & 3 or offset + UINT32.size > data_size:
                errno = EINVAL if earliest <= offset <= data_size else EFAULT
                raise Refusal(f"object offset {offset} is out of place", errno)
            at = self._start + offset
            (kind,) = UINT32.unpack_from(self._memory, at)
            if kind not in _OBJECT_SIZES:
                raise Refusal(f"the object at offset {offset} has the unknown type {kind:#x}")
            earliest = offset + _OBJECT_SIZES[kind]
            if earliest > data_size:
                raise Refusal(f"the object at offset {offset} runs past the end of the data")
            if kind == BINDER_TYPE_PTR:
                self._attachment(index, at)
            elif kind == BINDER_TYPE_FDA:
                self._fd_array(at)
            elif kind == BINDER_TYPE_FD:
                self._fd(at)
            elif kind in (BINDER_TYPE_BINDER, BINDER_TYPE_WEAK_BINDER):
                self._own_object(at, kind == BINDER_TYPE_BINDER)
            else:
                self._handle(at, kind == BINDER_TYPE_HANDLE)

    def _own_object(self, at: int, strong: bool) -> None:
        _, flags, pointer, cookie = FLAT_OBJECT.unpack_from(self._memory, at)
        node = counts.node_at(self._sender.process, pointer, cookie, flags)
        ref = node.refs.get(self._receiver)
        is_first_count = ref is None or not (ref.strong if strong else ref.weak)
        try:
            if node.cookie != cookie:
                raise Refusal(f"object {pointer:#x} was first sent with another cookie")
            self._give(node, at, flags, strong)
        except Refusal:
            counts.review(node, False)
            raise
        if is_first_count:
            counts.announce_export(node, self._sender, strong)

    def _handle(self, at: int, strong: bool) -> None:
        _, flags, handle, _ = FLAT_OBJECT.unpack_from(self._memory, at)
        ref = counts.find_ref(self._sender.process, handle & _LOW_WORD, strong)
        if ref is None:
            raise Refusal(f"the parcel names handle {handle & _LOW_WORD}, which is not held")
        self._give(ref.node, at, flags, strong)

    def _give(self, node: Node, at: int, flags: int, strong: bool) -> None:
        if node.owner is self._receiver:
            counts.hold(node, strong)
            self._holdings.nodes.append((node, strong))
            kind = BINDER_TYPE_BINDER if strong else BINDER_TYPE_WEAK_BINDER
            FLAT_OBJECT.pack_into(self._memory, at, kind, flags, node.pointer, node.cookie)
        else:
            ref = counts.ref_to(self._receiver, node)
            counts.acquire(ref, strong)
            self._holdings.handles.append((ref.handle, strong))
            kind = BINDER_TYPE_HANDLE if strong else BINDER_TYPE_WEAK_HANDLE
            FLAT_OBJECT.pack_into(self._memory, at, kind, flags, ref.handle, 0)
            if self._way and strong and (owner := node.owner) and owner.may_serve_lanes:
                ticket = ticket_for(owner.secret, self._receiver.id, node.pointer)
                WAY.pack_into(self._memory, self._way, owner.id, node.pointer, ticket)

    def _fd(self, at: int) -> None:
        self._take_file(at + 8, in_array=False)
        UINT32.pack_into(self._memory, at + 12, 0)

    def _take_file(self, at: int, in_array: bool) -> None:
        if self._files is None:
            raise Refusal("the receiver does not accept file descriptors", EPERM)
        (number,) = UINT32.unpack_from(self._memory, at)
        if number not in self._files:
            raise Refusal(
                f"descriptor {number} did not arrive: it is not open, or the sender or binderd has"
                " too many in use",
                EBADF,
            )
        charge_file(self._payer, self._receiver)
        self._holdings.files.append((at, self._files[number], in_array))

    def _attachment(self, index: int, at: int) -> None:
        _, flags, _, length, parent, offset = BUFFER_OBJECT.unpack_from(self._memory, at)
        start = self._extra
        if length > self._extra_end - start:
            raise Refusal(f"a buffer object of {length} bytes exceeds the room asked for")
        self._extra += align8(length)
        address = self._area.address + start
        POINTER.pack_into(self._memory, at + 8, address)
        has_parent = flags & BINDER_BUFFER_FLAG_HAS_PARENT
        if has_parent:
            POINTER.pack_into(self._memory, self._patch_site(parent, offset, POINTER.size), address)
        self._attachments[index] = _Attachment(
            start, length, parent if has_parent else None, offset
        )
        # The kernel takes offset 0 to mean that there is no buffer yet, so that one is no parent.
        self._last_patch = (index, 0) if at != self._start else None

    def _fd_array(self, at: int) -> None:
        _, _, count, parent, offset = FD_ARRAY_OBJECT.unpack_from(self._memory, at)
        size = count * UINT32.size
        # An empty array names no bytes, so it may lie anywhere past the last patch.
        start = self._patch_site(parent, offset, size)
        if count and offset & 3:
            raise Refusal(f"a descriptor array starts at the odd offset {offset}")
        for site in range(start, start + size, UINT32.size):
            self._take_file(site, in_array=True)
        self._last_patch = (parent, offset + size)

    def _patch_site(self, parent: int, offset: int, size: int) -> int:
        """Where `size` bytes at `offset` of an earlier attachment are.

        Patches must move forward, in the last attachment or one of its ancestors, so that none
        can overwrite another.
        """
        if parent not in self._attachments or self._last_patch is None:
            raise Refusal(f"object {parent} is not an earlier buffer object, so not a parent")
        index, earliest = self._last_patch
        while index != parent:
            child = self._attachments[index]
            if child.parent is None:
                raise Refusal(f"a patch goes back to buffer object {parent}")
            index, earliest = child.parent, child.offset_in_parent + POINTER.size
        attachment = self._attachments[parent]
        if offset < earliest or (size and offset + size > attachment.length):
            raise Refusal(f"offset {offset} of buffer object {parent} is out of place")
        return attachment.start + offset
