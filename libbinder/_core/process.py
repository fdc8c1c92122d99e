"""ProcessState: the process's place on the bus, and its thread pool."""

from __future__ import annotations

import atexit
import itertools
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from errno import EAGAIN, EBUSY, EINVAL, EPERM
from functools import partial
from typing import NamedTuple

from libbinder._base.address import bus_path
from libbinder._base.context import deadline
from libbinder._base.errors import BinderError, DeadObjectError, DriverUnavailableError, StatusCode
from libbinder._base.log import log_exception, log_warning
from libbinder._base.protocol import (
    BINDER_FREEZE,
    BINDER_GET_FROZEN_INFO,
    BINDER_GET_NODE_INFO_FOR_REF,
    BINDER_SET_CONTEXT_MGR_EXT,
    BINDER_SET_MAX_THREADS,
    BINDER_TYPE_BINDER,
    DEFAULT_AREA_SIZE,
    FLAT_BINDER_FLAG_ACCEPTS_FDS,
    FLAT_OBJECT,
    FREEZE_INFO,
    FROZEN_STATUS_INFO,
    NODE_INFO_FOR_REF,
    UINT32,
)
from libbinder._base.waiting import attempts
from libbinder._core.proxy import BpBinder
from libbinder._core.session import Session
from libbinder._objects.binder import BBinder, IBinder

_DEFAULT_MAX_THREADS = 15
_LONGEST_RECONNECT_PAUSE = 0.5
_EXIT_PATIENCE_SECONDS = 0.25
# Keeps a fault that ends every thread from filling the log.
_REPLACEMENT_PAUSE = 0.1


class FreezeInfo(NamedTuple):
    """What has happened to a process since it was last frozen or thawed."""

    sync_call_refused: bool
    calls_pending: bool
    oneway_call_queued: bool


class ProcessState:
    """Get the process's one with `ProcessState.self()`. A forked child gets a fresh one."""

    def __init__(self) -> None:
        self._path: str | None = None
        self._area_size = DEFAULT_AREA_SIZE
        self._session: Session | None = None
        self._retired = False
        self._max_threads = _DEFAULT_MAX_THREADS
        self._context_object: BBinder | None = None
        self._proxy_watch: Callable[[int, int, int], None] | None = None
        self._pool_wanted = False
        self._pool_started = False
        self._joined: set[int] = set()
        self._thread_numbers = itertools.count(1)
        # Reentrant, because a signal handler may need a session while we are making one.
        self._lock = threading.RLock()

    @staticmethod
    def self() -> ProcessState:
        """Opens the driver if need be, or raises DriverUnavailableError."""
        return current_session().process

    @staticmethod
    def init_with_driver(
        path: str | os.PathLike[str] | None = None, *, area_size: int = DEFAULT_AREA_SIZE
    ) -> ProcessState:
        """As `self`, with another bus than BINDER_SOCKET's or a receive area of another size."""
        if _process._session is not None:
            raise BinderError(StatusCode.INVALID_OPERATION, "the driver is open already")
        if area_size <= 0:
            raise ValueError(f"the receive area cannot have {area_size} bytes")
        _process._path = None if path is None else os.fspath(path)
        _process._area_size = area_size
        return ProcessState.self()

    def get_driver_name(self) -> str:
        return self._connected().link.path

    def get_context_object(self) -> IBinder:
        """The object behind handle 0. Calls on it raise DeadObjectError while there is none."""
        return self._context_object or self._connected().context_proxy

    def become_context_manager(self, context_object: BBinder) -> None:
        self._claim_handle_0(self._connected(), context_object)
        self._context_object = context_object

    def start_thread_pool(self) -> None:
        """Start one serving thread. More follow as the driver asks, up to the maximum."""
        with self._lock:
            started, self._pool_started = self._pool_started, True
        if not started:
            self._spawn(self._serve_on_any_session)

    def is_thread_pool_started(self) -> bool:
        return self._pool_started

    def set_thread_pool_max_thread_count(self, count: int) -> None:
        """How many threads may be added to those that were started or that joined. 15 at first."""
        if not 0 <= count < 2**32:
            raise ValueError(f"a pool cannot have {count} threads")
        self._connected().thread_state()._ioctl(BINDER_SET_MAX_THREADS, UINT32.pack(count))
        self._max_threads = count

    def get_thread_pool_max_total_thread_count(self) -> int:
        return (self._max_threads + 1 if self._pool_started else 0) + len(self._joined)

    def get_strong_ref_count_for_node(self, proxy: IBinder) -> int:
        """How many processes and calls in flight hold an object. For the context manager only."""
        if not isinstance(proxy, BpBinder):
            raise TypeError("the driver counts only the holders of another process's object")
        answer = self._ask(
            BINDER_GET_NODE_INFO_FOR_REF,
            NODE_INFO_FOR_REF.pack(proxy._handle, 0, 0, 0, 0, 0),
            {EPERM: "only the context manager may count an object's holders"},
        )
        count: int = NODE_INFO_FOR_REF.unpack(answer)[1]
        return count

    def get_proxy_count(self) -> int:
        return len(self._connected().handles)

    def watch_proxy_count(
        self, on_limit: Callable[[int], object], *, high: int = 2500, low: int = 2000
    ) -> None:
        """Have `on_limit(uid)` called when we come to hold `high` new proxies sent by one user.

        It is called again for that user only after the count has fallen to `low`. Keep it short.
        """
        from libbinder._core.proxy_watch import ProxyWatch

        self._proxy_watch = ProxyWatch(on_limit, high, low)
        self._connected().handles.on_count_change = self._proxy_watch

    def freeze(self, pid: int, enable: bool = True, timeout: float = 0.0) -> None:
        """Refuse two-way calls to a process, or allow them again. It does not stop the process.

        Waits up to `timeout` seconds for its pending calls, and raises WOULD_BLOCK if any remain.
        """
        reasons = {EAGAIN: f"pid {pid} has calls pending", EINVAL: f"pid {pid} is not on the bus"}
        self._ask(BINDER_FREEZE, FREEZE_INFO.pack(pid, enable, round(timeout * 1000)), reasons)

    def get_process_freeze_info(self, pid: int) -> FreezeInfo:
        reasons = {EINVAL: f"pid {pid} is not on the bus"}
        answer = self._ask(BINDER_GET_FROZEN_INFO, FROZEN_STATUS_INFO.pack(pid, 0, 0), reasons)
        _, sync, oneway = FROZEN_STATUS_INFO.unpack(answer)
        return FreezeInfo(bool(sync & 1), bool(sync & 2), bool(oneway))

    def _ask(
        self, request: int, argument: bytes, reasons: dict[int, str], session: Session | None = None
    ) -> bytes:
        try:
            return (session or self._connected()).thread_state()._ioctl(request, argument)
        except BinderError:
            raise
        except OSError as error:
            errno = error.errno or EINVAL
            raise BinderError(-errno, reasons.get(errno) or str(error.strerror)) from None

    def _claim_handle_0(self, session: Session, context_object: BBinder) -> None:
        flat = FLAT_OBJECT.pack(BINDER_TYPE_BINDER, FLAT_BINDER_FLAG_ACCEPTS_FDS, 0, 0)
        reasons = {
            EBUSY: f"{session.link.path} has a context manager already",
            EPERM: f"this user may not be the context manager of {session.link.path}",
        }
        # Set first, because a pool thread may be given a call at once.
        previous, session.context_object = session.context_object, context_object
        try:
            self._ask(BINDER_SET_CONTEXT_MGR_EXT, flat, reasons, session)
        except BaseException:
            session.context_object = previous
            raise

    def _connected(self) -> Session:
        session = self._session
        if session is not None and not session.ended:
            return session
        if self._retired:
            return current_session()
        with self._lock:
            if self._session is None or self._session.ended:
                self._session = self._open_session()
                if self._pool_wanted:
                    ensure_thread_pool()
            return self._session

    def _open_session(self) -> Session:
        # Having been on a bus, we go back to that one.
        path = self._session.link.path if self._session else self._path or bus_path()
        session = Session(self, os.path.abspath(path), self._area_size)
        try:
            self._ask(BINDER_SET_MAX_THREADS, UINT32.pack(self._max_threads), {}, session)
            if self._context_object is not None:
                self._claim_handle_0(session, self._context_object)
        except BaseException:
            session.end("the driver could not be set up")
            raise
        session.handles.on_count_change = self._proxy_watch
        return session

    def _ensure_death_listener(self) -> None:
        # A process that allows no extra threads manages its own, and will join by itself.
        if self._max_threads:
            ensure_thread_pool()

    def _join_thread_pool(self) -> None:
        self._joined.add(threading.get_ident())
        try:
            self._serve_on_any_session()
        finally:
            self._joined.discard(threading.get_ident())

    def _serve_on_any_session(self) -> None:
        unbounded = deadline.set(None)
        try:
            for _ in attempts(None, _LONGEST_RECONNECT_PAUSE):
                if self._retired:
                    return
                try:
                    session = self._connected()
                    if session.process is self:
                        session.thread_state_when_possible()._loop(requested=False)
                except (DriverUnavailableError, DeadObjectError):
                    pass
                except MemoryError:
                    log_warning("a call failed for want of memory")
        finally:
            deadline.reset(unbounded)

    def _spawn_requested_thread(self, session: Session) -> None:
        def serve() -> None:
            with suppress(DeadObjectError):
                session.thread_state_when_possible()._loop(requested=True)

        if self._pool_started:
            self._spawn_when_possible(serve)

    def _spawn_when_possible(self, serve: Callable[[], None], first_try: bool = True) -> None:
        """The driver does not ask for a thread again, and does not count one that has ended."""
        try:
            self._spawn(serve)
        except RuntimeError as error:
            if threading.main_thread().is_alive() and self._session is not None:
                if first_try:
                    log_warning(f"the thread pool cannot grow yet: {error}")
                self._session.courier.when_idle(partial(self._spawn_when_possible, serve, False))

    def _spawn(self, serve: Callable[[], None]) -> None:
        if sys.is_finalizing():
            return  # It would never run, and starting it would wait for ever.
        name = f"Binder_{next(self._thread_numbers)}"
        threading.Thread(target=self._run, args=(name, serve), name=name, daemon=True).start()

    def _run(self, name: str, serve: Callable[[], None]) -> None:
        try:
            with suppress(OSError), open("/proc/thread-self/comm", "w") as shown_by_ps:
                shown_by_ps.write(name)
            serve()
        except BaseException:
            try:
                log_exception(f"the pool thread {name} has ended, and is replaced")
            finally:
                time.sleep(_REPLACEMENT_PAUSE)
                self._spawn_when_possible(serve)


_process = ProcessState()


def current_session() -> Session:
    return _process._connected()


def open_session() -> Session | None:
    """The latest session, without opening one."""
    return _process._session


def ensure_thread_pool() -> None:
    """Start the pool, unless some thread serves already. With no bus open yet, start it then."""
    if _process._session is None:
        _process._pool_wanted = True
    elif not _process._pool_started and not _process._joined:
        _process.start_thread_pool()


def leave_bus() -> None:
    """End this process's session and pool, so that the next call starts afresh."""
    global _process
    old, _process = _process, ProcessState()
    old._retired = True
    with old._lock:
        if old._session is not None:
            old._session.end("this process has left that bus")


def _after_fork() -> None:
    global _process
    old, _process = _process, ProcessState()
    _process._path, _process._area_size = old._path, old._area_size
    old._retired = True
    if old._session is not None:
        old._session.disown()


def _let_handlers_finish() -> None:
    """An exiting Python aborts if it has stopped a daemon thread in the middle of a `print`."""
    if (session := _process._session) is not None:
        for _ in attempts(_EXIT_PATIENCE_SECONDS, longest_pause=0.002):
            if all(looper._busy for looper in list(session.loopers)):
                return


os.register_at_fork(after_in_child=_after_fork)
atexit.register(_let_handlers_finish)
