"""Starts libbinder's own threads, none of which holds up the exit.

An early Python 3.11 crashes if a thread first runs after the interpreter has begun to finalize.
So the last thing before that is to stop starting threads, and to wait for those on their way.
"""

from __future__ import annotations

import _thread
import atexit
import os
import sys
import time
from collections.abc import Callable

_EXIT_PATIENCE_SECONDS = 1.0

_on_their_way: set[object] = set()
_is_too_late = False
os.register_at_fork(after_in_child=_on_their_way.clear)


def start_thread(work: Callable[[], object], name: str | None = None) -> None:
    """Raises RuntimeError if no thread can be had.

    With no `name` it takes none of `threading`'s locks, so a finalizer may be the caller.
    """

    def run() -> None:
        _on_their_way.discard(token)
        work()

    _on_their_way.add(token := object())
    try:
        if _is_too_late or sys.is_finalizing():
            raise RuntimeError("the interpreter is exiting, and can start no thread")
        if name is None:
            _thread.start_new_thread(run, ())
        else:
            from threading import Thread

            Thread(target=run, name=name, daemon=True).start()
    except BaseException:
        _on_their_way.discard(token)
        raise


class _AfterExitFunctions:
    """`atexit` drops its functions once all have run. Any of them may still need a thread."""

    _has_run = False

    def __call__(self) -> None:
        self._has_run = True

    def __del__(self) -> None:
        global _is_too_late
        _is_too_late = self._has_run
        give_up = time.monotonic() + _EXIT_PATIENCE_SECONDS
        while _is_too_late and _on_their_way and time.monotonic() < give_up:
            time.sleep(0.0005)


if sys.version_info < (3, 12):
    atexit.register(_AfterExitFunctions())
