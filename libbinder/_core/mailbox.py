"""Detached calls: the courier sends them, and one thread receives all their results."""

from __future__ import annotations

import itertools
from _thread import allocate_lock, start_new_thread
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from libbinder._base.errors import DeadObjectError
from libbinder._base.protocol import (
    BC_DETACHED_TRANSACTION,
    BC_ENTER_MAILBOX,
    BR_DETACHED_FAILURE,
    BR_DETACHED_REPLY,
    FAILURE,
    POINTER,
    TF_ACCEPT_FDS,
    TF_ONE_WAY,
    TF_STATUS_CODE,
    TRANSACTION_DATA,
    UINT32,
)
from libbinder._core.overflow import UnreadableParcel
from libbinder._parcel import Parcel
from libbinder._transport import failures
from libbinder._transport.line import READ_SIZE

if TYPE_CHECKING:
    from libbinder._core.proxy import BpBinder
    from libbinder._core.session import Session
    from libbinder._core.thread import IPCThreadState

Outcome = Parcel | BaseException | None


class Mailbox:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._tags = itertools.count(1)
        # By tag: the call's code, and who wants its outcome.
        self._waiting: dict[int, tuple[int, Callable[[Outcome], None]]] = {}
        self._listening = False

    def call(
        self, proxy: BpBinder, code: int, data: Parcel, flags: int, done: Callable[[Outcome], None]
    ) -> int:
        """Start a call and return its tag. `done` is called once, on some other thread."""
        tag = next(self._tags)
        self._waiting[tag] = (code, done)
        self._session.courier.post(lambda state: self._send(state, proxy, tag, code, data, flags))
        if self._session.ended:
            self.fail_all(self._session.ended)
        return tag

    def forget(self, tag: int) -> None:
        """Drop a call if it has not been sent, and its result if it has."""
        self._waiting.pop(tag, None)

    def fail_all(self, reason: str) -> None:
        for tag in list(self._waiting):
            self._settle(tag, DeadObjectError(reason))

    def _settle(self, tag: int, outcome: Outcome) -> None:
        if waiter := self._waiting.pop(tag, None):
            waiter[1](outcome)

    def _send(
        self, state: IPCThreadState, proxy: BpBinder, tag: int, code: int, data: Parcel, flags: int
    ) -> None:
        if tag not in self._waiting:
            return
        try:
            if not self._listening:
                self._start_listening()
            refusal = state._hand_over(
                BC_DETACHED_TRANSACTION, proxy._handle, tag, code, flags | TF_ACCEPT_FDS, data
            )
        except Exception as error:
            self._settle(tag, error)
        else:
            if refusal is not None or flags & TF_ONE_WAY:
                self._settle(tag, refusal)

    def _start_listening(self) -> None:
        ready = allocate_lock()
        ready.acquire()
        start_new_thread(self._listen, (ready.release,))
        ready.acquire()
        self._listening = True

    def _listen(self, on_ready: Callable[[], None]) -> None:
        with suppress(DeadObjectError):
            try:
                state = self._session.thread_state_when_possible()
                line = state._line
                line.out += UINT32.pack(BC_ENTER_MAILBOX)
                line.flush()
            finally:
                on_ready()
            # A finalizer that runs on this thread must not use its line.
            state._busy = True
            while True:
                if line.at == line.end:
                    line.talk(READ_SIZE, None)
                self._take(state, *line.next_command())

    def _take(self, state: IPCThreadState, command: int, at: int) -> None:
        line = state._line
        outcome: Outcome
        if command == BR_DETACHED_REPLY:
            _, tag, _, flags, *_ = TRANSACTION_DATA.unpack_from(line.input, at)
            try:
                outcome = reply = state._receive(at)
                if flags & TF_STATUS_CODE:
                    code, _ = self._waiting.get(tag, (0, None))
                    outcome = failures.from_status_reply(reply, code) or reply
            except (UnreadableParcel, MemoryError) as error:
                outcome = error.with_traceback(None)
            if line.urgent:
                line.flush()
            self._settle(tag, outcome)
        elif command == BR_DETACHED_FAILURE:
            record = line.input[at + POINTER.size : at + POINTER.size + FAILURE.size]
            outcome = failures.from_record(record, accepted=True)
            self._settle(POINTER.unpack_from(line.input, at)[0], outcome)
