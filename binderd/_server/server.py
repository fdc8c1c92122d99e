"""Accepts peers until a signal says stop."""

from __future__ import annotations

import logging
import signal
import socket
from collections.abc import Callable
from typing import NoReturn

import trio

from binderd._driver import Driver
from binderd._server.connection import admit
from binderd._server.hub import Hub
from binderd._server.lane_sockets import new_lane_parts
from binderd._server.memory import new_sealed_memory, return_memory
from binderd._server.watchdog import watch_pools

logger = logging.getLogger("binderd")

_ACCEPT_BATCH = 64
_ACCEPT_PAUSE_SECONDS = 0.1


async def serve(
    listener: socket.socket, driver: Driver, shared: bool, on_ready: Callable[[], None]
) -> None:
    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        async with trio.open_nursery() as nursery:
            if not driver.strict:
                driver.new_lane_parts = new_lane_parts
                driver.new_sealed_memory = new_sealed_memory
            hub = Hub(driver, nursery)
            nursery.start_soon(hub.run)
            nursery.start_soon(_accept, listener, hub, shared)
            nursery.start_soon(watch_pools, hub)
            nursery.start_soon(return_memory, hub)
            on_ready()
            await anext(signals)
            nursery.cancel_scope.cancel()


async def _accept(listener: socket.socket, hub: Hub, shared: bool) -> NoReturn:
    listener.setblocking(False)
    hub.yield_to_trio_when_readable(listener.fileno())
    failing = False
    while True:
        await trio.lowlevel.wait_readable(listener)
        try:
            for _ in range(_ACCEPT_BATCH):
                peer, _ = listener.accept()
                peer.setblocking(False)
                admit(hub, peer, shared)
                failing = False
        except (BlockingIOError, ConnectionAbortedError):
            pass
        except OSError as error:
            # Out of descriptors, most likely. The peer stays in the backlog until we have one.
            if not failing:
                logger.warning("cannot accept a connection: %s", error.strerror)
            failing = True
            await trio.sleep(_ACCEPT_PAUSE_SECONDS)
