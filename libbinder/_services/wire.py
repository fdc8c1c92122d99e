"""IServiceManager with the codes and the lookups of each release."""

from __future__ import annotations

from functools import cache, partial
from types import FunctionType, new_class
from typing import Any, NamedTuple, Protocol

from libbinder._base.releases import Dialect, Release, dialect
from libbinder._parcel import IBinder
from libbinder._services.interfaces import MANAGER_DESCRIPTOR, MANAGER_METHODS, IServiceManager
from libbinder._typed.calls.proxies import proxy_class
from libbinder._typed.model.aliases import Int32
from libbinder._typed.model.declare import parcelable
from libbinder._typed.model.interfaces import interface, interfaces_of, transaction_code
from libbinder._typed.model.unions import TaggedUnion

# Our manager serves the methods of IServiceManager that a release lacks from this code on.
_FIRST_SPARE_CODE = 0x10101
_NEWER_METHODS = {
    "get_service2": "getService2",
    "check_service2": "checkService2",
    "check_service_access": "checkServiceAccess",
}


@parcelable("android.os.ServiceWithMetadata", names={"is_lazy_service": "isLazyService"})
class ServiceWithMetadata(NamedTuple):
    service: IBinder | None
    is_lazy_service: bool


class BareService(TaggedUnion, name="android.os.Service"):
    binder: IBinder | None
    accessor: IBinder | None = None


class Service(TaggedUnion, name="android.os.Service", names={"found": "serviceWithMetadata"}):
    found: ServiceWithMetadata
    accessor: IBinder | None = None


@parcelable(
    f"{MANAGER_DESCRIPTOR}.CallerContext", names={"sid_name": "sidName", "debug_pid": "debugPid"}
)
class CallerContext(NamedTuple):
    sid_name: str
    debug_pid: Int32
    uid: Int32


class _Newer(Protocol):
    def get_service2(self, name: str) -> Service: ...
    def check_service2(self, name: str) -> Service: ...
    def check_service_access(self, caller: CallerContext, name: str, permission: str) -> bool: ...


def lookup_reply(binder: IBinder | None, is_lazy: bool) -> Service | BareService:
    if dialect().release.lookups_have_metadata:
        return Service(found=ServiceWithMetadata(binder, is_lazy))
    return BareService(binder=binder)


@cache
def manager_interface(release: Release) -> type[IServiceManager]:
    """A subclass that declares each method again, with the release's code."""
    if release is Dialect().release:
        return IServiceManager
    order = release.manager_methods.split()
    names = MANAGER_METHODS | {key: name for key, name in _NEWER_METHODS.items() if name in order}
    methods: dict[str, Any] = {"__module__": __name__}
    for spare, (attribute, name) in enumerate(names.items(), _FIRST_SPARE_CODE):
        declared = getattr(IServiceManager if attribute in MANAGER_METHODS else _Newer, attribute)
        method = FunctionType(declared.__code__, declared.__globals__, attribute)
        method.__annotations__ = dict(declared.__annotations__)
        if method.__annotations__["return"] == "Service" and not release.lookups_have_metadata:
            method.__annotations__["return"] = "BareService"
        if attribute.endswith("2"):  # For a user's IServiceManager, which has only the plain one.
            vars(method)["_binder_fallback"] = partial(_by_plain_lookup, attribute[:-1])
        code = order.index(name) + 1 if name in order else spare
        methods[attribute] = transaction_code(code)(method)
    bases = IServiceManager, Protocol
    cls = new_class("IServiceManager", bases, exec_body=lambda body: body.update(methods))
    interface(MANAGER_DESCRIPTOR, names=names)(cls)
    if "checkService" not in order:
        setattr(proxy_class(interfaces_of(cls)[0]), "check_service", _check_by_union)  # noqa: B010
    return cls


def _by_plain_lookup(attribute: str, manager: IServiceManager, name: str) -> object:
    return lookup_reply(getattr(manager, attribute)(name), is_lazy=False)


def _check_by_union(manager: _Newer, name: str) -> IBinder | None:
    """An accessor leads to Binder over sockets, which we do not speak."""
    reply = manager.check_service2(name)
    found = reply.get_value() if reply.get_tag() == 0 else None
    return found.service if isinstance(found, ServiceWithMetadata) else found
