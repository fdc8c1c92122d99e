"""Calls and deaths that are awaited, under trio or asyncio."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from types import CoroutineType
from typing import Any, ParamSpec, TypeVar, overload

from libbinder._typed.calls.objects import as_binder
from libbinder._typed.calls.proxies import Proxy
from libbinder._typed.model.hints import COROUTINE

P = ParamSpec("P")
T = TypeVar("T")


@overload
async def call_async(
    method: Callable[P, Coroutine[Any, Any, T]], /, *args: P.args, **kwargs: P.kwargs
) -> T: ...
@overload
async def call_async(method: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...
async def call_async(method: Any, /, *args: Any, **kwargs: Any) -> Any:
    """`method(*args, **kwargs)`, without blocking the loop.

    A proxy's method needs no thread. A lookup may also give an object of this process, whose plain
    methods then run on one of the loop's worker threads.
    """
    if isinstance(method, Proxy) and callable(method):
        method = method.__call__
    if remote := getattr(method, "_remote_method_", None):
        return await remote.awaited(method.__self__, *args, **kwargs)
    call = partial(method, *args, **kwargs)
    is_async = hasattr(method, "__code__") and method.__code__.co_flags & COROUTINE
    result = call() if is_async else await _in_worker_thread(call)
    return await result if isinstance(result, CoroutineType) else result


def _in_worker_thread(call: Callable[[], T]) -> Awaitable[T]:
    from libbinder._core.event_loops import under_trio

    if under_trio():
        import trio

        return trio.to_thread.run_sync(call, abandon_on_cancel=True)
    import asyncio

    return asyncio.to_thread(call)


async def wait_for_death(value: object) -> None:
    """Return once the process behind a proxy or a binder has died, at once if it already has."""
    from libbinder._core import awaiting

    await awaiting.wait_for_death(as_binder(value))


def async_method(method: Callable[P, Coroutine[Any, Any, T]]) -> Callable[P, T]:
    """Lets a type checker accept an `async def` for a method that the interface declares `def`.

    It does nothing at run time.
    """
    return method  # type: ignore[return-value]


async def serve_async() -> None:
    """Run this process's `async def` methods on the current loop, until cancelled."""
    from libbinder._typed.calls.async_methods import serve

    await serve()
