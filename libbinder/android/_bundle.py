"""Bundle and PersistableBundle.

One that arrives stays as bytes until it is looked into, and each value that may hold a parcelable
until it is asked for. What was not read goes out again untouched.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from contextlib import suppress
from reprlib import recursive_repr
from typing import Any, Self

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._base.releases import Release, dialect
from libbinder._parcel import Parcel
from libbinder._parcel.values import encode_string16
from libbinder._typed.codec import tags
from libbinder._typed.codec.refusals import TooDeep
from libbinder._typed.codec.tagged import read_size
from libbinder._typed.codec.tags import Marked, OnlyJava
from libbinder._typed.model import framework
from libbinder._typed.model.declare import parcelable
from libbinder.android._held import Held, Opaque
from libbinder.android._types import type_of, typed
from libbinder.android._values import WRITER, Nested, ValueReader, other_release, read_held

# Java's says that the keys are in the order of their hash codes.
_JAVA_MAGIC, _NATIVE_MAGIC = b"BNDL", b"DNDL"
_HEADER_SIZE = 8
_INTENT = encode_string16("android.content.Intent")

_PERSISTABLE_ITEMS = ("boolean", "int", "long", "double", "String")
_PERSISTABLE = {
    *("null", "PersistableBundle", *_PERSISTABLE_ITEMS),
    *(f"{name}[]" for name in _PERSISTABLE_ITEMS),
}


class _BaseBundle(Nested, MutableMapping[str, Any]):
    def __init__(
        self, items: Mapping[str, Any] | Iterable[tuple[str, Any]] = (), /, **named: Any
    ) -> None:
        # A Held starts at the size, and ends after the last value.
        self._contents: dict[str, Any] | Held = {}
        self._has_intent = False
        if isinstance(items, type(self)):
            contents, self._has_intent = items._contents, items._has_intent
            self._contents = contents if isinstance(contents, Held) else dict(contents)
        else:
            self.update(items)
        self.update(named)

    def __getitem__(self, key: str) -> Any:
        entries = self._entries()
        stored = entries[key]
        value = self._value(key, stored)
        # Its class may be declared later.
        if not isinstance(value, Opaque) and entries.get(key) is stored:
            entries[key] = value
        return value

    def __setitem__(self, key: str, value: Any) -> None:
        if key is not None and not isinstance(key, str):  # Java allows a null key.
            raise TypeError(f"a {self._name()}'s keys are strings, not {type(key).__name__}")
        entries = self._entries()
        # So that `bundle["count"] += 1` leaves a long a long.
        if key in entries and type(value) in (int, float, str, list, tuple, dict):
            with suppress(TypeError, ValueError, OverflowError, ParcelError):
                old = self._value(key, entries[key])
                if isinstance(old, Marked) or (type(old), type(value)) == (float, int):
                    value = typed(value, type_of(old))
        entries[key] = self._admit(value)

    def __delitem__(self, key: str) -> None:
        del self._entries()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries())

    def __len__(self) -> int:
        return len(self._entries())

    def __contains__(self, key: object) -> bool:
        return key in self._entries()

    def __bool__(self) -> bool:
        contents = self._contents
        return (
            contents.open().read(12)[8:] != bytes(4) if type(contents) is Held else bool(contents)
        )

    def clear(self) -> None:
        self._contents, self._has_intent = {}, False

    def copy(self) -> Self:
        return type(self)(self)

    __copy__ = copy

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        if isinstance(other, _BaseBundle) and self._contents == other._contents:
            return True
        try:
            theirs = other._snapshot() if isinstance(other, _BaseBundle) else dict(other)
            return self._snapshot() == theirs
        except ParcelError:
            return False

    @recursive_repr()
    def __repr__(self) -> str:
        try:
            return f"{type(self).__name__}({self._snapshot() or ''})"
        except Exception as error:  # A parcelable's own code may raise anything.
            return f"<{type(self).__name__}, unread: {error}>"

    def write_to_parcel(self, parcel: Parcel) -> None:
        """Append it as Java's `writeBundle` does."""
        try:
            self._write_at(whole := Parcel(), 0)  # Apart, so that nothing is left half written.
        except RecursionError:
            raise TooDeep from None
        parcel.append_from(whole)

    @classmethod
    def read_from_parcel(cls, parcel: Parcel) -> Self:
        """Read it as Java's `readBundle` does. `parcel.read_null()` steps over a null one."""
        if parcel.read_null():
            where = f"the {cls._name()} at position {parcel.data_position() - 4}"
            raise ParcelError(StatusCode.UNEXPECTED_NULL, f"{where} is null")
        return cls._read_at(parcel, dialect().release, 0)

    @classmethod
    def _name(cls) -> str:
        return cls._aidl_name_.rpartition(".")[2]

    def _admit(self, value: Any) -> Any:
        """What to store for a value. Raises TypeError or OverflowError."""
        if type_of(value) == "long":
            return typed(value, "long")
        return value

    def _check_arrived(self, tag_number: int) -> None:
        """Raises ParcelError for a tag that this kind of bundle does not take."""

    def _snapshot(self) -> dict[str, Any]:
        """The values, which stay as bytes in the bundle."""
        entries = self._contents
        entries = self._unpack(entries) if isinstance(entries, Held) else entries
        return {key: self._value(key, stored) for key, stored in entries.items()}

    def _entries(self) -> dict[str, Any]:
        while isinstance(contents := self._contents, Held):
            entries = self._unpack(contents)
            if self._contents is contents:  # Another thread may have been quicker.
                self._contents = entries
        return contents

    def _value(self, key: str, stored: Any) -> Any:
        try:
            return read_held(stored) if isinstance(stored, Held) else stored
        except ParcelError as error:
            raise self._placed(error, key) from None

    def _placed(self, error: ParcelError, key: str | None) -> ParcelError:
        problem = f"in the {self._name()}'s {key!a:.200}: {error}"
        if isinstance(error, OnlyJava):
            problem += f"; its end is unknown, so the {self._name()} can only be passed on whole"
        return ParcelError(error.status, problem)

    def _unpack(self, held: Held) -> dict[str, Any]:
        parcel, reader = held.open(), ValueReader(held.release)
        parcel.set_data_position(_HEADER_SIZE)
        entries: dict[Any, Any] = {}
        count = parcel.read_int32()
        if not 0 <= count * 8 <= parcel.data_avail():
            problem = f"a {self._name()} claims {count} entries in {parcel.data_avail()} bytes"
            raise ParcelError(StatusCode.BAD_VALUE, problem)
        for _ in range(count):
            key = parcel.read_nullable_string16()
            try:
                if key in entries:
                    raise ParcelError(StatusCode.BAD_VALUE, "the key is there twice")
                self._check_arrived(parcel.read_int32())
                parcel.set_data_position(parcel.data_position() - 4)
                entries[key] = reader.hold(parcel, held.depth)
            except ParcelError as error:
                raise self._placed(error, key) from None
        if parcel.data_avail():
            problem = f"a {self._name()} has {parcel.data_avail()} bytes after its last entry"
            raise ParcelError(StatusCode.BAD_VALUE, problem)
        return entries

    @classmethod
    def _read_at(cls, parcel: Parcel, release: Release, depth: int) -> Self:
        bundle = cls()
        start = parcel.data_position()
        if size := read_size(parcel, cls._name()):
            if parcel.read(4) not in (_JAVA_MAGIC, _NATIVE_MAGIC):
                problem = f"the {cls._name()} at position {start} has a bad magic number"
                raise ParcelError(StatusCode.BAD_VALUE, problem)
            end = start + _HEADER_SIZE + size
            parcel.set_data_position(end)
            bundle._contents = Held(parcel, start, end, release, depth)
            bundle._has_intent = release.bundle_flags_intents and parcel.read_bool()
        return bundle

    def _write_at(self, parcel: Parcel, depth: int) -> None:
        contents, has_intent = self._contents, self._has_intent
        if isinstance(contents, Held) and not contents.is_current():
            try:
                contents = self._unpack(contents)
            except ParcelError as error:
                raise other_release(f"a {self._name()}", contents) from error  # type: ignore[arg-type]
        flags_intents = dialect().release.bundle_flags_intents
        if isinstance(contents, Held):
            contents.append_to(parcel)
        elif contents:
            body = Parcel()
            body.write_int32(len(entries := sorted(contents.items(), key=_hash_of_key)))
            for key, value in entries:
                body.write_string16(key)
                try:
                    WRITER.write(body, value, depth)
                except (TypeError, OverflowError) as error:
                    cls = TypeError if isinstance(error, TypeError) else OverflowError
                    raise cls(f"in the {self._name()}'s {key!r}: {error}") from None
            parcel.write_int32(body.data_size())
            parcel.write(_JAVA_MAGIC)
            parcel.append_from(body)
            # An Intent may lie at any depth of a value that cannot be read, but its name shows.
            has_intent = has_intent or (flags_intents and _INTENT in bytes(body))
        else:
            return parcel.write_int32(0)
        if flags_intents:
            parcel.write_bool(has_intent)


def _hash_of_key(entry: tuple[str | None, object]) -> int:
    """Java's `String.hashCode`."""
    code = 0
    for unit in memoryview(str.encode(entry[0] or "", "utf-16-le", "surrogatepass")).cast("H"):
        code = code * 31 + unit & 0xFFFFFFFF
    return (code ^ 2**31) - 2**31


@parcelable(framework.BUNDLE)
class Bundle(_BaseBundle):
    """`android.os.Bundle`: a mapping from strings to values that keep their types of Java's."""

    _aidl_name_ = framework.BUNDLE


@parcelable(framework.PERSISTABLE_BUNDLE)
class PersistableBundle(_BaseBundle):
    """`android.os.PersistableBundle`: a Bundle of bools, numbers, strings and arrays of them.

    A list that is put in it becomes an array, and a dict another PersistableBundle.
    """

    _aidl_name_ = framework.PERSISTABLE_BUNDLE

    def _admit(self, value: Any) -> Any:
        name = type_of(value)
        if name == "Map":
            return PersistableBundle(value)
        if name in ("ArrayList", "Object[]") and not isinstance(value, Marked | Opaque):
            return typed(value, f"{_item_type(value)}[]")
        if name not in _PERSISTABLE:
            raise TypeError(f"a PersistableBundle cannot hold Java's {name}")
        return super()._admit(value)

    def _check_arrived(self, tag_number: int) -> None:
        tag = tags.BY_NUMBER.get(tag_number)
        if tag is None or tag.name not in _PERSISTABLE:
            what = f"Java's {tag.name}" if tag else f"the tag {tag_number}"
            raise ParcelError(StatusCode.BAD_TYPE, f"it cannot hold {what}")


def _item_type(items: Iterable[object]) -> str:
    names = set(map(type_of, items)) - {"null"}
    if not names:
        raise TypeError('an empty list needs its type, as in typed([], "String[]")')
    if not names <= set(_PERSISTABLE_ITEMS):
        raise TypeError(f"a PersistableBundle has no array of {' and '.join(sorted(names))}")
    return max(names, key=_PERSISTABLE_ITEMS.index)  # The widest.
