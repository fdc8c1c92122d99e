"""What this process has registered, so that it can tell the next servicemanager.

- A name stays here exactly as long as the manager has it for us. The manager says when it is lost.
- While anything is here, we have a death link on the manager or a thread that waits for the next.
- A ledger belongs to one ProcessState, so neither a forked child nor another bus inherits it.
- Nothing here starts the thread pool. A process that serves no calls has nothing to bring back.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from libbinder._base.daemon_threads import start_thread
from libbinder._base.errors import (
    BinderError,
    DeadObjectError,
    DriverUnavailableError,
    ReceiverFullError,
    StatusCode,
)
from libbinder._base.log import log_warning
from libbinder._base.waiting import attempts, bounded_wait
from libbinder._core.process_state import ProcessState, is_retired
from libbinder._core.proxy import ContextProxy, link_without_pool
from libbinder._objects.binder import BBinder
from libbinder._parcel import IBinder, Parcel
from libbinder._services.extras import NAME_LOST_TRANSACTION, IManagerExtras, is_unsupported
from libbinder._services.interfaces import IClientCallback, IServiceCallback, IServiceManager
from libbinder._typed.calls.objects import as_binder, interface_cast

_LONGEST_PAUSE = 0.25
_LOCK_CHECK_SECONDS = 0.1
# After these, trying again may help.
_PASSING = DeadObjectError, DriverUnavailableError, ReceiverFullError

_new_cookie = itertools.count(1).__next__


class Registration:
    def __init__(
        self, name: str, binder: IBinder, allow_isolated: bool, dump_priority: int
    ) -> None:
        self.name = name
        self.binder = binder
        self.allow_isolated = allow_isolated
        self.dump_priority = dump_priority
        self.client_callbacks: list[IClientCallback] = []
        self.cookie = _new_cookie()
        # When the manager took it; 0 if that is another manager than ours, which does not say.
        self.time = 0

    def renewed(self) -> Registration:
        """A copy that no word of this one's loss can touch."""
        copy = Registration(self.name, self.binder, self.allow_isolated, self.dump_priority)
        copy.client_callbacks, copy.time = self.client_callbacks, self.time
        return copy


class _Owner(BBinder):
    """Hears of lost names. It is not typed, because sending a typed object starts the pool."""

    descriptor = "binder.INameOwner"

    def __init__(self, registrations: dict[int, Registration]) -> None:
        self._registrations = registrations

    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if code == NAME_LOST_TRANSACTION:
            self._registrations.pop(data.read_int64(), None)
        else:
            super().on_transact(code, data, reply, flags)


class Ledger:
    """Its methods raise DeadObjectError while there is no manager."""

    def __init__(self, process: ProcessState) -> None:
        self.process = process
        # Keeps a process of lazy services alive although they have no clients.
        self.persists = False
        # By cookie, so that a loss is one atomic step and needs no lock.
        self._registrations: dict[int, Registration] = {}
        self._watchers: list[tuple[str, IServiceCallback]] = []
        self._owner = _Owner(self._registrations)
        self._linked_to: IBinder | None = None
        # Held across calls to the manager, which never waits for us.
        self._lock = threading.RLock()

    @contextmanager
    def locked(self) -> Iterator[None]:
        while not self._lock.acquire(timeout=bounded_wait(_LOCK_CHECK_SECONDS, None)):
            pass
        try:
            yield
        finally:
            self._lock.release()

    def registrations(self) -> list[Registration]:
        return list(self._registrations.values())

    def add(self, new: Registration) -> None:
        with self.locked():
            self._link_to_manager()
            self._manager().add_service(new.name, new.binder, new.allow_isolated, new.dump_priority)
            for old in self._named(new.name):
                self._forget(old)
                if old.binder is new.binder and not new.client_callbacks:
                    new.client_callbacks = old.client_callbacks
            self._registrations[new.cookie] = new
            try:
                self._follow(new)
            except DeadObjectError:
                self._forget(new)
                raise
            except RuntimeError:
                # Refused its client callback, a lazy service would stay for ever.
                with suppress(BinderError):
                    self.remove(new.name, new.binder)
                raise

    def keep_for_next_manager(self, registration: Registration) -> None:
        self._registrations[registration.cookie] = registration

    def remove(self, name: str, binder: IBinder) -> None:
        with self.locked():
            self._manager().try_unregister_service(name, binder)
            for registration in self._named(name):
                self._forget(registration)

    def add_client_callback(self, name: str, binder: IBinder, callback: IClientCallback) -> None:
        with self.locked():
            self._manager().register_client_callback(name, binder, callback)
            for registration in self._named(name):
                if callback not in registration.client_callbacks:
                    registration.client_callbacks.append(callback)

    def add_watcher(self, name: str, callback: IServiceCallback) -> None:
        with self.locked():
            self._link_to_manager()
            self._manager().register_for_notifications(name, callback)
            self._watchers.append((name, callback))

    def remove_watcher(self, name: str, callback: IServiceCallback) -> None:
        with self.locked():
            # Forgotten first: it must not come back, even if there is no manager to tell.
            count = len(self._watchers)
            self._forget_watcher(name, callback)
            try:
                self._manager().unregister_for_notifications(name, callback)
            except (RuntimeError, DeadObjectError):
                if len(self._watchers) == count:
                    raise  # Otherwise the manager that had it has gone, and no other has it.

    def _forget_watcher(self, name: str, callback: IServiceCallback) -> None:
        binder = as_binder(callback)
        self._watchers = [
            each for each in self._watchers if each[0] != name or as_binder(each[1]) is not binder
        ]

    def _named(self, name: str) -> list[Registration]:
        return [each for each in self.registrations() if each.name == name]

    def _forget(self, registration: Registration) -> None:
        self._registrations.pop(registration.cookie, None)

    def _context(self) -> IBinder:
        if is_retired(self.process):
            raise DeadObjectError("this process has left that bus")
        return self.process.get_context_object()

    def _manager(self) -> IServiceManager:
        return interface_cast(IServiceManager, self._context())

    def _follow(self, registration: Registration) -> None:
        name, binder = registration.name, registration.binder
        descriptor = binder.get_interface_descriptor() if isinstance(binder, BBinder) else ""
        extras = interface_cast(IManagerExtras, self._context())
        try:
            registration.time = extras.follow(
                name, binder, descriptor, self._owner, registration.cookie
            )
        except BinderError as error:
            if not is_unsupported(error):
                raise
            if error.status == StatusCode.FAILED_TRANSACTION and not registration.time:
                log_warning(f"{name} will not be registered again after a restart: {error}")
        else:
            if not registration.time:
                self._forget(registration)
                return
        for callback in registration.client_callbacks:
            self._manager().register_client_callback(name, binder, callback)

    def _link_to_manager(self) -> None:
        proxy = self._context()
        # If it is not a proxy, we are the manager.
        if not isinstance(proxy, ContextProxy) or self._linked_to is proxy:
            return
        self._linked_to = proxy  # First, because the death may come at once.
        try:
            link_without_pool(proxy, self._on_manager_death)
        except BaseException:
            self._linked_to = None
            raise

    def _on_manager_death(self, proxy: IBinder) -> None:
        if self._linked_to is proxy:
            self._linked_to = None
        with suppress(RuntimeError):  # The interpreter is shutting down.
            start_thread(self._restore, "Binder_restore")

    def _restore(self) -> None:
        for _ in attempts(None, _LONGEST_PAUSE):
            with self.locked(), suppress(*_PASSING):
                if is_retired(self.process):
                    self._registrations.clear()
                    self._watchers.clear()
                    _ledgers.pop(self.process, None)  # It would keep that bus's sockets open.
                if self._registrations or self._watchers:
                    self._link_to_manager()
                    self._restore_names()
                    self._restore_watchers()
                return

    def _restore_names(self) -> None:
        for each in self.registrations():
            if each.cookie not in self._registrations:
                continue
            restore = partial(self._restore_name, each)
            if not each.time or not _succeeds(restore, each.binder, f"the service {each.name}"):
                self._forget(each)

    def _restore_name(self, registration: Registration) -> None:
        interface_cast(IManagerExtras, self._context()).restore(
            registration.name, registration.binder, registration.dump_priority, registration.time
        )
        self._follow(registration)

    def _restore_watchers(self) -> None:
        # One that was added just after the manager changed is registered already.
        for name, callback in self._watchers:
            if as_binder(callback).is_binder_alive():
                with suppress(RuntimeError):
                    self._manager().unregister_for_notifications(name, callback)
        for name, callback in self._watchers:
            register = partial(self._manager().register_for_notifications, name, callback)
            if not _succeeds(register, as_binder(callback), f"a callback for {name}"):
                self._forget_watcher(name, callback)


def _succeeds(register: Callable[[], None], binder: IBinder, what: str) -> bool:
    if not binder.is_binder_alive():
        return False  # It is another process's object, from before binderd was restarted.
    try:
        register()
    except _PASSING:
        raise
    except BinderError as error:
        log_warning(f"{what} could not be registered again: {error}")
        return False
    return True


_ledgers: dict[ProcessState, Ledger] = {}


def current_ledger() -> Ledger:
    process = ProcessState.self()
    for other in list(_ledgers):
        if is_retired(other):
            _ledgers.pop(other, None)
    return _ledgers.get(process) or _ledgers.setdefault(process, Ledger(process))
