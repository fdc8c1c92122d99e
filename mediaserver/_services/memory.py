"""Handing bytes to a client as shared memory."""

import os

from libbinder import IMemory, MemoryBase, MemoryHeapBase
from libbinder._internal.support import freeze, memfd_create


def share(*parts: bytes) -> IMemory:
    """Read-only memory that holds `parts`, one after another."""
    with open(memfd_create("binder-heap"), "wb") as file:
        file.writelines(parts)
        file.flush()
        return share_memfd(os.dup(file.fileno()))


def share_memfd(memfd: int) -> IMemory:
    """Take over a memfd. It is sealed against writing, so that a bridge may copy it."""
    freeze(memfd)
    return MemoryBase(MemoryHeapBase.from_memfd(memfd))
