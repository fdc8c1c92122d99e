"""The process's place on the bus, which outlasts binderd's restarts. A forked child starts anew."""

from __future__ import annotations

import atexit
import os
import threading
from collections.abc import Callable
from errno import EBUSY, EINVAL, EPERM
from typing import Any, TypeVar

from libbinder._base import chores, releases
from libbinder._base.address import bus_path
from libbinder._base.context import deadline
from libbinder._base.errors import (
    BinderError,
    CallTimeoutError,
    DeadObjectError,
    DriverUnavailableError,
    StatusCode,
)
from libbinder._base.log import log_warning
from libbinder._base.protocol import (
    BINDER_SET_CONTEXT_MGR_EXT,
    BINDER_SET_MAX_THREADS,
    BINDER_TYPE_BINDER,
    DEFAULT_AREA_SIZE,
    FLAT_BINDER_FLAG_ACCEPTS_FDS,
    FLAT_OBJECT,
    UINT32,
)
from libbinder._base.waiting import attempts, bounded_wait
from libbinder._core.handles import Handle, target_of
from libbinder._core.pool import Pool, PoolSettings
from libbinder._core.proxy import BpBinder, ContextProxy
from libbinder._core.serving import Incoming
from libbinder._core.session import Session
from libbinder._core.threads import Threads
from libbinder._native import lib
from libbinder._objects.binder import BBinder
from libbinder._parcel import IBinder, Parcel
from libbinder._parcel.objects import set_context_finder

T = TypeVar("T")

_LONGEST_RECONNECT_PAUSE = 0.5
_EXIT_PATIENCE_SECONDS = 0.25
_DIALECT_PATIENCE_SECONDS = 10.0


class Bus:
    """A session, put together with its threads and proxies."""

    def __init__(self, process: Process, path: str, area_size: int) -> None:
        self.process = process
        self.session = Session(self, path, area_size)
        self.threads = Threads(self.session)
        self.pool = Pool(self.session, self.threads, process.pool_settings)
        self._context = ContextProxy(self)

    def ask(self, request: int, argument: bytes, reasons: dict[int, str]) -> bytes:
        """An ioctl, with what to say for each errno."""
        try:
            return self.threads.current().ioctl(request, argument)
        except BinderError:
            raise
        except OSError as error:
            errno = error.errno or EINVAL
            raise BinderError(-errno, reasons.get(errno) or str(error.strerror)) from None

    def command(self, commands: bytes) -> None:
        self.threads.current().command(commands)

    def reply_from_this_thread(self, call: Incoming, flags: int, reply: Parcel) -> None:
        thread = self.threads.current_when_possible()
        thread.exchange(thread.reply_through_driver, call, flags, reply)

    def claim_handle_0(self, context_object: BBinder) -> None:
        session, exports = self.session, self.session.exports
        flat = FLAT_OBJECT.pack(BINDER_TYPE_BINDER, FLAT_BINDER_FLAG_ACCEPTS_FDS, 0, 0)
        reasons = {
            EBUSY: f"{session.link.path} has a context manager already",
            EPERM: f"this user may not be the context manager of {session.link.path}",
        }
        # Set first, because a pool thread may be given a call at once.
        previous, exports.context_object = exports.context_object, context_object
        try:
            self.ask(BINDER_SET_CONTEXT_MGR_EXT, flat, reasons)
        except BaseException:
            exports.context_object = previous
            raise

    def new_proxy(self, target: Handle, stability: int) -> BpBinder:
        return BpBinder(self, target, stability)

    def context_proxy(self) -> ContextProxy:
        return self._context

    def context_handle(self) -> Handle:
        return target_of(self._context)

    def present_context(self) -> ContextProxy:
        return self.process.bus().context_proxy()

    def grow_pool(self) -> None:
        self.pool.grow()

    def summon_watcher(self) -> None:
        self.pool.summon()

    def listen_for_deaths(self) -> None:
        # A process that allows no extra threads manages its own, and will join by itself.
        if self.process.pool_settings.max_threads:
            self.process.ensure_pool()


class Process:
    def __init__(
        self,
        path: str | None = None,
        area_size: int = DEFAULT_AREA_SIZE,
        on_loss: Callable[[], object] | None = None,
    ) -> None:
        """With `on_loss` it has one session only, and calls that whenever it would need another."""
        self._path, self._area_size, self._on_loss = path, area_size, on_loss
        self._bus: Bus | None = None
        self.retired = False
        self.pool_settings = PoolSettings()
        self._context_object: BBinder | None = None
        self._proxy_watch: Callable[[Handle, int], None] | None = None
        self._faces: dict[object, Any] = {}
        self._pool_wanted = False
        self._joined: set[int] = set()
        # Reentrant, because a signal handler may need a session while we are making one.
        self._lock = threading.RLock()

    def face(self, kind: Callable[[Process], T]) -> T:
        """The one public object that stands for this."""
        face: T = self._faces.get(kind) or self._faces.setdefault(kind, kind(self))
        return face

    def choose_driver(self, path: str | None, area_size: int) -> None:
        if self._bus is not None:
            raise BinderError(StatusCode.INVALID_OPERATION, "the driver is open already")
        if area_size <= 0:
            raise ValueError(f"the receive area cannot have {area_size} bytes")
        self._path, self._area_size = path, area_size

    def bus(self) -> Bus:
        """Opens the driver if need be, or raises DriverUnavailableError."""
        bus = self._bus
        if bus is not None and not bus.session.ended:
            return bus
        if bus is not None and self._on_loss is not None:
            self._on_loss()
            raise bus.session.dead_error()
        return current_bus() if self.retired else self._locked(self._connect)

    def find_dialect(self) -> releases.Dialect:
        """For a parcel that is written before the driver is open, which must stay unopened."""
        from libbinder._transport.query import query

        try:
            patience = bounded_wait(_DIALECT_PATIENCE_SECONDS, None)
            return releases.parse_dialect(query("dialect", self._path, patience))
        except CallTimeoutError:
            log_warning("binderd did not say in time which release it speaks")
        except (BinderError, OSError):
            pass  # There is no binderd.
        try:
            return releases.choose()
        except ValueError as error:
            raise DriverUnavailableError(self._path or bus_path(), str(error)) from None

    def context_object(self) -> IBinder:
        return self._context_object or self.bus().context_proxy()

    def become_context_manager(self, context_object: BBinder) -> None:
        self.bus().claim_handle_0(context_object)
        self._context_object = context_object

    def watch_proxies(self, watch: Callable[[Handle, int], None]) -> None:
        self._proxy_watch = self.bus().session.handles.on_new = watch

    def set_max_threads(self, count: int) -> None:
        self.bus().ask(BINDER_SET_MAX_THREADS, UINT32.pack(count), {})
        self.pool_settings.max_threads = count

    def most_threads(self) -> int:
        settings = self.pool_settings
        return (settings.max_threads + 1 if settings.started else 0) + len(self._joined)

    def start_pool(self) -> None:
        started, self.pool_settings.started = self.pool_settings.started, True
        if not started:
            chores.keep_thread()
            self.pool_settings.spawn(self._serve_on_any_bus)

    def ensure_pool(self) -> None:
        if self._bus is None:
            self._pool_wanted = True
        elif not self._joined:
            self.start_pool()

    def join_pool(self) -> None:
        self._joined.add(threading.get_ident())
        try:
            self._serve_on_any_bus()
        finally:
            self._joined.discard(threading.get_ident())

    def leave(self) -> None:
        self.retired = True
        if bus := self._locked(lambda: self._bus):
            bus.session.end("this process has left that bus")

    def fork(self) -> Process:
        """In the child."""
        self.retired = True
        if self._bus is not None:
            self._bus.session.disown()
        return Process(self._path, self._area_size)

    def let_handlers_finish(self) -> None:
        """An exiting Python aborts if it has stopped a daemon thread in the middle of a `print`."""
        for _ in attempts(_EXIT_PATIENCE_SECONDS, longest_pause=0.002):
            if self._bus is None or not self._bus.pool.is_running_handlers():
                return

    def _locked(self, action: Callable[[], T]) -> T:
        """Under `with`, Python 3.14 keeps the lock if a signal handler raises as it is taken."""
        try:
            self._lock.acquire()
            return action()
        finally:
            try:  # noqa: SIM105
                self._lock.release()
            except RuntimeError:
                pass  # The handler raised while we waited for it.

    def _connect(self) -> Bus:
        if self._bus is not None and not self._bus.session.ended:
            return self._bus
        # Having been on a bus, we go back to that one.
        path = self._bus.session.link.path if self._bus else self._path or bus_path()
        bus = Bus(self, os.path.abspath(path), self._area_size)
        try:
            if not self.retired:
                releases.speak(bus.session.link.dialect)
            bus.session.set_up(bus.threads.current().line)
            bus.ask(BINDER_SET_MAX_THREADS, UINT32.pack(self.pool_settings.max_threads), {})
            if self._context_object is not None:
                bus.claim_handle_0(self._context_object)
        except BaseException:
            bus.session.end("the driver could not be set up")
            raise
        bus.session.handles.on_new = self._proxy_watch
        self._bus = bus
        if self._pool_wanted:
            self.ensure_pool()
        return bus

    def _serve_on_any_bus(self) -> None:
        unbounded = deadline.set(None)
        try:
            for _ in attempts(None, _LONGEST_RECONNECT_PAUSE):
                if self.retired:
                    return
                try:
                    if (bus := self.bus()).process is self:
                        bus.pool.serve()
                except (DriverUnavailableError, DeadObjectError):
                    pass
                except MemoryError:
                    log_warning("a call failed for want of memory")
        finally:
            deadline.reset(unbounded)


_process = Process()


def current_bus() -> Bus:
    return _process.bus()


def this_process() -> Process:
    return _process


def ensure_thread_pool() -> None:
    """Start the pool, unless some thread serves already. With no bus open yet, start it then."""
    _process.ensure_pool()


def leave_bus() -> None:
    """End this process's session and pool, so that the next call starts afresh."""
    global _process
    old, _process = _process, Process()
    old.leave()
    releases.forget_dialect()


def _after_fork() -> None:
    global _process
    _process = _process.fork()


def _at_exit() -> None:
    _process.let_handlers_finish()
    lib.leases_abandon()


set_context_finder(lambda: current_bus().process.context_object())
releases.set_dialect_finder(lambda: _process.find_dialect())
os.register_at_fork(after_in_child=_after_fork)
atexit.register(_at_exit)
