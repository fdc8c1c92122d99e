"""Tries what binderd's promises rest on. An old kernel or a sandbox may lack some of it."""

from __future__ import annotations

import os
import socket
from collections.abc import Callable, Iterator

from binderd._server.memory import new_sealed_memory
from libbinder._base.mapping import map_view
from libbinder._native.syscalls import peer_pidfd, pidfd_open


def weaknesses() -> Iterator[str]:
    """A line for each promise that is weaker here. Raises OSError if memory cannot be sealed."""
    size = os.sysconf("SC_PAGESIZE")
    _, memfd = new_sealed_memory(size)
    if _succeeds(lambda: map_view(memfd.number, size, writable=True)) or _succeeds(
        lambda: os.pwrite(memfd.number, b"!", 0)
    ):
        yield (
            "this system does not enforce F_SEAL_FUTURE_WRITE: a process can write to its receive"
            " area, and so forge the objects in it, and to memory that is shared read-only"
        )
    if _succeeds(lambda: os.ftruncate(memfd.number, 0)):
        yield (
            "this system does not enforce F_SEAL_SHRINK: a process can shrink memory that it"
            " shares, and so crash binderd or another reader"
        )
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    with ours, theirs:
        if _succeeds(lambda: os.close(peer_pidfd(ours.fileno()))):
            return
    if _succeeds(lambda: os.close(pidfd_open(os.getpid()))):
        yield (
            "this system has no SO_PEERPIDFD (Linux 6.5): a child that keeps its parent's socket"
            " can hide the death of one that died while joining, or is outside our pid namespace"
        )
    else:
        yield (
            "this system has no pidfds (Linux 5.3): a child that keeps its parent's socket can hide"
            " the parent's death"
        )


def _succeeds(attempt: Callable[[], object]) -> bool:
    try:
        attempt()
    except OSError:
        return False
    return True
