"""Frames, into binderd's server over socket pairs.

A bad one may end its own connection. It may not raise, touch a bystander, or leave anything open.
"""

import contextlib
import logging
import os
import socket
from array import array

from binderd._driver import Driver
from binderd._server import closer
from binderd._server.connection import Connection
from binderd._server.hub import Hub
from binderd._server.lane_sockets import new_lane_parts
from binderd._server.memory import new_sealed_memory
from libbinder._base import protocol as p
from libbinder._base.mapping import new_memfd
from libbinder._base.protocol import FRAME_HEADER
from libbinder._base.tickets import user_namespace
from libbinder._native import lib
from tests.driver.audit import audit
from tests.driver.stage import AREA_ADDRESS, command
from tests.fuzz.streams import FILE_NUMBERS, next_command
from tests.fuzz.tape import Tape

_IOCTLS = [code for name, code in vars(p).items() if name.startswith("BINDER") and code >> 31]
_IOCTLS += [p.BINDER_THREAD_EXIT, p.BINDER_SET_MAX_THREADS, p.BINDER_SET_CONTEXT_MGR_EXT]
_ADDRESSES = [AREA_ADDRESS + 8 * n for n in (0, 0, 1, 4)]
_QUERIES = (b"stats", b"state", b"handles 0", b"handles -1", b"trace", b"\xff")
_KINDS = [lib.FRAME_WRITE_READ] * 24 + [lib.FRAME_CANCEL, lib.FRAME_FILES, lib.FRAME_POST] * 3
_KINDS += range(20)


class _NoNursery:
    def start_soon(self, *_):
        """Only a freeze or a tracer needs a task. Their peers are left waiting."""


class _Faults(logging.Handler):
    def __init__(self):
        super().__init__(logging.ERROR)
        self.errors = []

    def emit(self, record):
        self.errors.append(record.exc_info[1])


class _Server:
    def __init__(self):
        self.driver = Driver()
        self.driver.new_lane_parts = new_lane_parts
        self.driver.new_sealed_memory = new_sealed_memory
        self.driver.max_area_size = 4096
        self.driver.ledger.limits.process["parcel_bytes"] = 131072
        self.hub = Hub(self.driver, _NoNursery())
        self.connections, self.threads = [], []
        # By socket: how many descriptors binderd last offered on it.
        self.offered = {}

    def connect(self):
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
        # With pid 0, as from another pid namespace, each connection is a process of its own.
        Connection(self.hub, theirs, 0, os.geteuid())
        self.connections.append(ours)
        return ours

    def join(self):
        connection = self.connect()
        flags = lib.HELLO_EXTENSIONS | lib.HELLO_LANES
        self.send(connection, lib.FRAME_HELLO, flags, lib.FRAME_VERSION, user_namespace())
        self.send(connection, lib.FRAME_NEW_THREAD)
        self.send(self.threads[-1], lib.FRAME_MAP, 0, 4096, 0, p.POINTER.pack(AREA_ADDRESS))

    def send(self, peer, kind, flags=0, first=0, second=0, body=b"", fds=()):
        """Gives the answers that have come on the same socket."""
        return self.send_raw(peer, FRAME_HEADER.pack(kind, flags, first, second) + body, fds)

    def send_raw(self, peer, frame, fds=()):
        with contextlib.suppress(OSError):
            socket.send_fds(peer, [frame], fds)
        self.run()
        return self.read(peer)

    def read(self, peer):
        answers = []
        with contextlib.suppress(OSError):
            while (received := socket.recv_fds(peer, lib.FRAME_MAX_SIZE, 253))[0]:
                answers.append(FRAME_HEADER.unpack_from(received[0]))
                if answers[-1][0] == lib.FRAME_INSTALL:
                    self.offered[peer] = len(received[1])
                for fd in received[1]:
                    if peer in self.connections and "socket" in os.readlink(f"/proc/self/fd/{fd}"):
                        self.threads.append(socket.socket(fileno=fd))
                        self.threads[-1].setblocking(False)
                    else:
                        os.close(fd)
        return answers

    def lane_ids(self):
        return [lane_id for process in self.driver.processes for lane_id in process.lanes_served]

    def run(self):
        hub = self.hub
        while events := hub._epoll.poll(0):
            for endpoint in [hub._endpoints[fd] for fd, _ in events]:
                hub._serve(endpoint)
        closer._close_all()

    def close(self):
        for peer in [*self.connections, *self.threads]:
            peer.close()
        self.run()
        self.hub._epoll.close()


def fuzz(data):
    tape, faults, logger = Tape(data), _Faults(), logging.getLogger("binderd")
    open_before = len(os.listdir("/proc/self/fd"))
    logger.addHandler(faults)
    server = _Server()
    try:
        for _ in range(3):
            server.join()
        bystander = server.threads[0]
        manager = p.FLAT_OBJECT.pack(p.BINDER_TYPE_BINDER, p.FLAT_BINDER_FLAG_ACCEPTS_FDS, 0, 0)
        server.send(server.threads[1], lib.FRAME_IOCTL, 0, p.BINDER_SET_CONTEXT_MGR_EXT, 0, manager)
        enter = b"".join(map(command, (p.BC_ENTER_LOOPER, p.BC_WATCH_LANES, p.BC_HEAR_KNOCKS)))
        server.send(server.threads[1], lib.FRAME_WRITE_READ, 0, len(enter), 256, enter)
        if tape.below(2):
            server.send(server.threads[2], lib.FRAME_POST, body=command(p.BC_OPEN_LANE, 0, 0))
        while tape and len(server.connections) < 16:
            _step(server, tape)
        answers = server.send(bystander, lib.FRAME_IOCTL, 0, p.BINDER_VERSION, 0, bytes(4))
        assert answers == [(lib.FRAME_RESULT, 0, 0, 0)]
    finally:
        server.close()
        logger.removeHandler(faults)
    if faults.errors:
        raise faults.errors[0]
    assert not server.driver.processes
    audit(server.driver)
    assert len(os.listdir("/proc/self/fd")) <= open_before


def _step(server, tape):
    action = tape.below(32)
    peer = tape.choose(server.threads[1:])
    server.read(peer)
    if action < 26:
        _thread_frame(server, tape, peer)
    elif action == 26:
        server.join()
    elif action == 27:
        server.send(tape.choose(server.connections[1:]), tape.number(32, [lib.FRAME_NEW_THREAD]))
    elif action == 28:
        kind, version = tape.below(4), tape.number(32, [lib.FRAME_VERSION])
        server.send(server.connect(), kind, tape.below(4), version, 0, tape.choose(_QUERIES))
    elif action == 29:
        server.send_raw(peer, tape.take(tape.below(40)) * tape.choose((1, 1, 2000)))
    else:
        (peer if action == 30 else tape.choose(server.connections[1:])).close()
        server.run()


def _thread_frame(server, tape, peer):
    kind = tape.number(32, _KINDS)
    flags, first, second, body, fds = 0, 0, 0, b"", []
    if count := server.offered.pop(peer, 0):
        kind = tape.number(32, [lib.FRAME_INSTALLED] * 7 + [lib.FRAME_CANCEL])
        body = bytes(4 * tape.choose((count, count, 0, 1)))
        flags = lib.CANCEL_UNWINDS
    elif kind == lib.FRAME_WRITE_READ:
        # A thread that still waits must cancel first, and mostly does.
        if tape.below(16) < 15:
            server.send(peer, lib.FRAME_CANCEL)
        stream, payload = next_command(tape, _ADDRESSES, server.lane_ids())
        flags, first = tape.choose((0, 0, 0, 1, 1, 2, 4, 4)), tape.number(32, [len(stream)])
        second, body = tape.number(32, (256, 256, 0, 4, 80, 16384)), stream + payload
        body += bytes(tape.choose((0, 0, 8192)))
        if flags == lib.WRITE_READ_STAGED:
            fds = [new_memfd("staging", tape.choose((4096, 4096, 0)))]
            with contextlib.suppress(OSError):
                os.write(fds[0].number, payload)
    elif kind == lib.FRAME_POST:
        body = next_command(tape, _ADDRESSES, server.lane_ids())[0]
    elif kind == lib.FRAME_FILES:
        fds = [new_memfd("passed", 0) for _ in range(tape.choose((3, 3, 1, 0)))]
        body = array("I", FILE_NUMBERS).tobytes()
    elif kind == lib.FRAME_IOCTL:
        first = tape.number(32, _IOCTLS)
        body = tape.take(tape.choose((p.payload_size(first) % 256, 0, 4)))
    elif kind == lib.FRAME_CANCEL:
        flags, first = tape.choose((0, lib.CANCEL_UNWINDS)), tape.number(32, (0, 0, 1))
    else:
        first, body = tape.number(32, (4096, 0, 1)), tape.take(tape.choose((0, 8, 4)))
    server.send(peer, kind, flags, first, second, body, [fd.number for fd in fds])
