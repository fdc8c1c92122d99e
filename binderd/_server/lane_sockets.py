"""A lane's sockets and memory. binderd keeps a copy of the caller's end, to shut it with."""

from __future__ import annotations

import socket
from contextlib import suppress
from errno import EMFILE
from functools import partial

from binderd._driver.lane_memory import PAGE_SIZE, SHEET_SIZE, LaneParts
from binderd._driver.refusal import Refusal
from binderd._server import closer
from libbinder._base.mapping import map_view, new_memfd


def new_lane_parts() -> LaneParts:
    try:
        page, sheet = new_memfd("binder-page", PAGE_SIZE), new_memfd("binder-sheet", SHEET_SIZE)
        page_view = map_view(page.number, PAGE_SIZE, writable=True)
        sheet_view = map_view(sheet.number, SHEET_SIZE, writable=False)
        callers, services = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with callers, services:
            services.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
            stop = partial(_stop, callers.dup())
            callers_files = closer.PeerFd(callers.detach()), page, sheet
            services_files = closer.PeerFd(services.detach()), page
    except OSError as error:
        raise Refusal(f"binderd: {error.strerror}", error.errno or EMFILE) from None
    return LaneParts(callers_files, services_files, page_view, sheet_view, stop)


def _stop(callers: socket.socket, replies_too: bool) -> None:
    if replies_too:
        closer.close_socket(callers)
    else:
        with suppress(OSError):
            callers.shutdown(socket.SHUT_WR)
