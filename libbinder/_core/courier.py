"""The thread that talks to the driver for those who must not: finalizers and event loops."""

from __future__ import annotations

from _queue import Empty, SimpleQueue
from _thread import allocate_lock, get_ident, start_new_thread
from collections.abc import Callable
from contextlib import suppress
from sys import is_finalizing
from time import monotonic
from typing import TYPE_CHECKING

from libbinder._base.errors import DeadObjectError
from libbinder._base.log import log_exception
from libbinder._base.waiting import bounded_wait

if TYPE_CHECKING:
    from libbinder._core.session import Session
    from libbinder._core.thread import IPCThreadState

    # Commands to send, or a job to run.
    Errand = bytes | Callable[[IPCThreadState], object]

_MOST_BATCHED_BYTES = 8192
_CHECK_SECONDS = 0.1
_IDLE_SECONDS = 0.5


class Courier:
    """Runs errands in the order in which they were posted."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._errands: SimpleQueue[Errand | None] = SimpleQueue()
        # Written in C and reentrant, so a weak reference can have it as its callback.
        self.post: Callable[[Errand], None] = self._errands.put
        self._idle_jobs: set[Callable[[], None]] = set()
        self._idle_at = 0.0
        self._thread = start_new_thread(self._run, ())

    def run(self, job: Callable[[IPCThreadState], object]) -> None:
        """Post a job and wait for it. Raises what it raises, or DeadObjectError."""
        # A finalizer may ask: we cannot wait for ourselves, and at exit no other thread runs.
        if get_ident() == self._thread or is_finalizing():
            self.post(job)
            return
        done = allocate_lock()
        done.acquire()
        errors: list[Exception] = []

        def run_and_report(state: IPCThreadState) -> None:
            try:
                # On its own, so that a refusal is the job's and stops no other command.
                state._line.flush()
                job(state)
                state._line.flush()
            except Exception as error:
                errors.append(error)
            done.release()

        self.post(run_and_report)
        while not done.acquire(timeout=bounded_wait(_CHECK_SECONDS, None)):
            if self._session.ended:
                raise DeadObjectError(self._session.ended)
        if errors:
            raise errors.pop()

    def when_idle(self, job: Callable[[], None]) -> None:
        """Run `job` once nobody has asked this for a moment. It is for giving memory back."""
        self._idle_at = monotonic() + _IDLE_SECONDS
        if job not in self._idle_jobs:
            self._idle_jobs.add(job)
            self.post(b"")

    def stop(self) -> None:
        self._errands.put(None)

    def _run(self) -> None:
        while (errand := self._next_errand()) is not None:
            try:
                self._carry(errand)
            except DeadObjectError:
                pass  # The session has ended, and has told everybody who waited.
            except Exception:
                log_exception("libbinder could not send its queued commands")
            del errand

    def _next_errand(self) -> Errand | None:
        while self._idle_jobs:
            wait = self._idle_at - monotonic()
            if wait <= 0:
                self._idle_jobs.pop()()
                continue
            with suppress(Empty):
                return self._errands.get(timeout=wait)
        return self._errands.get()

    def _carry(self, errand: Errand) -> None:
        if not errand and not hasattr(self._session.local, "state"):
            return  # It only woke us, and we have no line yet.
        state = self._session.thread_state_when_possible()
        line = state._line
        # A finalizer that runs on this thread must not use its line.
        state._busy = True
        if isinstance(errand, bytes):
            line.out += errand
        else:
            errand(state)
        if self._errands.empty() or len(line.out) > _MOST_BATCHED_BYTES:
            line.flush()
