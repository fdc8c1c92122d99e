"""The binder of a local implementation: it unpacks calls, runs them and packs their outcome."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from time import monotonic
from types import CoroutineType
from typing import Any, TextIO

from libbinder._base.codes import DESCRIBE_TRANSACTION, FLAG_ONEWAY
from libbinder._base.context import call_cancelled, deadline
from libbinder._base.errors import BinderError, CallTimeoutError, ParcelError, StatusCode
from libbinder._base.log import log_exception, log_warning
from libbinder._base.releases import STABILITY_VINTF, dialect
from libbinder._core.process import ensure_thread_pool
from libbinder._core.serving import being_served
from libbinder._objects.binder import BBinder
from libbinder._parcel import ExceptionCode, IBinder, Parcel, Status
from libbinder._typed import model
from libbinder._typed.calls import exceptions
from libbinder._typed.calls.marshaller import marshaller_for
from libbinder._typed.calls.outs import served_outs
from libbinder._typed.calls.tokens import usual_token
from libbinder._typed.codec.refusals import InvalidValue
from libbinder._typed.model import declare, specials
from libbinder._typed.model.hints import COROUTINE
from libbinder._typed.model.interfaces import HASH_TRANSACTION, VERSION_TRANSACTION, interfaces_of
from libbinder._typed.model.once import once

_ACCESSORS: dict[str, Callable[..., object]] = {"fget": getattr, "fset": setattr, "fdel": delattr}

# By the id of the implementation, which outlives any one of its stubs.
_extensions: dict[int, IBinder | None] = {}


class Stub(BBinder):
    """An object may have several interfaces, whose codes overlap. A call's token picks one."""

    def __init__(self, target: object, interfaces: Sequence[model.Interface]) -> None:
        self.target = target
        self.interfaces = list(interfaces)
        self.descriptor = interfaces[0].name
        self._token = usual_token(self.descriptor)
        self._handlers = _handlers(interfaces[0])
        if interfaces[0].vintf:
            self._stability = STABILITY_VINTF

    def __repr__(self) -> str:
        return f"<binder of {self.target!r}>"

    def _dispatch(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        """The usual call, with the usual token, goes straight to its handler."""
        if code in self._handlers and data._head.startswith(self._token):
            self._handlers[code].serve(self.target, data, len(self._token), reply, flags)
        else:
            super()._dispatch(code, data, reply, flags)

    def _is_async(self, code: int) -> bool:
        handler = self._handlers.get(code)
        if handler is None or len(self.interfaces) > 1:  # Or only the token would say which it is.
            return False
        try:
            body = getattr(handler.find(self.target, handler.method.attribute), "__code__", None)
        except (AttributeError, NotImplementedError):
            return False
        return body is not None and bool(body.co_flags & COROUTINE)

    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if code == DESCRIBE_TRANSACTION:
            from libbinder._typed.codec.description import describe

            reply.write_string16(describe(self.interfaces[0]))
        elif code > VERSION_TRANSACTION:
            super().on_transact(code, data, reply, flags)
        else:
            self._serve_by_token(code, data, reply, flags)

    def _serve_by_token(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        interface = self._addressed_interface(data)
        if handler := _handlers(interface).get(code):
            handler.serve(self.target, data, data.data_position(), reply, flags)
        elif code == VERSION_TRANSACTION and interface.version is not None:
            Status().write_to(reply)
            reply.write_int32(interface.version)
        elif code == HASH_TRANSACTION and interface.hash is not None:
            Status().write_to(reply)
            reply.write_string16(interface.hash)
        else:
            super().on_transact(code, data, reply, flags)

    def _addressed_interface(self, data: Parcel) -> model.Interface:
        for interface in self.interfaces[1:]:
            if data._data.startswith(usual_token(interface.name)[12:], 12):
                break
        else:
            interface = self.interfaces[0]
        data.enforce_interface(interface.name)
        return interface

    def on_dump(self, out: TextIO, args: list[str]) -> None:
        if on_dump := getattr(self.target, "on_dump", None):
            on_dump(out, args)

    def get_extension(self) -> IBinder | None:
        return self._extension or _extensions.get(id(self.target))

    def set_extension(self, extension: IBinder | None) -> None:
        self._extension = extension
        with suppress(TypeError):  # The target has slots, and none for weak references.
            weakref.finalize(self.target, _extensions.pop, id(self.target), None).atexit = False
            _extensions[id(self.target)] = extension

    def _flatten(self) -> tuple[int, int, int]:
        ensure_thread_pool()
        return super()._flatten()


def stub_for(target: object, *interfaces: type) -> BBinder:
    """A binder of its own, which `as_binder(target)` does not give."""
    return Stub(target, [interfaces_of(each)[0] for each in interfaces])


@cache
def _handlers(interface: model.Interface) -> dict[int, Handler]:
    declare.require_defined(interface)
    return {method.code: Handler(interface, method) for method in interface.members}


class Handler:
    """Serves one method, for every object that has it."""

    def __init__(self, interface: model.Interface, method: model.Method) -> None:
        self.method = method
        self._marshaller = marshaller_for(interface, method)
        self._keywords = [each.attribute for each in method.parameters if each.keyword_only]
        self._placeholder = method.function if specials.has_no_body(method.function) else object()
        self._is_cancellable = hasattr(method.function, "_binder_cancellable")
        # `find(target, attribute)` gives what takes the arguments.
        self.find: Callable[[Any, str], Any] = getattr
        if interface.role == "Callable":
            self.find = lambda function, _: function
        elif fallback := getattr(method.function, "_binder_fallback", None):
            self.find = lambda target, name: getattr(target, name, partial(fallback, target))
        elif method.accessor:
            self.find = self._find_accessor
        elif method.is_special and method.attribute in specials.EXITS:
            self.find = _find_exit

    def serve(self, target: object, data: Parcel, position: int, reply: Parcel, flags: int) -> None:
        method = self.method
        try:
            arguments = self._marshaller.read_request(data, position)
        except InvalidValue as error:
            self._refuse(ExceptionCode.BAD_PARCELABLE, str(error), reply, flags)
            return
        except ParcelError as error:
            if error.status != StatusCode.UNEXPECTED_NULL:
                raise
            self._refuse(ExceptionCode.NULL_POINTER, str(error), reply, flags)
            return
        except Exception as error:
            self.fail(error, reply, flags)  # From a __post_init__ or a hand-written reader.
            return
        is_left = arguments and data._position != len(data._data)
        if is_left and dialect().release.refuses_unread_bytes:
            problem = f"{data.data_avail()} bytes of the request were not read"
            self._refuse(ExceptionCode.BAD_PARCELABLE, problem, reply, flags)
            return
        if self._marshaller.outs:
            outer = served_outs.set((method, arguments))
            try:
                return self._run(target, arguments, reply, flags)
            finally:
                served_outs.reset(outer)
        self._run(target, arguments, reply, flags)

    def _run(self, target: object, arguments: list[Any], reply: Parcel, flags: int) -> None:
        method = self.method
        try:
            function = self.find(target, method.attribute)
            body = getattr(function, "__func__", function)
            if body is self._placeholder:
                raise self._lacking(target)
            is_cancellable = self._is_cancellable or hasattr(body, "_binder_cancellable")
            if is_cancellable:
                _share_callers_fate(method, reply)
            if self._keywords:
                split = len(arguments) - len(self._keywords)
                named = dict(zip(self._keywords, arguments[split:], strict=True))
                result = function(*arguments[:split], **named)
            else:
                result = function(*arguments)
        except Exception as error:
            self.fail(error, reply, flags)
            return
        if type(result) is CoroutineType:
            self._run_on_loop(self, result, arguments, reply, flags, is_cancellable)
        elif not flags & FLAG_ONEWAY:
            self.succeed(result, arguments, reply, flags)

    @once
    def _run_on_loop(self) -> Callable[..., None]:
        from libbinder._typed.calls.async_methods import run_on_loop

        return run_on_loop

    def succeed(self, result: object, arguments: list[Any], reply: Parcel, flags: int) -> None:
        if flags & FLAG_ONEWAY or self.method.oneway:
            return
        try:
            self._marshaller.write_reply(reply, result, arguments)
        except Exception as error:
            self._log("has a result that cannot be sent:", error)
            exceptions.write_failure(error, reply, ExceptionCode.ILLEGAL_STATE)

    def fail(self, error: Exception, reply: Parcel, flags: int) -> None:
        """Answer with `error`, or raise if it is meant as the transaction's status."""
        is_status = exceptions.fails_transaction(error)
        is_miss = self.method.attribute in specials.SUBSCRIPTS and isinstance(error, LookupError)
        is_expected = is_status or is_miss or exceptions.is_expected(error)
        if flags & FLAG_ONEWAY or not (is_expected or _is_callers_timeout(error)):
            self._log("raised", error)
        if flags & FLAG_ONEWAY:
            return
        if is_status and isinstance(error, BinderError):
            # A new one: `error` would form a cycle with this frame, and keep the arguments alive.
            raise BinderError(error.status, str(error))
        exceptions.write_failure(error, reply)

    def _find_accessor(self, target: object, attribute: str) -> Callable[..., object]:
        accessor = self.method.accessor or ""
        if getattr(getattr(type(target), attribute, None), accessor, None) is self._placeholder:
            raise self._lacking(target)
        return partial(_ACCESSORS[accessor], target, attribute)

    def _lacking(self, target: object) -> NotImplementedError:
        return NotImplementedError(f"{type(target).__name__} lacks {self.method.label}")

    def _refuse(self, code: ExceptionCode, problem: str, reply: Parcel, flags: int) -> None:
        if flags & FLAG_ONEWAY:
            log_warning(f"a oneway call of {self.method.label} was dropped: {problem}")
        else:
            Status(code, f"{self.method.label}: {problem}").write_to(reply)

    def _log(self, what: str, error: Exception) -> None:
        if error is sys.exception():
            log_exception(f"{self.method.label} {what} {type(error).__name__}")
        else:
            log_warning(f"{self.method.label} {what} {error!r}")


def _find_exit(target: object, attribute: str) -> Callable[[Any], object]:
    leave = getattr(target, attribute, lambda *_: False)

    def with_error(row: Any) -> object:
        error = None if row is None else exceptions.from_row(row)
        return leave(None if error is None else type(error), error, None)

    return with_error


def _share_callers_fate(method: model.Method, reply: Parcel) -> None:
    """Before a cancellable handler starts. A call from this process has its deadline already."""
    if (call := being_served.get(reply)) is None:
        return
    if call_cancelled():
        raise RuntimeError(f"{method.label} did not start: its caller has given up")
    if (end := call.deadline()) is not None:
        deadline.set(min(end, deadline.get() or end))


def _is_callers_timeout(error: Exception) -> bool:
    """A handler that has run out of its caller's time is not at fault."""
    end = deadline.get()
    return isinstance(error, CallTimeoutError) and end is not None and end <= monotonic()
