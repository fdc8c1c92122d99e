"""Finding a media service, and hearing from it."""

import contextlib
import logging
import threading
import weakref
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from libbinder import (
    DeadObjectError,
    IInterface,
    ProcessState,
    ServiceNotFoundError,
    StatusCode,
    default_service_manager,
    interface_cast,
)
from libbinder._internal.support import attempts
from mediaserver._errors import MediaError
from mediaserver.interfaces import IMediaPlayerService

log = logging.getLogger("mediaserver")

InterfaceT = TypeVar("InterfaceT", bound=IInterface)
OwnerT = TypeVar("OwnerT")


def find_service(interface: Callable[..., InterfaceT], name: str, wait: float | None) -> InterfaceT:
    """Look `name` up afresh, so that a restarted server is found. `wait=None` has no limit."""
    for _ in attempts(wait):
        if (binder := default_service_manager().wait_for_service(name, wait)) is None:
            break
        # servicemanager may not have heard yet that an earlier server died.
        with contextlib.suppress(DeadObjectError):
            binder.ping_binder()
            return interface_cast(interface, binder)
    raise ServiceNotFoundError(
        name, f"no mediaserver: {name} did not appear in {wait:g} s; start one with `mediaserver`"
    )


def player_service(wait: float | None) -> IMediaPlayerService:
    return find_service(IMediaPlayerService, IMediaPlayerService.service_name, wait)


def server_died() -> MediaError:
    return MediaError(StatusCode.DEAD_OBJECT, "the media server died")


class Callback(Generic[OwnerT]):
    """The base of an object that the server calls back.

    The server keeps it alive, so it refers to its owner weakly: an owner that the program drops
    is collected, which drops the remote object, which the server then frees.
    """

    def __init__(self, owner: OwnerT) -> None:
        self._owner = weakref.ref(owner)
        ProcessState.self().start_thread_pool()


class ListenerQueue:
    """Calls the user's code in order, one call at a time, and not on a Binder thread.

    So a listener may call anything, even a method that waits for the next event.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls: deque[tuple[Callable[..., object], tuple[object, ...]]] = deque()
        self._running = False

    def post(self, listener: Callable[..., object] | None, *args: object) -> None:
        if listener is None:
            return
        with self._lock:
            self._calls.append((listener, args))
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name="media-listener", daemon=True).start()

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._calls:
                    self._running = False
                    return
                listener, args = self._calls.popleft()
            try:
                listener(*args)
            except BaseException:
                log.exception("a media listener failed")
