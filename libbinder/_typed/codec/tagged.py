"""Values that say their own type, as Java's `Parcel.writeValue` has them in each release.

These are the elements of an untyped List or Map. A Bundle's reader and writer extend the two
classes. A type of Python's that Java has no tag for goes as a Parcelable, under its name in the
table of conversions.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._base.releases import Release, dialect
from libbinder._parcel import Parcel
from libbinder._typed import model
from libbinder._typed.codec import binders, serialized, tags
from libbinder._typed.codec.refusals import TooDeep
from libbinder._typed.codec.tags import Marked, OnlyJava, Tag
from libbinder._typed.model import conversions, framework
from libbinder._typed.model.scalars import python_scalar

Write = Callable[[model.Type, Parcel, object, int], None]
Read = Callable[[model.Type, Parcel, int], object]

_BY_CLASS = {type(None): tags.NULL, bool: tags.BOOLEAN, float: tags.DOUBLE, str: tags.STRING}


def too_deep() -> ParcelError:
    return ParcelError(StatusCode.BAD_VALUE, f"values nest more than {model.MAX_DEPTH} deep")


class Writer:
    """`typed` writes a value whose type is known. `exact` keeps Python's types apart."""

    __slots__ = ("exact", "typed")

    def __init__(self, typed: Write, exact: bool = False) -> None:
        self.typed, self.exact = typed, exact

    def write(self, parcel: Parcel, value: Any, depth: int) -> None:
        if type(value) is conversions.Exact:
            return Writer(self.typed, exact=True).write(parcel, value.value, depth)
        tag, value = self.classify(value)
        if tag.name in serialized.FORMS and not dialect().release.tags_every_primitive:
            return _write_serialized(tag, parcel, value)
        parcel.write_int32(tag.number)
        if tag.write:
            return tag.write(parcel, value)
        if depth >= model.MAX_DEPTH:
            raise TooDeep
        if tag.number not in tags.SIZED or not dialect().release.sized_values:
            return self.write_contents(tag, parcel, value, depth + 1)
        parcel.write_int32(0)
        start = parcel.data_position()
        self.write_contents(tag, parcel, value, depth + 1)
        end = parcel.data_position()
        parcel.set_data_position(start - 4)
        parcel.write_int32(end - start)
        parcel.set_data_position(end)

    def classify(self, value: Any) -> tuple[Tag, Any]:
        """The tag of a value, and the value as the tag takes it. Raises TypeError."""
        if tag := _BY_CLASS.get(type(value)):
            return tag, value
        if isinstance(value, Marked):
            return value._tag_, value
        if isinstance(value, int) and (-(2**63) <= value < 2**63 or not self.exact):
            return tags.INT if -(2**31) <= value < 2**31 else tags.LONG, value
        if isinstance(value, float | str):
            return tags.DOUBLE if isinstance(value, float) else tags.STRING, value
        if isinstance(value, bytes if self.exact else bytes | bytearray | memoryview):
            return tags.BYTES, value
        if isinstance(value, framework.Value):
            return tags.BUNDLES.get(value._aidl_name_, tags.PARCELABLE), value
        if isinstance(value, Mapping):
            return tags.MAP, value
        if isinstance(value, list | tuple):
            return tags.OBJECT_ARRAY if self.exact and isinstance(
                value, tuple
            ) else tags.LIST, value
        if conversions.untyped_name(type(value)):
            return tags.PARCELABLE, value
        if (scalar := python_scalar(value)) is not value:
            return self.classify(scalar)
        try:
            return tags.BINDER, binders.to_binder(value, None)
        except TypeError:
            raise self.refusal(value) from None

    def refusal(self, value: object) -> TypeError:
        holder = "Any" if self.exact else "an untyped list or dict"
        return TypeError(f"{holder} cannot hold a {type(value).__name__}")

    def write_contents(self, tag: Tag, parcel: Parcel, value: Any, depth: int) -> None:
        if tag is tags.PARCELABLE:
            return self.write_parcelable(parcel, value, depth)
        if tag.cls is None:
            return self.write_bundle(parcel, value, depth)
        # The count must hold, whatever other threads do.
        items = list(value.items() if tag.cls is dict else value)
        parcel.write_int32(len(items))
        if tag is tags.MAP:
            for key, item in items:
                self.write(parcel, key, depth)
                self.write(parcel, item, depth)
        elif tag is tags.SPARSE_ARRAY:
            for key, item in sorted(items, key=lambda pair: pair[0]):
                parcel.write_int32(key)
                self.write(parcel, item, depth)
        else:
            write = self.write_parcelable if tag is tags.PARCELABLE_ARRAY else self.write
            for item in items:
                write(parcel, item, depth)

    def write_bundle(self, parcel: Parcel, bundle: Any, depth: int) -> None:
        bundle.write_to_parcel(parcel)

    def write_parcelable(self, parcel: Parcel, value: Any, depth: int) -> None:
        """Write the name of its class, and then its bytes."""
        if value is None:
            parcel.write_string16(None)
        elif isinstance(value, framework.Value):
            parcel.write_string16(framework.java_class(value._aidl_name_))
            value.write_to_parcel(parcel)
        elif name := conversions.untyped_name(type(value)):
            parcel.write_string16(name)
            self.typed(conversions.untyped_kind(name) or model.VOID, parcel, value, depth)
        else:
            raise self.refusal(value)


def _write_serialized(tag: Tag, parcel: Parcel, value: Any) -> None:
    assert tag.write
    tag.write(Parcel(), value)  # It refuses what is out of range.
    parcel.write_int32(tags.SERIALIZABLE.number)
    parcel.write_string16(serialized.FORMS[tag.name].java_class)
    parcel.write_byte_array(serialized.dump(tag.name, value))


class Reader:
    """`typed` reads a value whose type is known."""

    __slots__ = ("release", "typed")

    def __init__(self, typed: Read, release: Release | None = None) -> None:
        self.typed, self.release = typed, release or dialect().release

    def read(self, parcel: Parcel, depth: int) -> Any:
        start = parcel.data_position()
        tag = tags.BY_NUMBER.get(number := parcel.read_int32())
        if tag is None:
            raise _only_java(start, f"has tag {number}")
        if tag.read:
            return self.finish(tag, tag.read(parcel))
        if depth >= model.MAX_DEPTH:
            raise too_deep()
        end = self.read_end(tag, parcel)
        value = self.read_contents(tag, parcel, depth + 1)
        if end not in (None, parcel.data_position()):
            raise wrong_size(start)
        return self.finish(tag, value)

    def finish(self, tag: Tag, value: object) -> object:
        return value

    def read_end(self, tag: Tag, parcel: Parcel) -> int | None:
        """Where the value ends, if its size follows its tag."""
        if tag.number not in tags.SIZED or not self.release.sized_values:
            return None
        return read_size(parcel, tag.name) + parcel.data_position()

    def read_contents(self, tag: Tag, parcel: Parcel, depth: int) -> object:
        if tag is tags.PARCELABLE:
            return self.read_parcelable(parcel, depth)
        if tag is tags.SERIALIZABLE:
            return self._read_serializable(parcel)
        if tag.cls is None:
            return None if parcel.read_null() else self.read_bundle(tag, parcel, depth)
        if tag is tags.MAP:
            return self.read_map(parcel, depth)
        count = range(parcel._take_count(4))
        if tag is tags.SPARSE_ARRAY:
            return {parcel.read_int32(): self.read(parcel, depth) for _ in count}
        read = self.read_parcelable if tag is tags.PARCELABLE_ARRAY else self.read
        items = [read(parcel, depth) for _ in count]
        return items if tag.cls is list else tuple(items)

    def read_map(self, parcel: Parcel, depth: int) -> dict[object, object]:
        mapping = {}
        for _ in range(parcel._take_count(8)):
            key = _hashable(self.read(parcel, depth))
            value = self.read(parcel, depth)
            try:
                mapping[key] = value
            except (TypeError, ValueError):
                problem = f"a Map has a {type(key).__name__} as a key"
                raise ParcelError(StatusCode.BAD_VALUE, problem) from None
        return mapping

    def read_bundle(self, tag: Tag, parcel: Parcel, depth: int) -> object:
        return framework.find_class(tag.name).read_from_parcel(parcel)

    def read_parcelable(self, parcel: Parcel, depth: int) -> object:
        start = parcel.data_position()
        name = parcel.read_nullable_string16()
        if name is None:
            return None
        value = self.read_named(name, parcel, depth)
        if value is NotImplemented:
            raise _only_java(start, f"is the Parcelable {name!a:.200}")
        return value

    def read_named(self, name: str, parcel: Parcel, depth: int) -> object:
        """The Parcelable whose class has this name, or NotImplemented."""
        if framework.aidl_name(name) == framework.URI:
            return framework.find_class("Uri").read_from_parcel(parcel)
        kind = conversions.untyped_kind(name)
        return self.typed(kind, parcel, depth) if kind else NotImplemented

    def _read_serializable(self, parcel: Parcel) -> object:
        start = parcel.data_position()
        name = parcel.read_nullable_string16()
        if name is None:
            return None
        if found := serialized.load(parcel.read_byte_array()):
            return self.finish(tags.BY_NAME[found[0]], found[1])
        raise _only_java(start, f"is the Serializable {name!a:.200}")


def read_size(parcel: Parcel, what: str) -> int:
    """Read a count of bytes, and hold it against those that remain."""
    size = parcel.read_int32()
    if size & 3 or not 0 <= size <= parcel.data_avail():
        where = f"the {what} at position {parcel.data_position() - 4}"
        problem = f"{where} claims a size of {size} bytes, and {parcel.data_avail()} remain"
        raise ParcelError(StatusCode.BAD_VALUE, problem)
    return size


def wrong_size(position: int) -> ParcelError:
    problem = f"the value at position {position} is not of the size that it claims"
    return ParcelError(StatusCode.BAD_VALUE, problem)


def _only_java(position: int, what: str) -> OnlyJava:
    problem = f"the value at position {position} {what}, which only Java can read"
    return OnlyJava(StatusCode.BAD_TYPE, problem)


def _hashable(key: object) -> object:
    if isinstance(key, dict):
        raise ParcelError(StatusCode.BAD_VALUE, "a Map has a Map as a key")
    return tuple(map(_hashable, key)) if isinstance(key, list) else key
