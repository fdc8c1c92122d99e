"""One stay on a bus. Handles mean nothing outside the session that received them."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress
from errno import EDQUOT, EINVAL, ETIMEDOUT
from typing import Any, Protocol

from libbinder._base.daemon_threads import start_thread
from libbinder._base.errors import CallTimeoutError, DeadObjectError, DriverUnavailableError
from libbinder._base.protocol import (
    BC_HEAR_KNOCKS,
    BINDER_ENABLE_ONEWAY_SPAM_DETECTION,
    BINDER_VERSION,
    INT32,
    PROTOCOL_VERSION,
    UINT32,
)
from libbinder._core.exports import Exports
from libbinder._core.handles import Handle, HandleTable, Remote
from libbinder._core.intake import Intake
from libbinder._core.obituaries import Obituaries
from libbinder._native import lib
from libbinder._parcel import Parcel
from libbinder._transport.lane import LaneEnd
from libbinder._transport.line import Line
from libbinder._transport.link import Link
from libbinder._transport.overflow import OverflowMapping


class Host(Protocol):
    """What a session needs of the layers above it."""

    def new_proxy(self, target: Handle, stability: int) -> Remote: ...

    def context_proxy(self) -> Remote: ...

    def context_handle(self) -> Handle: ...

    def ask(self, request: int, argument: bytes, reasons: dict[int, str]) -> bytes: ...

    def command(self, commands: bytes) -> None: ...

    def reply_from_this_thread(self, call: Any, flags: int, reply: Parcel) -> None: ...

    def grow_pool(self) -> None: ...

    def summon_watcher(self) -> None: ...


class Session:
    def __init__(self, host: Host, path: str, area_size: int) -> None:
        self.host = host
        self.link = Link(path, area_size)
        try:
            self._outbox, knock_fd = self.link.open_outbox()
        except OSError as error:
            self.link.shut_down()
            raise self._unusable(error, error.strerror) from None
        # Why the session has ended, if it has.
        self.ended: str | None = None
        self._unended = [True]
        self.handles = HandleTable(self._outbox, host.new_proxy)
        self.exports = Exports()
        self.obituaries = Obituaries()
        self.overflow = OverflowMapping()
        self.intake = Intake(knock_fd, self.post)
        # What is to run if a deferred call is given up, by its tag. A lane has its own.
        self.watchers: dict[int, Callable[[], object]] = {}
        # For a forked child to close.
        self.lanes: weakref.WeakSet[LaneEnd] = weakref.WeakSet()
        self._lines: weakref.WeakSet[Line] = weakref.WeakSet()

    def set_up(self, line: Line) -> None:
        link = self.link
        try:
            version = INT32.unpack(line.ioctl(BINDER_VERSION))[0] if link.is_device else None
            if version not in (None, PROTOCOL_VERSION):
                raise OSError(0, f"it speaks protocol version {version}, not {PROTOCOL_VERSION}")
            line.complete(lambda: link.map_area(line.channel))
        except CallTimeoutError:
            raise
        except OSError as error:
            reason = line.last_refusal() if error.errno == EDQUOT else error.strerror
            raise self._unusable(error, reason) from None
        try:
            line.ioctl(BINDER_ENABLE_ONEWAY_SPAM_DETECTION, INT32.pack(1))
        except OSError as error:
            if error.errno != EINVAL:  # Linux before 5.13 does not have it.
                raise
        if link.has_lanes:
            self.post(UINT32.pack(BC_HEAR_KNOCKS))

    def open_line(self, blocks: bool) -> Line:
        """For a thread, or for a loop. Raises DeadObjectError if the session has ended."""
        if self.ended:
            raise DeadObjectError(self.ended)
        line = Line(self.link, self._on_loss, blocks)
        self._lines.add(line)
        return line

    def post(self, commands: bytes) -> None:
        """Send commands that belong to no thread, without waiting for the driver."""
        lib.outbox_post(self._outbox, commands, len(commands), True)

    def post_from(self, line: Line, at_once: bool = True) -> None:
        """Send the line's `out` that way; if not `at_once`, then with the next that is."""
        commands, size, line.out, line.urgent = line.out, len(line.out), b"", False
        lib.outbox_post(self._outbox, commands, size, at_once)
        line.kept = []

    def handle_with_cookie(self, cookie: int) -> Handle | None:
        context = self.host.context_handle()
        return context if cookie == context.cookie else self.handles.with_cookie(cookie)

    def on_given_up(self, key: int) -> None:
        """BR_GIVEN_UP."""
        _tell(self.watchers, [key])
        for lane in list(self.intake.lanes.values()):
            if lane.id == key:
                _tell(lane.watchers, filter(lane.is_given_up, list(lane.watchers)))

    def dead_error(self) -> DeadObjectError:
        return DeadObjectError(self.ended) if self.ended else DeadObjectError()

    def end(self, reason: str) -> None:
        """Leave the bus: every proxy is dead from now on."""
        try:
            self._unended.pop()
        except IndexError:
            return
        self.ended = self.handles.ended = reason
        lib.intake_stop(self.intake.native)
        lib.outbox_close(self._outbox)
        self.link.shut_down()
        with suppress(RuntimeError):  # The interpreter is shutting down.
            start_thread(self._mourn)

    def disown(self) -> None:
        """In a forked child, whose copies of our sockets would hide the parent's death."""
        self._unended.clear()
        self.ended = self.handles.ended = (
            f"this proxy belongs to pid {self.link.pid}, and a forked child cannot use it:"
            " look the service up again"
        )
        closers: list[Callable[[], None]] = [line.disconnect for line in self._lines]
        for close in closers + [lane.close for lane in self.lanes]:
            close()
        lib.intake_disown(self.intake.native)
        lib.outbox_close(self._outbox)
        self.overflow.drop()
        self.link.disown()

    def _mourn(self) -> None:
        """Runs users' code, which whoever noticed the loss is in no state to do."""
        for handle in [*self.handles.living(), self.host.context_handle()]:
            handle.mourn()
        for watchers in (
            self.watchers,
            *(lane.watchers for lane in list(self.intake.lanes.values())),
        ):
            _tell(watchers, list(watchers))
        self.exports.clear()

    def _unusable(self, error: OSError, reason: str | None) -> Exception:
        if error.errno == ETIMEDOUT:
            return CallTimeoutError()
        path = self.link.path
        return DriverUnavailableError(path, f"{path} is not a usable Binder driver: {reason}")

    def _on_loss(self) -> DeadObjectError:
        self.end(f"the connection to binderd at {self.link.path} was lost")
        return self.dead_error()


def _tell(watchers: dict[int, Callable[[], object]], tags: Iterable[int]) -> None:
    for tag in tags:
        if watcher := watchers.pop(tag, None):
            watcher()
