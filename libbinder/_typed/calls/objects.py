"""Between binders and the objects that users hold.

- An implementation has at most one stub, and a binder at most one proxy for each interface.
- Neither table keeps anything alive. A stub holds its implementation and a proxy its binder, so the
  ids that the tables go by stay valid for as long as their entries do.
"""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Callable, Hashable
from functools import cache
from types import BuiltinMethodType, MethodType
from typing import TYPE_CHECKING, Any, TypeVar, overload

from libbinder._objects import interface as classic
from libbinder._objects.binder import BBinder
from libbinder._parcel import IBinder, IInterface, Parcel, Status
from libbinder._typed import model
from libbinder._typed.calls.exceptions import from_status
from libbinder._typed.calls.proxies import Proxy, proxy_class
from libbinder._typed.codec import binders
from libbinder._typed.model import declare, registry
from libbinder._typed.model.interfaces import HASH_TRANSACTION, VERSION_TRANSACTION, interfaces_of

if TYPE_CHECKING:
    from libbinder._typed.calls.stubs import Stub

T = TypeVar("T")

_stubs: weakref.WeakValueDictionary[Hashable, Stub] = weakref.WeakValueDictionary()
_proxies: weakref.WeakValueDictionary[tuple[int, type], Proxy] = weakref.WeakValueDictionary()
# Reentrant, for a finalizer or a signal handler that makes a call.
_lock = threading.RLock()
os.register_at_fork(after_in_child=_lock._at_fork_reinit)  # type: ignore[attr-defined]


def as_binder(value: object, interface: Callable[..., object] | None = None) -> IBinder:
    """The binder of a proxy or an implementation.

    Name the `interface` for an object that has its methods but does not inherit from it.
    """
    return binder_of(value, None if interface is None else _interface(interface))


def binder_of(value: object, interface: model.Interface | None) -> IBinder:
    if interface is not None and interface.role is not None and not isinstance(value, IBinder):
        return (_callback if interface.role == "Callable" else _stream)(value, interface)
    if isinstance(value, Proxy):
        own = value._interface_
        if interface is None or interface.name == own.name or interface.name in own.bases:
            return value._binder_
        raise TypeError(f"expected {interface.name}, got a proxy of {own.name}")
    if isinstance(value, IBinder):
        return value
    if isinstance(value, IInterface):
        descriptors = (vars(base).get("descriptor") for base in type(value).__mro__)
        if interface is None or interface.name in descriptors:
            return value.as_binder()
        raise TypeError(f"expected {interface.name}, got {value.descriptor}")
    stub = _stubs.get(id(value))
    if stub is None or (interface is not None and interface not in stub.interfaces):
        stub = _stub_with(value, interface)
    return stub


def _callback(function: Any, interface: model.Interface) -> IBinder:
    if isinstance(function, Proxy) and function._interface_.name == interface.name:
        return function._binder_
    if not callable(function):
        raise TypeError(f"expected a function, got {_described(function)}")
    # `obj.method` is a new object each time, yet must be the same callback.
    identity: Hashable = id(function)
    if isinstance(function, MethodType):
        identity = id(function.__self__), id(function.__func__)
    elif isinstance(function, BuiltinMethodType):
        identity = id(function.__self__), function.__name__
    key = identity, interface
    return _stubs.get(key) or _locked(_keep_stub, key, _stub_class()(function, [interface]))


def _stream(items: object, interface: model.Interface) -> IBinder:
    from libbinder._typed.calls.stream_source import binder_for

    return binder_for(items, interface)


def _value_of(cls: type, binder: IBinder) -> object:
    """What a binder arrives as."""
    interface = registry.declared.get(cls)
    if isinstance(interface, model.Interface) and interface.role == "Iterator":
        from libbinder._typed.calls.stream_reader import Stream

        return Stream(binder, interface)
    return interface_cast(cls, binder)


def _stub_with(value: object, interface: model.Interface | None) -> Stub:
    interfaces = interfaces_of(type(value))
    if interface is not None and interface not in interfaces:
        _require_methods(value, interface)
        interfaces += interfaces_of(interface.cls or object)
    if not interfaces:
        problem = f"expected a binder, got {_described(value)}"
        if isinstance(value, type):
            problem += "; pass an instance of it"
        elif value is not None:
            problem += ", which inherits from no @interface"
        raise TypeError(problem)
    interfaces = [_interface(each.in_force()) if each.in_force else each for each in interfaces]
    return _locked(_keep_stub, id(value), _stub_class()(value, interfaces))


@cache
def _stub_class() -> type[Stub]:
    """A process that only calls never loads it."""
    from libbinder._typed.calls.stubs import Stub

    return Stub


def _keep_stub(key: Hashable, fresh: Stub) -> Stub:
    stub = _stubs.setdefault(key, fresh)
    stub.interfaces = list(dict.fromkeys(stub.interfaces + fresh.interfaces))
    return stub


def _locked(action: Callable[..., T], *arguments: object) -> T:
    """Under `with`, Python 3.14 keeps the lock if a signal handler raises just as it is taken."""
    try:
        _lock.acquire()
        return action(*arguments)
    finally:
        try:  # noqa: SIM105
            _lock.release()
        except RuntimeError:
            pass  # The handler raised while we waited for it.


def _require_methods(value: object, interface: model.Interface) -> None:
    problem = f"expected {getattr(interface.cls, '__name__', '')}, got {_described(value)}"
    if value is None or isinstance(value, type) or interface.classic:
        raise TypeError(problem)
    for method in interface.members:
        if not method.is_special and not callable(getattr(value, method.attribute, None)):
            raise TypeError(f"{problem}, which has no method {method.attribute}")


def _described(value: object) -> str:
    if isinstance(value, type):
        return f"the class {value.__name__}"
    return "None" if value is None else type(value).__name__


def _interface(cls: Any) -> model.Interface:
    found = registry.declared.get(cls) if isinstance(cls, type) else None
    if found is None and isinstance(cls, type) and issubclass(cls, IInterface):
        found = declare.find_declaration(cls)
    if not isinstance(found, model.Interface):
        raise TypeError(f"{cls!r} is not an interface; see @libbinder.interface")
    return found


# Callable rather than type[T], which mypy refuses for a Protocol or an abstract class.
@overload
def interface_cast(interface: Callable[..., T], binder: IBinder) -> T: ...
@overload
def interface_cast(interface: Callable[..., T], binder: IBinder | None) -> T | None: ...
def interface_cast(interface: Any, binder: IBinder | None) -> Any:
    """`binder` as an `interface`: the object itself if it is local, and otherwise a proxy.

    No call is made, so a binder of another interface fails only when it is used.
    """
    if isinstance(interface, type) and issubclass(interface, IInterface):
        return classic.interface_cast(interface, binder)
    proxy = _proxies.get((id(binder), interface))
    if proxy is not None:
        return proxy
    declaration = _interface(interface)
    if binder is None:
        return None
    if not isinstance(binder, IBinder):
        raise TypeError(f"expected an IBinder, got {_described(binder)}; see as_binder")
    is_local = isinstance(binder, BBinder)
    if is_local and isinstance(binder, _stub_class()) and declaration in binder.interfaces:
        return binder.target
    if declaration.in_force and (in_force := declaration.in_force()) is not interface:
        return interface_cast(in_force, binder)
    proxy = object.__new__(proxy_class(declaration))
    object.__setattr__(proxy, "_binder_", binder)  # Its interface may have a `__setattr__`.
    return _locked(_proxies.setdefault, (id(binder), interface), proxy)


binders.convert_with(binder_of, _value_of)


def get_interface_version(value: object) -> int:
    """The `version` that the object's own side gave its interface."""
    return _ask(value, VERSION_TRANSACTION).read_int32()


def get_interface_hash(value: object) -> str:
    """The `hash` that the object's own side gave its interface."""
    return _ask(value, HASH_TRANSACTION).read_string16()


def _ask(value: object, code: int) -> Parcel:
    binder = as_binder(value)
    request = Parcel()
    request.write_interface_token(
        value._interface_.name if isinstance(value, Proxy) else binder.get_interface_descriptor()
    )
    reply = binder.transact(code, request)
    if (status := Status.read_from(reply)).exception:
        raise from_status(status)
    return reply
