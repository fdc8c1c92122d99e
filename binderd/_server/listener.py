"""The socket file: made atomically, never taken from a live binderd, and removed at the end."""

from __future__ import annotations

import contextlib
import fcntl
import os
import socket
import stat
import time
from collections.abc import Iterator
from errno import ECONNREFUSED

from libbinder._native import ffi, lib

_LONGEST_ADDRESS = 107
_FIRST_INHERITED_FD = 3
_LOCK_WAIT_SECONDS = 2.0


class ListenError(Exception):
    pass


@contextlib.contextmanager
def listening(path: str, shared: bool) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        try:
            _publish(listener, path, shared)
        except OSError as error:
            raise ListenError(f"cannot listen on {path}: {error.strerror or error}") from None
        ours = os.lstat(path)
        try:
            yield listener
        finally:
            with contextlib.suppress(OSError):
                if os.path.samestat(os.lstat(path), ours):
                    os.unlink(path)


def inherited_socket() -> socket.socket | None:
    """The socket that a service manager such as systemd has opened for us."""
    if os.environ.pop("LISTEN_PID", None) != str(os.getpid()):
        return None
    if os.environ.pop("LISTEN_FDS", None) != "1":
        raise ListenError("LISTEN_FDS must name exactly one socket")
    try:
        listener = socket.socket(fileno=_FIRST_INHERITED_FD)
    except OSError as error:
        raise ListenError(f"the descriptor from LISTEN_FDS is unusable: {error.strerror}") from None
    accepts = listener.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)
    if (listener.family, listener.type, accepts) != (socket.AF_UNIX, socket.SOCK_SEQPACKET, 1):
        raise ListenError(
            "the socket from LISTEN_FDS must be a listening Unix SOCK_SEQPACKET socket"
            " (ListenSequentialPacket= in a systemd unit)"
        )
    return listener


def address_of(listener: socket.socket) -> str:
    """Its path, or with a leading @ its abstract name."""
    return os.fsdecode(listener.getsockname()).replace("\0", "@")


def _publish(listener: socket.socket, path: str, shared: bool) -> None:
    folder = os.path.dirname(path) or "."
    os.makedirs(folder, 0o755 if shared else 0o700, exist_ok=True)
    with _locked(folder) as folder_fd:
        _refuse_unless_stale(path)
        # Under another name until it listens, so that whoever sees the file can connect to it.
        name = f".binderd-{os.urandom(4).hex()}"
        temporary = os.path.join(folder, name)
        fits = len(os.fsencode(temporary)) <= _LONGEST_ADDRESS
        listener.bind(temporary if fits else f"/proc/self/fd/{folder_fd}/{name}")
        try:
            os.chmod(temporary, 0o666 if shared else 0o600)
            listener.listen(socket.SOMAXCONN)
            os.rename(temporary, path)
        except OSError:
            os.unlink(temporary)
            raise


@contextlib.contextmanager
def _locked(folder: str) -> Iterator[int]:
    """Keeps two binderds that start together from both finding the socket stale."""
    fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    give_up = time.monotonic() + _LOCK_WAIT_SECONDS
    try:
        # In a public folder anybody could hold the lock for ever, so the wait is bounded.
        while time.monotonic() < give_up:
            try:
                fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.01)
        yield fd
    finally:
        os.close(fd)


def _refuse_unless_stale(path: str) -> None:
    try:
        mode = os.lstat(path).st_mode
    except FileNotFoundError:
        return
    if not stat.S_ISSOCK(mode):
        raise ListenError(f"{path} exists and is not a socket, so it was left alone")
    probe = lib.connection_open(os.fsencode(path), ffi.new("uint32_t *"))
    if probe >= 0:
        os.close(probe)
        raise ListenError(f"another binderd is already running on {path}")
    if probe != -ECONNREFUSED:
        raise ListenError(f"{path} may be in use, so it was left alone: {os.strerror(-probe)}")
