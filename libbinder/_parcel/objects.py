"""Binders and file descriptors: the contents that the driver translates.

Binders travel in parcels, and parcels travel to binders, so the two share this module.
"""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, overload

from libbinder._base.codes import (
    DEBUG_PID_TRANSACTION,
    DUMP_TRANSACTION,
    EXTENSION_TRANSACTION,
    INTERFACE_TRANSACTION,
    PING_TRANSACTION,
)
from libbinder._base.errors import BinderError, ParcelError, StatusCode
from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import (
    BINDER_TYPE_BINDER,
    BINDER_TYPE_FD,
    BINDER_TYPE_HANDLE,
    FLAT_OBJECT,
    INT32,
)
from libbinder._base.releases import (
    RELEASES,
    STABILITY_OF_BUS,
    Dialect,
    Release,
    dialect,
    follow_dialect,
)
from libbinder._parcel.arrays import Arrays
from libbinder._parcel.cursor import OBJECT_SIZE

if TYPE_CHECKING:
    from _typeshed import FileDescriptorLike


DeathRecipient = Callable[["IBinder"], object]
FrozenStateCallback = Callable[["IBinder", bool], object]

# Gives the object behind handle 0, which only the layer that talks to the driver knows.
_find_context_object: Callable[[], IBinder]


def set_context_finder(find: Callable[[], IBinder]) -> None:
    global _find_context_object
    _find_context_object = find


# Rewritten in place for each release, since generated code holds on to it.
NULL_BINDER = bytearray()


def _rewrite_null_binder(spoken: Dialect) -> None:
    flat = FLAT_OBJECT.pack(BINDER_TYPE_BINDER, spoken.release.handle_flags, 0, 0)
    NULL_BINDER[:] = flat + INT32.pack(spoken.release.stability_word(0))


follow_dialect(_rewrite_null_binder)


def attach_objects(parcel: Parcel, offsets: list[int], objects: list[Any]) -> None:
    """Say what the objects in a parcel that has arrived stand for."""
    parcel._offsets, parcel._objects = offsets, objects


def sender_of_files(parcel: Parcel) -> int | None:
    """The uid that the driver attests for a parcel that starts with a descriptor."""
    return getattr(parcel._objects[0], "sender_uid", None)


class IBinder(ABC):
    """An object that can be called from any process: a BBinder here, or a BpBinder for one."""

    _stability = STABILITY_OF_BUS

    @overload
    def transact(self, code: int, data: Parcel, flags: Literal[0, 0x20] = 0) -> Parcel: ...
    @overload
    def transact(self, code: int, data: Parcel, flags: int) -> Parcel | None: ...
    def transact(self, code: int, data: Parcel, flags: int = 0) -> Parcel | None:
        """Make a call and return its reply. With FLAG_ONEWAY, return None once it is queued."""
        return self._transact(code, data, flags)

    @abstractmethod
    def link_to_death(self, recipient: DeathRecipient) -> None:
        """Have `recipient(binder)` called once, on a pool thread, when the object's process dies.

        The link lasts only as long as this proxy does, so keep a reference to the proxy.
        """

    @abstractmethod
    def unlink_to_death(self, recipient: DeathRecipient) -> None: ...

    def add_frozen_state_change_callback(self, callback: FrozenStateCallback) -> None:
        """Have `callback(binder, frozen)` called soon, and when its process is frozen or thawed.

        It is called on another thread, for as long as this proxy lasts.
        """
        raise BinderError(StatusCode.INVALID_OPERATION, "only a proxy's process can be watched")

    def remove_frozen_state_change_callback(self, callback: FrozenStateCallback) -> None:
        raise BinderError(StatusCode.INVALID_OPERATION, "only a proxy's process can be watched")

    @abstractmethod
    def is_binder_alive(self) -> bool:
        """False once a death has been noticed. `ping_binder` finds out for certain."""

    def ping_binder(self) -> None:
        """Make an empty round trip; raises DeadObjectError if the object is gone."""
        self.transact(PING_TRANSACTION, Parcel())

    def get_interface_descriptor(self) -> str:
        return self.transact(INTERFACE_TRANSACTION, Parcel()).read_nullable_string16() or ""

    def get_extension(self) -> IBinder | None:
        return self.transact(EXTENSION_TRANSACTION, Parcel()).read_nullable_strong_binder()

    def get_debug_pid(self) -> int:
        """The pid that the object claims. For display only: nothing attests it."""
        return self.transact(DEBUG_PID_TRANSACTION, Parcel()).read_int32()

    def dump(self, fd: FileDescriptorLike, args: Sequence[str] = ()) -> None:
        """Have the object write its state, as text, to an open file."""
        with Parcel() as data:
            data.write_file_descriptor(fd)
            data.write_string16_array(args)
            self.transact(DUMP_TRANSACTION, data)

    def query_local_interface(self, descriptor: str) -> IInterface | None:
        """The object itself, if it lives in this process and implements `descriptor`."""
        return None

    def as_binder(self) -> IBinder:
        return self

    @abstractmethod
    def _transact(self, code: int, data: Parcel, flags: int) -> Parcel | None: ...

    @abstractmethod
    def _flatten(self) -> tuple[int, int, int]:
        """The type, flags and pointer or handle of this binder in a parcel."""


class IInterface(ABC):
    """The base of an interface. Set `descriptor`, and declare the methods as abstract.

    `codes` may list the transaction codes, so that tools can name the calls; see `wire_fields` too.
    """

    descriptor = ""
    codes: ClassVar[type[IntEnum] | None] = None

    @abstractmethod
    def as_binder(self) -> IBinder: ...


class Parcel(Arrays):
    """The arguments or the results of one call.

    Values carry no type tags: read them in the order in which they were written. A parcel keeps
    its binders alive and owns its file descriptors. One that was received is a private copy, so
    it may be kept for as long as you like.
    """

    __slots__ = ()

    _objects: list[IBinder | OwnedFd]

    def write_strong_binder(self, value: IBinder | IInterface | None) -> None:
        spoken = dialect()
        if value is None:
            self._put(NULL_BINDER)
            return
        try:
            as_binder = value.as_binder
        except AttributeError:
            raise TypeError(f"expected a binder, got {type(value).__name__}") from None
        binder = as_binder()
        kind, flags, name = binder._flatten()
        flat = FLAT_OBJECT.pack(kind, flags, name, name if kind == BINDER_TYPE_BINDER else 0)
        if name:
            self._put_object(flat, binder)
        else:
            self._put(flat)  # Handle 0 means the same everywhere, and travels untranslated.
        self.write_int32(spoken.release.stability_word(binder._stability or spoken.stability))

    def read_strong_binder(self) -> IBinder:
        position = self._position
        binder = self.read_nullable_strong_binder()
        if binder is None:
            raise ParcelError(
                StatusCode.UNEXPECTED_NULL, f"the binder at position {position} is null"
            )
        return binder

    def read_nullable_strong_binder(self) -> IBinder | None:
        start = self._position
        if start + OBJECT_SIZE + 4 > len(self._data):
            raise self._too_short(OBJECT_SIZE + 4)
        found = self._object_here()
        if isinstance(found, OwnedFd):
            raise self._wrong_kind("a binder")
        if found is None:
            found = self._untranslated_binder()
        self._refuse_objects(start + OBJECT_SIZE, start + OBJECT_SIZE + 4)
        (word,) = INT32.unpack_from(self._data, start + OBJECT_SIZE)
        if not _may_follow(found, word, dialect().release):
            problem = f"the binder at position {start} has stability {word:#x}"
            if likely := [each for each in RELEASES.values() if _may_follow(found, word, each)]:
                problem += f"; {dialect().advice_on_release(likely)}"
            raise ParcelError(StatusCode.BAD_TYPE, problem)
        self._position = start + OBJECT_SIZE + 4
        return found

    def _untranslated_binder(self) -> IBinder | None:
        """Plain data may spell null or the context manager, and nothing else."""
        self._refuse_objects(self._position, self._position + OBJECT_SIZE)
        kind, _, name, cookie = FLAT_OBJECT.unpack_from(self._data, self._position)
        if name or cookie or kind not in (BINDER_TYPE_BINDER, BINDER_TYPE_HANDLE):
            raise self._wrong_kind("a binder")
        if kind == BINDER_TYPE_BINDER:
            return None
        return _find_context_object()

    def write_file_descriptor(self, file: FileDescriptorLike) -> None:
        """Write a duplicate of a descriptor or an open file; yours stays yours to close."""
        owned = OwnedFd(-1)
        # Unpacked rather than called, so that no signal handler runs before it has its owner.
        (owned.number,) = map(os.dup, [file if isinstance(file, int) else file.fileno()])
        flags = dialect().release.fd_flags
        self._put_object(FLAT_OBJECT.pack(BINDER_TYPE_FD, flags, owned.number, 1), owned)

    def read_file_descriptor(self) -> int:
        """Read a descriptor that is closed with the parcel. `os.dup` it to keep it."""
        if self._position + OBJECT_SIZE > len(self._data):
            raise self._too_short(OBJECT_SIZE)
        found = self._object_here()
        if not isinstance(found, OwnedFd):
            raise self._wrong_kind("a file descriptor")
        self._position += OBJECT_SIZE
        return found.fileno()

    def write_parcel_file_descriptor(self, file: FileDescriptorLike | None) -> None:
        """Write a descriptor as AIDL's ParcelFileDescriptor."""
        if file is None:
            self.write_bool(False)
            return
        with Parcel() as whole:  # Apart, so that a bad descriptor leaves nothing half written.
            whole.write_bool(True)
            whole.write_bool(False)  # No channel for reporting errors follows.
            whole.write_file_descriptor(file)
            self.append_from(whole)

    def read_parcel_file_descriptor(self) -> int | None:
        """Read AIDL's ParcelFileDescriptor. Like any descriptor, it is closed with the parcel."""
        if not self.read_bool():
            return None
        has_error_channel = self.read_bool()
        fd = self.read_file_descriptor()
        if has_error_channel:
            self.read_file_descriptor()
        return fd

    def append_from(self, source: Parcel, start: int = 0, size: int | None = None) -> None:
        """Append part of another parcel, with the binders and descriptors in it."""
        end = len(source._data) if size is None else start + size
        if not 0 <= start <= end <= len(source._data) or (start | end) & 3:
            raise ParcelError(
                StatusCode.BAD_VALUE,
                f"cannot copy bytes {start} to {end} of a parcel of {len(source._data)}",
            )
        first, last = bisect_left(source._offsets, start), bisect_left(source._offsets, end)
        for edge, index in (start, first), (end, last):
            if index and source._offsets[index - 1] + OBJECT_SIZE > edge:
                raise ParcelError(StatusCode.BAD_VALUE, f"position {edge} is inside an object")
        self._require_end()
        shift = self._position - start
        # A descriptor is shared, not duplicated: it closes with the last parcel that holds it.
        for offset, value in zip(
            source._offsets[first:last], source._objects[first:last], strict=True
        ):
            self._list_object(offset + shift, value)
        self._put(source._data[start:end])

    def close(self) -> None:
        """Empty the parcel and let go of its objects now, rather than when it is collected."""
        self._data = bytearray()
        self._position = 0
        self._offsets = []
        self._objects = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _put_object(self, flat: bytes, value: IBinder | OwnedFd) -> None:
        self._require_end()
        start = self._position
        self._put(flat)
        self._list_object(start, value)

    def _list_object(self, offset: int, value: IBinder | OwnedFd) -> None:
        if not self._offsets:
            self._offsets, self._objects = [], []
        self._offsets.append(offset)
        self._objects.append(value)

    def _require_end(self) -> None:
        if self._position != len(self._data):
            raise ParcelError(
                StatusCode.INVALID_OPERATION, "objects can be written only at a parcel's end"
            )

    def _object_here(self) -> IBinder | OwnedFd | None:
        index = bisect_left(self._offsets, self._position)
        if index < len(self._offsets) and self._offsets[index] == self._position:
            return self._objects[index]
        return None

    def _wrong_kind(self, wanted: str) -> ParcelError:
        return ParcelError(StatusCode.BAD_TYPE, f"position {self._position} does not hold {wanted}")


def _may_follow(binder: IBinder | None, word: int, release: Release) -> bool:
    return word == release.stability_word(0) if binder is None else bool(release.stability_in(word))
