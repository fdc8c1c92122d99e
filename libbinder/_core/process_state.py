"""ProcessState: Android's face of the process's place on the bus, and of its thread pool."""

from __future__ import annotations

import os
from collections.abc import Callable
from errno import EAGAIN, EINVAL, EPERM
from typing import NamedTuple

from libbinder._base.protocol import (
    BINDER_FREEZE,
    BINDER_GET_FROZEN_INFO,
    BINDER_GET_NODE_INFO_FOR_REF,
    DEFAULT_AREA_SIZE,
    FREEZE_INFO,
    FROZEN_STATUS_INFO,
    NODE_INFO_FOR_REF,
)
from libbinder._core.handles import target_of
from libbinder._core.process import Process, current_bus, this_process
from libbinder._core.proxy import BpBinder
from libbinder._core.proxy_watch import ProxyWatch
from libbinder._objects.binder import BBinder
from libbinder._parcel import IBinder


class FreezeInfo(NamedTuple):
    """What has happened to a process since it was last frozen or thawed."""

    sync_call_refused: bool
    calls_pending: bool
    oneway_call_queued: bool


class ProcessState:
    """Get the process's one with `ProcessState.self()`. A forked child gets a fresh one."""

    def __init__(self, process: Process) -> None:
        self._process = process

    @staticmethod
    def self() -> ProcessState:
        """Opens the driver if need be, or raises DriverUnavailableError."""
        return current_bus().process.face(ProcessState)

    @staticmethod
    def init_with_driver(
        path: str | os.PathLike[str] | None = None, *, area_size: int = DEFAULT_AREA_SIZE
    ) -> ProcessState:
        """As `self`, with another bus than BINDER_SOCKET's or a receive area of another size."""
        this_process().choose_driver(None if path is None else os.fspath(path), area_size)
        return ProcessState.self()

    def get_driver_name(self) -> str:
        return self._process.bus().session.link.path

    def get_context_object(self) -> IBinder:
        """The object behind handle 0. Calls on it raise DeadObjectError while there is none."""
        return self._process.context_object()

    def become_context_manager(self, context_object: BBinder) -> None:
        self._process.become_context_manager(context_object)

    def start_thread_pool(self) -> None:
        """Start one serving thread. More follow as the driver asks, up to the maximum."""
        self._process.start_pool()

    def is_thread_pool_started(self) -> bool:
        return self._process.pool_settings.started

    def set_thread_pool_max_thread_count(self, count: int) -> None:
        """How many threads may be added to those that were started or that joined. 15 at first."""
        if not 0 <= count < 2**32:
            raise ValueError(f"a pool cannot have {count} threads")
        self._process.set_max_threads(count)

    def get_thread_pool_max_total_thread_count(self) -> int:
        return self._process.most_threads()

    def get_strong_ref_count_for_node(self, proxy: IBinder) -> int:
        """How many processes and calls in flight hold an object. For the context manager only."""
        if not isinstance(proxy, BpBinder):
            raise TypeError("the driver counts only the holders of another process's object")
        answer = self._process.bus().ask(
            BINDER_GET_NODE_INFO_FOR_REF,
            NODE_INFO_FOR_REF.pack(target_of(proxy).number, 0, 0, 0, 0, 0),
            {EPERM: "only the context manager may count an object's holders"},
        )
        count: int = NODE_INFO_FOR_REF.unpack(answer)[1]
        return count

    def get_proxy_count(self) -> int:
        return len(self._process.bus().session.handles)

    def watch_proxy_count(
        self, on_limit: Callable[[int], object], *, high: int = 2500, low: int = 2000
    ) -> None:
        """Have `on_limit(uid)` called when we come to hold `high` new proxies sent by one user.

        It is called again for that user only after the count has fallen to `low`. Keep it short.
        """
        self._process.watch_proxies(ProxyWatch(on_limit, high, low))

    def freeze(self, pid: int, enable: bool = True, timeout: float = 0.0) -> None:
        """Refuse two-way calls to a process, or allow them again. It does not stop the process.

        Waits up to `timeout` seconds for its pending calls, and raises WOULD_BLOCK if any remain.
        """
        reasons = {EAGAIN: f"pid {pid} has calls pending", EINVAL: f"pid {pid} is not on the bus"}
        self._process.bus().ask(
            BINDER_FREEZE, FREEZE_INFO.pack(pid, enable, round(timeout * 1000)), reasons
        )

    def get_process_freeze_info(self, pid: int) -> FreezeInfo:
        reasons = {EINVAL: f"pid {pid} is not on the bus"}
        answer = self._process.bus().ask(
            BINDER_GET_FROZEN_INFO, FROZEN_STATUS_INFO.pack(pid, 0, 0), reasons
        )
        _, sync, oneway = FROZEN_STATUS_INFO.unpack(answer)
        return FreezeInfo(bool(sync & 1), bool(sync & 2), bool(oneway))


def is_retired(state: ProcessState) -> bool:
    """Whether it is a forked parent's, or that of a bus which the process has left."""
    return state._process.retired
