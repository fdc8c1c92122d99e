"""Shared memory that is safe to take from a peer."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

from libbinder._base.fd import OwnedFd
from libbinder._native import ffi, lib
from libbinder._native.syscalls import (
    SEAL_GROW,
    SEAL_SHRINK,
    SEAL_WRITE,
    add_seals,
    get_seals,
    memfd_create,
)

FIXED_SIZE = SEAL_SHRINK | SEAL_GROW


def new_memfd(name: str, size: int) -> OwnedFd:
    """A memfd that nobody can resize, so no access to a mapping of it can fault."""
    memfd = OwnedFd(memfd_create(name))
    os.ftruncate(memfd.number, size)
    add_seals(memfd.number, FIXED_SIZE)
    return memfd


def is_sealed(fd: int) -> bool:
    try:
        return bool(get_seals(fd) & SEAL_SHRINK)
    except OSError:
        return False


def is_frozen(fd: int) -> bool:
    """Whether it is a memfd that nobody can write to, through any descriptor or mapping."""
    try:
        return bool(get_seals(fd) & SEAL_WRITE)
    except OSError:
        return False


def sealed_size(fd: int) -> int | None:
    """The size of an ordinary memfd that cannot shrink; None for any other file."""
    if not is_sealed(fd):
        return None
    # A memfd of huge pages faults when the system has none left.
    ordinary = os.fstatvfs(fd).f_bsize <= os.sysconf("SC_PAGESIZE")
    return os.fstat(fd).st_size if ordinary else None


def whole_pages(size: int) -> int:
    return size + -size % os.sysconf("SC_PAGESIZE")


def map_pointer(fd: int, size: int, writable: bool) -> Any:
    """A mapping that is undone when the pointer is collected."""
    return _owned(lib.mapping_open(fd, size, writable), size)


def reserve(size: int) -> Any:
    """Room for a receive area. A forked child has no area, and may have something else there."""
    close = partial(_close_unless_forked, lib.mapping_close, os.getpid, os.getpid())
    return _owned(lib.mapping_open(-1, size, False), size, close)


def _close_unless_forked(close: Any, getpid: Any, pid: int, address: Any, size: int) -> None:
    if getpid() == pid:
        close(address, size)


def _owned(address: Any, size: int, close: Any = lib.mapping_close) -> Any:
    if not address:
        raise OSError(ffi.errno, f"cannot map {size} bytes: {os.strerror(ffi.errno)}")
    return ffi.gc(address, partial(_unmap, close, size))


def _unmap(close: Any, size: int, address: Any) -> None:
    close(address, size)


def map_view(fd: int, size: int, writable: bool) -> memoryview:
    """A mapping that lasts as long as this view or any slice of it."""
    view = memoryview(ffi.buffer(map_pointer(fd, size, writable), size))
    return view if writable else view.toreadonly()


def frozen_memfd(name: str, data: memoryview) -> OwnedFd:
    """A memfd with these bytes, which nobody can change any more."""
    memfd = OwnedFd(memfd_create(name))
    while data:
        data = data[os.write(memfd.number, data) :]
    freeze(memfd.number)
    return memfd


def freeze(memfd: int) -> None:
    add_seals(memfd, FIXED_SIZE | SEAL_WRITE)


def reopened_to_read(memfd: OwnedFd) -> OwnedFd:
    """Before Linux 6.7, a frozen memfd can be mapped as shared only through such a descriptor."""
    try:
        return OwnedFd(os.open(f"/proc/self/fd/{memfd.number}", os.O_RDONLY | os.O_CLOEXEC))
    except FileNotFoundError:  # There is no /proc.
        return memfd


def map_frozen(fd: int, size: int) -> Any:
    """A writable buffer of our own with the bytes of a `frozen_memfd`; ValueError if it is none."""
    if sealed_size(fd) != size or not is_frozen(fd):
        raise ValueError(f"its memory is not a sealed memfd of {size:,} bytes")
    # To read a hole would allocate its page, at our cost.
    if os.fstat(fd).st_blocks * 512 < size:
        raise ValueError("its memory has holes")
    return ffi.buffer(_owned(lib.mapping_open_private(fd, size), size), size)


def pointer_into(view: memoryview, ctype: str) -> Any:
    """It does not keep `view` alive. One that did could crash Python's collector before 3.13."""
    with ffi.from_buffer(view) as start:
        return ffi.cast(ctype, start)


class PeerMapping:
    """A read-only view of a memfd that a peer sends again and again, mapped when it changes."""

    def __init__(self) -> None:
        self._kept: tuple[tuple[int, int], memoryview] | None = None

    def view(self, fd: int, most: int) -> memoryview:
        """Up to `most` bytes of a sealed memfd. Raises OSError if they cannot be mapped."""
        status, kept = os.fstat(fd), self._kept
        if kept is None or kept[0] != (status.st_dev, status.st_ino):
            view = map_view(fd, min(sealed_size(fd) or 0, most), writable=False)
            kept = self._kept = (status.st_dev, status.st_ino), view
        return kept[1]

    def drop(self) -> None:
        self._kept = None
