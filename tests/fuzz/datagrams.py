"""What a peer may write to a lane: mostly honest messages, each open to one kind of lie."""

import contextlib
import os
import socket
from struct import Struct
from typing import NamedTuple

from libbinder._base import protocol as p
from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import new_memfd
from libbinder._native import lib
from libbinder._native.syscalls import memfd_create
from tests.fuzz.lane_ends import MAX_PARCEL, Contents

# struct lane_message: size, tail, code, flags, files, name, ticket, tag, chain, sent.
HEADER = Struct("<IIIIQQQQQd")
_TIMES = (0.0, 1.0, 1e18, -1.0, float("inf"), float("nan"))
_FLAGS = (lib.LANE_STAGED, lib.LANE_ON_LOOP, lib.LANE_FAILURE, p.TF_STATUS_CODE, p.TF_ONE_WAY)
FD_OBJECT = p.FLAT_OBJECT.pack(p.BINDER_TYPE_FD, 0, 0, 0)
# A service ends a lane on which it has read more than this and not served them.
_MOST_HONEST_FILES = 2 * lib.LANE_MAX_FILES

# These must be refused. The other lies may happen to make another message that is valid.
_BAD_MEMORY = ("unsealed", "too short", "too large", "not memory")
_BAD_TABLES = ("not a descriptor", "overlapping", "outside")
_LIES = (*_BAD_MEMORY, *_BAD_TABLES, "size", "count", "flags", "files")


class Message(NamedTuple):
    key: object
    bytes: bytes
    files: list
    contents: Contents
    lie: str | None


def new_message(tape, key, code=0, flags=0, name=0, ticket=0, tag=0):
    """`key` is the caller's name for it."""
    lie = tape.choose(_LIES) if tape.below(8) == 7 else None
    count = tape.choose((0, 0, 0, 1, 2, lib.LANE_MAX_FILES)) + 2 * (lie in _BAD_TABLES)
    count = min(count, lib.LANE_MAX_FILES)
    files = [new_memfd("passed", 0) for _ in range(count)]
    rest = tape.take(4) * tape.choose((0, 1, 1, 5, 5, 4000))
    offsets = [len(FD_OBJECT) * index for index in range(count)]
    inodes = [os.fstat(file.number).st_ino for file in files]
    data, contents = (
        FD_OBJECT * count + rest,
        Contents(bytes(len(FD_OBJECT) * count) + rest, inodes),
    )
    if lie == "not a descriptor":
        data = p.UINT32.pack(p.BINDER_TYPE_HANDLE) + data[4:]
    elif lie in _BAD_TABLES:
        offsets[1] = 0 if lie == "overlapping" else tape.choose((len(data) - 20, 2**64 - 4))
    size, tail, body = len(data), 0, data
    if lie in _BAD_MEMORY or tape.below(8) == 7:
        tail = tape.choose((0, len(rest)))
        size, body, flags = size - tail, b"", flags | lib.LANE_STAGED
        files.append(_staging(data, lie))
        size += {"too short": 16, "too large": MAX_PARCEL + 8}.get(lie, 0)
    if lie == "size":
        size, tail = (tape.number(32, (0, size + 1, size + 8, 2**32 - 1)) for _ in range(2))
    elif lie == "count":
        count = tape.number(64, (0, count + 1, 17, 2**61, 2**61 + count))
    elif lie == "flags":
        flags ^= tape.number(32, _FLAGS)
    elif lie == "files":
        files = [new_memfd("extra", 0) for _ in range(tape.choose((0, 1, 17, 18, 40)))]
    chain, sent = tape.number(64, [0]), tape.choose(_TIMES)
    header = HEADER.pack(size, tail, code, flags, count, name, ticket, tag, chain, sent)
    return Message(
        key, header + body + b"".join(map(p.POINTER.pack, offsets)), files, contents, lie
    )


def _staging(data, lie):
    if lie == "not memory":
        return OwnedFd(os.eventfd(0))
    size = len(data) + 8 + (2 * MAX_PARCEL if lie == "too large" else 0)
    memfd = OwnedFd(memfd_create("staging")) if lie == "unsealed" else new_memfd("staging", size)
    os.write(memfd.number, data + bytes(8))
    return memfd


class Writer:
    """Writes to one lane, and knows which of its messages must arrive and which must not."""

    def __init__(self, peer):
        self.peer = peer
        self.honest, self.must_arrive, self.must_not = True, {}, set()
        self._files_sent = 0

    def write(self, tape, next_message):
        """One datagram. A message with descriptors is alone in it, unless that is the lie."""
        messages = [next_message()]
        while len(messages) < 4 and tape.below(4) == 3:
            messages.append(next_message())
        datagram = b"".join(message.bytes for message in messages)
        files = [file.number for message in messages for file in message.files]
        damaged = _damaged(tape, datagram)
        self._files_sent += len(files)
        try:
            socket.send_fds(self.peer.socket, [damaged], files)
        except OSError:  # It is full, or has been shut.
            return
        if damaged != datagram or (files and messages[1:]) or len(datagram) > lib.LANE_MAX_DATAGRAM:
            self.honest = False
            return
        self.honest &= self._files_sent <= _MOST_HONEST_FILES
        for message in messages:
            if self.honest and message.lie in (*_BAD_MEMORY, *_BAD_TABLES):
                self.must_not.add(message.key)
            self.honest &= message.lie is None
            if self.honest:
                self.must_arrive[message.key] = message.contents

    def scribble(self, tape):
        """The counters are at the start of the page."""
        at = 8 * tape.below(20)
        self.peer.page[at : at + 8] = p.POINTER.pack(tape.number(64, (0, 1, 2, 1000, 2**64 - 1)))

    def stop(self):
        with contextlib.suppress(OSError):
            self.peer.socket.shutdown(socket.SHUT_WR)


def _damaged(tape, datagram):
    how, at = tape.below(32), tape.below(min(len(datagram), 256))
    if how == 28:
        return datagram[:at]
    if how == 29:
        return datagram[:at] + tape.take(1) + datagram[at + 1 :]
    if how == 30:
        return datagram + bytes(tape.choose((1, HEADER.size, lib.LANE_MAX_DATAGRAM)))
    return tape.take(at) if how == 31 else datagram


@contextlib.contextmanager
def no_descriptor_leaked():
    before = len(os.listdir("/proc/self/fd"))
    yield
    assert len(os.listdir("/proc/self/fd")) <= before
