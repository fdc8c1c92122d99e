"""ParcelableHolder: a field that others may extend with a parcelable of their own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from libbinder._parcel import Parcel
from libbinder._typed import model
from libbinder._typed.model import registry

T = TypeVar("T")
Read = Callable[[model.Type, Parcel], Any]


class ParcelableHolder:
    """Holds one parcelable or none. Contents that arrive stay bytes until they are asked for."""

    _read: Read

    def __init__(self, value: object = None) -> None:
        self.set_parcelable(value)

    def set_parcelable(self, value: object) -> None:
        """Hold an instance of a `@parcelable` class or a named union, or with None, nothing."""
        self._name = None if value is None else holdable(type(value)).name
        self._value: Any = value
        # The contents as they arrived, behind a null marker so that the usual reader takes them.
        self._received: Parcel | None = None

    @classmethod
    def _unread(cls, name: str, received: Parcel, read: Read) -> ParcelableHolder:
        """One that has arrived. `read(declaration, received)` will give its contents."""
        holder = cls()
        holder._name, holder._received, holder._read = name, received, read
        return holder

    def _contents(self) -> tuple[str, object] | None:
        """The name of what is held, and its bytes if it is still unread, or else its value."""
        if self._name is None:
            return None
        received = self._received
        return self._name, self._value if received is None else received

    def get_parcelable(self, cls: type[T]) -> T | None:
        """The contents if they are a `cls`, and otherwise None."""
        declaration = holdable(cls)
        if self._name != declaration.name:
            return None
        if (received := self._received) is not None:
            private = Parcel()  # Other threads may be reading too.
            private.append_from(received)
            private.set_data_position(0)
            self._value, self._received = self._read(declaration, private), None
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


def held_name(holder: ParcelableHolder) -> str | None:
    return holder._name


def holdable(cls: type) -> model.Declaration[Any]:
    declaration = registry.declared.get(cls)
    if not isinstance(declaration, model.Record | model.Custom) or not declaration.named:
        raise TypeError(f"{cls.__qualname__} needs a name to be held: see @libbinder.parcelable")
    if isinstance(declaration, model.Record) and declaration.parameters:
        raise TypeError(f"{cls.__qualname__} is generic, so it cannot be held")
    return declaration
