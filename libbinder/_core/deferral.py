"""Answering a call later, from any thread."""

from __future__ import annotations

import itertools
from _thread import allocate_lock
from typing import TYPE_CHECKING

from libbinder._base.errors import BinderError, StatusCode
from libbinder._base.protocol import (
    BC_DEFER,
    BC_DEFERRED_REPLY,
    BC_FREE_BUFFER,
    BC_REFUSE_ONEWAY_LANES,
    COMMAND_WITH_POINTER,
    TF_ONE_WAY,
    TF_STATUS_CODE,
    UINT32,
)
from libbinder._parcel import Parcel

if TYPE_CHECKING:
    from libbinder._core.thread import IPCThreadState

_tags = itertools.count(1)


def status_reply(status: int) -> tuple[int, Parcel]:
    """The flags and parcel of a reply that is only a status."""
    parcel = Parcel()
    parcel.write_int32(status if -(2**31) <= status < 2**31 else StatusCode.UNKNOWN_ERROR)
    return TF_STATUS_CODE, parcel


class PendingReply:
    """A call that its handler has left unanswered. Answer it once; neither way blocks."""

    def __init__(self, state: IPCThreadState, flags: int, buffer: int | None) -> None:
        self._session = state._session
        self._oneway = flags & TF_ONE_WAY
        self._buffer = buffer
        self._tag = next(_tags)
        # The kernel's driver wants the answer from the thread that read the call, and a lane's
        # oneway calls are kept in order by their thread. Either must wait.
        self.holds_thread = buffer is None if self._oneway else self._session.link.is_device
        self._answered = allocate_lock()
        self._answered.acquire()
        self._answer = status_reply(StatusCode.UNKNOWN_ERROR)
        if not self._oneway and not self.holds_thread:
            state._line.out += COMMAND_WITH_POINTER.pack(BC_DEFER, self._tag)
        elif self._oneway and self._session.link.has_lanes:
            state._line.out += UINT32.pack(BC_REFUSE_ONEWAY_LANES)
        state.flush_commands()

    def send(self, reply: Parcel) -> None:
        try:
            self._session.check_sendable(reply)
        except BinderError:
            self.fail(StatusCode.FAILED_TRANSACTION)
        else:
            self._finish((0, reply))

    def fail(self, status: int) -> None:
        self._finish(status_reply(status))

    def wait(self) -> tuple[int, Parcel]:
        self._answered.acquire()
        return self._answer

    def _finish(self, answer: tuple[int, Parcel]) -> None:
        self._answer = answer
        self._answered.release()
        if self.holds_thread:
            return
        if self._oneway:
            # This is what lets the object's next oneway call through.
            self._session.courier.post(COMMAND_WITH_POINTER.pack(BC_FREE_BUFFER, self._buffer))
        else:
            self._session.courier.post(self._deliver)

    def _deliver(self, state: IPCThreadState) -> None:
        flags, parcel = self._answer
        state._hand_over(BC_DEFERRED_REPLY, 0, self._tag, 0, flags, parcel)
