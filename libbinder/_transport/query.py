"""Asking binderd about the bus, without becoming a process on it."""

from __future__ import annotations

import json
import os
import socket
from contextlib import suppress
from typing import Any

from libbinder._base.address import bus_path, is_device
from libbinder._base.errors import BinderError, CallTimeoutError, StatusCode
from libbinder._base.protocol import FRAME_HEADER
from libbinder._base.text import printable
from libbinder._native import lib
from libbinder._transport.link import connect

_PATIENCE_SECONDS = 10.0


def query(question: str, path: str | None = None, patience: float = _PATIENCE_SECONDS) -> Any:
    """The JSON answer to `stats`, `state`, `dialect` or `handles PID`."""
    with open(_ask(question, path, patience), "rb") as file:
        file.seek(0)
        return json.load(file)


def open_trace(most_bytes: int, path: str | None = None) -> socket.socket:
    """A stream of JSON lines, one per event, each with up to `most_bytes` of its parcel."""
    return socket.socket(fileno=_ask(f"trace {most_bytes}", path, _PATIENCE_SECONDS))


def _ask(question: str, path: str | None, patience: float) -> int:
    path = path or bus_path()
    if is_device(path):
        raise BinderError(
            StatusCode.INVALID_OPERATION,
            f"{path} is the kernel's driver, and only binderd answers the query {question!r}",
        )
    connection = connect(path)
    with socket.fromfd(connection.number, socket.AF_UNIX, socket.SOCK_SEQPACKET) as peer:
        peer.settimeout(patience)
        try:
            # binderd may refuse and close before it reads. Its reason then follows the error.
            with suppress(ConnectionError):
                peer.send(
                    FRAME_HEADER.pack(lib.FRAME_QUERY, 0, lib.FRAME_VERSION, 0) + question.encode()
                )
                peer.recv(1, socket.MSG_PEEK)
            frame, fds, _, _ = socket.recv_fds(peer, lib.FRAME_MAX_SIZE, 1)
        except TimeoutError:
            raise CallTimeoutError(f"binderd at {path} does not answer") from None
    if not fds:
        reason = (
            printable(frame[FRAME_HEADER.size :].decode(errors="replace")) or "it gave no answer"
        )
        raise BinderError(StatusCode.PERMISSION_DENIED, f"binderd at {path} refused: {reason}")
    os.set_inheritable(fds[0], False)
    return fds[0]
