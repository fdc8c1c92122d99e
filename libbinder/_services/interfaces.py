"""android.os.IServiceManager and its relatives, with Android 14's codes. wire.py has the others."""

from __future__ import annotations

import re
from typing import NamedTuple, Protocol

from libbinder._parcel import IBinder
from libbinder._typed.model.aliases import Int32
from libbinder._typed.model.declare import parcelable
from libbinder._typed.model.interfaces import interface

DUMP_FLAG_PRIORITY_DEFAULT = 8
DUMP_FLAG_PRIORITY_ALL = 15
LONGEST_NAME = 127

# Names the socket on which servicemanager tells `binderctl up` of each name that it could not find.
LOOKUPS_VARIABLE = "_BINDER_LOOKUPS_FD"


def check_service_name(name: str) -> None:
    if not re.fullmatch(rf"[A-Za-z0-9_./-]{{1,{LONGEST_NAME}}}", name):
        shown = name if len(name) <= 130 else name[:127] + "..."
        raise ValueError(
            f"{shown!r} is not a service name: use 1 to 127 of the characters A-Z a-z 0-9 _ - . /"
        )


@parcelable("android.os.ServiceDebugInfo", names={"debug_pid": "debugPid"})
class ServiceDebugInfo(NamedTuple):
    name: str
    debug_pid: Int32


@parcelable("android.os.ConnectionInfo", names={"ip_address": "ipAddress"})
class ConnectionInfo(NamedTuple):
    ip_address: str
    port: Int32


@interface("android.os.IServiceCallback", oneway=True, names={"on_registration": "onRegistration"})
class IServiceCallback(Protocol):
    def on_registration(self, name: str, binder: IBinder) -> None: ...


@interface("android.os.IClientCallback", oneway=True, names={"on_clients": "onClients"})
class IClientCallback(Protocol):
    def on_clients(self, registered: IBinder, has_clients: bool) -> None: ...


MANAGER_DESCRIPTOR = "android.os.IServiceManager"
MANAGER_METHODS = {
    "get_service": "getService",
    "check_service": "checkService",
    "add_service": "addService",
    "list_services": "listServices",
    "register_for_notifications": "registerForNotifications",
    "unregister_for_notifications": "unregisterForNotifications",
    "is_declared": "isDeclared",
    "get_declared_instances": "getDeclaredInstances",
    "updatable_via_apex": "updatableViaApex",
    "get_updatable_names": "getUpdatableNames",
    "get_connection_info": "getConnectionInfo",
    "register_client_callback": "registerClientCallback",
    "try_unregister_service": "tryUnregisterService",
    "get_service_debug_info": "getServiceDebugInfo",
}


@interface(MANAGER_DESCRIPTOR, names=MANAGER_METHODS)
class IServiceManager(Protocol):
    def get_service(self, name: str) -> IBinder | None: ...
    def check_service(self, name: str) -> IBinder | None: ...
    def add_service(
        self, name: str, service: IBinder, allow_isolated: bool, dump_priority: Int32
    ) -> None: ...
    def list_services(self, dump_priority: Int32) -> list[str]: ...
    def register_for_notifications(self, name: str, callback: IServiceCallback) -> None: ...
    def unregister_for_notifications(self, name: str, callback: IServiceCallback) -> None: ...
    def is_declared(self, name: str) -> bool: ...
    def get_declared_instances(self, interface: str) -> list[str]: ...
    def updatable_via_apex(self, name: str) -> str | None: ...
    def get_updatable_names(self, apex_name: str) -> list[str]: ...
    def get_connection_info(self, name: str) -> ConnectionInfo | None: ...
    def register_client_callback(
        self, name: str, service: IBinder, callback: IClientCallback
    ) -> None: ...
    def try_unregister_service(self, name: str, service: IBinder) -> None: ...
    def get_service_debug_info(self) -> list[ServiceDebugInfo]: ...
