"""One thread's out and in buffers, and the exchange that empties one and fills the other.

A signal handler may raise between any two statements here. So `out` is emptied before it is sent,
never after, and what was read stays in C, where `interrupt` finds it again.
"""

from __future__ import annotations

import os
from _thread import get_native_id
from collections.abc import Callable
from errno import EBADF, ECONNRESET, EDQUOT, EINTR, ETIMEDOUT
from math import inf
from struct import Struct
from time import monotonic
from typing import Any

from libbinder._base import chores, greenlets
from libbinder._base.context import deadline as current_deadline
from libbinder._base.errors import BinderError, CallTimeoutError, StatusCode
from libbinder._base.protocol import (
    BINDERD_GET_FAILURE,
    FAILURE,
    OWN_TRANSACTION,
    UINT32,
    payload_size,
)
from libbinder._base.waiting import through_signals
from libbinder._native import ffi, lib
from libbinder._parcel import Parcel
from libbinder._transport.link import Link

# What an exchange does once it has written: nothing, read what is there, or wait for commands.
WRITE: int = lib.TALKER_WRITE
LOOK: int = lib.TALKER_LOOK
WAIT: int = lib.TALKER_WAIT
# As a deadline, it makes an exchange return before its result has come. `resume` goes on with it.
AT_ONCE = 1e-9
# More commands than this go ahead in an exchange of their own, so that a transaction's pointers
# are never needed after the call that passed them.
_MOST_RIDERS = lib.FRAME_MAX_COMMANDS - OWN_TRANSACTION.size
_MOST_INLINE: int = lib.FRAME_MAX_INLINE_PAYLOAD

_talk, _from_buffer, _NULL = lib.talker_talk, ffi.from_buffer, ffi.NULL


class Line:
    def __init__(self, link: Link, on_loss: Callable[[], BaseException], blocks: bool) -> None:
        """`on_loss` is called when the driver has gone, and gives the exception to raise."""
        self._on_loss = on_loss
        self._yields = blocks and link.is_cooperative
        try:
            self.channel = link.open_channel(spins=blocks and not self._yields)
        except OSError as error:
            raise self._error(
                error.errno or 0, f"this thread cannot join the bus: {error.strerror}"
            ) from None
        self.fd: int = lib.channel_fd(self.channel)
        is_main = blocks and get_native_id() == link.pid and not (link.is_device or self._yields)
        self._talker = ffi.gc(lib.talker_new(self.channel, is_main), lib.talker_free)
        if not self._talker:
            raise MemoryError
        # Commands that ride along with the next exchange.
        self.out = b""
        # Objects that must stay alive until `out` has been sent.
        self.kept: list[object] = []
        # Whether `out` must be sent now, rather than whenever the thread next has a call to make.
        self.urgent = False
        # Whether `out` must go by this line: it speaks for the thread, or it frees room that the
        # reply to the next call may need.
        self.is_own = False
        # Whether an exchange that was begun AT_ONCE has yet to be resumed to its end.
        self.is_waiting = False
        self.input = memoryview(ffi.buffer(lib.talker_input(self._talker), lib.TALKER_READ_SIZE))
        self.at = self.end = 0
        # Where the last command starts, until its effect is on record. Recovery goes back to it.
        self.undone: int | None = None
        # The parcel whose objects are being adopted. Recovery finishes that.
        self.adopting: Any = None
        # If set, a wait calls it now and then. It says when to do so next, or raises to give up.
        self.pace: Callable[[], float] | None = None

    def add_own(self, commands: bytes) -> None:
        """Add commands that must go by this line.

        `out += make()` would lose what a signal handler's call left in `out` during `make`.
        """
        self.out, self.is_own = self.out + commands, True

    def next_look(self, deadline: float | None) -> float:
        """When a wait must next come up for air, or 0 for never."""
        if self.pace is None:
            return deadline or 0.0
        return self.pace() if deadline is None else min(self.pace(), deadline)

    def talk(self, read: int, deadline: float | None) -> None:
        """Send `out`. For it to read, the in buffer must be used up."""
        self._transfer(self.out, _NULL, _NULL, read, deadline)

    def send(
        self,
        command: int,
        target: int,
        tag: int,
        code: int,
        flags: int,
        parcel: Parcel,
        read: int,
        deadline: float | None,
        told: float = 0.0,
    ) -> None:
        """Send `out` and a transaction, whose service is `told` that deadline."""
        if len(self.out) > _MOST_RIDERS:
            self.talk(WRITE, None if deadline is AT_ONCE else deadline)
        data, offsets = parcel._data, parcel._offsets
        table = Struct(f"<{len(offsets)}Q").pack(*offsets) if offsets else b""
        stream = self.out + OWN_TRANSACTION.pack(
            command, target, tag, code, flags, told, len(data), len(table), 0, 0
        )
        if len(data) + len(table) <= _MOST_INLINE:
            self._transfer(stream, bytes(data), table, read, deadline)
            return
        chores.when_idle(self._drop_staging)  # The exchange may go on to wait for ever.
        try:
            with _from_buffer(data) as address:
                self._transfer(stream, address, table, read, deadline)
        finally:
            chores.when_idle(self._drop_staging)  # The first finds none if the copy outlasts it.

    def flush(self) -> None:
        if self.out:
            self.talk(WRITE, current_deadline.get())

    def next_command(self) -> tuple[int, int]:
        """Step over one command in the in buffer. Gives its word, and where its payload is."""
        body = self.at + 4
        (command,) = UINT32.unpack_from(self.input, self.at)
        self.undone, self.at = self.at, body + (command >> 16 & 0x3FFF)
        return command, body

    def resume(self) -> bool:
        """Go on with the exchange that is waiting, and say whether it has ended."""
        count = lib.talker_resume(self._talker, AT_ONCE)
        if count in (-ETIMEDOUT, -EINTR) and lib.channel_is_waiting(self.channel):
            return False
        self.is_waiting, self.kept = False, []
        if count < 0 and count != -EINTR:
            raise self._error(-count)
        self.at, self.end = 0, max(count, 0)
        return True

    def cancel(self) -> None:
        """Have the exchange that is waiting end soon."""
        lib.channel_cancel(self.channel)

    def unwind_ahead(self, still_serving: int) -> None:
        """Have a binderd that is slow to end the exchange unwind the thread once it does."""
        lib.channel_unwind_ahead(self.channel, still_serving)

    def interrupt(self, deadline: float | None) -> None:
        """End an exchange that an exception cut short, keeping whatever it had read."""
        count = through_signals(lib.talker_interrupt, self._talker, deadline or 0)
        if count < 0:
            raise self._error(-count)
        self.end, self.is_waiting = max(self.end, count, self.at), False
        if self.undone is not None:
            self.at, self.undone = self.undone, None

    def ioctl(self, request: int, argument: bytes = b"") -> bytes:
        """Returns the argument as the driver left it. Raises OSError if the driver refuses."""
        buffer = ffi.new("char[]", argument.ljust(payload_size(request), b"\0"))
        deadline = current_deadline.get() or 0
        self.complete(lambda: lib.channel_ioctl(self.channel, request, buffer, deadline))
        return bytes(ffi.buffer(buffer, payload_size(request)))

    def complete(self, request: Callable[[], Any]) -> int:
        """Repeat a request that signals interrupt, until it has its result."""
        result = through_signals(request)
        if -result in (ETIMEDOUT, ECONNRESET, EBADF):
            raise self._error(-result)
        if result < 0:
            raise OSError(-result, os.strerror(-result))
        return result

    def last_refusal(self) -> str:
        """binderd's reason for the last thing that it refused this thread."""
        reason: bytes = FAILURE.unpack(self.ioctl(BINDERD_GET_FAILURE))[-1]
        return reason.rstrip(b"\0").decode(errors="replace")

    def disconnect(self) -> None:
        lib.channel_disconnect(self.channel)

    def _drop_staging(self) -> None:
        lib.channel_drop_staging(self.channel)

    def _transfer(
        self, stream: bytes, data: Any, table: Any, read: int, deadline: float | None
    ) -> None:
        size = len(stream)
        is_paced = self.pace is not None and read == WAIT
        until = self.next_look(deadline) if is_paced else deadline or 0
        if read != WRITE:
            self.at = self.end = 0
        self.out, self.urgent, self.is_own, self.undone = b"", False, False, None
        if self._yields and read == WAIT:
            count = _talk(self._talker, stream, size, data, table, read, AT_ONCE)
            count = self._wait_as_greenlet(count, deadline)
        else:
            count = _talk(self._talker, stream, size, data, table, read, until)
        while is_paced and count in (-ETIMEDOUT, -EINTR) and monotonic() < (deadline or inf):
            count = lib.talker_resume(self._talker, self.next_look(deadline))
        if deadline is AT_ONCE and count in (-ETIMEDOUT, -EINTR):
            self.is_waiting = True
            return
        if count == -EINTR:
            count = through_signals(lib.talker_resume, self._talker, deadline or 0)
        if count < 0:
            raise self._error(-count)
        if read != WRITE:
            self.end = count
        if self.kept:
            self.kept = []

    def _wait_as_greenlet(self, count: int, deadline: float | None) -> int:
        while count in (-ETIMEDOUT, -EINTR):
            if not greenlets.wait_readable(self.fd, deadline):
                return -ETIMEDOUT
            count = lib.talker_resume(self._talker, AT_ONCE)
        return count

    def _error(self, errno: int, message: str = "") -> BaseException:
        if errno == ETIMEDOUT:
            return CallTimeoutError()
        if errno in (ECONNRESET, EBADF):
            return self._on_loss()
        if errno == EDQUOT and not message:
            message = self.last_refusal()
        message = message or f"the driver refused a command: {os.strerror(errno)}"
        return BinderError(StatusCode.FAILED_TRANSACTION, message)
