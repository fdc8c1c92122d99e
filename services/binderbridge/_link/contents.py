"""The bytes of a parcel and of the frozen memory in it, as one run that is cut into chunks."""

from __future__ import annotations

import os
from collections.abc import Iterator

from binderbridge._link.frames import Cargo, Entry, Kind, ProtocolError
from libbinder import IBinder, Parcel
from libbinder._internal.relaying import OwnedFd, Table, put_together, reopened_to_read
from libbinder._internal.support import freeze, memfd_create

_CHUNK = 1 << 20


def memory_entry(offset: int, file: OwnedFd) -> Entry:
    size, position = os.fstat(file.number).st_size, os.lseek(file.number, 0, os.SEEK_CUR)
    return Entry(offset, Kind.MEMORY, size, position)


def chunks(pieces: list[bytes | bytearray], memory: list[tuple[OwnedFd, int]]) -> Iterator[bytes]:
    for piece in pieces:
        for at in range(0, len(piece), _CHUNK):
            yield memoryview(piece)[at : at + _CHUNK].tobytes()
    for file, size in memory:
        for at in range(0, size, _CHUNK):
            wanted = min(_CHUNK, size - at)
            # A seal against writing is none against shrinking.
            yield os.pread(file.number, wanted, at).ljust(wanted, b"\0")


class Assembly:
    """A parcel that is arriving. Its methods raise OSError if memory or descriptors run out."""

    def __init__(self, cargo: Cargo, binders: list[IBinder]) -> None:
        self._cargo, self._binders = cargo, binders
        self._data = bytearray()
        self._files: list[OwnedFd] = []
        self._sizes = cargo.memory_sizes()
        self._left_in_file = 0
        self.missing = cargo.size + sum(self._sizes)

    def add(self, chunk: bytes | memoryview) -> None:
        if len(chunk) > self.missing:
            raise ProtocolError("a parcel is longer than it was said to be")
        self.missing -= len(chunk)
        view, room = memoryview(chunk), self._cargo.size - len(self._data)
        self._data += view[:room]
        view = view[room:]
        while view:
            while not self._left_in_file:
                self._begin_file()
            written = os.write(self._files[-1].number, view[: self._left_in_file])
            view, self._left_in_file = view[written:], self._left_in_file - written

    def finish(self) -> Parcel:
        while len(self._files) < len(self._sizes):
            self._begin_file()
        files, binders = iter(self._files), iter(self._binders)
        table: Table = [
            (each.offset, _frozen(next(files), each) if each.kind == Kind.MEMORY else next(binders))
            for each in self._cargo.entries
        ]
        return put_together(self._data, table)

    def _begin_file(self) -> None:
        self._left_in_file = self._sizes[len(self._files)]
        self._files.append(OwnedFd(memfd_create("binder-bridge")))


def _frozen(file: OwnedFd, entry: Entry) -> OwnedFd:
    freeze(file.number)
    file = reopened_to_read(file)
    os.lseek(file.number, entry.position, os.SEEK_SET)
    return file
