"""Shared memory: a heap is a sealed memfd, and an IMemory is a region of one.

Both travel as binders, so their bytes never enter a parcel.
"""

from __future__ import annotations

import os
import stat
import weakref
from abc import abstractmethod
from enum import IntEnum
from typing import Self

from libbinder._base.errors import BinderError, StatusCode
from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import (
    FIXED_SIZE,
    is_frozen,
    map_view,
    new_memfd,
    reopened_to_read,
    sealed_size,
    whole_pages,
)
from libbinder._base.protocol import TF_ACCEPT_FDS
from libbinder._native.syscalls import SEAL_FUTURE_WRITE, SEAL_SEAL, add_seals
from libbinder._objects.binder import BBinder
from libbinder._objects.fields import wire_fields
from libbinder._objects.interface import BnInterface, BpInterface, interface_cast
from libbinder._parcel import IBinder, IInterface, Parcel
from libbinder._parcel.objects import sender_of_files

_READ_ONLY = 1
_MAX_SIZE = 2**63 - 1


class _HeapCode(IntEnum):
    HEAP_ID = 1


class _MemoryCode(IntEnum):
    GET_MEMORY = 1


class _Mapping:
    def __init__(self, memfd: OwnedFd, size: int, writable: bool, offset: int = 0) -> None:
        self.memfd = memfd
        whole = map_view(memfd.number, offset + size, writable) if size else memoryview(b"")
        self.view = whole[offset:]


class IMemoryHeap(IInterface):
    descriptor = "android.utils.IMemoryHeap"
    codes = _HeapCode

    def view(self) -> memoryview:
        """All of the heap. The mapping lasts as long as any view of it, even if the owner dies."""
        return self._mapping().view[:]

    def size(self) -> int:
        return len(self._mapping().view)

    def fileno(self) -> int:
        return self._mapping().memfd.fileno()

    @wire_fields(
        _HeapCode.HEAP_ID,
        reply={"fd": "fd", "size": "uint64", "offset": "int64", "flags": "uint32"},
    )
    @abstractmethod
    def _mapping(self) -> _Mapping: ...


class IMemory(IInterface):
    descriptor = "android.utils.IMemory"
    codes = _MemoryCode

    @wire_fields(
        _MemoryCode.GET_MEMORY, reply={"heap": "binder", "offset": "int64", "size": "uint64"}
    )
    @abstractmethod
    def get_memory(self) -> tuple[IMemoryHeap, int, int]:
        """The heap, and the region's offset and size."""

    def view(self) -> memoryview:
        """The region. The mapping lasts as long as any view of it, even if the owner dies."""
        heap, offset, size = _checked_region(*self.get_memory())
        return heap.view()[offset : offset + size]

    def size(self) -> int:
        return self.get_memory()[2]


class MemoryHeapBase(BnInterface, IMemoryHeap):
    """A heap of zeros that this process owns. If `read_only`, only this process can write to it."""

    def __init__(self, size: int, read_only: bool = False, name: str = "binder-heap") -> None:
        _check_size(size)
        self._adopt(new_memfd(name, size), size, read_only)

    @classmethod
    def from_memfd(cls, fd: int, read_only: bool = False) -> Self:
        """Take over a memfd that was made with MFD_ALLOW_SEALING, with what it holds.

        If it is sealed against writing, the heap is read-only for this process too.
        """
        memfd = OwnedFd(fd)
        size = os.fstat(fd).st_size
        _check_size(size)
        try:
            add_seals(fd, FIXED_SIZE)
        except OSError:
            raise ValueError("a heap needs a memfd that was made with MFD_ALLOW_SEALING") from None
        heap = cls.__new__(cls)
        heap._adopt(memfd, size, read_only)
        return heap

    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if code != _HeapCode.HEAP_ID:
            return super().on_transact(code, data, reply, flags)
        self.check_interface(data)
        reply.write_file_descriptor(self.fileno())
        reply.write_uint64(self.size())
        reply.write_int64(0)  # Where the heap starts in its file.
        reply.write_uint32(_READ_ONLY if self._read_only else 0)

    def _adopt(self, memfd: OwnedFd, size: int, read_only: bool) -> None:
        if is_frozen(memfd.number):
            self._own_mapping = _Mapping(reopened_to_read(memfd), size, writable=False)
            self._read_only = True
            return
        self._own_mapping = _Mapping(memfd, size, writable=True)
        self._read_only = read_only
        # The last seal stops one holder from sealing the heap against the others.
        add_seals(memfd.number, SEAL_SEAL | (SEAL_FUTURE_WRITE if read_only else 0))

    def _mapping(self) -> _Mapping:
        return self._own_mapping


class MemoryBase(BnInterface, IMemory):
    """A region of a heap; by default, from `offset` to the end."""

    def __init__(self, heap: IMemoryHeap, offset: int = 0, size: int | None = None) -> None:
        size = heap.size() - offset if size is None else size
        if problem := _outside(heap, offset, size):
            raise ValueError(problem)
        self._region = (heap, offset, size)

    def get_memory(self) -> tuple[IMemoryHeap, int, int]:
        return self._region

    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if code != _MemoryCode.GET_MEMORY:
            return super().on_transact(code, data, reply, flags)
        self.check_interface(data)
        heap, offset, size = self._region
        reply.write_strong_binder(heap)
        reply.write_int64(offset)
        reply.write_uint64(size)


# One mapping per heap, for as long as the process holds a proxy for it.
_mappings: weakref.WeakKeyDictionary[IBinder, _Mapping] = weakref.WeakKeyDictionary()


class BpMemoryHeap(BpInterface, IMemoryHeap):
    def _mapping(self) -> _Mapping:
        return _mappings.get(self.remote()) or _mappings.setdefault(self.remote(), self._map())

    def _map(self) -> _Mapping:
        # A call with a flag goes through the driver, which says who has answered.
        reply = self.remote().transact(_HeapCode.HEAP_ID, self.new_request(), TF_ACCEPT_FDS)
        assert reply is not None
        with reply:
            memfd = OwnedFd(os.dup(reply.read_file_descriptor()))
            size, offset, flags = reply.read_uint64(), reply.read_int64(), reply.read_uint32()
            sender = os.geteuid() if isinstance(self.remote(), BBinder) else sender_of_files(reply)
        actual = _lasting_size(memfd.number, sender)
        # C++ rounds a size up to whole pages, and the last of them can be mapped.
        if offset < 0 or offset + size > whole_pages(actual):
            raise BinderError(
                StatusCode.BAD_VALUE, f"the heap claims {size} bytes at {offset}, and has {actual}"
            )
        try:
            return _Mapping(memfd, size, not flags & _READ_ONLY, offset)
        except OSError as error:
            raise BinderError(StatusCode.NO_MEMORY, f"the heap: {error.strerror}") from None


class BpMemory(BpInterface, IMemory):
    _region: tuple[IMemoryHeap, int, int] | None = None

    def get_memory(self) -> tuple[IMemoryHeap, int, int]:
        if self._region is None:
            reply = self.remote().transact(_MemoryCode.GET_MEMORY, self.new_request())
            heap = interface_cast(IMemoryHeap, reply.read_strong_binder())
            offset, size = reply.read_int64(), reply.read_uint64()
            self._region = _checked_region(heap, offset, size)
        return self._region


def _lasting_size(fd: int, sender: int | None) -> int:
    """A mapping faults if its file shrinks. So only who could kill us anyway may do that."""
    if (size := sealed_size(fd)) is not None:
        return size
    # Off Android, libcutils makes ashmem of a temporary file, which cannot be sealed.
    status = os.fstat(fd)
    is_private = {sender, status.st_uid} <= {0, os.geteuid()} and not status.st_mode & 0o022
    if not (stat.S_ISREG(status.st_mode) and is_private):
        raise BinderError(
            StatusCode.BAD_VALUE,
            "the heap is not a sealed memfd, nor a private file from our user or root,"
            " so it could shrink under us",
        )
    return status.st_size


def _check_size(size: int) -> None:
    if not 0 <= size <= _MAX_SIZE:
        raise ValueError(f"a heap holds 0 to {_MAX_SIZE:,} bytes, not {size:,}")


def _checked_region(heap: IMemoryHeap, offset: int, size: int) -> tuple[IMemoryHeap, int, int]:
    if problem := _outside(heap, offset, size):
        raise BinderError(StatusCode.BAD_VALUE, problem)
    return heap, offset, size


def _outside(heap: IMemoryHeap, offset: int, size: int) -> str | None:
    if offset < 0 or size < 0 or offset + size > heap.size():
        return f"{size} bytes at offset {offset} are not inside a heap of {heap.size()}"
    return None
