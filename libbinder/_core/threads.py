"""Gives each thread its Thread, and tidies up when the thread ends."""

from __future__ import annotations

import _thread
import os
import sys
import time
from contextlib import suppress
from typing import Any

from libbinder._base.errors import BinderError, DeadObjectError
from libbinder._base.protocol import BINDER_THREAD_EXIT
from libbinder._core.session import Session
from libbinder._core.thread import Thread

_RETRY_SECONDS = 0.1


class Threads:
    def __init__(self, session: Session) -> None:
        self._session = session
        # Its `thread` is the calling thread's, once that has one.
        self.local: Any = _thread._local()

    def current(self) -> Thread:
        """Raises DeadObjectError if the session has ended."""
        if self._session.ended:
            raise self._session.dead_error()
        try:
            thread: Thread = self.local.thread
        except AttributeError:
            thread = Thread(self._session, self.current)
            self.local.watch, self.local.thread = _Watch(thread), thread
        return thread

    def current_when_possible(self) -> Thread:
        """As `current`, but waits out a shortage of descriptors."""
        while True:
            try:
                return self.current()
            except DeadObjectError:
                raise
            except BinderError:
                time.sleep(_RETRY_SECONDS)


class _Watch:
    """Lives only in a thread's local storage, so it goes exactly when the thread does."""

    def __init__(self, thread: Thread) -> None:
        self._thread = thread
        self._owner = (os.getpid(), _thread.get_native_id())

    # The defaults keep these within reach while the interpreter shuts down.
    def __del__(
        self,
        getpid: Any = os.getpid,
        ident: Any = _thread.get_native_id,
        exiting: Any = sys.is_finalizing,
    ) -> None:
        # After a fork and at exit, Python also drops the storage of threads that are not ending.
        if self._owner != (getpid(), ident()) or exiting():
            return
        session, line = self._thread.session, self._thread.line
        if session.ended:
            return  # We may be garbage, whose channels the collector has freed already.
        self._thread.routes.clear()
        with suppress(OSError, BinderError):
            if line.is_own:
                line.flush()
            session.post_from(line)
            if session.link.is_device:
                line.ioctl(BINDER_THREAD_EXIT)
        line.disconnect()
