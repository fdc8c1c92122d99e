"""Memory that binderd writes and a process can only read."""

from __future__ import annotations

from typing import NoReturn

import trio

from binderd._driver import overflow
from binderd._server import staging
from binderd._server.hub import Hub
from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import map_view, new_memfd
from libbinder._native.syscalls import SEAL_FUTURE_WRITE, SEAL_SEAL, add_seals

_IDLE_SECONDS = 0.4


def new_sealed_memory(size: int) -> tuple[memoryview, OwnedFd]:
    memfd = new_memfd("binder-area", size)
    memory = map_view(memfd.number, size, writable=True)
    add_seals(memfd.number, SEAL_FUTURE_WRITE | SEAL_SEAL)
    return memory, memfd


async def return_memory(hub: Hub) -> NoReturn:
    """Drop overflow areas and mappings of staging memfds once they are idle."""
    while True:
        await trio.sleep(_IDLE_SECONDS)
        if not any([staging.drop_unused(), *map(overflow.drop_if_unused, hub.driver.processes)]):
            await hub.wait_for_activity()
