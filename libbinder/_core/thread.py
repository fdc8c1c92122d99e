"""IPCThreadState: one thread's conversation with the driver.

The thread is *busy* from the start of an exchange until it runs user code or returns. A call made
while it is busy comes from a finalizer or a signal handler, and runs on a spare thread. Any
exception that cuts an exchange short is followed by recovery, so the thread can call again.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import TYPE_CHECKING, Any, TypeVar

from libbinder._base.context import deadline as current_deadline
from libbinder._base.errors import BinderError, CallTimeoutError, DeadObjectError, StatusCode
from libbinder._base.log import log_warning
from libbinder._base.protocol import (
    BC_ACQUIRE_DONE,
    BC_CLOSE_FILES,
    BC_DEAD_BINDER_DONE,
    BC_ENTER_LOOPER,
    BC_FREE_BUFFER,
    BC_INCREFS_DONE,
    BC_REGISTER_LOOPER,
    BC_REPLY,
    BC_REPLY_QUIETLY,
    BC_TRANSACTION,
    BR_ACQUIRE,
    BR_CLEAR_DEATH_NOTIFICATION_DONE,
    BR_DEAD_BINDER,
    BR_DEAD_REPLY,
    BR_DECREFS,
    BR_FAILED_REPLY,
    BR_FROZEN_REPLY,
    BR_INCREFS,
    BR_LANE,
    BR_NOOP,
    BR_ONEWAY_SPAM_SUSPECT,
    BR_RELEASE,
    BR_REPLY,
    BR_SPAWN_LOOPER,
    BR_TRANSACTION,
    BR_TRANSACTION_COMPLETE,
    BR_TRANSACTION_PENDING_FROZEN,
    COMMAND_WITH_POINTER,
    COMMAND_WITH_PTR_COOKIE,
    OVERFLOW_BASE,
    POINTER,
    PTR_COOKIE,
    TF_ACCEPT_FDS,
    TF_ONE_WAY,
    TF_STATUS_CODE,
    TRANSACTION_DATA,
    UINT32,
    command_name,
)
from libbinder._core.identity import CallingIdentity
from libbinder._core.overflow import UnreadableParcel
from libbinder._core.receiving import Adoption
from libbinder._core.recovery import recover
from libbinder._core.serving import IncomingCall, serve
from libbinder._core.spare import on_spare_thread
from libbinder._lanes.serving import serve_lane
from libbinder._native import lib
from libbinder._parcel import Parcel
from libbinder._transport import failures
from libbinder._transport.line import READ_SIZE, Line

if TYPE_CHECKING:
    from libbinder._core.proxy import BpBinder
    from libbinder._core.session import Session

T = TypeVar("T")

_ACCEPTED = (BR_TRANSACTION_COMPLETE, BR_ONEWAY_SPAM_SUSPECT, BR_TRANSACTION_PENDING_FROZEN)
_FAILED = (BR_DEAD_REPLY, BR_FAILED_REPLY, BR_FROZEN_REPLY)
_IGNORED = (*_ACCEPTED, BR_NOOP, BR_DECREFS, BR_CLEAR_DEATH_NOTIFICATION_DONE)
# A reply up to this size may stay in the receive area until the thread's next call frees it.
_SMALL_BUFFER = 1024
_LARGE_PARCEL = 65536
# If binderd does not answer a recovery in this time, the next call takes it up again.
_RECOVERY_SECONDS = 0.25


class IPCThreadState(CallingIdentity):
    """Get the calling thread's with `IPCThreadState.self()`, and use it on that thread alone."""

    def __init__(self, session: Session, line: Line) -> None:
        self._session = session
        self._line = line
        self._on_device = session.link.is_device
        self._busy = False
        self._is_looper = False
        self._largest_parcel = _LARGE_PARCEL
        self._incoming: IncomingCall | None = None
        # How many two-way calls are in their handlers on this thread.
        self._serving = 0
        # Not None while a recovery is owed. It holds what the driver may yet ask us to acquire.
        self._abandoned: list[object] | None = None

    @staticmethod
    def self() -> IPCThreadState:
        from libbinder._core.process import current_session

        return current_session().thread_state()

    def join_thread_pool(self) -> None:
        """Serve calls on this thread until an exception, such as Ctrl-C, ends it.

        If binderd goes away, this waits for a new one.
        """
        self._session.process._join_thread_pool()

    def flush_commands(self) -> None:
        """Send the commands that are waiting to ride along with the next exchange."""
        self._exchange(self._line.flush)

    def talk_with_driver(self, receive: bool = True) -> None:
        """Send the out buffer and, if the in buffer is used up, wait until the driver fills it.

        A thread that receives becomes a looper. Follow this with `execute_command`.
        """
        line = self._line
        if receive and not self._is_looper:
            self._become_looper(BC_ENTER_LOOPER)
        if receive and line.at == line.end:
            self._exchange(self._wait_for_work, current_deadline.get())
        else:
            self.flush_commands()

    def execute_command(self) -> bool:
        """Carry out the next command in the in buffer. False if there was none."""
        if self._line.at == self._line.end:
            return False
        self._exchange(self._execute_and_answer)
        return True

    def _execute_and_answer(self) -> None:
        command, at = self._line.next_command()
        self._execute(command, at, None, may_wait=False)
        self._line.flush()

    def _exchange(self, work: Callable[..., T], *arguments: Any) -> T:
        """Run anything that uses the line."""
        if self._busy:
            raise BinderError(StatusCode.WOULD_BLOCK, "this thread is in the middle of an exchange")
        try:
            self._busy = True
            if self._abandoned is not None:
                self._recover(current_deadline.get())
            return work(*arguments)
        except BaseException:
            self._abandoned = [arguments, *(self._abandoned or ())]
            with suppress(BinderError):
                self._recover(monotonic() + _RECOVERY_SECONDS)
            raise
        finally:
            self._busy = False

    def _recover(self, deadline: float | None) -> None:
        self._busy = True
        recover(self, deadline)
        self._abandoned = None

    def _ioctl(self, request: int, argument: bytes = b"") -> bytes:
        if self._busy:
            return on_spare_thread(lambda: self._session.thread_state()._ioctl(request, argument))
        answer = self._exchange(self._try_ioctl, request, argument)
        if isinstance(answer, OSError):
            raise answer
        return answer

    def _try_ioctl(self, request: int, argument: bytes) -> bytes | OSError:
        self._line.flush()
        try:
            return self._line.ioctl(request, argument)
        except CallTimeoutError:
            raise
        except OSError as refusal:
            return refusal.with_traceback(None)

    def _transact(self, proxy: BpBinder, code: int, data: Parcel, flags: int) -> Parcel | None:
        deadline = current_deadline.get()
        if deadline is not None and deadline <= monotonic():
            raise CallTimeoutError("the deadline had passed before the call was made")
        # On the kernel's driver, giving up on a call would lose the calls being served too.
        if self._busy or (deadline is not None and self._on_device and self._serving):
            return on_spare_thread(lambda: proxy._transact(code, data, flags))
        if not 0 <= code <= 0xFFFFFFFF:
            raise ValueError(f"a transaction code is a 32-bit number, not {code}")
        if data._objects:
            self._session.check_sendable(data)
        return self._conclude(self._call, proxy, code, data, flags, deadline)

    def _conclude(
        self, call: Callable[..., Parcel | BinderError | None], *arguments: Any
    ) -> Parcel | None:
        """A call's failure is raised here, after the exchange, because it needs no recovery."""
        outcome = self._exchange(call, *arguments)
        if not isinstance(outcome, BinderError):
            return outcome
        try:
            raise outcome
        finally:
            del outcome  # Or the exception and this frame would keep each other, and `data`, alive.

    def _call(
        self, proxy: BpBinder, code: int, data: Parcel, flags: int, deadline: float | None
    ) -> Parcel | BinderError | None:
        line = self._line
        if line.at < line.end:
            self._execute_unread(deadline)
        line.send(BC_TRANSACTION, proxy._handle, 0, code, flags | TF_ACCEPT_FDS, data, deadline)
        return self._await_outcome(proxy, code, data, flags, deadline)

    def _execute_unread(self, deadline: float | None) -> None:
        while self._line.at < self._line.end:
            self._execute(*self._line.next_command(), deadline, may_wait=False)

    def _await_outcome(
        self, proxy: BpBinder, code: int, data: Parcel, flags: int, deadline: float | None
    ) -> Parcel | BinderError | None:
        line = self._line
        outcome: Parcel | BinderError | None = None
        accepted = False
        while True:
            if line.at == line.end:
                line.talk(READ_SIZE, deadline)
            command, at = line.next_command()
            if command == BR_NOOP:
                continue
            if command in _ACCEPTED:
                accepted = True
                if command == BR_ONEWAY_SPAM_SUSPECT:
                    log_warning(f"our oneway calls are filling the receiver of {proxy!r}")
                if flags & TF_ONE_WAY:
                    break
            elif command == BR_REPLY:
                outcome = self._receive(at)
                if line.input[at + 20] & TF_STATUS_CODE:
                    outcome = failures.from_status_reply(outcome, code) or outcome
                break
            elif command in _FAILED:
                outcome = failures.explain(line, self._on_device, command, data, flags, accepted)
                if command == BR_DEAD_REPLY and not accepted:
                    proxy._on_dead_reply()
                break
            else:
                self._execute(command, at, deadline)
        if line.urgent:
            line.talk(0, deadline)
        return outcome

    def _hand_over(
        self, command: int, target: int, tag: int, code: int, flags: int, parcel: Parcel
    ) -> BinderError | None:
        """Send a transaction that has no reply to wait for. Returns the driver's refusal."""
        line = self._line
        # Until the driver has accepted it, the parcel alone keeps its objects alive.
        line.send(command, target, tag, code, flags, parcel, None)
        while True:
            if line.at == line.end:
                line.talk(READ_SIZE, None)
            answer, at = line.next_command()
            if answer in _ACCEPTED:
                return None
            if answer in _FAILED:
                return failures.explain(line, self._on_device, answer, parcel, flags, False)
            self._execute(answer, at, None)

    def _receive(self, at: int, free: bool = True) -> Parcel:
        """The parcel of the transaction at `at` in the in buffer."""
        line, link = self._line, self._session.link
        _, _, _, _, _, uid, size, table_size, address, table = TRANSACTION_DATA.unpack_from(
            line.input, at
        )
        freeing = COMMAND_WITH_POINTER.pack(BC_FREE_BUFFER, address) if free else b""
        base, area = link.area_address, link.area
        if size > self._largest_parcel:
            self._largest_parcel = size
            lib.mapping_expect_blocks(size)
        try:
            if address >= OVERFLOW_BASE:
                base, area = self._session.overflow.view(line, address, table + table_size)
            if address < base or table + table_size > base + len(area):  # A slice would be cut.
                raise UnreadableParcel(
                    StatusCode.BAD_VALUE,
                    f"a parcel of {size} bytes lies outside the {len(area)} that are mapped for it",
                )
            parcel = Parcel(area[address - base : address - base + size])
        except (UnreadableParcel, MemoryError):
            # Its descriptors are ours already, but only the driver can still find them.
            closing = b"" if self._on_device else COMMAND_WITH_POINTER.pack(BC_CLOSE_FILES, address)
            line.out, line.undone = line.out + closing + freeing, None
            line.flush()
            raise
        adoption = None
        if table_size:
            offsets = area[table - base : table - base + table_size].tobytes()
            adoption = Adoption(self._session, parcel, offsets, uid)
        if size > _SMALL_BUFFER or address >= OVERFLOW_BASE:
            line.urgent = True
        line.out, line.undone, line.adopting = line.out + freeing, None, adoption
        if adoption is not None:
            adoption.finish(line)
        return parcel

    def _become_looper(self, command: int) -> None:
        self._line.out += UINT32.pack(command)
        self._is_looper = True

    def _loop(self, requested: bool) -> None:
        """Serve until the session ends."""
        if not self._is_looper:
            self._become_looper(BC_REGISTER_LOOPER if requested else BC_ENTER_LOOPER)
        unbounded = current_deadline.set(None)
        try:
            self._session.loopers.add(self)
            self._exchange(self._serve_forever)
        except DeadObjectError:
            pass
        finally:
            self._session.loopers.discard(self)
            current_deadline.reset(unbounded)

    def _serve_forever(self) -> None:
        line = self._line
        while True:
            if line.at == line.end:
                self._wait_for_work(None)
            command, at = line.next_command()
            if command != BR_NOOP:
                self._execute(command, at, None)

    def _wait_for_work(self, deadline: float | None) -> None:
        while self._line.kept:
            self._line.talk(0, deadline)  # They must not be kept for as long as we wait.
        self._line.talk(READ_SIZE, deadline)

    def _execute(
        self, command: int, at: int, deadline: float | None, may_wait: bool = True
    ) -> None:
        """Carry out any command but the outcome of our own call.

        If `may_wait`, the exchange that answers a call also waits for whatever comes next.
        """
        line, session = self._line, self._session
        if command in (BR_TRANSACTION, BR_LANE):
            answer = serve(self, at) if command == BR_TRANSACTION else serve_lane(self, at)
            if answer is None:
                return
            flags, reply = answer
            # Whatever this frame holds would be kept for as long as we wait.
            holds_much = reply._objects or line.kept or len(reply._data) > _LARGE_PARCEL
            if may_wait and not (holds_much or self._on_device):
                line.send(BC_REPLY_QUIETLY, 0, 0, 0, flags, reply, deadline)
            else:
                self._hand_over(BC_REPLY, 0, 0, 0, flags, reply)
        elif command in (BR_INCREFS, BR_ACQUIRE):
            name, cookie = PTR_COOKIE.unpack_from(line.input, at)
            word = BC_ACQUIRE_DONE if command == BR_ACQUIRE else BC_INCREFS_DONE
            done = COMMAND_WITH_PTR_COOKIE.pack(word, name, cookie)
            if command == BR_ACQUIRE:
                session.exports.acquire(name)
            line.out, line.urgent, line.undone = line.out + done, True, None
        elif command == BR_RELEASE:
            line.undone = None
            session.exports.release(POINTER.unpack_from(line.input, at)[0])
        elif command == BR_DEAD_BINDER:
            self._on_death(POINTER.unpack_from(line.input, at)[0])
        elif command == BR_SPAWN_LOOPER:
            line.undone = None
            session.process._spawn_requested_thread(session)
        elif command not in _IGNORED:
            line.undone = None
            raise BinderError(
                StatusCode.UNKNOWN_ERROR, f"the driver sent an unexpected {command_name(command)}"
            )

    def _on_death(self, cookie: int) -> None:
        self._line.out += COMMAND_WITH_POINTER.pack(BC_DEAD_BINDER_DONE, cookie)
        self._line.undone = None
        proxy = self._session.proxy_with_cookie(cookie)
        if proxy is not None:
            self._busy = False
            try:
                proxy._mourn()
            finally:
                self._busy = True
            if self._abandoned is not None:
                self._recover(None)
