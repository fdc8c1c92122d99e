"""The sockets of lanes. binderd keeps a copy of one end, only so that it can shut both."""

from __future__ import annotations

import socket
from collections.abc import Callable
from errno import EMFILE
from functools import partial

from binderd._driver.refusal import Refusal
from binderd._server import closer
from libbinder._base.fd import OwnedFd


def new_lane_sockets() -> tuple[OwnedFd, OwnedFd, Callable[[], None]]:
    try:
        callers, services = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with callers, services:
            ours = services.dup()
            ends = closer.PeerFd(callers.detach()), closer.PeerFd(services.detach())
    except OSError as error:
        raise Refusal(f"binderd: {error.strerror}", error.errno or EMFILE) from None
    return *ends, partial(closer.close_socket, ours)
