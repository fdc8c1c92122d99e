"""The parcels of a hand-written method that has declared its fields."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from binderctl._calling.arguments import read_arguments
from binderctl._calling.python_types import Bare
from binderctl._calling.values import Namer, plain
from libbinder import BinderError, Parcel, ParcelFileDescriptor
from libbinder._internal.commands import USAGE_STATUS, CommandError
from libbinder._internal.support import status_name
from libbinder._internal.typed import model

# Where it is not `read_` or `write_` and the type's own name.
_READERS = {
    "binder": "read_nullable_strong_binder",
    "fd": "read_file_descriptor",
    "status": "read_int32",
    "string16": "read_nullable_string16",
    "string8": "read_nullable_string8",
}
_WRITERS = {"binder": "write_strong_binder", "fd": "write_file_descriptor", "status": "write_int32"}


class Failed(Exception):
    """A reply's status field is not OK."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(status_name(status) + f": {reason}" * bool(reason))


def request(descriptor: str, method: model.Method, words: Sequence[str]) -> Parcel:
    arguments, parcel = read_arguments(method, words), Parcel()
    parcel.write_interface_token(descriptor)
    for each in method.parameters:
        value = arguments[each.name]
        if isinstance(each.type, model.Enum) and isinstance(value, str):
            value = next(member.value for member in each.type.members if member.name == value)
        try:
            getattr(parcel, _WRITERS.get(each.wire, f"write_{each.wire}"))(value)
        except (TypeError, ValueError, OverflowError) as error:
            raise CommandError(f"{each.name}: {error}", USAGE_STATUS) from None
    return parcel


def read(
    fields: Sequence[model.Parameter], parcel: Parcel, name: Namer, *, is_reply: bool
) -> Iterator[tuple[str, Any]]:
    """Each name with its value in JSON's types, for as long as the parcel lasts.

    Raises BinderError at a field that cannot be read, and Failed at a reply's bad status.
    """
    for each in fields:
        if not parcel.data_avail():
            return
        value = getattr(parcel, _READERS.get(each.wire, f"read_{each.wire}"))()
        if each.wire == "fd":
            yield each.name, plain(each.type, ParcelFileDescriptor(value), name)
        elif each.wire == "status" and is_reply:
            if value:
                raise Failed(value, _reason(parcel))
        elif each.wire == "status":
            yield each.name, Bare(status_name(value))
        elif isinstance(each.type, model.Enum):
            names = (Bare(member.name) for member in each.type.members if member.value == value)
            yield each.name, next(names, value)
        else:
            yield each.name, plain(each.type, value, name)


def _reason(parcel: Parcel) -> str:
    with suppress(BinderError):
        return parcel.read_string16()
    return ""
