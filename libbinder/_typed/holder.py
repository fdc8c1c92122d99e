"""ParcelableHolder: a field that others may extend with a parcelable of their own."""

from __future__ import annotations

from typing import Any, TypeVar

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._parcel import Parcel
from libbinder._typed import declare, model

T = TypeVar("T")

_PRESENT = b"\1\0\0\0"


class ParcelableHolder:
    """Holds one parcelable or none. Contents that arrive stay bytes until they are asked for."""

    def __init__(self, value: object = None) -> None:
        self.set_parcelable(value)

    def set_parcelable(self, value: object) -> None:
        """Hold an instance of a `@parcelable` class or a named union, or with None, nothing."""
        self._name = None if value is None else _declaration(type(value)).name
        self._value: Any = value
        # The contents as they arrived, behind a null marker so that the usual reader takes them.
        self._received: Parcel | None = None

    def get_parcelable(self, cls: type[T]) -> T | None:
        """The contents if they are a `cls`, and otherwise None."""
        from libbinder._typed.readers import read_value

        declaration = _declaration(cls)
        if self._name != declaration.name:
            return None
        if (received := self._received) is not None:
            private = Parcel()  # Other threads may be reading too.
            private.append_from(received)
            private.set_data_position(0)
            self._value, self._received = read_value(declaration, private), None
        return self._value if isinstance(self._value, cls) else None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ParcelableHolder):
            return NotImplemented
        if self._name != other._name:
            return False
        for known, unknown in (self, other), (other, self):
            if known._value is not None:
                return bool(known._value == unknown.get_parcelable(type(known._value)))
        return bytes(self._received or b"") == bytes(other._received or b"")

    def __repr__(self) -> str:
        if self._received is not None:
            return f"<ParcelableHolder of {self._name!r}, unread>"
        return f"ParcelableHolder({'' if self._value is None else repr(self._value)})"


def _declaration(cls: type) -> model.Declaration[Any]:
    declaration = declare.declared.get(cls)
    if not isinstance(declaration, model.Record | model.Custom) or not declaration.named:
        raise TypeError(f"{cls.__qualname__} needs a name to be held: see @libbinder.parcelable")
    if isinstance(declaration, model.Record) and declaration.parameters:
        raise TypeError(f"{cls.__qualname__} is generic, so it cannot be held")
    return declaration


def write_holder(kind: model.Holder, parcel: Parcel, holder: ParcelableHolder, depth: int) -> None:
    from libbinder._typed.writers import write_value

    contents = Parcel()
    if holder._name is not None:
        body = holder._received
        if body is None:
            declaration = _declaration(type(holder._value))
            if kind.vintf and not declaration.vintf:
                raise ValueError(f"a VINTF holder cannot take {declaration.name}, which is not")
            write_value(declaration, body := Parcel(), holder._value, depth)
        contents.write_string16(holder._name)
        contents.append_from(body, len(_PRESENT))
    for word in 1, int(kind.vintf), contents.data_size():
        parcel.write_int32(word)
    parcel.append_from(contents)


def read_holder(kind: model.Holder, parcel: Parcel) -> ParcelableHolder:
    """Read what follows the null marker."""
    stability, size = parcel.read_int32(), parcel.read_int32()
    if stability != kind.vintf:
        raise ParcelError(
            StatusCode.BAD_VALUE, f"a holder has stability {stability}, not {int(kind.vintf)}"
        )
    holder = ParcelableHolder()
    if size:
        contents = Parcel()
        contents.append_from(parcel, parcel.data_position(), size)
        parcel.set_data_position(parcel.data_position() + size)
        contents.set_data_position(0)
        holder._name = contents.read_string16()
        holder._received = Parcel()
        holder._received.write(_PRESENT)
        holder._received.append_from(contents, contents.data_position())
    return holder
