"""The objects that have crossed a link, in each direction, with their counts and their deaths.

Each side counts how often an object was sent. Its release gives that many back, so one that crosses
its own release on the way stays.
"""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from binderbridge._link.frames import Death, Kind, ProtocolError, Release
from binderbridge._link.wire import Wire
from binderbridge.limits import over_limit
from libbinder import BinderError, BpBinder, DeadObjectError, IBinder, Parcel, StatusCode
from libbinder._internal.relaying import ExplainedError, Request, StandIn

Forward = Callable[["FarObject", Request], Parcel | None]


class FarObject(StandIn):
    """The peer's object, on our bus."""

    def __init__(self, id: int, forward: Forward, stability: int) -> None:
        super().__init__(stability)
        self.id, self._forward = id, forward
        # The weight of its oneway calls that the other bus has yet to take.
        self.oneways_out = 0

    def forward(self, request: Request) -> Parcel | None:
        return self._forward(self, request)


@dataclass(slots=True, eq=False)
class Export:
    """An object of our bus, which the peer holds."""

    id: int
    proxy: BpBinder
    times_sent: int = 0
    is_mourned: bool = False
    # The weight of the oneway calls that our bus has taken, and that it may not have run yet.
    oneways_queued: int = 0
    # The weight of the calls that were given up, and that it has yet to answer.
    abandoned: int = 0


@dataclass(slots=True)
class _Import:
    id: int
    far: weakref.ref[FarObject] | None = None
    times_received: int = 0


class Objects:
    def __init__(self, wire: Wire, most: int, forward: Forward) -> None:
        self._wire, self._most, self._forward = wire, most, forward
        self._ids = itertools.count(1)
        self._exports: dict[int, Export] = {}
        self._by_proxy: dict[IBinder, Export] = {}
        self._imports: dict[int, _Import] = {}

    def exported(self, id: int) -> Export:
        if id not in self._exports:
            raise ProtocolError(f"it does not hold object {id}")
        return self._exports[id]

    def must_wait_for(self, binders: Sequence[IBinder]) -> bool:
        new = {
            each for each in binders if not (isinstance(each, FarObject) or each in self._by_proxy)
        }
        return len(new) <= self._most < len(self._exports) + len(new)

    def send(self, binders: Sequence[IBinder]) -> list[tuple[Kind, int]]:
        """Count each as sent, and name it. Raises ExplainedError, having counted none."""
        ours = {each for each in binders if not isinstance(each, FarObject)}
        if any(type(each) is not BpBinder for each in ours):
            reason = "servicemanager cannot be passed across a bridge"
            raise ExplainedError(StatusCode.PERMISSION_DENIED, reason)
        if len(self._exports) + sum(each not in self._by_proxy for each in ours) > self._most:
            raise over_limit("objects", self._most)
        return [self._send(each) for each in binders]

    def receive(self, named: Sequence[tuple[int, int]], stability: int = 0) -> list[IBinder]:
        """The reverse. Raises ExplainedError, having released them all."""
        theirs = [id for kind, id in named if kind == Kind.SENDERS]
        if len(self._imports) + sum(id not in self._imports for id in set(theirs)) > self._most:
            for id in theirs:
                self._wire.send(Release(id, 1))
            raise over_limit("objects", self._most)
        return [
            self._import(id, stability) if kind == Kind.SENDERS else self.exported(id).proxy
            for kind, id in named
        ]

    def on_release(self, frame: Release) -> None:
        export = self.exported(frame.id)
        if frame.times > export.times_sent:
            raise ProtocolError(f"it released object {frame.id} too often")
        export.times_sent -= frame.times
        if not export.times_sent:
            del self._exports[frame.id], self._by_proxy[export.proxy]
            with suppress(BinderError):  # It has died, or was never linked.
                export.proxy.unlink_to_death(self._on_death)

    def on_death(self, frame: Death) -> None:
        if (far := self._living(frame.id)) is not None:
            far.die()

    def mourn(self, proxy: IBinder) -> None:
        if (export := self._by_proxy.get(proxy)) is not None and not export.is_mourned:
            export.is_mourned = True
            self._wire.send(Death(export.id))

    def clear(self) -> None:
        for table in self._exports, self._by_proxy, self._imports:
            table.clear()

    def _send(self, binder: IBinder) -> tuple[Kind, int]:
        if isinstance(binder, FarObject):
            return Kind.RECEIVERS, binder.id
        assert isinstance(binder, BpBinder)
        export = self._by_proxy.get(binder) or self._export(binder)
        export.times_sent += 1
        if export.is_mourned:  # The peer may have dropped the stand-in that it was told of.
            export.is_mourned = False
            self._on_death(binder)
        return Kind.SENDERS, export.id

    def _export(self, proxy: BpBinder) -> Export:
        export = Export(next(self._ids), proxy)
        self._exports[export.id] = self._by_proxy[proxy] = export
        try:
            proxy.link_to_death(self._on_death)
        except DeadObjectError:
            self._on_death(proxy)
        except BinderError as error:
            self._wire.warn(f"it will not hear of an object's death: {error}")
        return export

    def _on_death(self, proxy: IBinder) -> None:
        """Later in any case, so that the news follows the frame that brings the object."""
        self._wire.post(self.mourn, proxy)

    def _living(self, id: int) -> FarObject | None:
        known = self._imports.get(id)
        return known.far() if known is not None and known.far is not None else None

    def _import(self, id: int, stability: int) -> FarObject:
        if (far := self._living(id)) is None:
            far, new = FarObject(id, self._forward, stability), _Import(id)
            new.far = weakref.ref(far, lambda _: self._wire.post(self._release, new))
            self._imports[id] = new
        self._imports[id].times_received += 1
        return far

    def _release(self, dropped: _Import) -> None:
        if self._imports.get(dropped.id) is dropped:
            del self._imports[dropped.id]
        self._wire.send(Release(dropped.id, dropped.times_received))
