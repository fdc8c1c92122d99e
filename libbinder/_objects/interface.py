"""The classic way to write an interface: an abstract class, its Bp proxy and its Bn stub."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

from libbinder._base.codes import DESCRIBE_TRANSACTION
from libbinder._base.errors import ParcelError, StatusCode
from libbinder._objects.binder import BBinder
from libbinder._objects.fields import declared_methods
from libbinder._parcel import IBinder, IInterface, Parcel

InterfaceT = TypeVar("InterfaceT", bound="IInterface")


class BpInterface(IInterface):
    """The base of a proxy. `class BpFoo(BpInterface, IFoo)` is what `interface_cast` will use."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for base in cls.__bases__:
            if issubclass(base, IInterface) and not issubclass(base, BpInterface):
                setattr(base, "_proxy_class", cls)  # noqa: B010

    def __init__(self, remote: IBinder) -> None:
        self._remote = remote

    def remote(self) -> IBinder:
        return self._remote

    def as_binder(self) -> IBinder:
        return self._remote

    def new_request(self) -> Parcel:
        """A parcel that starts with this interface's token."""
        data = Parcel()
        data.write_interface_token(self.descriptor)
        return data

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BpInterface):
            return NotImplemented
        return self._remote is other._remote and self.descriptor == other.descriptor

    def __hash__(self) -> int:
        return id(self._remote)


class BnInterface(BBinder, IInterface):
    """The base of a stub: `class BnFoo(BnInterface, IFoo)` unpacks calls in `on_transact`."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # BBinder's empty descriptor comes first in the method order, and would hide IFoo's.
        named = (vars(base).get("descriptor") for base in cls.__mro__)
        cls.descriptor = next(filter(None, named), "")

    def query_local_interface(self, descriptor: str) -> IInterface | None:
        return self if descriptor == self.descriptor else None

    def check_interface(self, data: Parcel) -> None:
        """Read the token; fail the call with PERMISSION_DENIED if it is for another interface."""
        try:
            data.enforce_interface(self.descriptor)
        except ParcelError as error:
            raise ParcelError(StatusCode.PERMISSION_DENIED, str(error)) from None

    def _dispatch(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if code == DESCRIBE_TRANSACTION and (own := _described(type(self), self)) is not None:
            import json

            # A tracer has no handle to the objects that we hand out or call, and cannot ask them.
            others = described_interfaces()
            others.pop(self.descriptor, None)
            answer = {**own, "others": list(others.values())}
            reply.write_string16(json.dumps(answer))
        else:
            super()._dispatch(code, data, reply, flags)


def described_interfaces() -> dict[str, dict[str, object]]:
    """Every classic interface of this process that has `codes` or `wire_fields`, by descriptor."""
    found: dict[str, dict[str, object]] = {}
    classes = IInterface.__subclasses__()
    for cls in classes:
        classes += cls.__subclasses__()
        if cls.descriptor and cls.descriptor not in found and (own := _described(cls, cls)):
            found[cls.descriptor] = own
    return found


def _described(cls: type, named: IInterface | type[IInterface]) -> dict[str, object] | None:
    methods = {each.value: {"name": each.name, "code": each.value} for each in named.codes or ()}
    for code, declared in declared_methods(cls).items():
        methods[code] = declared | methods.get(code, {})
    if named.codes is None and not methods:
        return None
    return {"descriptor": named.descriptor, "methods": list(methods.values())}


# Callable rather than type[...], which mypy refuses for an abstract class.
@overload
def interface_cast(interface: Callable[..., InterfaceT], binder: IBinder) -> InterfaceT: ...
@overload
def interface_cast(
    interface: Callable[..., InterfaceT], binder: IBinder | None
) -> InterfaceT | None: ...
def interface_cast(
    interface: Callable[..., InterfaceT], binder: IBinder | None
) -> InterfaceT | None:
    """`binder` as an `interface`: the object itself if it is local, and otherwise a proxy.

    No call is made, so a binder of another interface fails only when it is used.
    """
    if not (isinstance(interface, type) and issubclass(interface, IInterface)):
        raise TypeError(f"the first argument must be an interface class, not {interface!r}")
    if binder is None:
        return None
    local = binder.query_local_interface(interface.descriptor)
    if local is not None:
        return cast(InterfaceT, local)
    proxy_class = vars(interface).get("_proxy_class")
    if proxy_class is None:
        name = interface.__name__
        raise TypeError(f"{name} has no proxy: define or import a class (BpInterface, {name})")
    return cast(InterfaceT, proxy_class(binder))
