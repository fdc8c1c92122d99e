"""One stay on a bus. Handles mean nothing outside the session that received them."""

from __future__ import annotations

import os
import sys
import time
import weakref
from _thread import _local, get_ident, start_new_thread
from contextlib import suppress
from errno import EDQUOT, EINVAL
from typing import TYPE_CHECKING, Any

from libbinder._base.errors import (
    BinderError,
    CallTimeoutError,
    DeadObjectError,
    DriverUnavailableError,
)
from libbinder._base.protocol import (
    BINDER_ENABLE_ONEWAY_SPAM_DETECTION,
    BINDER_THREAD_EXIT,
    BINDER_VERSION,
    INT32,
    PROTOCOL_VERSION,
)
from libbinder._core.context_proxy import ContextProxy
from libbinder._core.courier import Courier
from libbinder._core.exports import Exports
from libbinder._core.handles import HandleTable
from libbinder._core.mailbox import Mailbox
from libbinder._core.overflow import OverflowMapping
from libbinder._core.proxy import BpBinder
from libbinder._core.thread import IPCThreadState
from libbinder._transport.line import Line
from libbinder._transport.link import Link

if TYPE_CHECKING:
    from libbinder._core.process import ProcessState
    from libbinder._lanes.end import LaneEnd
    from libbinder._objects.binder import BBinder
    from libbinder._parcel import Parcel

_RETRY_SECONDS = 0.1


class Session:
    def __init__(self, process: ProcessState, path: str, area_size: int) -> None:
        self.process = process
        self.link = Link(path, area_size)
        # Why the session has ended, if it has.
        self.ended: str | None = None
        self.handles = HandleTable(self)
        self.exports = Exports()
        self.overflow = OverflowMapping(self)
        self.context_object: BBinder | None = None
        self.context_proxy = ContextProxy(self)
        self.mailbox = Mailbox(self)
        self.local: Any = _local()
        self.lanes: weakref.WeakSet[LaneEnd] = weakref.WeakSet()
        self.loopers: set[IPCThreadState] = set()
        self._lines: set[Line] = set()
        self._unended = [True]
        self.courier = Courier(self)
        try:
            self._set_up()
        except BaseException:
            self.end("the driver could not be set up")
            raise

    def thread_state(self) -> IPCThreadState:
        """The calling thread's state. Raises DeadObjectError if the session has ended."""
        if self.ended:
            raise DeadObjectError(self.ended)
        try:
            state: IPCThreadState = self.local.state
        except AttributeError:
            line = Line(self.link, self._on_loss, self.courier.when_idle)
            self._lines.add(line)
            self.local.watch = _ThreadWatch(self, line)
            state = self.local.state = IPCThreadState(self, line)
        return state

    def thread_state_when_possible(self) -> IPCThreadState:
        """As `thread_state`, but waits out a shortage of descriptors."""
        while True:
            try:
                return self.thread_state()
            except DeadObjectError:
                raise
            except BinderError:
                time.sleep(_RETRY_SECONDS)

    def local_object(self, name: int) -> BBinder | None:
        return self.exports.find(name) if name else self.context_object

    def proxy_with_cookie(self, cookie: int) -> BpBinder | None:
        if cookie == self.context_proxy._cookie:
            return self.context_proxy
        return self.handles.proxy_with_cookie(cookie)

    def check_sendable(self, parcel: Parcel) -> None:
        """A handle from another session would name some other object here."""
        for found in parcel._objects:
            if type(found) is BpBinder and found._session is not self:
                raise DeadObjectError(f"the parcel holds a dead proxy: {found._session.ended}")

    def end(self, reason: str) -> None:
        """Leave the bus: every proxy is dead from now on."""
        try:
            self._unended.pop()
        except IndexError:
            return
        self.ended = reason
        self.link.shut_down()
        self.courier.stop()
        self.mailbox.fail_all(reason)
        with suppress(RuntimeError):  # The interpreter is shutting down.
            start_new_thread(self._mourn, ())

    def _mourn(self) -> None:
        """Runs users' code, which whoever noticed the loss is in no state to do."""
        for proxy in [*self.handles.live_proxies(), self.context_proxy]:
            proxy._mourn()
        self.exports.clear()

    def disown(self) -> None:
        """In a forked child, whose copies of our sockets would hide the parent's death."""
        self._unended.clear()
        self.ended = (
            f"this proxy belongs to pid {self.link.pid}, and a forked child cannot use it:"
            " look the service up again"
        )
        for line in self._lines:
            line.disconnect()
        for lane in self.lanes:
            lane.socket.close()
            lane.drop_memory()
        self.overflow.drop()
        self.link.disown()

    def close_line(self, line: Line) -> None:
        """The line's thread is ending."""
        if self.ended:
            return  # We may be garbage, whose channels the collector has freed already.
        if line.out:
            self.courier.post(line.out)
        if self.link.is_device:
            with suppress(OSError, BinderError):
                line.ioctl(BINDER_THREAD_EXIT)
        line.disconnect()
        self._lines.discard(line)

    def _set_up(self) -> None:
        link, line = self.link, self.thread_state()._line
        try:
            version = INT32.unpack(line.ioctl(BINDER_VERSION))[0] if link.is_device else None
            if version not in (None, PROTOCOL_VERSION):
                raise OSError(0, f"it speaks protocol version {version}, not {PROTOCOL_VERSION}")
            line.complete(lambda: link.map_area(line.channel))
        except CallTimeoutError:
            raise
        except OSError as error:
            reason = line.last_refusal() if error.errno == EDQUOT else error.strerror
            message = f"{link.path} is not a usable Binder driver: {reason}"
            raise DriverUnavailableError(link.path, message) from None
        try:
            line.ioctl(BINDER_ENABLE_ONEWAY_SPAM_DETECTION, INT32.pack(1))
        except OSError as error:
            if error.errno != EINVAL:  # Linux before 5.13 does not have it.
                raise

    def _on_loss(self) -> DeadObjectError:
        self.end(f"the connection to binderd at {self.link.path} was lost")
        return DeadObjectError(self.ended or "binderd has gone")


class _ThreadWatch:
    """Lives only in a thread's local storage, so it goes exactly when the thread does."""

    def __init__(self, session: Session, line: Line) -> None:
        self._session, self._line = session, line
        self._owner = (os.getpid(), get_ident())

    # The defaults keep these within reach while the interpreter shuts down.
    def __del__(
        self, getpid: Any = os.getpid, ident: Any = get_ident, exiting: Any = sys.is_finalizing
    ) -> None:
        # After a fork and at exit, Python also drops the storage of threads that are not ending.
        if self._owner == (getpid(), ident()) and not exiting():
            self._session.close_line(self._line)
