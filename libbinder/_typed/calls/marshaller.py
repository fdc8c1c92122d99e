"""The four halves of a call: writing and reading its request, and its reply.

Each is generated once, when this process first needs it: a client never pays for the stub's two.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from libbinder._base.codes import FLAG_CLEAR_BUF, FLAG_ONEWAY
from libbinder._base.context import work_source
from libbinder._base.errors import BinderError, ParcelError, StatusCode
from libbinder._parcel import Parcel, Status
from libbinder._typed import model
from libbinder._typed.calls.exceptions import from_status
from libbinder._typed.calls.outs import hand_back
from libbinder._typed.calls.tokens import token_for, usual_token
from libbinder._typed.codec import inline, readers
from libbinder._typed.codec.blame import blame
from libbinder._typed.codec.refusals import mismatch
from libbinder._typed.codec.source import Source
from libbinder._typed.codec.writers import writer_for
from libbinder._typed.model import values
from libbinder._typed.model.once import once

# Android's limit on what the caller may have a service allocate for an out array.
_MAX_OUT_BYTES = 1_000_000


def marshaller_for(interface: model.Interface, method: model.Method) -> Marshaller:
    if method.marshaller is None:
        method.marshaller = Marshaller(interface, method)
    return method.marshaller  # type: ignore[no-any-return]


class Marshaller:
    """Arguments are always all of a method's, in order, out parameters included."""

    def __init__(self, interface: model.Interface, method: model.Method) -> None:
        self.interface = interface
        self.method = method
        self.flags = FLAG_ONEWAY * method.oneway | FLAG_CLEAR_BUF * interface.sensitive
        # The positions of the out and inout parameters.
        self.outs = [n for n, each in enumerate(method.parameters) if each.direction != "in"]

    @once
    def write_request(self) -> Callable[..., Parcel]:
        """`write_request(*arguments)`"""
        source = Source(
            f"request of {self.method.label}",
            Parcel=Parcel,
            work_source=work_source.get,
            token=usual_token(self.interface.name),
            token_for=partial(token_for, self.interface.name),
        )
        source.add(
            "uid, propagate = work_source()",
            "p = Parcel(token_for(uid) if propagate else token)",
        )
        names, row = [], []
        for position, parameter in enumerate(self.method.parameters):
            names.append(name := f"a{position}")
            if parameter.direction != "out":
                row.append((parameter.type, name, f"argument {parameter.attribute}"))
            elif is_sent(parameter):
                length = f"(-1 if {name} is None else len({name}))"
                row.append((model.INT32, length, f"argument {parameter.attribute}"))
        self._emit_writes(source, row)
        source.add("return p")
        return source.function(", ".join(names))  # type: ignore[no-any-return]

    @once
    def write_reply(self) -> Callable[[Parcel, object, Sequence[object]], None]:
        """`write_reply(parcel, result, arguments)`"""
        source = Source(f"reply of {self.method.label}")
        row = [] if self.method.result is model.VOID else [(self.method.result, "v", "result")]
        for position in self.outs:
            parameter = self.method.parameters[position]
            value = f"a[{position}]"
            if parameter.type == model.Nullable(model.File()):
                value = f"(None if {value} is None or {value}.closed else {value})"
            row.append((parameter.type, value, f"out parameter {parameter.attribute}"))
        self._emit_writes(source, row, with_status=True)
        return source.function("p, v, a")  # type: ignore[no-any-return]

    def _emit_writes(
        self, source: Source, row: list[tuple[model.Type, str, str]], with_status: bool = False
    ) -> None:
        """`row` has each value's type, its expression, and its name in messages."""

        def explain(error: Exception, *written: object) -> Exception:
            for (kind, _, path), value in zip(row, written, strict=True):
                if found := blame(self.method.label, path, kind, value):
                    return found
            return error

        source.add("d = p._data", "depth = 0", "try:")
        source.indent += 1
        writer = inline.RowWriter(source, writer_for)
        if with_status:
            writer.number("i", "0")
        for number, (kind, expression, _) in enumerate(row, 1):
            writer.value(kind, expression, ends_parcel=number == len(row))
        writer.flush()
        source.add("p._position = len(d)")
        source.indent -= 1
        expressions = "".join(f", {expression}" for _, expression, _ in row)
        source.add(
            "except Exception as error:",
            "    p.close()",
            f"    error = {source.constant(explain)}(error{expressions})",
            "    raise error from error.__cause__",
        )

    @once
    def read_request(self) -> Callable[[Parcel, int], list[Any]]:
        """`read_request(parcel, position after the token)` gives the arguments."""
        source = Source(f"arguments of {self.method.label}")
        parameters = self.method.parameters
        sent = [each for each in parameters if is_sent(each)]
        kinds = [model.INT32 if each.direction == "out" else each.type for each in sent]
        source.add(_bind_bytes(kinds))
        names = dict(zip(sent, _emit_reads(source, kinds), strict=True))
        # A tool that reads by a peer's description must not allocate by it.
        is_plain = self.interface.cls is None
        for each in parameters:
            if each.direction == "out" and not is_plain:
                make = partial(_out_array if each in names else values.blank, each.type)
                names[each] = f"{source.constant(make)}({names.get(each, '')})"
        source.add(f"return [{', '.join(names.get(each, 'None') for each in parameters)}]")
        return source.function("p, i")  # type: ignore[no-any-return]

    @once
    def read_reply(self) -> Callable[[Parcel], Any]:
        """`read_reply(parcel)` gives the result; with out parameters, a tuple of it and them."""
        source = Source(f"results of {self.method.label}", read_status=read_status)
        is_void = self.method.result is model.VOID
        kinds = [] if is_void else [self.method.result]
        kinds += (self.method.parameters[position].type for position in self.outs)
        source.add(
            _bind_bytes(kinds),
            "i = read_status(p) if len(d) < 4 or d[0] or d[1] or d[2] or d[3] else 4",
        )
        source.add(f"return {', '.join(['None'] * is_void + _emit_reads(source, kinds))}")
        return source.function("p")  # type: ignore[no-any-return]

    def start(self, arguments: Sequence[object]) -> Parcel:
        """The request for a proxy's call, once the out arguments are known to be fillable."""
        for position in self.outs:
            parameter, value = self.method.parameters[position], arguments[position]
            if value is None and isinstance(parameter.type, model.Nullable):
                continue
            if not isinstance(value, values.fillable_class(parameter.type) or ()):
                problem = mismatch(parameter.type, value)
                raise TypeError(f"{self.method.label} argument {parameter.attribute}: {problem}")
        return self.write_request(*arguments)

    def finish(self, reply: Parcel | None, arguments: Sequence[object]) -> Any:
        """The result of a proxy's call, with the out arguments filled."""
        if reply is None:
            return None
        if not self.outs:
            return self.read_reply(reply)
        result, *outs = self.read_reply(reply)
        hand_back(self.method, self.outs, arguments, outs)
        return result

    def annotate(self, error: BinderError) -> None:
        """Say what a bare status means for this call."""
        label, descriptor = self.method.label, self.interface.name
        if type(error) is not BinderError:
            return
        if error.status == StatusCode.UNKNOWN_TRANSACTION:
            error.add_note(f"The object does not have {label}; it may be an older version.")
        elif error.status == StatusCode.BAD_TYPE:
            error.add_note(f"The object refused {label}; it may not be a {descriptor}.")


def is_sent(parameter: model.Parameter) -> bool:
    """Whether a request holds anything for it. Of an out array it holds the length."""
    if parameter.direction != "out":
        return True
    kind = model.without_null(parameter.type)
    return isinstance(kind, model.Array) and kind.length is None and not kind.is_list


def _out_array(kind: model.Type, length: int) -> object:
    array = model.without_null(kind)
    assert isinstance(array, model.Array)
    if length < 0:
        if array is kind:
            raise ParcelError(StatusCode.UNEXPECTED_NULL, "an out array is null")
        return None
    if length * _least_size(array.item) >= _MAX_OUT_BYTES:
        raise ParcelError(StatusCode.NO_MEMORY, f"an out array of {length:,} elements is too large")
    return values.zeros(array, length)


def _least_size(item: model.Type) -> int:
    """About how many bytes an array's element takes when it is zero."""
    match item:
        case model.Enum(backing=backing):
            return _least_size(backing)
        case model.Array(inner, length):
            return 4 + (length or 0) * _least_size(inner)
        case model.Struct(members=fields):
            return 8 + sum(_least_size(field.type) for field in fields)
    return 1 if item is model.INT8 else inline.fixed_size(item) or 8


def _bind_bytes(kinds: list[model.Type]) -> str:
    return "d = p._head" if inline.may_end_in_tail(kinds) else "d = p._data"


def _emit_reads(source: Source, kinds: list[model.Type]) -> list[str]:
    source.add("depth = 0", "try:")
    source.indent += 1
    names = inline.emit_reads(source, kinds, readers.reader_for)
    source.add(
        f"if p._offsets or i > len(d): {source.constant(readers.catch_up)}(p, i)",
        "p._position = i",
    )
    source.indent -= 1
    source.add(
        f"except {source.constant(readers.LOW_LEVEL_ERRORS)} as error:",
        f"    raise {source.constant(readers.as_parcel_error)}(error) from None",
    )
    return names


def read_status(reply: Parcel) -> int:
    """Raise the reply's exception, or return where its results start."""
    status = Status.read_from(reply)
    if status.exception:
        raise from_status(status, reply)
    return reply.data_position()
