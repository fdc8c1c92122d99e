"""A traced parcel as values, as far as its interface is known, and as hex words from there on."""

from __future__ import annotations

import re
from base64 import b64decode
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from itertools import islice
from typing import Any

from binderctl._calling import fields
from binderctl._calling.python_types import Bare, is_ndarray, show_ndarray
from binderctl._calling.values import one_line, plain
from binderctl._trace import Record
from binderctl._watching.directory import MANAGER_NAME
from libbinder import BBinder, BinderError, IBinder, ParcelFileDescriptor, Status
from libbinder._internal.marshalling import from_status, is_sent, read_value, untyped_arrays_as
from libbinder._internal.support import status_name
from libbinder._internal.typed import conversions, model
from libbinder._internal.wire import (
    BINDER_TYPE_BINDER,
    FLAT_OBJECT,
    PARTITIONS,
    TF_STATUS_CODE,
    traced_parcel,
)

_LONGEST_VALUE = 120
_MOST_WORDS = 16
_OBJECT_SIZE = FLAT_OBJECT.size
_BINDER_SIZE = _OBJECT_SIZE + 4
# Shorter runs of printable bytes are more often numbers.
_CSTRING = re.compile(rb"[ -~]{6,}\0")
_UNTYPED_ARRAY = "numpy.ndarray".encode("utf-16-le")

Slot = tuple[str, model.Type]


class _SeenBinder(BBinder):
    """Stands in a traced parcel for an object to which we have no handle."""

    def __init__(self, label: str) -> None:
        self.label = label


def _name(value: IBinder | ParcelFileDescriptor) -> str:
    if isinstance(value, ParcelFileDescriptor):
        return "fd"
    return value.label if isinstance(value, _SeenBinder) else MANAGER_NAME


_show_ndarray = partial(show_ndarray, part=partial(plain, name=_name))


class Payload:
    """The parcel of a `call` or `reply` event. It may be cut short, and may hold anything."""

    def __init__(self, event: Record, label: Callable[[Record], str]) -> None:
        self.data = b64decode(event["data"])
        self.is_cut = len(self.data) < event["size"]
        self._is_status = bool(event["flags"] & TF_STATUS_CODE)
        self._objects = [
            (each["offset"], None if each["kind"] == "fd" else _SeenBinder(label(each)))
            for each in event["objects"]
            if each["kind"] != "other" and each["offset"] + _OBJECT_SIZE <= len(self.data)
        ]
        self._parcel = traced_parcel(self.data, self._objects)
        # Whether the values account for every byte.
        self.is_decoded = False

    def read_token(self) -> str | None:
        if self.data[8:12] in PARTITIONS:
            with suppress(BinderError):
                self._parcel.read(12)
                return self._parcel.read_string16()
        self._parcel.set_data_position(0)
        return None

    def arguments(self, method: model.Method | None) -> tuple[dict[str, Any] | None, str]:
        """By name, and as the text between a call's brackets."""
        if method is None:
            return None, self._rest()
        if method.reply is not None:
            return self._read_fields(method.parameters, is_reply=False)
        slots = [
            (each.name, model.INT32 if each.direction == "out" else each.type)
            for each in method.parameters
            if is_sent(each)
        ]
        return self._read(slots)

    def outcome(self, method: model.Method | None) -> Record:
        """The `error`, `result`, `out` and `text` of a reply."""
        has_header = method is not None and method.reply is None
        error, values, text = self._error(typed=has_header), dict[str, Any](), ""
        if error is not None:
            text, self.is_decoded = error, True
        elif method is None:
            text = self._rest()
        elif method.reply is not None:
            try:
                values, text = self._read_fields(method.reply, is_reply=True)
            except fields.Failed as failure:
                error = text = one_line(Bare(str(failure)), 2 * _LONGEST_VALUE)
        else:
            slots = [] if method.result is model.VOID else [("", method.result)]
            slots += [
                (each.name, each.type) for each in method.parameters if each.direction != "in"
            ]
            values, text = self._read(slots)
        return {"error": error, "result": values.pop("", None), "out": values, "text": text or "ok"}

    def _error(self, typed: bool) -> str | None:
        parcel = self._parcel
        if self._is_status and len(self.data) >= 4:
            status = int.from_bytes(self.data[:4], "little", signed=True)
            return status_name(status) if status else None
        if not typed:
            return None
        try:
            header = Status.read_from(parcel)
        except BinderError:
            # A long traceback is cut off, but the message comes before it.
            parcel.set_data_position(0)
            header = Status()
            with suppress(BinderError):
                header = Status(parcel.read_int32(), "...")
                header = header._replace(message=parcel.read_nullable_string16() or "")
        if not header.exception:
            return None
        error = from_status(header)
        kind = (getattr(error, "remote_type", None) or type(error).__name__).rpartition(".")[2]
        return one_line(Bare(f"{kind}: {error}".removesuffix(": ")), 2 * _LONGEST_VALUE)

    def _read(self, slots: Sequence[Slot]) -> tuple[dict[str, Any], str]:
        parcel, values, texts = self._parcel, {}, []
        for name, kind in slots:
            start, prefix = parcel.data_position(), f"{name}=" if name else ""
            try:
                values[name] = plain(kind, self._value(kind), _name)
            except (BinderError, TypeError, ValueError, RecursionError, OSError, ImportError):
                parcel.set_data_position(start)
                texts.append(
                    prefix + (self._cut_value(kind) if self.is_cut else f"?{self._rest()}")
                )
                return values, ", ".join(texts)
            texts.append(prefix + one_line(values[name], _LONGEST_VALUE))
        self.is_decoded = not self.is_cut and not parcel.data_avail()
        return values, ", ".join(texts if self.is_decoded else [*texts, self._rest()])

    def _read_fields(
        self, declared: Sequence[model.Parameter], is_reply: bool
    ) -> tuple[dict[str, Any], str]:
        parcel, values = self._parcel, {}
        read_to = parcel.data_position()
        try:
            for name, value in fields.read(declared, parcel, _name, is_reply=is_reply):
                values[name], read_to = value, parcel.data_position()
        except (BinderError, OSError):
            parcel.set_data_position(read_to)
        self.is_decoded = not self.is_cut and not parcel.data_avail()
        texts = [f"{name}={one_line(value, _LONGEST_VALUE)}" for name, value in values.items()]
        return values, ", ".join(texts if self.is_decoded else [*texts, self._rest()])

    def _value(self, kind: model.Type) -> object:
        # A large array's memory is not in a trace, so no ndarray could be made of it.
        has_array = self._objects and _UNTYPED_ARRAY in self.data
        with untyped_arrays_as(_show_ndarray) if has_array else nullcontext():
            return read_value(kind, self._parcel)

    def _cut_value(self, kind: model.Type) -> str:
        kind = model.without_null(kind)
        kind = kind if kind == conversions.ANY else model.on_wire(kind)  # That is a list of one.
        with suppress(BinderError):
            if is_ndarray(kind):
                self._parcel.read(8)  # Its marker and size.
                start = tuple(read_value(part, self._parcel) for part in kind.parts()[:2])
                return f"{one_line(_show_ndarray(start), _LONGEST_VALUE)} ..."
            if kind is model.STRING or isinstance(kind, model.Array | model.Map):
                is_bytes = isinstance(kind, model.Array) and kind.container is bytes
                unit = "characters" if kind is model.STRING else "bytes" if is_bytes else "items"
                return f"<{self._parcel.read_int32()} {unit}> ..."
        return "..."

    def _rest(self) -> str:
        words = list(islice(self._words(), _MOST_WORDS + 1))
        more = ["..."] * (self.is_cut or len(words) > _MOST_WORDS)
        return " ".join(words[:_MOST_WORDS] + more)

    def _words(self) -> Iterator[str]:
        """32-bit words in hex, but for objects and for what can hardly be anything but text."""
        data, objects, at = self.data, dict(self._objects), self._parcel.data_position()
        while at < len(data):
            if at in objects:
                found = objects[at]
                yield f"<{found.label}>" if found else "<fd>"
                at += _BINDER_SIZE if found else _OBJECT_SIZE
            elif _is_null_binder(data[at : at + _BINDER_SIZE]):
                yield "null"
                at += _BINDER_SIZE
            elif text := self._text(at):
                yield one_line(text, _LONGEST_VALUE)
                at = self._parcel.data_position()
            else:
                word = int.from_bytes(data[at : at + 4], "little")
                yield f"{word:#x}" if word > 9 else str(word)
                at += 4

    def _text(self, start: int) -> str | None:
        parcel = self._parcel
        is_cstring = _CSTRING.match(self.data, start)
        for read in (
            [parcel.read_cstring] if is_cstring else [parcel.read_string16, parcel.read_string8]
        ):
            with suppress(BinderError):
                parcel.set_data_position(start)
                # Most pairs of bytes are some printable character, so only ASCII is evidence.
                if len(text := read()) > 2 and text.isascii() and text.isprintable():
                    return text
        return None


def _is_null_binder(data: bytes) -> bool:
    is_whole = len(data) == _BINDER_SIZE
    return is_whole and FLAT_OBJECT.unpack_from(data)[0] == BINDER_TYPE_BINDER and not any(data[8:])
