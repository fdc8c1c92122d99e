"""Which of binderd's objects are services, and under what names.

- Every Binder call is made on a background thread and has a deadline, so that a stuck service or
  servicemanager never holds up the tool.
- No handle is kept. A lazy service is left alone until somebody else is seen to call it, and is
  then looked up once, so watching does not keep it alive.
"""

from __future__ import annotations

import os
import queue
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import libbinder
from binderctl._processes import is_stopped
from binderctl._watching import Json
from binderctl._watching.catalog import Catalog
from libbinder import DESCRIBE_TRANSACTION, BinderError, BpBinder, IBinder, Parcel
from libbinder._internal.manager import lazy_services, manager
from libbinder._internal.queries import handle_of, query

MANAGER_NAME = "manager"

_CALL_SECONDS = 2.0
_MOST_WORKERS = 8
_MOST_TIMEOUTS = 3


@dataclass
class _Entry:
    pid: int
    node: int | None = None
    # Set for a lazy service that has not been looked up.
    lazy_descriptor: str | None = None
    # Its description is still wanted, but its pool had no thread for us.
    postponed: bool = False
    timeouts: int = 0


class Directory:
    """With a `catalog`, each service that is found is also asked to describe itself."""

    def __init__(self, catalog: Catalog | None = None) -> None:
        self._catalog = catalog
        self._entries: dict[str, _Entry] = {}
        self._names: dict[int | None, list[str]] = {}
        self._waiting: set[int] = set()
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._unfinished = 0
        self._workers = 0
        self._changed = threading.Condition()
        # Whether the latest survey got to its end.
        self.is_surveyed = False

    @property
    def busy(self) -> bool:
        return self._unfinished > 0

    def settle(self, seconds: float) -> None:
        """Give the questions that are under way this long to be answered."""
        with self._changed:
            self._changed.wait_for(lambda: not self.busy, seconds)

    def names(self, node: int | None) -> list[str]:
        return self._names.get(node, [])

    def services_of(self, pid: int | None) -> dict[str, int | None]:
        """A process's names, each with its node if that is known."""
        with self._changed:
            return {name: each.node for name, each in self._entries.items() if each.pid == pid}

    def survey(self, full_pools: Collection[int] = (), held: Collection[int] | None = None) -> None:
        """Learn what is registered.

        A name is looked up again if it has a new pid, or its node is no longer among the `held`.
        """
        self.is_surveyed = False
        self._submit(partial(self._survey, full_pools, self._names if held is None else held))

    def note_name(self, name: str, pid: int, node: int) -> None:
        """A registration or a lookup, as seen in a trace."""
        with self._changed:
            known = self._entries.get(name)
            if known is None or known.node != node:
                entry = self._entries[name] = _Entry(pid, node)
                self._index()
                self._submit(partial(self._look_up, {name: entry}))

    def note_call(self, pid: int | None, node: int | None, descriptor: str | None) -> bool:
        """A lazy service that is called has a client, so one lookup does no harm. True if it is."""
        if pid not in self._waiting or self.names(node):
            return False
        with self._changed:
            called = {
                name: each
                for name, each in self._entries.items()
                if each.pid == pid and each.lazy_descriptor == (descriptor or "")
            }
            for entry in called.values():
                entry.lazy_descriptor = None
            if called:
                self._index()
                self._submit(partial(self._look_up, called))
        return bool(called)

    def note_reply(self, pid: int, node: int | None) -> None:
        """A service that had no thread for us may have one now."""
        if pid not in self._waiting:
            return
        with self._changed:
            for name in self.names(node):
                if (entry := self._entries[name]).postponed:
                    entry.postponed = False
                    self._index()
                    self._submit(partial(self._look_up, {name: entry}))

    def _index(self) -> None:
        names: dict[int | None, list[str]] = {}
        for name, entry in self._entries.items():
            if entry.node is not None:
                names.setdefault(entry.node, []).append(name)
        self._names = names
        self._waiting = {
            entry.pid
            for entry in self._entries.values()
            if entry.postponed or entry.lazy_descriptor is not None
        }

    def _survey(self, full_pools: Collection[int], held: Collection[int | None]) -> None:
        with self._changed:
            before = dict(self._entries)
        with libbinder.timeout(_CALL_SECONDS):
            registered = dict(manager().get_service_debug_info())
            lazy = lazy_services()
        new = {}
        with self._changed:
            for name, entry in before.items():
                is_stale = entry.node not in held or registered.get(name) != entry.pid
                if is_stale and self._entries.get(name) is entry:
                    del self._entries[name]
            for name, pid in registered.items():
                if name not in self._entries:
                    entry = self._entries[name] = _Entry(pid, lazy_descriptor=lazy.get(name))
                    if name not in lazy and name != MANAGER_NAME:
                        new[name] = entry
            self._index()
        self._look_up(new, full_pools)
        self.is_surveyed = True

    def _look_up(self, entries: dict[str, _Entry], full_pools: Collection[int] = ()) -> None:
        found = {}
        for name in entries:
            with libbinder.timeout(_CALL_SECONDS):
                if isinstance(binder := manager().check_service(name), BpBinder):
                    found[name] = binder
        handles = query(f"handles {os.getpid()}") if found else {}
        by_pid: dict[int, list[tuple[_Entry, IBinder]]] = {}
        with self._changed:
            for name, binder in found.items():
                entry, target = entries[name], handles.get(str(handle_of(binder)))
                if target is None or entry.node not in (None, target["node"]):
                    continue  # The name has passed to another object since.
                entry.node, entry.pid = target["node"], target["pid"] or entry.pid
                entry.postponed = entry.pid in full_pools
                if not entry.postponed:
                    by_pid.setdefault(entry.pid, []).append((entry, binder))
            self._index()
        if self._catalog is not None:
            for services in by_pid.values():
                self._submit(partial(self._describe, self._catalog, services))

    def _describe(self, catalog: Catalog, services: list[tuple[_Entry, IBinder]]) -> None:
        """The services of one process, in turn, so that we take at most one of its threads."""
        for index, (entry, binder) in enumerate(services):
            try:
                with libbinder.timeout(_CALL_SECONDS):
                    # An object with no interface may take any code for one of its own.
                    if binder.get_interface_descriptor():
                        reply = binder.transact(DESCRIBE_TRANSACTION, Parcel())
                        catalog.learn(entry.pid, reply.read_string16())
            except TimeoutError:
                entry.timeouts += 1
                with self._changed:
                    for unasked, _ in services[index:]:
                        unasked.postponed = unasked.timeouts < _MOST_TIMEOUTS
                    self._index()
                raise
            except BinderError:
                continue

    def _submit(self, job: Callable[[], None]) -> None:
        with self._changed:
            self._unfinished += 1
            self._jobs.put(job)
            if self._workers < min(self._unfinished, _MOST_WORKERS):
                self._workers += 1
                threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        while True:
            try:
                # What cannot be learnt is shown by number.
                with suppress(BinderError, OSError):
                    self._jobs.get()()
                # Hand back the handles now, as there may be no next call for that to ride with.
                with suppress(BinderError):
                    libbinder.IPCThreadState.self().flush_commands()
            finally:
                with self._changed:
                    self._unfinished -= 1
                    self._changed.notify_all()


def pids_with_no_free_thread(state: Json) -> set[int]:
    """A question to one of these would only join its queue."""
    return {
        each["pid"]
        for each in state["processes"]
        if each["pool_full"] or not each["loopers"] or is_stopped(each["pid"])
    }
