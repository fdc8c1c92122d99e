"""The class that stands for a remote object of an interface."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import cache
from time import monotonic
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

from libbinder._base.context import deadline
from libbinder._base.errors import BinderError, StatusCode
from libbinder._parcel import IBinder
from libbinder._typed import model
from libbinder._typed.calls.exceptions import to_row
from libbinder._typed.codec.source import Source
from libbinder._typed.model import declare
from libbinder._typed.model.once import once
from libbinder._typed.model.specials import EXITS

if TYPE_CHECKING:
    from libbinder._typed.calls.marshaller import Marshaller

# The least time that `__exit__` has. A block that ran out of time must still be left.
_LEAVING_SECONDS = 1.0


class Proxy:
    # Named so that no method of an interface is in the way.
    _binder_: IBinder
    _interface_: ClassVar[model.Interface]

    def __repr__(self) -> str:
        return f"<proxy of {self._interface_.name} for {self._binder_!r}>"

    # There is one proxy for each object and interface.

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> str:
        raise TypeError("a proxy cannot be pickled; pass it in a call, or look it up again")


@cache
def proxy_class(interface: model.Interface) -> type[Proxy]:
    declare.require_defined(interface)
    cls: Any = interface.cls
    namespace: dict[str, object] = {"_interface_": interface, "__module__": cls.__module__}
    for method in interface.members:
        remote, attribute = RemoteMethod(interface, method), method.attribute
        if method.accessor:
            declared: Any = namespace.get(attribute) or getattr(cls, attribute)
            parts = {"fget": declared.fget, "fset": declared.fset, "fdel": declared.fdel}
            parts[method.accessor] = remote.function()
            namespace[attribute] = property(**parts, doc=declared.__doc__)
        elif attribute in EXITS and method.is_special:
            namespace[attribute] = _exit_method(remote.function(), method.is_async)
        else:
            namespace[attribute] = remote
    for attribute, reason in interface.uncarried.items():
        refuse = _refusal(f"{cls.__name__}.{attribute}", reason)
        namespace[attribute] = refuse if callable(getattr(cls, attribute)) else property(refuse)
    made = type(cls)(f"{cls.__name__}Proxy", (Proxy, cls), namespace)
    made.__abstractmethods__ = frozenset()
    return made  # type: ignore[no-any-return]


def _exit_method(remote: Callable[..., Any], is_async: bool) -> Callable[..., object]:
    def leave(self: Proxy, kind: object, error: BaseException | None, traceback: object) -> object:
        with _leaving():
            return remote(self, None if error is None else to_row(error))

    async def leave_async(
        self: Proxy, kind: object, error: BaseException | None, traceback: object
    ) -> object:
        with _leaving():
            return await remote(self, None if error is None else to_row(error))

    return leave_async if is_async else leave


@contextmanager
def _leaving() -> Iterator[None]:
    end = deadline.get()
    token = deadline.set(None if end is None else max(end, monotonic() + _LEAVING_SECONDS))
    try:
        yield
    except BinderError as error:
        if error.status != StatusCode.UNKNOWN_TRANSACTION:  # A service need not have one.
            raise
    finally:
        deadline.reset(token)


def _refusal(name: str, reason: str) -> Callable[..., NoReturn]:
    cls = AttributeError if name.endswith(".__getattr__") else TypeError  # For `hasattr`.

    def refuse(*_: object, **__: object) -> NoReturn:
        raise cls(f"{name} cannot be called on a proxy: {reason}")

    return refuse


class RemoteMethod:
    """On first access, puts a function with the method's own signature in its place."""

    def __init__(self, interface: model.Interface, method: model.Method) -> None:
        self._interface = interface
        self.method = method

    def __get__(self, proxy: Proxy | None, owner: type) -> object:
        function = self.function()
        function._remote_method_ = self
        setattr(owner, self.method.attribute, function)
        return function.__get__(proxy, owner)

    @once
    def marshaller(self) -> Marshaller:
        from libbinder._typed.calls.marshaller import marshaller_for

        return marshaller_for(self._interface, self.method)

    @once
    def awaited(self) -> Callable[..., Awaitable[Any]]:
        """The method as an `async def`."""
        from libbinder._core.awaiting import transact_async

        source = Source(self.method.label, _transact_=transact_async)
        return self._compile(source, "await _transact_(_self_._binder_, ", "async def")  # type: ignore[no-any-return]

    def function(self) -> Any:
        if self.method.is_async:
            return self.awaited
        return self._compile(Source(self.method.label), "_self_._binder_._transact(", "def")

    def _compile(self, source: Source, transact: str, keyword: str) -> Any:
        marshaller, method, arguments = self.marshaller, self.method, self._arguments()
        if marshaller.outs:
            request = f"{source.constant(marshaller.start)}([{arguments}])"
            result = f"{source.constant(marshaller.finish)}(_reply_, [{arguments}])"
        else:
            request = f"{source.constant(marshaller.write_request)}({arguments})"
            result = "" if method.oneway else f"{source.constant(marshaller.read_reply)}(_reply_)"
        source.add(
            f"_request_ = {request}",
            "try:",
            f"    _reply_ = {transact}{method.code}, _request_, {marshaller.flags})",
            f"except {source.constant(BinderError)} as _error_:",
            f"    {source.constant(marshaller.annotate)}(_error_)",
            "    raise",
            f"return {result}",
        )
        return self._with_signature(source, keyword)

    def _arguments(self) -> str:
        return ", ".join(parameter.attribute for parameter in self.method.parameters)

    def _with_signature(self, source: Source, keyword: str) -> Any:
        method = self.method
        positional = [each for each in method.parameters if not each.keyword_only]
        named = [each for each in method.parameters if each.keyword_only]
        signature = ["_self_", *(each.attribute for each in positional)]
        if named:
            signature += ["*", *(each.attribute for each in named)]
        function = source.function(", ".join(signature), keyword)
        function.__defaults__ = tuple(
            each.default for each in positional if each.default is not model.NO_DEFAULT
        )
        function.__kwdefaults__ = {
            each.attribute: each.default for each in named if each.default is not model.NO_DEFAULT
        }
        function.__code__ = function.__code__.replace(co_name=method.attribute)
        function.__name__, function.__qualname__ = method.attribute, method.label.removesuffix("()")
        function.__doc__ = method.function.__doc__
        function.__annotations__ = method.annotations
        return function
