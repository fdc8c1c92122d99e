"""IBinder, and BBinder: an object that this process serves."""

from __future__ import annotations

import io
import itertools
import os
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal, TextIO, overload

from libbinder._base.errors import BinderError, StatusCode
from libbinder._base.protocol import (
    BINDER_TYPE_BINDER,
    FLAT_BINDER_FLAG_ACCEPTS_FDS,
)
from libbinder._parcel.objects import DEFAULT_PRIORITY, STABILITY_SYSTEM, Parcel

if TYPE_CHECKING:
    from typing import Final

    from _typeshed import FileDescriptorLike

    from libbinder._objects.interface import IInterface


def reserved_code(letters: str) -> int:
    return int.from_bytes(letters.encode("ascii"), "big")


FIRST_CALL_TRANSACTION: Final = 1
LAST_CALL_TRANSACTION: Final = 0x00FFFFFF
PING_TRANSACTION: Final = reserved_code("_PNG")
INTERFACE_TRANSACTION: Final = reserved_code("_NTF")
DUMP_TRANSACTION: Final = reserved_code("_DMP")
SYSPROPS_TRANSACTION: Final = reserved_code("_SPR")
EXTENSION_TRANSACTION: Final = reserved_code("_EXT")
DEBUG_PID_TRANSACTION: Final = reserved_code("_PID")
# Ours, not Android's: asks an object for its methods. The reply is one String16 of JSON.
DESCRIBE_TRANSACTION: Final = reserved_code("_DSC")

FLAG_ONEWAY: Final = 0x01
FLAG_CLEAR_BUF: Final = 0x20

DeathRecipient = Callable[["IBinder"], object]

# Every local object that was ever put in a parcel, by the name that the driver knows it by. Names
# are never reused, so a late message from the driver cannot reach the wrong object.
parceled_objects: weakref.WeakValueDictionary[int, BBinder] = weakref.WeakValueDictionary()
# Kept apart from the objects, so that a copy of one is a new object and a frozen one can be sent.
_name_by_id: dict[int, int] = {}
_names = itertools.count(8, 8)


class IBinder(ABC):
    """An object that can be called from any process: a BBinder here, or a BpBinder for one."""

    _stability = STABILITY_SYSTEM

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


class BBinder(IBinder):
    """Subclass it and override `on_transact`.

    Calls arrive on pool threads, several at once. The object lives for as long as this process or
    any other holds a reference to it.
    """

    descriptor = ""
    _extension: IBinder | None = None

    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        """Read `data` and write `reply`. Raise to fail the call; BinderError picks the status."""
        raise BinderError(StatusCode.UNKNOWN_TRANSACTION)

    def on_dump(self, out: TextIO, args: list[str]) -> None:
        """Describe the object's state, for `binderctl dump`."""

    def dump(self, fd: FileDescriptorLike, args: Sequence[str] = ()) -> None:
        # Gathered first, so that no lock of the object's is held while a slow reader blocks us.
        text = io.StringIO()
        self.on_dump(text, list(args))
        with open(fd if isinstance(fd, int) else fd.fileno(), "wb", closefd=False) as out:
            out.write(text.getvalue().encode("utf-8", "backslashreplace"))

    def get_interface_descriptor(self) -> str:
        return self.descriptor

    def get_extension(self) -> IBinder | None:
        return self._extension

    def set_extension(self, extension: IBinder | None) -> None:
        """Attach a second object, which clients fetch with `get_extension`."""
        self._extension = extension

    def was_parceled(self) -> bool:
        return id(self) in _name_by_id

    def link_to_death(self, recipient: DeathRecipient) -> None:
        raise BinderError(StatusCode.INVALID_OPERATION, "a local object cannot die before we do")

    def unlink_to_death(self, recipient: DeathRecipient) -> None:
        raise BinderError(StatusCode.INVALID_OPERATION, "a local object has no death links")

    def is_binder_alive(self) -> bool:
        return True

    def _transact(self, code: int, data: Parcel, flags: int) -> Parcel | None:
        request, reply = Parcel(), Parcel()
        # The handler gets a parcel of its own, as it would from another process.
        request._data += data._data
        request._offsets += data._offsets
        request._objects += data._objects
        self._dispatch(code, request, reply, flags)
        reply._position = 0
        return None if flags & FLAG_ONEWAY else reply

    def _dispatch(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        """Serve one call. Reserved codes work whether or not `on_transact` passes them up."""
        if code <= LAST_CALL_TRANSACTION:
            self.on_transact(code, data, reply, flags)
        elif code == INTERFACE_TRANSACTION:
            reply.write_string16(self.get_interface_descriptor())
        elif code == DUMP_TRANSACTION:
            fd = data.read_file_descriptor()
            self.dump(fd, data.read_string16_array() if data.data_avail() else [])
        elif code == EXTENSION_TRANSACTION:
            reply.write_strong_binder(self.get_extension())
        elif code == DEBUG_PID_TRANSACTION:
            reply.write_int32(os.getpid())
        elif code not in (PING_TRANSACTION, SYSPROPS_TRANSACTION):
            self.on_transact(code, data, reply, flags)

    def _flatten(self) -> tuple[int, int, int]:
        name = _name_by_id.get(id(self))
        if name is None:
            fresh = next(_names)
            parceled_objects[fresh] = self
            # Atomic, so threads that race here agree on one name.
            name = _name_by_id.setdefault(id(self), fresh)
            weakref.finalize(self, _name_by_id.pop, id(self), None).atexit = False
        flags = DEFAULT_PRIORITY | FLAT_BINDER_FLAG_ACCEPTS_FDS
        return BINDER_TYPE_BINDER, flags, name
