"""Parcels into cargo and back.

A parcel's objects always go in its frame, so that their counts keep their order. Large contents
stay with their sender until the receiver, which has by then found room for them, fetches them.
"""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from binderbridge._link.contents import Assembly, chunks, memory_entry
from binderbridge._link.frames import (
    LARGEST_INLINE,
    MOST_ENTRIES,
    Cargo,
    Entry,
    Kind,
    ProtocolError,
    Skip,
)
from binderbridge._link.objects import Objects
from binderbridge._link.wire import Read, Wire, Write
from binderbridge.limits import Budget, over_limit
from libbinder import IBinder, Parcel, StatusCode
from libbinder._internal.relaying import ExplainedError, OwnedFd, check_files, take_apart

LOST_REPLY = "the call has run, but its reply cannot cross: "

_PARCEL_WEIGHT, OBJECT_WEIGHT = 512, 64
# So that the limit on bytes bounds descriptors too.
_FILE_WEIGHT = 1 << 20


def weight_of(cargo: Cargo) -> int:
    """What it counts for against the limit on bytes."""
    if not cargo.entries:
        return _PARCEL_WEIGHT + cargo.size
    memory = sum(_FILE_WEIGHT + size for size in cargo.memory_sizes())
    return _PARCEL_WEIGHT + cargo.size + memory + OBJECT_WEIGHT * len(cargo.entries)


class Load:
    """A parcel that has been found fit to cross. Making one raises ExplainedError if it is not."""

    def __init__(self, parcel: Parcel) -> None:
        self.pieces, self.table = take_apart(parcel)
        self.memory: list[tuple[OwnedFd, int]] = []
        # Its objects have no ids yet.
        self.outline = Cargo(
            sum(map(len, self.pieces)), self._entries(parcel) if self.table else ()
        )
        self.weight = weight_of(self.outline)

    def binders(self) -> list[IBinder]:
        return [each for _, each in self.table if isinstance(each, IBinder)]

    def _entries(self, parcel: Parcel) -> tuple[Entry, ...]:
        if len(self.table) > MOST_ENTRIES:
            raise over_limit("objects", MOST_ENTRIES)
        check_files(parcel)
        entries = []
        for offset, each in self.table:
            if isinstance(each, OwnedFd):
                entries.append(entry := memory_entry(offset, each))
                self.memory.append((each, entry.value))
            else:
                entries.append(Entry(offset, Kind.SENDERS, 0))
        return tuple(entries)


class _Kept(NamedTuple):
    contents: Iterator[bytes]
    weight: int


class Freight:
    def __init__(self, wire: Wire, objects: Objects, ask_for: Callable[[int], None]) -> None:
        """`ask_for(ticket)` must lead to a call of `receive_bulk`."""
        self._wire, self._objects, self._ask_for = wire, objects, ask_for
        self.received = Budget("bytes", wire.unsent.most)
        self._tickets = itertools.count(1)
        self._kept: dict[int, _Kept] = {}
        self._awaited: dict[int, tuple[Assembly, asyncio.Future[OSError | None]]] = {}

    def must_wait_for(self, load: Load) -> bool:
        """Whether `pack` would refuse it now, but may not later."""
        return self._wire.unsent.must_wait_for(load.weight) or (
            bool(load.table) and self._objects.must_wait_for(load.binders())
        )

    def pack(self, load: Load) -> Cargo:
        """It must then be sent. Raises ExplainedError."""
        self._wire.unsent.check(load.weight)
        size, entries, _, _ = load.outline
        if not entries and size <= LARGEST_INLINE:
            return Cargo(size, (), 0, b"".join(load.pieces))
        named = iter(self._objects.send(load.binders()))
        entries = tuple(
            each if each.kind == Kind.MEMORY else Entry(each.offset, *next(named))
            for each in entries
        )
        contents = chunks(load.pieces, load.memory)
        if size + sum(size for _, size in load.memory) <= LARGEST_INLINE:
            return Cargo(size, entries, 0, b"".join(contents))
        self._wire.unsent.take(load.weight)
        self._kept[ticket := next(self._tickets)] = _Kept(contents, load.weight)
        return Cargo(size, entries, ticket)

    def take_objects(self, cargo: Cargo) -> list[IBinder]:
        """The first step for every cargo. Unless it raises ExplainedError, open or skip that."""
        if not cargo.entries:
            return []
        try:
            return self._objects.receive(
                [(each.kind, each.value) for each in cargo.entries if each.kind != Kind.MEMORY]
            )
        except ExplainedError:
            self.skip(cargo)
            raise

    def skip(self, cargo: Cargo) -> None:
        if cargo.ticket:
            self._wire.send(Skip(cargo.ticket))

    def open_inline(self, cargo: Cargo, binders: list[IBinder]) -> Parcel:
        """Raises ExplainedError."""
        if not cargo.entries:
            return Parcel(cargo.contents)
        try:
            (assembly := Assembly(cargo, binders)).add(cargo.contents)
            return assembly.finish()
        except OSError as error:
            raise _no_room(error) from None

    async def fetch(self, cargo: Cargo, binders: list[IBinder]) -> Parcel:
        """Open any cargo. Raises ExplainedError."""
        if not cargo.ticket:
            return self.open_inline(cargo, binders)
        if cargo.ticket in self._awaited:
            raise ProtocolError(f"it has used ticket {cargo.ticket} twice")
        assembly, done = Assembly(cargo, binders), asyncio.get_running_loop().create_future()
        self._awaited[cargo.ticket] = assembly, done
        self._ask_for(cargo.ticket)
        try:
            if (problem := await done) is None:
                return assembly.finish()
        except OSError as error:
            problem = error
        raise _no_room(problem)

    def on_skip(self, frame: Skip) -> None:
        self._wire.unsent.give_back(self._take_kept(frame.ticket).weight)

    async def send_bulk(self, ticket: int, write: Write) -> None:
        contents, weight = self._take_kept(ticket)
        for chunk in contents:
            await write(chunk)
        self._wire.unsent.give_back(weight)

    async def receive_bulk(self, ticket: int, read: Read) -> None:
        if ticket not in self._awaited:
            raise ProtocolError(f"nobody asked for ticket {ticket}")
        (assembly, done), problem = self._awaited.pop(ticket), None
        # To its end in any case, since a stream that is cut short means that the link has failed.
        while (chunk := await read()) is not None:
            try:
                if problem is None:
                    assembly.add(chunk)
            except OSError as error:
                problem = error
        if assembly.missing and problem is None:
            raise ConnectionError("a large parcel was cut short")
        done.set_result(problem)

    def clear(self) -> None:
        self._kept.clear()
        self._awaited.clear()

    def _take_kept(self, ticket: int) -> _Kept:
        if ticket not in self._kept:
            raise ProtocolError(f"there is no ticket {ticket}")
        return self._kept.pop(ticket)


def _no_room(error: OSError) -> ExplainedError:
    reason = f"a bridge cannot copy the parcel's shared memory: {error.strerror}"
    return ExplainedError(StatusCode.NO_MEMORY, reason)
