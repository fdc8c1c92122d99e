"""Proxies and stubs for the interfaces whose every call follows one of a few patterns.

A method's annotations give its fields, and `sent_as` gives its code and the shape of its reply.
"""

import inspect
from collections.abc import Callable
from enum import Enum, IntEnum, auto
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar, get_args, get_origin

from libbinder import (
    FLAG_ONEWAY,
    BnInterface,
    BpInterface,
    IBinder,
    Parcel,
    StatusCode,
    interface_cast,
    wire_fields,
)
from mediaserver._errors import MediaError
from mediaserver.interfaces._constants import StreamType
from mediaserver.interfaces._wire import (
    check_status,
    read_object,
    read_reason,
    reply_object,
    write_failure,
)

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

Int64 = Annotated[int, "int64"]
Fd = Annotated[int, "fd"]
CString = Annotated[str, "cstring"]
String8 = Annotated[str, "string8"]
# Ours, after the last of Android's fields. It is left out if it is empty.
Reason = Annotated[str, "string16"]
Stream = Annotated[int, StreamType]


class Reply(Enum):
    ONEWAY = auto()
    #: The result alone, if there is one. With no room for a status, a failure is the transaction's.
    BARE = auto()
    #: The status, and if that is OK, the result.
    STATUS = auto()
    #: The result, or 0, and then the status.
    STATUS_LAST = auto()
    #: The object, or null and a status.
    OBJECT = auto()


class _Field(NamedTuple):
    kind: str | type[IntEnum]
    write: Callable[[Parcel, Any], None]
    read: Callable[[Parcel], Any]


class _Call(NamedTuple):
    code: IntEnum
    name: str
    signature: inspect.Signature
    request: list[_Field]
    reply: Reply
    result: _Field | None


def sent_as(
    code: IntEnum, reply: Reply = Reply.STATUS, result: str = "value"
) -> Callable[[FunctionT], FunctionT]:
    """`result` is the name that tools give it."""

    def declare(function: FunctionT) -> FunctionT:
        signature = inspect.signature(function)
        _, *parameters = signature.parameters.values()
        request = {each.name: _field(each.annotation) for each in parameters}
        returned = signature.return_annotation and _field(signature.return_annotation)
        fields = {result: returned.kind} if returned else {}
        if reply not in (Reply.ONEWAY, Reply.BARE):
            status = {"status": "status"}
            fields = status | fields if reply is Reply.STATUS else fields | status
        call = _Call(code, function.__name__, signature, [*request.values()], reply, returned)
        vars(function)["_call"] = call
        kinds = {name: each.kind for name, each in request.items()}
        return wire_fields(code, kinds, fields, oneway=reply is Reply.ONEWAY)(function)

    return declare


def _field(annotation: Any) -> _Field:
    kind: Any = {int: "int32", bool: "bool", float: "float"}.get(annotation)
    if get_origin(annotation) is Annotated:
        kind = get_args(annotation)[1]
    if kind is None:
        return _object_field(*get_args(annotation) or [annotation])
    if kind == "string16":
        return _Field(kind, _write_reason, read_reason)
    name = {"fd": "file_descriptor"}.get(kind, kind) if isinstance(kind, str) else "int32"
    return _Field(kind, getattr(Parcel, f"write_{name}"), getattr(Parcel, f"read_{name}"))


def _object_field(interface: type, none: object = None) -> _Field:
    def read(parcel: Parcel) -> object:
        binder = parcel.read_nullable_strong_binder() if none else parcel.read_strong_binder()
        return binder if interface is IBinder else interface_cast(interface, binder)

    return _Field("binder", Parcel.write_strong_binder, read)


def _write_reason(parcel: Parcel, reason: str) -> None:
    if reason:
        parcel.write_string16(reason)


def _calls_of(cls: type) -> dict[int, _Call]:
    functions = (each for base in cls.__mro__ for each in vars(base).values())
    calls = (vars(each).get("_call") for each in functions if inspect.isfunction(each))
    return {call.code: call for call in calls if call}


class Proxy(BpInterface):
    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for call in _calls_of(cls).values():
            if getattr(getattr(cls, call.name), "__isabstractmethod__", False):
                setattr(cls, call.name, _proxy_method(call))


def _proxy_method(call: _Call) -> Callable[..., Any]:
    def method(self: BpInterface, *args: Any, **kwargs: Any) -> Any:
        (bound := call.signature.bind(self, *args, **kwargs)).apply_defaults()
        data = self.new_request()
        for field, value in zip(call.request, bound.args[1:], strict=True):
            field.write(data, value)
        reply = self.remote().transact(call.code, data, FLAG_ONEWAY * (call.reply is Reply.ONEWAY))
        if reply is None:
            return None
        if call.reply is Reply.OBJECT:
            return interface_cast(call.signature.return_annotation, read_object(reply))
        if call.reply is Reply.STATUS:
            check_status(reply)
        result = call.result and call.result.read(reply)
        if call.reply is Reply.STATUS_LAST:
            check_status(reply)
        return result

    method.__name__ = call.name
    vars(method)["__signature__"] = call.signature
    return method


class Stub(BnInterface):
    #: How it refuses the calls of Android's that have no meaning without a screen or a radio.
    _refusal: ClassVar[Reply] = Reply.STATUS
    _calls: ClassVar[dict[int, _Call]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls._calls = _calls_of(cls)

    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if not 1 <= code <= max(self.codes or [0]):
            return super().on_transact(code, data, reply, flags)
        self.check_interface(data)
        if (call := self._calls.get(code)) is None:
            name = next((each.name for each in self.codes or () if each == code), f"call {code}")
            refusal = MediaError(StatusCode.INVALID_OPERATION, f"{name} is not supported")
            if self._refusal is Reply.BARE:
                raise refusal
            return write_failure(reply, refusal)
        method, arguments = getattr(self, call.name), [each.read(data) for each in call.request]
        if call.reply is Reply.OBJECT:
            return reply_object(reply, lambda: method(*arguments))
        try:
            result = method(*arguments)
        except MediaError as error:
            if call.reply in (Reply.ONEWAY, Reply.BARE):
                raise
            if call.reply is Reply.STATUS_LAST:
                reply.write_int32(0)
            return write_failure(reply, error)
        if call.reply is Reply.STATUS:
            reply.write_int32(StatusCode.OK)
        if call.result:
            call.result.write(reply, result)
        if call.reply is Reply.STATUS_LAST:
            reply.write_int32(StatusCode.OK)
