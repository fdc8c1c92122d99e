"""The objects that belong to one client, and the four ways in which they end.

A session is closed when its client says so, drops it or dies, or when the server stops. For the
second to work, only the driver may hold a session strongly: never the engine or a callback.
"""

import contextlib
import itertools
import logging
import queue
import threading
import time
import weakref
from collections.abc import Callable
from typing import Generic, TypeVar

from libbinder import BinderError, DeadObjectError, IInterface, IPCThreadState, StatusCode
from mediaserver._errors import MediaError
from mediaserver._services.rights import calling_user, name_of
from mediaserver.interfaces import IMediaPlayerClient

log = logging.getLogger(__name__)

ClientT = TypeVar("ClientT", bound=IInterface)

MAX_SESSIONS_PER_UID = 256
# A client that reads its recording slowly cannot keep the server from leaving for longer.
_LONGEST_SHUTDOWN = 10.0

_abandoned: "queue.SimpleQueue[Session]" = queue.SimpleQueue()


class Session:
    """The base of a player, a recorder, a retriever and a hold on the camera."""

    number = 0  # until Sessions.add

    def __init__(self, claimed_pid: int) -> None:
        caller = IPCThreadState.self()
        self.claimed_pid = claimed_pid
        self.pid, self.uid = caller.get_calling_pid(), caller.get_calling_uid()
        self.user = calling_user()
        self.ended = False

    def end(self) -> None:
        """Free everything. It may be called again, and from any thread."""
        self.ended = True

    def describe(self) -> list[str]:
        """Lines for the dump."""
        return [f"pid({self.claimed_pid}), connId({self.number}), caller({self.pid}:{self.uid})"]

    def __del__(self) -> None:
        # This can run in the middle of anything, so it only leaves a note.
        if self.number and not self.ended:
            _abandoned.put(self)


class Sessions:
    """Every session that has not ended."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._numbers = itertools.count(1)
        self._all: weakref.WeakValueDictionary[int, Session] = weakref.WeakValueDictionary()
        threading.Thread(target=_end_abandoned, name="reaper", daemon=True).start()

    def add(self, session: Session) -> None:
        with self._lock:
            if sum(each.user == session.user for each in self._live()) < MAX_SESSIONS_PER_UID:
                session.number = next(self._numbers)
                self._all[session.number] = session
                return
        session.end()
        raise MediaError(
            StatusCode.NO_MEMORY,
            f"{name_of(session.user)} already has {MAX_SESSIONS_PER_UID} media objects open",
        )

    def live(self) -> list[Session]:
        with self._lock:
            return self._live()

    def end_all(self) -> None:
        """Also waits for a session that is ending now, so that its file is finished."""
        with self._lock:
            sessions = list(self._all.values())
        deadline = time.monotonic() + _LONGEST_SHUTDOWN
        for thread in [_end_on_a_thread(session) for session in sessions]:
            thread.join(max(0, deadline - time.monotonic()))

    def _live(self) -> list[Session]:
        return [session for session in self._all.values() if not session.ended]


def _end_abandoned() -> None:
    while True:
        _end_on_a_thread(_abandoned.get())


def _end_on_a_thread(session: Session) -> threading.Thread:
    """One that is slow to end, such as a recording to a full pipe, must not delay the rest."""
    thread = threading.Thread(target=session.end, name="reaper", daemon=True)
    thread.start()
    return thread


class ClientLink(Generic[ClientT]):
    """The way back to a session's client. The client's death ends the session."""

    def __init__(self, session: Session) -> None:
        self._session = weakref.ref(session)
        self._client: ClientT | None = None

    def connect(self, client: ClientT | None) -> None:
        """Replace the client; None lets go of it."""
        earlier, self._client = self._client, client
        if earlier is not None:
            with contextlib.suppress(BinderError):
                earlier.as_binder().unlink_to_death(self._on_death)
        if client is not None:
            # If it is dead already, the reply cannot be delivered and the session is dropped.
            with contextlib.suppress(BinderError):
                client.as_binder().link_to_death(self._on_death)

    def send(self, make_call: Callable[[ClientT], None]) -> None:
        """Make a oneway call. A client that cannot take it harms only itself."""
        try:
            if (client := self._client) is not None:
                make_call(client)
        except DeadObjectError:
            pass
        except BinderError as error:
            log.debug("an event was lost: %s", error)

    def _on_death(self, binder: object) -> None:
        if (session := self._session()) is not None:
            _abandoned.put(session)


class Notifier(ClientLink[IMediaPlayerClient]):
    def notify(self, msg: int, ext1: int, ext2: int, reason: str) -> None:
        self.send(lambda client: client.notify(msg, ext1, ext2, reason))
