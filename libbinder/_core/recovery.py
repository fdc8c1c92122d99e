"""Makes a line fit for calls again after a timeout, Ctrl-C or any exception in mid-exchange.

It does not matter how far the exchange had come. Whatever was read is disposed of, and the driver
is told to forget every call above those that are still being served.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from libbinder._base import protocol as p
from libbinder._core.conversation import Conversation
from libbinder._core.receiving import receive
from libbinder._parcel import Parcel
from libbinder._transport.line import WAIT, WRITE
from libbinder._transport.overflow import UnreadableParcel

_NO_SUCH_HANDLE = 0xFFFFFFFF


def recover(
    owner: Conversation,
    still_serving: int,
    is_looper: bool,
    serve_oneway: Callable[[int], object],
    deadline: float | None,
) -> None:
    line = owner.line
    if line.adopting is not None:
        line.adopting.finish(line)
    line.interrupt(deadline)
    _dispose_of_input(owner, serve_oneway)
    if owner.session.link.is_device:
        # The kernel holds back BR_ACQUIREs until something wakes the thread, as an error does.
        line.send(p.BC_TRANSACTION, _NO_SUCH_HANDLE, 0, 0, p.TF_ONE_WAY, Parcel(), WAIT, None)
        while p.BR_FAILED_REPLY not in _dispose_of_input(owner, serve_oneway):
            # Until the error has been read, the kernel would leave our commands unconsumed.
            out, kept, line.out = line.out, line.kept, b""
            try:
                line.talk(WAIT, None)
            finally:
                line.out, line.kept = out, kept
        # It has no way to drop one call, only the whole thread. A reply that comes first is leaked.
        line.ioctl(p.BINDER_THREAD_EXIT)
        if is_looper:
            line.out += p.UINT32.pack(p.BC_ENTER_LOOPER)
    else:
        line.out += p.COMMAND_WITH_HANDLE.pack(p.BC_UNWIND, still_serving)
        while p.BR_UNWOUND not in _dispose_of_input(owner, serve_oneway):
            line.talk(WAIT, deadline)
    if line.out:
        line.talk(WRITE, deadline)


def _dispose_of_input(owner: Conversation, serve_oneway: Callable[[int], object]) -> list[int]:
    line = owner.line
    seen = []
    while line.at < line.end:
        command, at = line.next_command()
        seen.append(command)
        if command == p.BR_UNWOUND:
            line.undone = None
        elif command != p.BR_TRANSACTION:
            owner.execute(command, at, None)
        elif p.TRANSACTION_DATA.unpack_from(line.input, at)[3] & p.TF_ONE_WAY:
            serve_oneway(at)
        else:
            # Dropping the parcel releases its objects. The unwinding fails the call's sender.
            with suppress(UnreadableParcel, MemoryError):
                receive(owner.session, line, at)
    return seen
