"""A client that speaks frames itself, so that it can do what libbinder never would."""

import os
import socket
from array import array
from contextlib import ExitStack
from typing import NamedTuple

from libbinder._base import protocol as p
from libbinder._base.protocol import FRAME_HEADER
from libbinder._native import lib
from tests.support.waiting import PATIENCE


class Result(NamedTuple):
    errno: int
    value: int
    body: bytes
    fds: list


def frame(kind, flags=0, first=0, second=0, body=b""):
    return FRAME_HEADER.pack(kind, flags, first, second) + body


def ask(peer, request, fds=()):
    socket.send_fds(peer, [request], fds)
    answer, received, _, _ = socket.recv_fds(peer, lib.FRAME_MAX_SIZE, 1)
    _, errno, value, _ = FRAME_HEADER.unpack_from(answer)
    return Result(errno, value, answer[FRAME_HEADER.size :], received)


def has_ended(peer):
    """Reads whatever binderd had still to say, and then waits for the end of the stream."""
    try:
        while peer.recv(lib.FRAME_MAX_SIZE):
            pass
    except ConnectionResetError:
        pass
    return True


class RawClient(ExitStack):
    def __init__(self, path):
        super().__init__()
        self.connection = self.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        self.connection.settimeout(PATIENCE)
        self.connection.connect(path)

    def greet(self):
        result = ask(
            self.connection, frame(lib.FRAME_HELLO, lib.HELLO_EXTENSIONS, lib.FRAME_VERSION)
        )
        assert not result.errno
        return self

    def new_thread(self):
        """Its socket, or the words in which it was refused."""
        result = ask(self.connection, frame(lib.FRAME_NEW_THREAD))
        if result.errno:
            return result.body.decode()
        thread = self.enter_context(socket.socket(fileno=result.fds[0]))
        thread.settimeout(PATIENCE)
        return thread


def map_area(thread, size):
    result = ask(thread, frame(lib.FRAME_MAP, 0, size, 0, p.POINTER.pack(1 << 40)))
    for fd in result.fds:
        os.close(fd)
    return last_refusal(thread) if result.errno else None


def write(thread, commands, payload=b""):
    """Run commands and read all that they bring. Gives the words of a refusal, if there is one."""
    request = frame(lib.FRAME_WRITE_READ, 0, len(commands), 0, commands + payload)
    refused = ask(thread, request).errno
    read = frame(lib.FRAME_WRITE_READ, lib.WRITE_READ_NONBLOCK, 0, lib.FRAME_MAX_READ)
    while not (result := ask(thread, read)).errno:
        refused |= result.body.endswith(p.UINT32.pack(p.BR_FAILED_REPLY))
    return last_refusal(thread) if refused else None


def send_oneway(thread, objects, files=()):
    """A call to the context manager. `objects` are (type, value) pairs."""
    if files:
        numbers = array("I", files).tobytes()
        socket.send_fds(thread, [frame(lib.FRAME_FILES, body=numbers)], files)
    data = b"".join(p.FLAT_OBJECT.pack(kind, 0, value, 0) for kind, value in objects)
    table = array("Q", range(0, len(data), p.FLAT_OBJECT.size)).tobytes()
    fields = 0, 0, 1, p.TF_ONE_WAY, 0, 0, len(data), len(table), 0, 0
    return write(thread, p.COMMAND_WITH_TRANSACTION.pack(p.BC_TRANSACTION, *fields), data + table)


def last_refusal(thread):
    result = ask(thread, frame(lib.FRAME_IOCTL, 0, p.BINDERD_GET_FAILURE))
    return p.FAILURE.unpack(result.body)[-1].rstrip(b"\0").decode()
