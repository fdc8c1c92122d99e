"""One thread's socket: its requests go to the driver, and each gets exactly one result."""

from __future__ import annotations

import socket
from array import array
from collections.abc import Sequence
from errno import EAGAIN, EINTR, EINVAL
from typing import Protocol

import trio

from binderd import _driver as driver
from binderd._driver import NEEDS_FILES, Payload, Process, ioctls, lifetime
from binderd._driver.refusal import Refusal
from binderd._server import closer, frames, freezes
from binderd._server.frames import RESULT, MalformedFrame
from binderd._server.hub import Hub
from binderd._server.memory import new_sealed_memory
from binderd._server.staging import Staging
from binderd._server.unread import UnreadFiles
from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import (
    BINDER_FREEZE,
    BINDER_THREAD_EXIT,
    FRAME_HEADER,
    FREEZE_INFO,
    POINTER,
    UINT32,
)
from libbinder._native import lib

_WRITE_READ: int = lib.FRAME_WRITE_READ
_NONBLOCK: int = lib.WRITE_READ_NONBLOCK
_NO_PAYLOAD: int = lib.WRITE_READ_NO_PAYLOAD
_STAGED: int = lib.WRITE_READ_STAGED
_MAX_READ: int = lib.FRAME_MAX_READ
_MAX_COMMANDS: int = lib.FRAME_MAX_COMMANDS
_ASK_FOR_ANSWER = FRAME_HEADER.pack(lib.FRAME_INSTALL, 0, 0, 0)
_KNOCK = FRAME_HEADER.pack(lib.FRAME_KNOCK, 0, 0, 0)
# They are 10 ms apart.
_MOST_FAILED_OFFERS = 50
_NO_FILES: tuple[dict[int, OwnedFd], None] = ({}, None)

# What the outstanding request waits for.
_NOTHING, _WORK, _READINESS, _FILE_NUMBERS, _FREEZE = range(5)


class Connection(Protocol):
    hub: Hub
    unread_files: UnreadFiles

    def forget_port(self, port: Port) -> None: ...

    def end_connection(self, reason: str) -> None: ...


class Port:
    def __init__(self, connection: Connection, process: Process, peer: socket.socket) -> None:
        self._connection = connection
        self._peer = peer
        self._thread = driver.open_thread(process, self)
        self.account = process.account
        self.last_served = 0.0
        self._staging = Staging()
        # Descriptors for the next transaction, by the sender's numbers.
        self._files: dict[int, OwnedFd] = {}
        self._files_refusal: Refusal | None = None
        self._awaiting = _NOTHING
        # Of the outstanding BINDER_WRITE_READ.
        self._consumed = 0
        self._room = 0
        self._may_wait = True
        self._failed_offers = 0
        self._knocked = False
        self._freeze_wait = trio.CancelScope()
        connection.hub.watch(peer.fileno(), self)

    def on_readable(self) -> bool:
        """Serve one frame, and say whether there was one."""
        if not self._thread.alive:
            return False
        try:
            received = frames.receive(self._peer)
        except EOFError:
            self.close()
            return False
        if received is None:
            return False
        frame, files, uid = received
        if uid is not None:
            self._thread.process.uid = uid
        self._knocked = False  # The wait for this request's result skips any knock.
        kind, flags, first, second = FRAME_HEADER.unpack_from(frame)
        if kind == _WRITE_READ and not self._awaiting:
            self._write_read(frame, flags, first, second, files)
        else:
            self._serve_other(kind, flags, first, frame[FRAME_HEADER.size :], files)
        return True

    def resume(self) -> None:
        """The driver has woken the thread."""
        if self._awaiting == _WORK:
            self._read()
        elif self._awaiting == _READINESS:
            self._poll()
        elif not self._awaiting:
            self._knock()

    def close(self) -> None:
        if self._thread.alive:
            driver.exit_thread(self._thread)
        self.close_socket()

    def close_socket(self) -> None:
        self._freeze_wait.cancel()
        self._connection.forget_port(self)
        self._connection.hub.forget(self._peer.fileno())
        closer.close_socket(self._peer)
        self._take_files()
        self._connection.unread_files.take_back(self)
        self._staging.drop()

    def end_connection(self, reason: str) -> None:
        self._connection.end_connection(reason)

    def _knock(self) -> None:
        """Tell a thread that has asked nothing that there is work, its own or its process's."""
        thread = self._thread
        if thread is thread.process.door or (thread.has_own_work and not self._knocked):
            self._knocked = True
            try:
                self._peer.send(_KNOCK)
            except OSError as error:  # A socket that is full has knocks enough.
                if error.errno in frames.SHORTAGES:
                    self._connection.hub.send_later(self._peer, _KNOCK, self)

    def _write_read(
        self, frame: bytes, flags: int, write_size: int, room: int, files: Sequence[OwnedFd]
    ) -> None:
        end = FRAME_HEADER.size + write_size
        if end > len(frame) or write_size > _MAX_COMMANDS or room > _MAX_READ:
            raise MalformedFrame("it sent a frame whose sizes are wrong")
        consumed = errno = 0
        named, refusal = self._take_files() if self._files or self._files_refusal else _NO_FILES
        if write_size:
            memory: bytes | memoryview | None = frame[end:]
            if flags & (_NO_PAYLOAD | _STAGED):
                memory = None if flags & _NO_PAYLOAD or not files else self._staging.view(files[0])
                if cause := flags >> lib.WRITE_READ_ERRNO_SHIFT & 0xFF:
                    what = f"pid {self._thread.process.pid} could not send its parcel"
                    memory, refusal = b"", frames.unsendable(what, cause)
            payload = None if memory is None else Payload(memory, named, refusal)
            consumed, errno = driver.write(self._thread, frame[FRAME_HEADER.size : end], payload)
        if errno or room < UINT32.size:
            self._finish(errno, consumed)
            return
        self._consumed, self._room, self._may_wait = consumed, room, not flags & _NONBLOCK
        self._read()

    def _add_files(self, numbers: Sequence[int], files: Sequence[OwnedFd]) -> None:
        # If we ran out of descriptors, the last ones are missing and the transaction fails.
        for number, file in zip(numbers, files, strict=False):
            try:
                if number not in self._files:
                    self.account.charge("descriptors")
                self._files[number] = file
            except Refusal as refusal:
                self._files_refusal = refusal.bare()
                return

    def _take_files(self) -> tuple[dict[int, OwnedFd], Refusal | None]:
        """From here on, the transaction pays for those that it keeps."""
        taken = self._files, self._files_refusal
        self._files, self._files_refusal = {}, None
        self.account.refund("descriptors", len(taken[0]))
        return taken

    def _read(self, is_reading: bool = False) -> None:
        stream = driver.read(self._thread, self._room)
        if stream:
            self._finish(0, self._consumed, stream)
        elif stream is NEEDS_FILES:
            self._offer_files(is_reading)
        elif self._may_wait:
            self._awaiting = _WORK
            driver.start_waiting(self._thread)
        else:
            self._finish(EAGAIN, self._consumed)

    def _finish(self, errno: int, value: int = 0, body: bytes = b"") -> None:
        """Send the result of an ioctl."""
        thread = self._thread
        thread.fresh = False
        closing: list[int] = []
        if thread.to_close:
            closing = thread.to_close[: lib.FRAME_MAX_CLOSED]
            del thread.to_close[: len(closing)]
            body += array("I", closing).tobytes()
        self._send(FRAME_HEADER.pack(RESULT, errno, value, len(closing)) + body)
        if thread.has_own_work and thread.process.id:
            self._knock()

    def _send(self, frame: bytes, fds: Sequence[int] = ()) -> int:
        """Send a frame. If its descriptors cannot go, gives the errno; the thread still waits."""
        self._awaiting = _NOTHING
        try:
            if fds:
                frames.send_with_files(self._peer, frame, fds)
            else:
                self._peer.send(frame)
        except BlockingIOError:
            self.end_connection("it sends requests without reading their results")
        except OSError as error:
            if error.errno not in frames.SHORTAGES:
                self.close()
            elif fds:
                return error.errno
            else:
                self._connection.hub.send_later(self._peer, frame, self)
        return 0

    def _serve_other(
        self, kind: int, flags: int, first: int, body: bytes, files: Sequence[OwnedFd]
    ) -> None:
        if kind == lib.FRAME_CANCEL:
            self._cancel()
            # A parcel whose descriptors are on their way must stay at the head of the queue.
            if flags & lib.CANCEL_UNWINDS and not self._awaiting:
                lifetime.unwind_ahead(self._thread, first)
        elif kind == lib.FRAME_INSTALLED and self._awaiting == _FILE_NUMBERS:
            offered = self._connection.unread_files.take_back(self)
            if len(body) not in (0, 4 * offered):
                raise MalformedFrame("it named the wrong number of descriptors")
            if offered:
                driver.files_installed(self._thread, array("I", body).tolist())
            self._read(is_reading=True)
        elif self._awaiting:
            raise MalformedFrame("it sent a request before its last one was answered")
        elif kind == lib.FRAME_POST and self._thread.process.extensions:
            if len(body) > _MAX_COMMANDS or driver.write(self._thread, body)[1]:
                raise MalformedFrame("it posted a command that binderd refuses")
        elif kind == lib.FRAME_FILES and not len(body) & 3:
            self._add_files(array("I", body), files)
        elif kind == lib.FRAME_LABEL:
            self._thread.tid = first
        elif kind == lib.FRAME_POLL:
            self._poll()
        elif kind == lib.FRAME_MAP and len(body) == POINTER.size:
            self._map(first, POINTER.unpack(body)[0])
        elif kind == lib.FRAME_OVERFLOW:
            overflow = self._thread.process.overflow
            errno = self._send(frames.result(), [overflow.memfd.number]) if overflow else EINVAL
            if errno:
                self._send(frames.result(errno))
        elif kind == lib.FRAME_IOCTL:
            try:
                self._ioctl(first, body)
            except Refusal as refusal:
                self._finish(refusal.errno)
        else:
            raise MalformedFrame(f"it sent a frame of kind {kind} that a thread cannot send")

    def _cancel(self) -> None:
        if self._awaiting == _FILE_NUMBERS:
            self._may_wait = False
        elif self._awaiting == _FREEZE:
            self._freeze_wait.cancel()
        elif self._awaiting == _WORK:
            driver.stop_waiting(self._thread)
            self._finish(EINTR, self._consumed)
        elif self._awaiting == _READINESS:
            driver.stop_waiting(self._thread)
            self._send(frames.result(EINTR))

    def _poll(self) -> None:
        if driver.has_work(self._thread):
            self._send(frames.result())
        else:
            self._awaiting = _READINESS
            driver.start_waiting(self._thread, polling=True)

    def _offer_files(self, is_reading: bool) -> None:
        unread = self._connection.unread_files
        files = driver.files_to_install(self._thread, lib.FRAME_MAX_FILES)
        fds = [file.number for file in files[: unread.allow(self, len(files), is_reading)]]
        errno = self._send(FRAME_HEADER.pack(lib.FRAME_INSTALL, 0, len(fds), 0), fds)
        self._awaiting = _FILE_NUMBERS
        if not errno:
            self._failed_offers = 0
            return
        unread.take_back(self)
        self._failed_offers += 1
        if self._failed_offers == _MOST_FAILED_OFFERS:
            self._failed_offers = 0
            refusal = frames.unsendable("binderd could not pass its descriptors on", errno)
            driver.fail_install(self._thread, refusal)
        # The answer to this brings us back in a moment, to try again or to go on.
        self._connection.hub.send_later(self._peer, _ASK_FOR_ANSWER, self)

    def _map(self, size: int, address: int) -> None:
        memfds = []

        def allocate(size: int) -> memoryview:
            memory, memfd = new_sealed_memory(size)
            memfds.append(memfd)
            return memory

        try:
            ioctls.map_area(self._thread.process, size, address, allocate)
        except (Refusal, OSError) as error:
            if isinstance(error, Refusal):
                self._thread.failure = error.bare()
            self._send(frames.result(error.errno or EINVAL))
            return
        if errno := self._send(frames.result(), [memfds[0].number]):
            lifetime.drop_area(self._thread.process)
            self._send(frames.result(errno))

    def _ioctl(self, request: int, argument: bytes) -> None:
        thread = self._thread
        if request == BINDER_THREAD_EXIT:
            driver.exit_thread(thread)
            self._thread = driver.open_thread(thread.process, self)
            self._thread.tid = thread.tid
            self._send(frames.result())
        elif request == BINDER_FREEZE and len(argument) == FREEZE_INFO.size:
            self._finish_after(freezes.freeze(thread, argument))
        else:
            self._finish(0, body=ioctls.ioctl(thread, request, argument))

    def _finish_after(self, wait: freezes.Wait | None) -> None:
        if wait is None:
            self._finish(0)
            return
        self._awaiting, self._freeze_wait = _FREEZE, trio.CancelScope()
        self._connection.hub.nursery.start_soon(self._await_freeze, wait)

    async def _await_freeze(self, wait: freezes.Wait) -> None:
        errno = await wait.run(self._freeze_wait)
        if self._thread.alive:
            self._finish(errno)
            self._connection.hub.resume_woken()
