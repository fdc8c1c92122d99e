"""One open of the driver: the connection or device, and the receive area."""

from __future__ import annotations

import os
from contextlib import suppress
from errno import EACCES, ECONNREFUSED, ECONNRESET, EINTR, ENOENT, ETIMEDOUT
from typing import Any

from libbinder._base import greenlets
from libbinder._base.address import SOCKET_VARIABLE, is_device
from libbinder._base.context import deadline
from libbinder._base.errors import CallTimeoutError, DriverUnavailableError
from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import reserve, whole_pages
from libbinder._base.releases import Dialect, choose, parse_dialect
from libbinder._base.text import printable
from libbinder._base.tickets import user_namespace
from libbinder._base.waiting import through_signals
from libbinder._native import ffi, lib

TRUST_VARIABLE = "BINDER_TRUST_UID"


class Link:
    def __init__(self, path: str, area_size: int) -> None:
        self.path = path
        self.pid = os.getpid()
        self.is_device = is_device(path)
        # Its threads are greenlets, which cannot wait in C, and so cannot use lanes.
        self.is_cooperative = greenlets.are_threads() and not self.is_device
        self._max_area_size = 0
        self.has_lanes = False
        # One entry for each socket that was asked for by a thread which then stopped waiting.
        self._unclaimed: list[None] = []
        try:
            if self.is_device:
                self.dialect = choose()
                self._fd = _open_device(path)
            else:
                self._fd = connect(path)
                self.dialect = self._greet()
        except ValueError as error:
            raise DriverUnavailableError(path, f"cannot use {path}: {error}") from None
        area_size = whole_pages(area_size)  # The kernel's driver uses the last one to its end.
        self._reserved = reserve(area_size)
        self.area = memoryview(ffi.buffer(self._reserved, area_size)).toreadonly()
        self.area_address = int(ffi.cast("uintptr_t", self._reserved))

    def open_channel(self, spins: bool) -> Any:
        """A `struct channel *` for the calling thread. Raises OSError."""
        if self.is_device:
            fd, options = self._fd.number, lib.CHANNEL_DEVICE
        else:
            fd, options = self._new_thread_socket(), lib.CHANNEL_SPINS if spins else 0
        channel = lib.channel_new(fd, options, self._max_area_size)
        if not channel:
            raise MemoryError
        return ffi.gc(channel, lib.channel_free)

    def open_outbox(self) -> tuple[Any, int]:
        """A `struct outbox *`, and the descriptor that binderd knocks on. Raises OSError."""
        fd = self._fd.number if self.is_device else self._new_thread_socket()
        if not (outbox := lib.outbox_new(fd, self.is_device)):
            raise MemoryError
        return outbox, fd

    def map_area(self, channel: Any) -> int:
        result: int = lib.channel_map(channel, self._reserved, len(self.area), deadline.get() or 0)
        return result

    def shut_down(self) -> None:
        """Leave the bus. The descriptor stays open, because other threads may be using it."""
        if not self.is_device:
            lib.connection_shut_down(self._fd.number)
            return
        # The kernel lets go only once no descriptor or mapping names the open file. Replacing the
        # descriptor wakes every waiting thread, and its next ioctl fails with EBADF.
        with suppress(OSError), open("/dev/zero", "rb") as zeros:
            nothing = OwnedFd(os.open("/", os.O_PATH | os.O_CLOEXEC))
            os.dup2(nothing.number, self._fd.number, inheritable=False)
            if channel := lib.channel_new(zeros.fileno(), lib.CHANNEL_DEVICE, 0):
                self.map_area(ffi.gc(channel, lib.channel_free))

    def disown(self) -> None:
        """In a forked child: let go of the parent's connection without touching it."""
        self._fd.close()

    def _new_thread_socket(self) -> int:
        try:
            self._unclaimed.pop()
        except IndexError:
            lib.connection_ask_for_thread(self._fd.number)
        result = -EINTR
        try:
            result = through_signals(
                lib.connection_await_thread, self._fd.number, deadline.get() or 0
            )
        finally:
            if -result in (EINTR, ETIMEDOUT):
                self._unclaimed.append(None)
        if result < 0:
            raise OSError(-result, _refusal(-result))
        return result

    def _greet(self) -> Dialect:
        greeting = ffi.new("struct greeting *")
        wishes = lib.HELLO_EXTENSIONS | (0 if self.is_cooperative else lib.HELLO_LANES)
        lib.connection_greet(self._fd.number, wishes, user_namespace())
        result = through_signals(
            lib.connection_await_greeting, self._fd.number, greeting, deadline.get() or 0
        )
        if result == -ETIMEDOUT:
            raise CallTimeoutError(f"binderd at {self.path} did not answer in time")
        if result == -ECONNRESET:
            raise _no_driver(self.path)
        if result:
            raise DriverUnavailableError(
                self.path, f"binderd at {self.path} refused us: {_refusal(-result)}"
            )
        self._max_area_size = greeting.max_area_size
        self.has_lanes = not (greeting.strict or self.is_cooperative)
        return parse_dialect(_said())


def connect(path: str) -> OwnedFd:
    """A socket to the binderd at `path`, if that belongs to a user whom we trust."""
    owner = ffi.new("uint32_t *")
    result = through_signals(lib.connection_open, os.fsencode(path), owner)
    if -result in (ENOENT, ECONNREFUSED):
        raise _no_driver(path)
    if result < 0:
        hint = " (is it private to another user? see binderd --shared)" if result == -EACCES else ""
        raise DriverUnavailableError(
            path, f"cannot connect to binderd at {path}: {os.strerror(-result)}{hint}"
        )
    connection = OwnedFd(result)
    trusted = os.environ.get(TRUST_VARIABLE, "").replace(",", " ").split()
    if owner[0] not in (0, os.geteuid()) and str(owner[0]) not in trusted:
        connection.close()
        raise DriverUnavailableError(
            path,
            f"the binderd at {path} runs as uid {owner[0]}, who could read and forge our calls;"
            f" to trust that user, set {TRUST_VARIABLE}={owner[0]}",
        )
    return connection


def _said() -> str:
    return printable(ffi.string(lib.connection_words()).decode(errors="replace"))


def _refusal(errno: int) -> str:
    return _said() or os.strerror(errno)


def _no_driver(path: str) -> DriverUnavailableError:
    return DriverUnavailableError(
        path,
        f"no binderd is listening at {path}: start one with `binderd`,"
        f" or set {SOCKET_VARIABLE} to the socket of a running one",
        absent=True,
    )


def _open_device(path: str) -> OwnedFd:
    try:
        return OwnedFd(os.open(path, os.O_RDWR | os.O_CLOEXEC))
    except OSError as error:
        raise DriverUnavailableError(path, f"cannot open {path}: {error.strerror}") from None
