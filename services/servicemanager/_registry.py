"""The names, and who waits for them.

A name lasts until it is replaced or given up, or its service dies. Each of these ends in `_drop`.
"""

from __future__ import annotations

import logging
import os
import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import TextIO

from libbinder import (
    BinderError,
    IBinder,
    IClientCallback,
    IServiceCallback,
    IServiceManager,
    ServiceDebugInfo,
    StatusCode,
    as_binder,
    caller,
    interface_cast,
)
from libbinder._internal.manager import (
    DUMP_FLAG_PRIORITY_DEFAULT,
    LONGEST_NAME,
    CallerContext,
    ConnectionInfo,
    IManagerExtras,
    LazyService,
    check_service_name,
    lookup_reply,
)
from libbinder._internal.vintf import Declaration
from servicemanager._holdings import Hold, Holdings, Limit
from servicemanager._policy import Policy, is_trusted
from servicemanager._service import Service, notify
from servicemanager._vintf import Vintf

logger = logging.getLogger("servicemanager")

# A client that waits asks again every 0.1 s. The service that it had started must stay until then.
_FIRST_COUNT_NANOSECONDS = 500_000_000


class Registry(IServiceManager, IManagerExtras):
    def __init__(
        self,
        policy: Policy,
        limits: Mapping[Limit, int],
        client_interval: float,
        on_missing: Callable[[str], None],
        declared: Mapping[str, Declaration] | None = None,
    ) -> None:
        # Clients are counted on a thread of their own, and a lost binderd is mourned on another.
        self._lock = threading.RLock()
        self._policy = policy
        self._vintf = Vintf(policy, declared or {})
        self._holdings = Holdings(limits, self._lock)
        self._client_interval = client_interval
        self._on_missing = on_missing
        self._services: dict[str, Service] = {}
        # For each name, in the order of their registration.
        self._watchers: dict[str, dict[Hold, None]] = {}
        self._counting = False

    def add_self(self, name: str, binder: IBinder) -> None:
        self._services[name] = Service(
            binder, DUMP_FLAG_PRIORITY_DEFAULT, os.getpid(), os.geteuid(), _now()
        )

    def get_service(self, name: str) -> IBinder | None:
        return self._find(name, on_demand=True)

    def check_service(self, name: str) -> IBinder | None:
        return self._find(name, on_demand=False)

    def get_service2(self, name: str) -> object:
        return self._with_metadata(name, self.get_service(name))

    def check_service2(self, name: str) -> object:
        return self._with_metadata(name, self.check_service(name))

    def check_service_access(self, caller: CallerContext, name: str, permission: str) -> bool:
        return self._policy.would_permit(caller.uid & 0xFFFFFFFF, permission, name)

    def add_service(
        self, name: str, service: IBinder, allow_isolated: bool, dump_priority: int
    ) -> None:
        with self._lock:
            self._add(name, service, dump_priority, _now())

    def list_services(self, dump_priority: int) -> list[str]:
        return [name for name, entry in self._listed() if entry.dump_priority & dump_priority]

    def register_for_notifications(self, name: str, callback: IServiceCallback) -> None:
        check_service_name(name)
        self._policy.require("find", name)
        hold = Hold(
            as_binder(callback), caller().uid, "max-callbacks", partial(self._unwatch, name)
        )
        with self._lock:
            self._holdings.take(hold)
            self._watchers.setdefault(name, {})[hold] = None
            if name in self._services:
                _announce(hold.binder, name, self._services[name])

    def unregister_for_notifications(self, name: str, callback: IServiceCallback) -> None:
        mine = as_binder(callback), caller().uid
        with self._lock:
            holds = [
                each for each in self._watchers.get(name, ()) if (each.binder, each.uid) == mine
            ]
            if not holds:
                raise RuntimeError(f"that callback is not registered for {name[:LONGEST_NAME]!r}")
            for hold in holds:
                self._unwatch(name, hold)

    def is_declared(self, name: str) -> bool:
        return self._vintf.find(name) is not None

    def get_declared_instances(self, interface: str) -> list[str]:
        return self._vintf.instances_of(interface)

    def updatable_via_apex(self, name: str) -> str | None:
        return found.apex if (found := self._vintf.find(name)) else None

    def get_updatable_names(self, apex_name: str) -> list[str]:
        return self._vintf.names_in(apex_name)

    def get_connection_info(self, name: str) -> ConnectionInfo | None:
        return found.connection if (found := self._vintf.find(name)) else None

    def register_client_callback(
        self, name: str, service: IBinder, callback: IClientCallback
    ) -> None:
        binder = as_binder(callback)
        with self._lock:
            entry = self._own_entry(name, service, ValueError)
            if binder in entry.client_callbacks:
                return
            hold = Hold(binder, entry.uid, "max-callbacks", partial(self._drop_callback, name))
            entry.client_callbacks[binder] = self._holdings.take(hold)
            if entry.has_clients:
                entry.tell_of_clients(binder, True)
            else:
                # Whoever had it started may have left. Only a change is reported, so make one.
                entry.just_found = True
            if not self._counting:
                self._counting = True
                threading.Thread(target=self._keep_counting_clients, daemon=True).start()

    def try_unregister_service(self, name: str, service: IBinder) -> None:
        with self._lock:
            entry = self._own_entry(name, service, RuntimeError)
            if not entry.may_leave():
                entry.report_clients(True)
                raise RuntimeError(f"{name} still has clients")
            self._drop(name, "is unregistered")

    def get_service_debug_info(self) -> list[ServiceDebugInfo]:
        return [ServiceDebugInfo(name, entry.pid) for name, entry in self._listed()]

    def follow(
        self, name: str, service: IBinder, descriptor: str, owner: IBinder, cookie: int
    ) -> int:
        with self._lock:
            entry = self._services.get(name)
            if entry is None or entry.binder is not service or caller() != (entry.pid, entry.uid):
                return 0
            entry.owner, entry.descriptor = (owner, cookie), descriptor[:LONGEST_NAME]
            return entry.time

    def restore(self, name: str, service: IBinder, dump_priority: int, time: int) -> None:
        time = max(1, min(time, _now()))
        with self._lock:
            holder = self._services.get(name)
            # After binderd's restart the old entries are dead, though we may not have dropped them.
            if holder is not None and not holder.binder.is_binder_alive():
                self._drop(name, "has died")
                holder = None
            # A stranger who took the name while it was free is displaced, or else we refuse aloud.
            is_stranger = holder and holder.uid != caller().uid and not is_trusted(holder.uid)
            if holder is None or holder.time < time or is_stranger:
                self._add(name, service, dump_priority, time)

    def list_lazy_services(self) -> list[LazyService]:
        listed = self._listed()
        return [
            LazyService(name, each.descriptor) for name, each in listed if each.client_callbacks
        ]

    def on_dump(self, out: TextIO, args: list[str]) -> None:
        # We would be writing to the caller's file, with our only thread.
        if not is_trusted(caller().uid):
            raise BinderError(StatusCode.PERMISSION_DENIED)
        with self._lock:
            for name, entry in sorted(self._services.items()):
                lazy = ", lazy" if entry.client_callbacks else ""
                print(f"{name}: pid {entry.pid}, uid {entry.uid}{lazy}", file=out)
            for name, watchers in sorted(self._watchers.items()):
                print(f"{name}: watched by {len(watchers)}", file=out)
            for (uid, limit), count in sorted(self._holdings.charges.items()):
                print(f"uid {uid}: {count} towards {limit}", file=out)

    def _find(self, name: str, on_demand: bool) -> IBinder | None:
        if len(name) > LONGEST_NAME or not self._policy.permits("find", name):
            return None
        with self._lock:
            if name in self._services:
                return self._services[name].hand_out()
        if on_demand:
            self._on_missing(name)
        return None

    def _with_metadata(self, name: str, found: IBinder | None) -> object:
        """A client that is told that a service is lazy does not cache it, and so keep it alive."""
        entry = self._services.get(name) if found is not None else None
        return lookup_reply(found, entry is not None and entry.is_lazy())

    def _listed(self) -> list[tuple[str, Service]]:
        may_list = self._policy.lister()
        with self._lock:
            return sorted(item for item in self._services.items() if may_list(item[0]))

    def _add(self, name: str, binder: IBinder, dump_priority: int, time: int) -> None:
        check_service_name(name)
        self._policy.require("add", name)
        pid, uid = caller()
        holder = self._services.get(name)
        if holder is not None and not self._may_replace(name, holder):
            raise PermissionError(f"{name} is registered by uid {holder.uid}")
        hold = Hold(binder, uid, "max-names", lambda _: self._drop(name, "has died"))
        self._holdings.take(hold, replacing=holder.hold if holder else None)
        entry = Service(binder, dump_priority, pid, uid, time, hold)
        if holder is not None:
            if holder.binder is binder and (holder.pid, holder.uid) == (pid, uid):
                entry.client_callbacks, holder.client_callbacks = holder.client_callbacks, {}
                entry.has_clients, entry.just_found = holder.has_clients, True
            self._drop(name, None)
        self._services[name] = entry
        logger.info("%s is registered by pid %d", name, pid)
        for watcher in self._watchers.get(name, ()):
            _announce(watcher.binder, name, entry)

    def _may_replace(self, name: str, holder: Service) -> bool:
        return caller().uid == holder.uid or self._policy.permits("replace", name)

    def _drop(self, name: str, why: str | None) -> None:
        entry = self._services.pop(name)
        for hold in filter(None, [entry.hold, *entry.client_callbacks.values()]):
            self._holdings.release(hold)
        entry.tell_of_loss()
        if why:
            logger.info("%s %s", name, why)

    def _drop_callback(self, name: str, hold: Hold) -> None:
        self._holdings.release(self._services[name].client_callbacks.pop(hold.binder))

    def _unwatch(self, name: str, hold: Hold) -> None:
        del self._watchers[name][hold]
        if not self._watchers[name]:
            del self._watchers[name]
        self._holdings.release(hold)

    def _own_entry(self, name: str, service: IBinder, mismatch: type[Exception]) -> Service:
        entry = self._services.get(name) if self._policy.permits("find", name[:128]) else None
        if entry is None:
            raise mismatch(f"no service is named {name[:LONGEST_NAME]!r}")
        if caller() != (entry.pid, entry.uid):
            raise NotImplementedError(f"only the process that registered {name} may do that")
        if entry.binder is not service:
            raise mismatch(f"{name} is another object")
        return entry

    def _keep_counting_clients(self) -> None:
        while True:
            time.sleep(self._client_interval)
            with self._lock:
                self._counting = self._count_clients()
                if not self._counting:
                    return

    def _count_clients(self) -> bool:
        """False if nobody wants to know any more."""
        watched = [entry for entry in self._services.values() if entry.client_callbacks]
        due = [entry for entry in watched if _now() - entry.time >= _FIRST_COUNT_NANOSECONDS]
        # All are counted first, because a report about an object holds it.
        in_use = [entry.is_in_use() for entry in due]
        for entry, has_clients in zip(due, in_use, strict=True):
            entry.just_found = False
            entry.report_clients(has_clients)
        return bool(watched)


def _announce(watcher: IBinder, name: str, entry: Service) -> None:
    on_registration = interface_cast(IServiceCallback, watcher).on_registration
    notify(partial(on_registration, name, entry.hand_out()))


def _now() -> int:
    """On a clock that the next manager shares, and that nobody can set back."""
    return time.clock_gettime_ns(time.CLOCK_BOOTTIME)
