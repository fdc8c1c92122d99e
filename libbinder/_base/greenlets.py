"""gevent, whose monkey-patching makes every thread a greenlet: ours too.

It may patch after libbinder is imported. So code that starts a thread, makes a lock or sleeps looks
the function up in its module each time.
"""

from __future__ import annotations

import sys
from time import monotonic


class _Late(Exception):
    """gevent gets the class: an instance would form a cycle that kept every caller's frame."""


def are_threads() -> bool:
    monkey = sys.modules.get("gevent.monkey")
    return monkey is not None and bool(monkey.is_module_patched("threading"))


def wait_readable(fd: int, deadline: float | None = None) -> bool:
    """Let other greenlets run meanwhile. False if the deadline comes first."""
    from gevent.socket import wait_read

    try:
        wait_read(fd, None if deadline is None else max(0.0, deadline - monotonic()), _Late)
    except _Late:
        return False
    return True
