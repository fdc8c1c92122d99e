"""One epoll set for every peer's socket, drained by one trio task.

A trio task per socket would cost about 25 microseconds more per call.
"""

from __future__ import annotations

import logging
import select
import socket
from operator import attrgetter
from time import monotonic
from typing import NoReturn, Protocol

import trio

from binderd._driver import Driver
from binderd._server import closer
from binderd._server.frames import SHORTAGES, MalformedFrame
from binderd._server.tracing import Tracing
from libbinder._native import ffi, lib

logger = logging.getLogger("binderd")

_BATCH = 1024
# What one process may use of a round in which others are ready too.
_SHARE_SECONDS = 0.001
# Going back to trio between two calls would cost more than the calls, so we wait this long first.
_LINGER_SECONDS = 0.005
# However busy the bus is, trio gets a turn this often, for its signals and timers.
_SLICE_SECONDS = 0.02
_RESEND_SECONDS = 0.01
_LAST_SERVED = attrgetter("last_served")


class Endpoint(Protocol):
    last_served: float

    @property
    def account(self) -> object: ...

    def on_readable(self) -> object: ...

    def end_connection(self, reason: str) -> None: ...


class _Slice:
    """The hub's turn. As an endpoint, it ends the turn."""

    account = None
    last_served = 0.0
    end = 0.0

    def on_readable(self) -> None:
        self.end = 0.0

    def end_connection(self, reason: str) -> None:
        raise AssertionError(reason)


class Hub:
    def __init__(self, driver: Driver, nursery: trio.Nursery) -> None:
        self.driver = driver
        self.nursery = nursery
        self._epoll = select.epoll()
        self.tracing = Tracing(driver, nursery)
        self._spin = ffi.new("struct spin *")
        self._slice = _Slice()
        self._activity = trio.Event()
        self._endpoints: dict[int, Endpoint] = {}

    def watch(self, fd: int, endpoint: Endpoint) -> None:
        self._epoll.register(fd, select.EPOLLIN)
        self._endpoints[fd] = endpoint

    def yield_to_trio_when_readable(self, fd: int) -> None:
        """For a descriptor that a trio task waits on, and that should not wait for a slice."""
        self._epoll.register(fd, select.EPOLLIN | select.EPOLLET)
        self._endpoints[fd] = self._slice

    def forget(self, fd: int) -> None:
        """Call this before closing `fd`. Its endpoint may still be called once, in this round."""
        if self._endpoints.pop(fd, None) is not None:
            self._epoll.unregister(fd)

    async def run(self) -> NoReturn:
        with self._epoll:
            while True:
                await trio.lowlevel.wait_readable(self._epoll)
                self._run_slice()
                self._activity.set()
                self._activity = trio.Event()

    async def wait_for_activity(self) -> None:
        await self._activity.wait()

    def send_later(self, peer: socket.socket, frame: bytes, endpoint: Endpoint) -> None:
        """For a frame that met a shortage, and that the peer is waiting for."""
        self.nursery.start_soon(self._resend, peer, frame, endpoint)

    async def _resend(self, peer: socket.socket, frame: bytes, endpoint: Endpoint) -> None:
        give_up = monotonic() + lib.FRAME_PATIENCE_SECONDS
        while True:
            await trio.sleep(_RESEND_SECONDS)
            try:
                peer.send(frame)
                return
            except OSError as error:
                if error.errno not in SHORTAGES:
                    return  # The socket is closed, or the peer is not waiting after all.
                if monotonic() >= give_up:
                    endpoint.end_connection(f"binderd cannot send to it: {error.strerror}")
                    closer.start_closing()
                    self.resume_woken()
                    return

    def resume_woken(self) -> None:
        woken = self.driver.woken
        while woken:
            thread = woken.popleft()
            if thread.alive:
                port = thread.port
                try:
                    port.resume()
                except Exception:
                    logger.exception("a fault in binderd")
                    port.end_connection("binderd failed while serving it")

    def _run_slice(self) -> None:
        poll, endpoints, driver = self._epoll.poll, self._endpoints, self.driver
        self._slice.end = monotonic() + _SLICE_SECONDS
        spin, epoll_fd, span = self._spin, self._epoll.fileno(), lib.SPIN_BROKERED
        while True:
            lib.spin_for(spin, epoll_fd, span)
            events = poll(_LINGER_SECONDS, _BATCH)
            lib.spin_done(spin)
            if not events:
                return
            driver.now = monotonic()
            if len(events) == 1:
                self._serve(endpoints[events[0][0]])
            else:
                # Looked up first, because a descriptor's number may be reused during the round.
                self._serve_fairly([endpoints[fd] for fd, _ in events])
            if closer.unclosed:
                closer.start_closing()
            if driver.now > self._slice.end:
                return

    def _serve_fairly(self, ready: list[Endpoint]) -> None:
        """One frame from each socket, but no more time for a process with more threads."""
        spent: dict[object, float] = {}
        # Whoever was passed over comes first next time.
        ready.sort(key=_LAST_SERVED)
        for endpoint in ready:
            so_far = spent.get(endpoint.account, 0.0)
            if so_far < _SHARE_SECONDS:
                endpoint.last_served = start = self.driver.now
                self._serve(endpoint)
                self.driver.now = monotonic()
                spent[endpoint.account] = so_far + self.driver.now - start

    def _serve(self, endpoint: Endpoint) -> None:
        try:
            endpoint.on_readable()
        except MalformedFrame as error:
            endpoint.end_connection(str(error))
        except Exception:
            logger.exception("a fault in binderd")
            endpoint.end_connection("binderd failed while serving it")
        if self.driver.woken:
            self.resume_woken()
