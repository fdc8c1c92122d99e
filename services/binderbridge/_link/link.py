"""One peer, from its first frame to its last."""

from __future__ import annotations

import asyncio
import gc
from collections.abc import Callable
from typing import Any

from binderbridge._link import frames
from binderbridge._link.frames import ProtocolError
from binderbridge._link.freight import Freight
from binderbridge._link.incoming import Incoming
from binderbridge._link.objects import FarObject, Objects
from binderbridge._link.outgoing import Outgoing
from binderbridge._link.wire import Read, Wire, Write
from binderbridge.limits import Limits
from libbinder import Parcel
from libbinder._internal.relaying import Relay, Request

# The pool's threads beyond those that wait for the peer: for other calls, releases and deaths.
_SPARE_THREADS = 4
_FRAMES_IN_A_TURN = 64
_SECONDS_TO_WIND_DOWN = 1.0
_SECONDS_TO_DRAIN, _QUIET_SECONDS = 3.0, 0.1


class Link:
    def __init__(self, peer: str, limits: Limits, ask_for: Callable[[int], None]) -> None:
        """Raises BinderError if the bus will not have it. `ask_for` is as for Freight."""
        self.wire = wire = Wire(peer, limits.bytes)
        self.relay = Relay(
            limits.threads + _SPARE_THREADS, lambda: wire.post(wire.end, "binderd has gone")
        )
        self.objects = Objects(wire, limits.objects, self._forward)
        self.freight = Freight(wire, self.objects, ask_for)
        self._outgoing = Outgoing(wire, self.freight, limits)
        self._incoming = Incoming(
            wire, self.relay, self.objects, self.freight, limits, self._outgoing.hand_to_waiter
        )
        # A client adds those of the frames that only a server sends.
        self.handlers: dict[type, Callable[[Any], object]] = {
            frames.Call: self._incoming.on_call,
            frames.Cancel: self._incoming.on_cancel,
            frames.Reply: self._outgoing.on_reply,
            frames.Failure: self._outgoing.on_failure,
            frames.Release: self.objects.on_release,
            frames.Death: self.objects.on_death,
            frames.Skip: self.freight.on_skip,
        }

    async def run(self, read: Read, write: Write) -> str:
        """Returns why the link has ended. Both raise ConnectionError if their stream fails."""
        self.wire.spawn(self._keep_reading(read))
        self.wire.spawn(self.wire.keep_writing(write))
        return await asyncio.shield(self.wire.ended)

    async def drain(self) -> None:
        """Before a stop: give the oneway calls that their senders have left a moment to cross."""
        for _ in range(round(_SECONDS_TO_DRAIN / _QUIET_SECONDS)):
            await asyncio.sleep(_QUIET_SECONDS)
            is_busy = self._outgoing.oneways_under_way() or self._incoming.oneways_under_way()
            if not is_busy or self.wire.ended.done():
                return
        self.wire.warn("oneway calls were still on their way, and are lost")

    async def _keep_reading(self, read: Read) -> None:
        while (message := await read()) is not None:
            await self._receive(message)
            del message
        self.wire.end("the other side has closed it")

    async def _receive(self, message: bytes) -> None:
        for count, frame in enumerate(frames.decode(message), 1):
            if type(frame) not in self.handlers:
                raise ProtocolError(f"only a server may send a {type(frame).__name__}")
            self.handlers[type(frame)](frame)
            if not count % _FRAMES_IN_A_TURN:
                await asyncio.sleep(0)  # Other peers' turn.

    def close(self) -> None:
        """Every waiting caller then hears of a death from the driver."""
        self.relay.close()
        self.wire.end("the other side has gone")
        for part in self._incoming, self._outgoing, self.freight, self.objects:
            part.clear()
        # A session's descriptors are closed with its last reference, and it has cycles.
        asyncio.get_running_loop().call_later(_SECONDS_TO_WIND_DOWN, gc.collect)

    def _forward(self, target: FarObject, request: Request) -> Parcel | None:
        return self._outgoing.forward(target, request)
