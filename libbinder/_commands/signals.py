"""Waiting for a signal without missing it.

Python runs a handler only on the main thread, and only once that thread is awake. So a lock or a
socket sleeps through a signal that came just before the wait, or that went to another thread.
"""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress

from libbinder._base import greenlets


class SignalPipe:
    """Python writes to it as each handled signal arrives. Make and close it on the main thread."""

    def __init__(self) -> None:
        self._arrivals, self._wakeup = os.pipe()
        os.set_blocking(self._wakeup, False)
        self._programs_wakeup = signal.set_wakeup_fd(self._wakeup, warn_on_full_buffer=False)

    def wait(self) -> None:
        """Return once a signal has come since the last wait."""
        if greenlets.are_threads():
            greenlets.wait_readable(self._arrivals)
        numbers = os.read(self._arrivals, 256)
        if self._programs_wakeup >= 0:
            with suppress(OSError):
                os.write(self._programs_wakeup, numbers)

    def close(self) -> None:
        try:
            signal.set_wakeup_fd(self._programs_wakeup)
        finally:
            os.close(self._wakeup)
            os.close(self._arrivals)


def after_each_signal(action: Callable[[], object]) -> None:
    """For a server whose main thread serves calls: `action` runs on a thread of its own."""
    signals = SignalPipe()

    def watch() -> None:
        while True:
            signals.wait()
            action()

    threading.Thread(target=watch, name="signals", daemon=True).start()
