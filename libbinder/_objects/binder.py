"""BBinder: an object that this process serves."""

from __future__ import annotations

import io
import itertools
import os
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, TextIO

from libbinder._base.codes import (
    DEBUG_PID_TRANSACTION,
    DUMP_TRANSACTION,
    EXTENSION_TRANSACTION,
    FIRST_CALL_TRANSACTION,
    FLAG_ONEWAY,
    INTERFACE_TRANSACTION,
    LAST_CALL_TRANSACTION,
    PING_TRANSACTION,
    SHELL_COMMAND_TRANSACTION,
    SYSPROPS_TRANSACTION,
)
from libbinder._base.errors import BinderError, StatusCode
from libbinder._base.protocol import (
    BINDER_TYPE_BINDER,
    FLAT_BINDER_FLAG_ACCEPTS_FDS,
)
from libbinder._parcel.objects import DeathRecipient, IBinder, Parcel, attach_objects

if TYPE_CHECKING:
    from _typeshed import FileDescriptorLike

_DEFAULT_PRIORITY = 0x13

# Every local object that was ever put in a parcel, by the name that the driver knows it by. Names
# are never reused, so a late message from the driver cannot reach the wrong object.
_by_name: dict[int, weakref.ref[BBinder]] = {}
# Kept apart from the objects, so that a copy of one is a new object and a frozen one can be sent.
_name_by_id: dict[int, tuple[int, object]] = {}
_names = itertools.count(8, 8)


def parceled_object(name: int) -> BBinder | None:
    found = _by_name.get(name)
    return None if found is None else found()


def _decline_shell_command(data: Parcel) -> None:
    """As in C++, the call succeeds, and its result receiver hears that there are no commands."""
    data.set_data_position(0)
    with suppress(BinderError):
        for _ in "in", "out", "err":
            data.read_file_descriptor()
        data.read_string16_array()
        data.read_nullable_strong_binder()  # The IShellCallback.
        result = Parcel()
        result.write_interface_token("com.android.internal.os.IResultReceiver")
        result.write_int32(StatusCode.INVALID_OPERATION)
        data.read_strong_binder().transact(FIRST_CALL_TRANSACTION, result, FLAG_ONEWAY)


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
        request, reply = Parcel(data._data), Parcel()
        # The handler gets a parcel of its own, as it would from another process.
        attach_objects(request, [*data._offsets], [*data._objects])
        self._dispatch(code, request, reply, flags)
        reply.set_data_position(0)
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
        elif code == SHELL_COMMAND_TRANSACTION:
            try:
                self.on_transact(code, data, reply, flags)
            except BinderError as error:
                if error.status != StatusCode.UNKNOWN_TRANSACTION:
                    raise
                _decline_shell_command(data)
        elif code not in (PING_TRANSACTION, SYSPROPS_TRANSACTION):
            self.on_transact(code, data, reply, flags)

    def _is_async(self, code: int) -> bool:
        """Whether `_dispatch` would only start a coroutine, and so may run on an event loop."""
        return False

    def _flatten(self) -> tuple[int, int, int]:
        entry = _name_by_id.get(id(self))
        if entry is None:
            fresh, key = next(_names), id(self)
            # The callbacks are C, so that no signal handler can cut them short.
            _by_name[fresh] = weakref.ref(self, partial(_by_name.pop, fresh))
            entry = fresh, weakref.ref(self, partial(_name_by_id.pop, key))
            # Atomic, so threads that race here agree on one name.
            entry = _name_by_id.setdefault(key, entry)
        return BINDER_TYPE_BINDER, _DEFAULT_PRIORITY | FLAT_BINDER_FLAG_ACCEPTS_FDS, entry[0]
