"""binderd's end of the frames in libbinder/_native/frames.h."""

from __future__ import annotations

import os
import socket
from array import array
from collections.abc import Sequence
from errno import EIO, EMFILE, EMSGSIZE, ENOBUFS, ENOMEM, ETOOMANYREFS
from struct import Struct

from binderd._driver.refusal import Refusal
from binderd._server.closer import PeerFd
from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import FRAME_HEADER
from libbinder._native import lib

# A pid, a uid and a gid.
CREDENTIALS = Struct("iII")
_SCM_CREDENTIALS = int(socket.SCM_CREDENTIALS)
MAX_SIZE: int = lib.FRAME_MAX_SIZE
RESULT: int = lib.FRAME_RESULT
CONTROL_SIZE = socket.CMSG_SPACE(lib.FRAME_MAX_FILES * 4) + socket.CMSG_SPACE(CREDENTIALS.size)
# Plain ints: the socket module's flags are enums, whose operators are slow.
RECEIVE_FLAGS = int(socket.MSG_CMSG_CLOEXEC)
TRUNCATED = int(socket.MSG_TRUNC)
# A send that fails with one of these says nothing of the peer, and may succeed later.
SHORTAGES = (ETOOMANYREFS, ENOBUFS, ENOMEM, EMSGSIZE, EMFILE)
_LONGEST_REASON = 255


class MalformedFrame(Exception):
    """The peer does not keep to the framing, so nothing more that it says can be understood."""


def receive(peer: socket.socket) -> tuple[bytes, Sequence[OwnedFd], int | None] | None:
    """The next frame, its descriptors, and its sender's uid if the socket asks the kernel for that.

    None if there is no frame yet. Raises EOFError at the end.
    """
    try:
        frame, control, flags, _ = peer.recvmsg(MAX_SIZE, CONTROL_SIZE, RECEIVE_FLAGS)
    except BlockingIOError:
        return None
    except ConnectionError:
        raise EOFError from None
    files: Sequence[OwnedFd] = ()
    uid = None
    for _, kind, data in control:
        if kind == _SCM_CREDENTIALS:
            uid = CREDENTIALS.unpack(data)[1]
        elif kind == socket.SCM_RIGHTS:
            files = [PeerFd(number) for number in array("i", data)]
    if len(frame) < FRAME_HEADER.size or flags & TRUNCATED:
        if not frame:
            raise EOFError
        raise MalformedFrame(
            f"it sent a frame that is too {'long' if flags & TRUNCATED else 'short'}"
        )
    return frame, files, uid


def send_with_files(peer: socket.socket, frame: bytes, fds: Sequence[int]) -> None:
    peer.sendmsg([frame], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array("i", fds))])


def unsendable(what: str, errno: int) -> Refusal:
    """`what` could not be sent, because of one of the SHORTAGES."""
    if errno == ETOOMANYREFS:
        cause = "its user has more descriptors unread in sockets than `ulimit -n` allows"
    else:
        cause = f"it is short of memory or descriptors ({os.strerror(errno)})"
    return Refusal(f"{what}: {cause}", errno)


def result(errno: int = 0, value: int = 0, body: bytes = b"") -> bytes:
    return FRAME_HEADER.pack(RESULT, errno, value, 0) + body


def refusal(error: Refusal | OSError) -> bytes:
    reason = error.reason if isinstance(error, Refusal) else f"binderd: {error.strerror}"
    return result(error.errno or EIO, body=reason.encode()[:_LONGEST_REASON])
