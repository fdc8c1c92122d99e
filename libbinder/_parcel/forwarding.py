"""A parcel as a bridge sees it: bytes that it does not read, and a table of objects."""

from __future__ import annotations

from libbinder._base.errors import ExplainedError, StatusCode
from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import is_frozen
from libbinder._base.protocol import BINDER_TYPE_BINDER, BINDER_TYPE_FD, FLAT_OBJECT
from libbinder._base.releases import dialect
from libbinder._parcel.cursor import PADDING
from libbinder._parcel.objects import IBinder, Parcel, attach_objects
from libbinder._parcel.split import SplitParcel

# Each object, after its offset.
Table = list[tuple[int, IBinder | OwnedFd]]


def check_files(parcel: Parcel) -> None:
    """Raises ExplainedError if it has a descriptor that cannot cross a bridge."""
    for each in parcel._objects:
        if isinstance(each, OwnedFd) and not is_frozen(each.number):
            raise ExplainedError(
                StatusCode.FDS_NOT_ALLOWED,
                "a file descriptor cannot cross a bridge,"
                " unless it is shared memory that is sealed against writing",
            )


def take_apart(parcel: Parcel) -> tuple[list[bytes | bytearray], Table]:
    """Its bytes, in pieces that are not copies, and its objects."""
    pieces: list[bytes | bytearray] = [parcel._head]
    if type(parcel) is SplitParcel:
        pieces += parcel._tail, PADDING[len(parcel._tail) & 3]
    objects = parcel._objects
    return pieces, list(zip(parcel._offsets, objects, strict=True)) if objects else []


def put_together(data: bytearray, table: Table) -> Parcel:
    """A parcel that owns `data`. Whatever that has in its objects' places is written over."""
    parcel = Parcel()
    parcel._data = data
    for offset, each in table:
        if isinstance(each, OwnedFd):
            flat = BINDER_TYPE_FD, dialect().release.fd_flags, each.number, 1
        else:
            kind, flags, name = each._flatten()
            flat = kind, flags, name, name if kind == BINDER_TYPE_BINDER else 0
        FLAT_OBJECT.pack_into(data, offset, *flat)
    if table:
        attach_objects(parcel, [offset for offset, _ in table], [each for _, each in table])
    return parcel


def move_into(reply: Parcel, source: Parcel) -> None:
    reply._data = source._data
    attach_objects(reply, source._offsets, source._objects)


def stability_of(binder: IBinder) -> int:
    return binder._stability
