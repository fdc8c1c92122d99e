"""The thread pool: its settings, which outlast a session, and its threads in one session."""

from __future__ import annotations

import itertools
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from libbinder._base import chores, greenlets
from libbinder._base.context import deadline
from libbinder._base.daemon_threads import start_thread
from libbinder._base.errors import DeadObjectError
from libbinder._base.log import log_exception, log_warning
from libbinder._base.protocol import BC_ENTER_LOOPER, BC_REGISTER_LOOPER, BC_SUMMON, UINT32
from libbinder._core.looper import Looper
from libbinder._core.session import Session
from libbinder._core.threads import Threads

_DEFAULT_MAX_THREADS = 15
# Keeps a fault that ends every thread from filling the log.
_REPLACEMENT_PAUSE = 0.1
_NO_POOL_UNDER_GEVENT = (
    "the thread pool cannot run under gevent, which must patch before the first call,"
    " and needs binderd rather than the kernel's driver"
)


class PoolSettings:
    def __init__(self) -> None:
        # How many threads may be added to those that were started or that joined.
        self.max_threads = _DEFAULT_MAX_THREADS
        self.started = False
        self._numbers = itertools.count(1)

    def spawn(self, serve: Callable[[], None]) -> None:
        if sys.is_finalizing():
            return  # It would never run.
        name = f"Binder_{next(self._numbers)}"
        start_thread(partial(self._run, name, serve), name)

    def spawn_when_possible(self, serve: Callable[[], None], first_try: bool = True) -> None:
        """The driver does not ask for a thread again, and does not count one that has ended."""
        try:
            self.spawn(serve)
        except RuntimeError as error:
            if threading.main_thread().is_alive():
                if first_try:
                    log_warning(f"the thread pool cannot grow yet: {error}")
                chores.when_idle(partial(self.spawn_when_possible, serve, False))

    def _run(self, name: str, serve: Callable[[], None]) -> None:
        try:
            if not greenlets.are_threads():
                with suppress(OSError), open("/proc/thread-self/comm", "w") as shown_by_ps:
                    shown_by_ps.write(name)
            serve()
        except BaseException:
            try:
                log_exception(f"the pool thread {name} has ended, and is replaced")
            finally:
                time.sleep(_REPLACEMENT_PAUSE)
                self.spawn_when_possible(serve)


class Pool:
    def __init__(self, session: Session, threads: Threads, settings: PoolSettings) -> None:
        self._session, self._threads, self._settings = session, threads, settings
        self._loopers: set[Looper] = set()
        self._added = self._starting = 0
        self._has_summoned = False

    def serve(self, word: int = BC_ENTER_LOOPER, to_intake: bool = False) -> None:
        """Serve on this thread until the session ends."""
        if greenlets.are_threads() and not self._session.link.is_cooperative:
            log_warning(_NO_POOL_UNDER_GEVENT)
            threading.Event().wait()  # To wait at the driver would stop every greenlet for good.
        thread = self._threads.current_when_possible()
        thread.become_looper(word)
        looper = Looper(thread, self.summon, self._on_summoned)
        unbounded = deadline.set(None)
        try:
            self._loopers.add(looper)
            self._starting -= word == BC_REGISTER_LOOPER
            thread.exchange(looper.run, to_intake)
        except DeadObjectError:
            pass
        finally:
            self._loopers.discard(looper)
            deadline.reset(unbounded)
            if not self._session.ended and self._session.intake.is_unwatched():
                self.summon()

    def grow(self, to_intake: bool = False) -> None:
        settings = self._settings
        if not settings.started or self._added >= settings.max_threads:
            return
        self._added += 1
        self._starting += 1
        words = [BC_REGISTER_LOOPER]

        def serve() -> None:
            with suppress(DeadObjectError):
                # The driver counts each thread that registers, so one that replaces it must not.
                self.serve(words.pop() if words else BC_ENTER_LOOPER, to_intake)

        settings.spawn_when_possible(serve)

    def summon(self) -> None:
        """Get the intake another thread: one that waits at the driver, or else a new one."""
        for looper in tuple(self._loopers):
            if looper.is_at_driver:
                if not self._has_summoned:
                    self._has_summoned = True
                    self._session.post(UINT32.pack(BC_SUMMON))
                return
        if not self._starting:
            self.grow(to_intake=True)

    def is_running_handlers(self) -> bool:
        return not all(looper.thread.busy for looper in tuple(self._loopers))

    def _on_summoned(self) -> None:
        self._has_summoned = False
