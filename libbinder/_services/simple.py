"""The three calls that a typed service and its client need."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any, TypeVar, overload

from libbinder._base.errors import ServiceNotFoundError
from libbinder._core.process import ensure_thread_pool
from libbinder._core.process_state import ProcessState
from libbinder._parcel import IBinder
from libbinder._services.client import PATIENCE_SECONDS, default_service_manager
from libbinder._typed.calls.objects import interface_cast

T = TypeVar("T")


def add_service(name: str, service: object, *, lazy: bool = False) -> None:
    """Register a typed object or a binder, and start the thread pool that serves it.

    A process whose services are all `lazy` exits once none of them has a client.
    """
    default_service_manager().add_service(name, service, lazy=lazy)
    ensure_thread_pool()


@overload
def get_service(name: str, *, wait: float | None = ...) -> IBinder: ...
@overload
def get_service(name: str, interface: Callable[..., T], *, wait: float | None = ...) -> T: ...
def get_service(name: str, interface: Any = None, *, wait: float | None = PATIENCE_SECONDS) -> Any:
    """The service called `name`, as an `interface`.

    Raises ServiceNotFoundError if it has not come after `wait` seconds; None waits for ever.
    """
    manager = default_service_manager()
    binder = manager.wait_for_service(name, wait)
    if binder is None:
        import difflib

        others: list[str] = []
        with suppress(PermissionError):
            others = manager.list_services()
        if name in others:
            problem = "it has only just come, or the policy does not let this user find it"
            raise ServiceNotFoundError(name, f"{name!r} is listed but was not found: {problem}")
        similar = difflib.get_close_matches(name, others, 1)
        hint = f"; did you mean {similar[0]!r}?" if similar else ""
        raise ServiceNotFoundError(name, f"no service is named {name!r}{hint}")
    return binder if interface is None else interface_cast(interface, binder)


def serve() -> None:
    """Serve calls on the thread pool, and wait here until Ctrl-C or SIGTERM.

    Ctrl-C raises KeyboardInterrupt. SIGTERM makes this return, unless the program handles it.
    """
    import signal

    from libbinder._commands.signals import SignalPipe

    ProcessState.self().start_thread_pool()
    if threading.current_thread() is not threading.main_thread():
        threading.Event().wait()
    stopped: list[bool] = []

    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        stopped.append(True)

    with ExitStack() as stack:
        signals = stack.enter_context(closing(SignalPipe()))
        if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
            stack.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
            signal.signal(signal.SIGTERM, stop)
        while not stopped:
            signals.wait()
