"""Makes a thread fit to call again after a timeout, Ctrl-C or any exception in mid-exchange.

It does not matter how far the exchange had come. Whatever was read is disposed of, and the driver
is told to forget every call above those that the thread is still serving.
"""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

from libbinder._base.protocol import (
    BC_ENTER_LOOPER,
    BC_TRANSACTION,
    BC_UNWIND,
    BINDER_THREAD_EXIT,
    BR_DEAD_REPLY,
    BR_FAILED_REPLY,
    BR_FROZEN_REPLY,
    BR_LANE,
    BR_REPLY,
    BR_TRANSACTION,
    BR_UNWOUND,
    COMMAND_WITH_HANDLE,
    TF_ONE_WAY,
    TRANSACTION_DATA,
    UINT32,
)
from libbinder._core.overflow import UnreadableParcel
from libbinder._parcel import Parcel
from libbinder._transport.line import READ_SIZE

if TYPE_CHECKING:
    from libbinder._core.thread import IPCThreadState

_NO_SUCH_HANDLE = 0xFFFFFFFF


def recover(state: IPCThreadState, deadline: float | None) -> None:
    line = state._line
    if line.adopting is not None:
        line.adopting.finish(line)
    line.interrupt(deadline)
    _dispose_of_input(state)
    if state._session.link.is_device:
        # The kernel holds back BR_ACQUIREs until something wakes the thread, as an error does.
        line.send(BC_TRANSACTION, _NO_SUCH_HANDLE, 0, 0, TF_ONE_WAY, Parcel(), None)
        while BR_FAILED_REPLY not in _dispose_of_input(state):
            # Until the error has been read, the kernel would leave our commands unconsumed.
            out, kept, line.out = line.out, line.kept, b""
            try:
                line.talk(READ_SIZE, None)
            finally:
                line.out, line.kept = out, kept
        # It has no way to drop one call, only the whole thread. A reply that comes first is leaked.
        line.ioctl(BINDER_THREAD_EXIT)
        if state._is_looper:
            line.out += UINT32.pack(BC_ENTER_LOOPER)
    else:
        line.out += COMMAND_WITH_HANDLE.pack(BC_UNWIND, state._serving)
        while BR_UNWOUND not in _dispose_of_input(state):
            line.talk(READ_SIZE, deadline)
    if line.out:
        line.talk(0, deadline)


def _dispose_of_input(state: IPCThreadState) -> list[int]:
    line = state._line
    seen = []
    while line.at < line.end:
        command, at = line.next_command()
        seen.append(command)
        if command == BR_UNWOUND:
            line.undone = None
        if command == BR_REPLY or (
            command in (BR_TRANSACTION, BR_LANE)
            and not TRANSACTION_DATA.unpack_from(line.input, at)[3] & TF_ONE_WAY
        ):
            # Dropping the parcel releases its objects. The unwinding fails a call's sender.
            with suppress(UnreadableParcel, MemoryError):
                state._receive(at)
        elif command not in (BR_DEAD_REPLY, BR_FAILED_REPLY, BR_FROZEN_REPLY, BR_UNWOUND):
            state._execute(command, at, None)
    return seen
