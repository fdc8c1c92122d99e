"""Closes peers' descriptors off the main thread.

Closing one can take as long as the peer likes: a socket with SO_LINGER, or a file on its own FUSE
mount. So can closing a peer's socket, with such descriptors unread in it.
"""

from __future__ import annotations

import contextlib
import os
import socket
from collections import deque
from collections.abc import Callable

import trio

from libbinder._base.fd import OwnedFd

_FEW_THREADS, _MOST_THREADS = 32, 64

unclosed: deque[int] = deque()
# One entry for each thread that is at work.
_closing: list[None] = []


class PeerFd(OwnedFd):
    __slots__ = ()

    def close(self, _close: Callable[[int], None] = unclosed.append) -> None:
        super().close(_close)

    __del__ = close


def close_socket(peer: socket.socket) -> None:
    if peer.fileno() >= 0:
        with contextlib.suppress(OSError):
            peer.shutdown(socket.SHUT_RDWR)
        unclosed.append(peer.detach())


def start_closing() -> None:
    """Start one more thread on the queue, since the others may be stuck."""
    if len(_closing) < _MOST_THREADS:
        _closing.append(None)
        try:
            trio.lowlevel.start_thread_soon(_close_all, lambda _: _closing.pop())
        except RuntimeError:
            _closing.pop()


def _close_all() -> None:
    with contextlib.suppress(IndexError):
        while True:
            fd = unclosed.popleft()
            if len(_closing) > _FEW_THREADS:
                _stop_lingering(fd)
            with contextlib.suppress(OSError):
                os.close(fd)


def _stop_lingering(fd: int) -> None:
    """Its receiver would see the change too, so this is only for when closes are piling up."""
    with contextlib.suppress(OSError):
        peer = socket.socket(fileno=fd)
        try:
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, bytes(8))
        finally:
            peer.detach()
