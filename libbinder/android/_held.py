"""Bytes that are kept as they arrived, with their binders and descriptors."""

from __future__ import annotations

from typing import Self

from libbinder._base.releases import Release, dialect, release_named
from libbinder._parcel import Parcel


class Held:
    """Part of a parcel, which lay `depth` values deep. It never changes."""

    __slots__ = ("_parcel", "depth", "release")

    def __init__(self, source: Parcel, start: int, end: int, release: Release, depth: int) -> None:
        self._parcel = Parcel()
        self._parcel.append_from(source, start, end - start)
        self.release, self.depth = release, depth

    def open(self) -> Parcel:
        """A copy to read from, since other threads may be reading too."""
        parcel = Parcel()
        self.append_to(parcel)
        parcel.set_data_position(0)
        return parcel

    def append_to(self, parcel: Parcel) -> None:
        parcel.append_from(self._parcel)

    def is_current(self) -> bool:
        """Whether the release that is spoken now has the same bytes. A pickle's may not."""
        return _layout(self.release) == _layout(dialect().release)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Held):
            return NotImplemented
        # A descriptor's bytes do not say which file it is.
        mine, theirs = self._parcel, other._parcel
        return bytes(mine) == bytes(theirs) and list(mine._objects) == list(theirs._objects)

    def __hash__(self) -> int:
        return hash(bytes(self._parcel))

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        if self._parcel.object_offsets():
            raise TypeError("a Bundle that holds a binder or a file descriptor cannot be pickled")
        return _unpickle, (bytes(self._parcel), self.release.name, self.depth)


def _unpickle(data: bytes, release: str, depth: int) -> Held:
    return Held(Parcel(data), 0, len(data), release_named(release), depth)


def _layout(release: Release) -> tuple[object, ...]:
    return (
        release.sized_values,
        release.tags_every_primitive,
        release.bundle_flags_intents,
        release.stability_shift,
    )


class Opaque:
    """A value of a Bundle that only Java can read. Put it in any Bundle to send it on.

    `type` is as `type_of` gives it. `class_name` is Java's, for a Parcelable or a Serializable.
    """

    __slots__ = ("_held", "class_name", "type")

    def __init__(self, type: str, class_name: str | None, held: Held) -> None:
        self.type, self.class_name, self._held = type, class_name, held

    def __eq__(self, other: object) -> bool:
        return self._held == other._held if isinstance(other, Opaque) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._held)

    def __repr__(self) -> str:
        name = "" if self.class_name is None else f" {self.class_name!a:.200}"
        return f"<Opaque {self.type}{name}>"


def held_by(opaque: Opaque) -> Held:
    return opaque._held
