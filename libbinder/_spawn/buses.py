"""Which bus a block is on: the running one, or else a private one that overlapping blocks share."""

from __future__ import annotations

import os
import threading
from contextlib import ExitStack

from libbinder._base.address import SOCKET_VARIABLE, bus_path
from libbinder._base.errors import DriverUnavailableError
from libbinder._core.process_state import ProcessState
from libbinder._launch.bus import PrivateBus

_lock = threading.RLock()
# Each private bus, with how many blocks are on it.
_blocks: dict[PrivateBus, int] = {}


def _forget_after_fork() -> None:
    global _lock, _blocks
    _lock, _blocks = threading.RLock(), {}


os.register_at_fork(after_in_child=_forget_after_fork)


def hold_private_bus(stack: ExitStack) -> PrivateBus | None:
    """None if a bus runs. Otherwise one that lasts until `stack` closes, and may be starting."""
    with _lock:
        named = os.environ.get(SOCKET_VARIABLE)
        ours = next((bus for bus in _blocks if bus.socket == named), None)
        if ours is None and _is_a_bus_running():
            return None
        bus = ours or PrivateBus()
        _blocks[bus] = _blocks.get(bus, 0) + 1
        stack.callback(_release, bus)
        if ours is None:
            bus.start(quiet=True)
        return bus


def _is_a_bus_running() -> bool:
    try:
        ProcessState.self()
    except DriverUnavailableError as error:
        was_chosen = os.environ.get(SOCKET_VARIABLE) or error.path != os.path.abspath(bus_path())
        if was_chosen or not error.absent:
            raise
        return False
    return True


def _release(bus: PrivateBus) -> None:
    with _lock:
        _blocks[bus] -= 1
        if not _blocks[bus]:
            del _blocks[bus]
            bus.close()
