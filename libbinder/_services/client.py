"""The client of servicemanager. The manager never waits, so all the waiting is done here."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from libbinder._base.errors import DeadObjectError
from libbinder._base.releases import Dialect, dialect
from libbinder._base.waiting import attempts
from libbinder._core.process import current_bus
from libbinder._core.process_state import ProcessState
from libbinder._parcel import IBinder
from libbinder._services.interfaces import (
    DUMP_FLAG_PRIORITY_ALL,
    DUMP_FLAG_PRIORITY_DEFAULT,
    IClientCallback,
    IServiceCallback,
    IServiceManager,
    ServiceDebugInfo,
)
from libbinder._typed.calls.objects import as_binder, interface_cast
from libbinder._typed.model.interfaces import interfaces_of

if TYPE_CHECKING:
    from libbinder._services.ledger import Ledger

T = TypeVar("T")

PATIENCE_SECONDS = 5.0


class ServiceManager:
    """Get it with `default_service_manager()`.

    While the bus has no servicemanager, each method waits 5 s for one, then raises DeadObjectError.
    """

    def add_service(
        self,
        name: str,
        service: object,
        allow_isolated: bool = False,
        dump_priority: int = DUMP_FLAG_PRIORITY_DEFAULT,
        *,
        lazy: bool = False,
    ) -> None:
        """Register a binder or a typed object. A service that has the name is replaced.

        It is registered again whenever servicemanager or binderd is restarted. A process whose
        services are all `lazy` exits once none of them has a client.
        """
        from libbinder._services.ledger import Registration

        registration = Registration(name, as_binder(service), allow_isolated, dump_priority)
        if lazy:
            from libbinder._services.lazy import make_lazy

            make_lazy(registration)
        _ask(lambda _: _ledger().add(registration))

    def try_unregister_service(self, name: str, service: object) -> None:
        """Give up a name. Raises RuntimeError while another process holds the service."""
        from libbinder._services.lazy import exit_if_idle

        _ask(lambda _: _ledger().remove(name, as_binder(service)))
        exit_if_idle(_ledger())  # Only lazy services may be left.

    def register_client_callback(
        self, name: str, service: object, callback: IClientCallback
    ) -> None:
        """Have `callback.on_clients` called when our service gains clients or loses the last."""
        _ask(lambda _: _ledger().add_client_callback(name, as_binder(service), callback))

    def force_persist(self, persist: bool) -> None:
        """While this is on, a process of lazy services stays although they have no clients."""
        from libbinder._services.lazy import exit_if_idle

        ledger = _ledger()
        ledger.persists = persist
        exit_if_idle(ledger)

    def check_service(self, name: str) -> IBinder | None:
        """The service, if it is registered now. This does not start an on-demand service."""
        return _ask(lambda manager: manager.check_service(name))

    def get_service(self, name: str) -> IBinder | None:
        """The service, waiting up to 5 s for it."""
        return self.wait_for_service(name, PATIENCE_SECONDS)

    def wait_for_service(self, name: str, timeout: float | None = None) -> IBinder | None:
        """The service, however long it takes; or None after `timeout` seconds."""
        # Asked again and again rather than notified, because a notification would need a pool
        # thread, and a process that only waits may not want one.
        managed = False
        for _ in attempts(timeout):
            try:
                if (found := manager().get_service(name)) is not None:
                    return found
                managed = True
            except DeadObjectError:
                managed = False
        if not managed:
            raise _no_manager()
        return None

    def list_services(self, dump_priority: int = DUMP_FLAG_PRIORITY_ALL) -> list[str]:
        return _ask(lambda manager: manager.list_services(dump_priority))

    def register_for_notifications(self, name: str, callback: IServiceCallback) -> None:
        """Have `callback.on_registration` called for a name's present holder, and each next."""
        _ask(lambda _: _ledger().add_watcher(name, callback))

    def unregister_for_notifications(self, name: str, callback: IServiceCallback) -> None:
        _ask(lambda _: _ledger().remove_watcher(name, callback))

    def is_declared(self, name: str) -> bool:
        """Whether the manager's VINTF manifest declares `name`, be it registered or not."""
        return _ask(lambda manager: manager.is_declared(name))

    def get_declared_instances(self, interface: str) -> list[str]:
        """The instances of an interface that the manifest declares, such as `default`."""
        return _ask(lambda manager: manager.get_declared_instances(interface))

    def wait_for_declared_service(self, name: str, timeout: float | None = None) -> IBinder | None:
        """As `wait_for_service`, but None at once if `name` is not declared."""
        return self.wait_for_service(name, timeout) if self.is_declared(name) else None

    def get_service_debug_info(self) -> list[ServiceDebugInfo]:
        """Each name, with the pid that registered it."""
        return _ask(lambda manager: manager.get_service_debug_info())

    def as_binder(self) -> IBinder:
        return ProcessState.self().get_context_object()


_client = ServiceManager()


def default_service_manager() -> ServiceManager:
    """Raises DriverUnavailableError if there is no bus."""
    current_bus()
    return _client


def manager() -> IServiceManager:
    return interface_cast(IServiceManager, ProcessState.self().get_context_object())


def _interface_in_force() -> type:
    if (release := dialect().release) is Dialect().release:  # Most programs never load the others.
        return IServiceManager
    from libbinder._services.wire import manager_interface

    return manager_interface(release)


interfaces_of(IServiceManager)[0].in_force = _interface_in_force


def _ledger() -> Ledger:
    # A process that only looks services up never loads it.
    from libbinder._services.ledger import current_ledger

    return current_ledger()


def _no_manager() -> DeadObjectError:
    path = ProcessState.self().get_driver_name()
    return DeadObjectError(
        f"the bus at {path} has no servicemanager: start one with `servicemanager`"
    )


def _ask(call: Callable[[IServiceManager], T]) -> T:
    for _ in attempts(PATIENCE_SECONDS):
        try:
            return call(manager())
        except DeadObjectError:
            if _has_manager():
                return call(manager())  # It has only just come, or the fault is in an argument.
    raise _no_manager()


def _has_manager() -> bool:
    try:
        ProcessState.self().get_context_object().ping_binder()
    except DeadObjectError:
        return False
    return True
