"""What `os` and `fcntl` have only in some builds of Python. Each function raises OSError."""

from __future__ import annotations

import os

from libbinder._native import lib

SEAL_SEAL: int = lib.SEAL_SEAL
SEAL_SHRINK: int = lib.SEAL_SHRINK
SEAL_GROW: int = lib.SEAL_GROW
SEAL_WRITE: int = lib.SEAL_WRITE
SEAL_FUTURE_WRITE: int = lib.SEAL_FUTURE_WRITE


def memfd_create(name: str) -> int:
    """An empty memfd that can be sealed, and is closed by exec."""
    return _checked(lib.sys_memfd_create(os.fsencode(name)))


def add_seals(fd: int, seals: int) -> None:
    _checked(lib.sys_add_seals(fd, seals))


def get_seals(fd: int) -> int:
    return _checked(lib.sys_get_seals(fd))


def pidfd_open(pid: int) -> int:
    return _checked(lib.sys_pidfd_open(pid))


def peer_pidfd(socket: int) -> int:
    return _checked(lib.sys_peer_pidfd(socket))


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(-result, os.strerror(-result))
    return result
