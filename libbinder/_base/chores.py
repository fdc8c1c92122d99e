"""Work for a thread other than the caller's. The thread exists only while there is some.

Nothing here uses `threading`'s locks, because a finalizer or a signal handler may be the caller.
"""

from __future__ import annotations

import _thread
import os
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from sys import is_finalizing
from time import monotonic
from typing import TypeVar

from libbinder._base import greenlets
from libbinder._base.daemon_threads import start_thread
from libbinder._base.errors import DeadObjectError
from libbinder._base.log import log_exception

T = TypeVar("T")
Job = Callable[[], object]

_IDLE_SECONDS = 0.5
_FORK_PATIENCE_SECONDS = 0.1


class _Chores:
    def __init__(self) -> None:
        self._due: dict[Job, float] = {}
        # Unlocked when there is news. Each thread makes its own, which may have to be gevent's.
        self._news = _thread.allocate_lock()
        self._running = _thread.allocate_lock()
        self._thread = 0
        self._stays = False

    def add(self, job: Job, delay: float) -> None:
        is_new = job not in self._due
        self._due[job] = monotonic() + delay
        if is_new:
            self._wake()

    def stay(self) -> None:
        self._stays = True
        self._wake()

    def finish(self) -> None:
        if self._stays or not self._running.locked() or greenlets.are_threads():
            return
        self._due.update(dict.fromkeys(self._due, 0.0))
        self._ring()
        give_up = monotonic() + _FORK_PATIENCE_SECONDS
        while monotonic() < give_up and (
            self._running.locked() or os.path.exists(f"/proc/self/task/{self._thread}")
        ):
            time.sleep(0.0005)

    def _ring(self) -> None:
        with suppress(RuntimeError):
            self._news.release()

    def _wake(self) -> None:
        self._ring()
        if not self._running.locked():
            with suppress(RuntimeError):  # The next job tries again.
                start_thread(self._run)

    def _run(self) -> None:
        # Looked at again after each release, for a job that came just before it.
        while (self._due or self._stays) and self._running.acquire(blocking=False):
            self._thread, self._news = _thread.get_native_id(), _thread.allocate_lock()
            while self._due or self._stays:
                self._run_next()
            self._running.release()

    def _run_next(self) -> None:
        due = self._due.copy()
        job = min(due, key=due.__getitem__, default=None)
        wait = None if job is None else due[job] - monotonic()
        if job is None or wait is None or wait > 0:
            del due, job  # They must not be kept for as long as we wait.
            self._news.acquire(timeout=-1 if wait is None else wait)
            return
        del self._due[job]
        try:
            job()
        except Exception:
            log_exception("a background job of libbinder failed")


_chores = _Chores()


def soon(job: Job) -> None:
    _chores.add(job, 0)


def when_idle(job: Job) -> None:
    """Run `job` once nobody has asked for it for a moment. It is for giving memory back."""
    _chores.add(job, _IDLE_SECONDS)


def keep_thread() -> None:
    """For a process that has threads anyway, and may come to be refused another."""
    _chores.stay()


def on_spare_thread(work: Callable[[], T]) -> T:
    """Run `work` on a thread of its own, and wait for it."""
    if is_finalizing():
        raise DeadObjectError("the interpreter is exiting, and can start no thread for this call")
    done = _thread.allocate_lock()
    done.acquire()
    results: list[T] = []
    errors: list[BaseException] = []

    def run() -> None:
        try:
            results.append(work())
        except BaseException as error:
            errors.append(error)
        done.release()

    start_thread(partial(copy_context().run, run))
    done.acquire()
    if errors:
        raise errors.pop()
    return results.pop()


def _after_fork() -> None:
    global _chores
    _chores = _Chores()


# Python warns of a fork in a process with threads, so ours does its work early and goes.
os.register_at_fork(before=lambda: _chores.finish(), after_in_child=_after_fork)
