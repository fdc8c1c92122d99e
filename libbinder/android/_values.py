"""How a Bundle's values differ from an untyped List's.

They keep Java's types, they may be the program's parcelables, and what cannot be read is kept. The
types that only Python has are left out, since Java could not read the Bundle.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Self

from libbinder._base.releases import Release, dialect
from libbinder._parcel import Parcel
from libbinder._typed import model
from libbinder._typed.codec import tagged, tags
from libbinder._typed.codec.readers import read_value
from libbinder._typed.codec.tags import Marked, OnlyJava, Tag
from libbinder._typed.codec.writers import write_value
from libbinder._typed.model import framework, registry
from libbinder._typed.model.files import ParcelFileDescriptor
from libbinder.android._held import Held, Opaque, held_by

_FILE = "android.os.ParcelFileDescriptor"
# A value of Python's that is not marked has one of these.
_USUAL = {"String", "int", "double", "Map", "ArrayList", "Object[]"}
_MARKER_SIZE, _TAG_AND_SIZE = 4, 8


class Nested(framework.Value, ABC):
    """A Bundle, as a value of another."""

    @abstractmethod
    def _write_at(self, parcel: Parcel, depth: int) -> None: ...

    @classmethod
    @abstractmethod
    def _read_at(cls, parcel: Parcel, release: Release, depth: int) -> Self: ...


class ValueWriter(tagged.Writer):
    __slots__ = ()

    def write(self, parcel: Parcel, value: Any, depth: int) -> None:
        held = held_by(value) if isinstance(value, Opaque) else value
        if not isinstance(held, Held):
            super().write(parcel, value, depth)
        elif held.is_current():
            held.append_to(parcel)
        elif isinstance(value := read_held(held), Opaque):
            raise other_release(repr(value), held)
        else:
            super().write(parcel, value, depth)

    def classify(self, value: Any) -> tuple[Tag, Any]:
        if isinstance(value, Opaque):
            return tags.BY_NAME[value.type], value
        if found := _parcelable_for(value):
            return tags.BUNDLES.get(found[0], tags.PARCELABLE), value
        tag, taken = super().classify(value)
        if tag is tags.PARCELABLE:
            raise self.refusal(value)
        is_tuple = tag is tags.LIST and isinstance(value, tuple)
        return tags.OBJECT_ARRAY if is_tuple else tag, taken

    def refusal(self, value: object) -> TypeError:
        is_file = hasattr(value, "fileno")
        advice = "wrap it in a ParcelFileDescriptor" if is_file else "see @libbinder.parcelable"
        return TypeError(f"a Bundle cannot hold a {type(value).__name__}; {advice}")

    def write_bundle(self, parcel: Parcel, bundle: Any, depth: int) -> None:
        if isinstance(bundle, Nested):
            bundle._write_at(parcel, depth)
        else:
            self._write_unmarked(parcel, bundle, depth)

    def write_parcelable(self, parcel: Parcel, value: Any, depth: int) -> None:
        if value is None:
            return parcel.write_string16(None)
        if isinstance(value, Opaque) and value.type == tags.PARCELABLE.name:  # In a Parcelable[].
            if not (held := held_by(value)).is_current():
                raise other_release(repr(value), held)
            return parcel.append_from(held.open(), _TAG_AND_SIZE)
        if not (found := _parcelable_for(value)):
            raise self.refusal(value)
        parcel.write_string16(framework.java_class(found[0]))
        self.write_bundle(parcel, value, depth)

    def _write_unmarked(self, parcel: Parcel, value: object, depth: int) -> None:
        found = _parcelable_for(value)
        assert found
        write_value(found[1], marked := Parcel(), value, depth)
        parcel.append_from(marked, _MARKER_SIZE)


WRITER = ValueWriter(write_value)


def other_release(what: str, held: Held) -> ValueError:
    return ValueError(
        f"{what} has the bytes of Android {held.release.name}, which cannot be read,"
        f" and this process speaks {dialect().release.name}"
    )


def _parcelable_for(value: object) -> tuple[str, model.Type] | None:
    """The name and the type of a value that travels under its name."""
    if isinstance(value, ParcelFileDescriptor):
        return _FILE, model.File()
    for cls in type(value).__mro__:
        if _is_parcelable(declaration := registry.declared.get(cls)):
            assert declaration
            return declaration.name, declaration
    return None


def _is_parcelable(declaration: model.Declaration[Any] | None) -> bool:
    if isinstance(declaration, model.Record):
        return declaration.named and not declaration.parameters
    return isinstance(declaration, model.Custom) and declaration.named


class ValueReader(tagged.Reader):
    """Reads only from a parcel of its own, which `Held.open` gives."""

    __slots__ = ()

    def __init__(self, release: Release) -> None:
        super().__init__(read_value, release)

    def read(self, parcel: Parcel, depth: int) -> Any:
        start = parcel.data_position()
        try:
            return super().read(parcel, depth)
        except OnlyJava:
            parcel.set_data_position(start)
            if opaque := self._skip(parcel, depth):
                return opaque
            raise
        except RecursionError:
            raise tagged.too_deep() from None

    def hold(self, parcel: Parcel, depth: int) -> Any:
        """As `read`, but what may hold a parcelable stays as bytes, in a Held."""
        start = parcel.data_position()
        if opaque := self._skip(parcel, depth):
            return held_by(opaque)
        parcel.set_data_position(start)
        is_container = parcel.read_int32() in tags.SIZED
        parcel.set_data_position(start)
        value = self.read(parcel, depth)  # Nothing else finds its end.
        end = parcel.data_position()
        return Held(parcel, start, end, self.release, depth) if is_container else value

    def _skip(self, parcel: Parcel, depth: int) -> Opaque | None:
        """Step over a value, if its end can be found without reading it."""
        start = parcel.data_position()
        tag = tags.BY_NUMBER.get(parcel.read_int32(), tags.NULL)
        end = self.read_end(tag, parcel)
        if end is None and tag is not tags.SERIALIZABLE:
            return None
        is_named = tag is tags.PARCELABLE or tag is tags.SERIALIZABLE
        name = parcel.read_nullable_string16() if is_named else None
        if end is None:
            if name is not None:
                parcel.read_byte_array()
            end = parcel.data_position()
        elif end < parcel.data_position():
            raise tagged.wrong_size(start)
        parcel.set_data_position(end)
        return Opaque(tag.name, name, Held(parcel, start, end, self.release, depth))

    def finish(self, tag: Tag, value: object) -> object:
        is_plain = value is None or tag.cls is None or tag.name in _USUAL
        return value if is_plain or isinstance(value, Marked) else tags.mark(value, tag.name)

    def read_bundle(self, tag: Tag, parcel: Parcel, depth: int) -> object:
        return framework.find_class(tag.name)._read_at(parcel, self.release, depth)

    def read_named(self, name: str, parcel: Parcel, depth: int) -> object:
        name = framework.aidl_name(name)
        if tag := tags.BUNDLES.get(name):  # In a Parcelable[].
            return self.read_bundle(tag, parcel, depth)
        kind = registry.by_name.get(name)
        if name == _FILE:
            return self._read_unmarked(model.File(), parcel, depth)
        if kind is None or not _is_parcelable(kind):
            return NotImplemented
        if isinstance(kind, model.Custom) and framework.carrier(kind).read is None:
            return NotImplemented
        return self._read_unmarked(kind, parcel, depth)

    def _read_unmarked(self, kind: model.Type, parcel: Parcel, depth: int) -> object:
        # A type's reader starts at a null marker. The name's last word stands in for one.
        at = parcel.data_position() - _MARKER_SIZE
        parcel.set_data_position(at)
        word = parcel.read_int32()
        _put(parcel, at, 1)
        try:
            return self.typed(kind, parcel, depth)
        finally:
            end = parcel.data_position()
            _put(parcel, at, word)
            parcel.set_data_position(end)


def _put(parcel: Parcel, position: int, word: int) -> None:
    parcel.set_data_position(position)
    parcel.write_int32(word)
    parcel.set_data_position(position)


def read_held(held: Held) -> Any:
    return ValueReader(held.release).read(held.open(), held.depth)
