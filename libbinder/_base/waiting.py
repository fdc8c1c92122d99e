"""Waiting for things that give no signal of their own."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from errno import EINTR

from libbinder._base.context import deadline
from libbinder._base.errors import CallTimeoutError

_FIRST_PAUSE = 0.002


def attempts(seconds: float | None, longest_pause: float = 0.1) -> Iterator[None]:
    """Yields at once, then after ever longer pauses, until `seconds` have passed.

    Raises CallTimeoutError if the deadline of `libbinder.timeout` comes first.
    """
    give_up = None if seconds is None else time.monotonic() + seconds
    pause = _FIRST_PAUSE
    while True:
        yield
        if give_up is not None and time.monotonic() >= give_up:
            return
        time.sleep(bounded_wait(pause, give_up))
        pause = min(2 * pause, longest_pause)


def through_signals(request: Callable[..., int], *arguments: object) -> int:
    """Repeat a request of the C core while it gives -EINTR. Signal handlers may raise here.

    Written out inside a `try`, the loop would jump back from outside it on Python 3.12 and later.
    """
    result = -EINTR
    while result == -EINTR:
        result = request(*arguments)
    return result


def bounded_wait(seconds: float, give_up: float | None) -> float:
    """How long to wait: `seconds`, but not past `give_up` or the deadline."""
    now, end = time.monotonic(), deadline.get()
    if end is not None and now >= end:
        raise CallTimeoutError("the wait timed out")
    return max(0.0, min([seconds, *(limit - now for limit in (give_up, end) if limit is not None)]))
