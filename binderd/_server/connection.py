"""A peer's connection: a process on the bus, or a tool with one question."""

from __future__ import annotations

import contextlib
import logging
import os
import select
import socket
from errno import EACCES, EPROTO

from binderd import _driver as driver
from binderd._driver import lanes
from binderd._driver.refusal import Refusal
from binderd._server import closer, frames
from binderd._server.frames import MalformedFrame
from binderd._server.hub import Hub
from binderd._server.port import Port
from binderd._server.queries import answer_query
from binderd._server.unread import UnreadFiles
from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import FRAME_HEADER
from libbinder._base.tickets import user_namespace
from libbinder._native import lib
from libbinder._native.syscalls import peer_pidfd, pidfd_open

logger = logging.getLogger("binderd")

# A thread has at most this many frames in flight: one request, and the descriptors for it.
_MOST_FRAMES_IN_FLIGHT = 2 + lib.TRANSACTION_MAX_FILES // lib.FRAME_MAX_FILES


def admit(hub: Hub, peer: socket.socket, shared: bool) -> None:
    credentials = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, frames.CREDENTIALS.size)
    pid, uid, _ = frames.CREDENTIALS.unpack(credentials)
    try:
        if not shared and not _is_trusted(uid):
            raise Refusal(f"the bus is private to uid {os.geteuid()}; see binderd --shared", EACCES)
        Connection(hub, peer, pid, uid)
    except Refusal as refusal:
        logger.warning("refused pid %d (uid %d): %s", pid, uid, refusal.reason)
        with contextlib.suppress(OSError):
            peer.send(frames.refusal(refusal))
        closer.close_socket(peer)
        closer.start_closing()


def _is_trusted(uid: int) -> bool:
    return uid in (0, os.geteuid())


class Connection:
    def __init__(self, hub: Hub, peer: socket.socket, pid: int, uid: int) -> None:
        # The connection pays for itself until it becomes a process, which then does.
        self.account = hub.driver.ledger.connect(pid, uid)
        self.last_served = 0.0
        self.hub = hub
        self._ports: set[Port] = set()
        self.unread_files = UnreadFiles()
        self._peer = peer
        self._open = True
        self._process: driver.Process | None = None
        self._pidfd: OwnedFd | None = None
        self._pid, self._uid = pid, uid
        hub.watch(peer.fileno(), self)

    def on_readable(self) -> None:
        if not self._open:
            return
        try:
            received = frames.receive(self._peer)
        except EOFError:
            self._on_death()
            return
        if received is not None:
            self._serve(received[0])
        elif self._pidfd is not None and _is_readable(self._pidfd.number):
            # The socket may live on in a forked child.
            self._on_death()

    def end_connection(self, reason: str) -> None:
        if self._open:
            logger.warning("disconnected pid %d (uid %d): %s", self._pid, self._uid, reason)
            self._close()

    def forget_port(self, port: Port) -> None:
        self._ports.discard(port)

    def _on_death(self) -> None:
        # What it sent before it died still counts: a reply, say.
        for port in list(self._ports):
            for _ in range(_MOST_FRAMES_IN_FLIGHT):
                if not port.on_readable():
                    break
        self._close()

    def _close(self) -> None:
        if not self._open:
            return
        self._open = False
        for port in list(self._ports):
            port.close_socket()
        self.hub.forget(self._peer.fileno())
        closer.close_socket(self._peer)
        if self._pidfd is not None:
            self.hub.forget(self._pidfd.number)
            self._pidfd.close()
        if self._process is None:
            self.hub.driver.ledger.disconnect(self._pid, self._uid, self.account)
        else:
            driver.close_process(self._process)

    def _serve(self, frame: bytes) -> None:
        kind, flags, version, namespace = FRAME_HEADER.unpack_from(frame)
        if self._process is not None:
            if kind != lib.FRAME_NEW_THREAD:
                raise MalformedFrame(f"it sent a frame of kind {kind} on its connection")
            self._new_thread(self._process)
        elif kind not in (lib.FRAME_HELLO, lib.FRAME_QUERY):
            raise MalformedFrame("it does not speak binderd's protocol")
        elif version != lib.FRAME_VERSION:
            self._refuse(
                EPROTO, f"binderd speaks framing version {lib.FRAME_VERSION}, not {version}"
            )
        elif kind == lib.FRAME_HELLO:
            self._hello(flags, namespace)
        else:
            self._query(frame[FRAME_HEADER.size :])

    def _hello(self, flags: int, namespace: int) -> None:
        try:
            self._pidfd = _open_pidfd(self._peer, self._pid)
        except ProcessLookupError:
            self._close()
            return
        if self._pidfd is not None:
            self.hub.watch(self._pidfd.number, self)
        label = _security_label(self._peer)
        self.hub.driver.ledger.disconnect(self._pid, self._uid, self.account)
        extensions = bool(flags & lib.HELLO_EXTENSIONS)
        self._process = driver.open_process(
            self.hub.driver, self._pid, self._uid, label, extensions
        )
        self.account = self._process.account
        if extensions and flags & lib.HELLO_LANES and not self.hub.driver.strict:
            # On a lane the kernel names the caller, and does so in the service's user namespace.
            lanes.enrol(self._process, may_serve=namespace == user_namespace())
        bus = self.hub.driver
        header = FRAME_HEADER.pack(frames.RESULT, 0, bus.max_area_size, bus.strict)
        self._send(header + str(bus.dialect).encode())

    def _new_thread(self, process: driver.Process) -> None:
        try:
            ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        except OSError as error:
            self._send(frames.refusal(error))
            return
        with theirs:
            ours.setblocking(False)
            ours.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
            try:
                self._ports.add(Port(self, process, ours))
            except Refusal as refusal:
                ours.close()
                self._send(frames.refusal(refusal))
            else:
                self._send(frames.result(), theirs.fileno())

    def _query(self, question: bytes) -> None:
        try:
            hub, trusted = self.hub, _is_trusted(self._uid)
            answer = answer_query(hub.driver, hub.tracing, question, self._pid, self._uid, trusted)
        except (Refusal, OSError) as error:
            self._send(frames.refusal(error))
        else:
            self._send(frames.result(), answer.number)

    def _refuse(self, errno: int, reason: str) -> None:
        self._send(frames.result(errno, body=reason.encode()))
        self.end_connection(reason)

    def _send(self, frame: bytes, fd: int | None = None) -> None:
        try:
            frames.send_with_files(self._peer, frame, [] if fd is None else [fd])
        except BlockingIOError:
            self.end_connection("it sends requests without reading their results")
        except OSError as error:
            if error.errno not in frames.SHORTAGES:
                self._close()
            elif fd is None:
                self.hub.send_later(self._peer, frame, self)
            else:
                self._send(frames.refusal(frames.unsendable("binderd cannot answer", error.errno)))


def _open_pidfd(peer: socket.socket, pid: int) -> OwnedFd | None:
    """A descriptor that becomes readable when the peer dies, where the system has them."""
    with contextlib.suppress(OSError):
        return OwnedFd(peer_pidfd(peer.fileno()))
    try:
        return OwnedFd(pidfd_open(pid))
    except ProcessLookupError:
        raise
    except OSError:
        return None


def _security_label(peer: socket.socket) -> bytes:
    try:
        return peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERSEC, 1024).rstrip(b"\0")
    except OSError:
        return b"unconfined"


def _is_readable(fd: int) -> bool:
    watched = select.poll()
    watched.register(fd, select.POLLIN)
    return bool(watched.poll(0))
