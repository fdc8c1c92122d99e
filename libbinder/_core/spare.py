"""Runs a call on a thread of its own, when the caller's line cannot take it."""

from __future__ import annotations

from _thread import allocate_lock, start_new_thread
from collections.abc import Callable
from contextvars import copy_context
from sys import is_finalizing
from typing import TypeVar

from libbinder._base.errors import DeadObjectError

T = TypeVar("T")


def on_spare_thread(work: Callable[[], T]) -> T:
    """Uses none of `threading`'s locks, because a finalizer or signal handler may be the caller."""
    if is_finalizing():
        raise DeadObjectError("the interpreter is exiting, and can start no thread for this call")
    done = allocate_lock()
    done.acquire()
    results: list[T] = []
    errors: list[BaseException] = []

    def run() -> None:
        try:
            results.append(work())
        except BaseException as error:
            errors.append(error)
        done.release()

    start_new_thread(copy_context().run, (run,))
    done.acquire()
    if errors:
        raise errors.pop()
    return results.pop()
