"""IPCThreadState: Android's face of one thread, with the calling identity and the work source."""

from __future__ import annotations

from libbinder._base.context import NO_WORK_SOURCE, caller, calling_identity, deadline, work_source
from libbinder._base.protocol import BC_ENTER_LOOPER
from libbinder._core.process import Bus, current_bus
from libbinder._core.thread import then_return

_WORD = 0xFFFFFFFF
# No pid is this large.
_BRIDGED = 1 << 31


class IPCThreadState:
    """Get the calling thread's with `IPCThreadState.self()`, and use it on that thread alone."""

    def __init__(self, bus: Bus) -> None:
        self._process, self._thread = bus.process, bus.threads.current()

    @staticmethod
    def self() -> IPCThreadState:
        bus = current_bus()
        local = vars(bus.threads.local)
        state: IPCThreadState = local.get("state") or local.setdefault("state", IPCThreadState(bus))
        return state

    def join_thread_pool(self) -> None:
        """Serve calls on this thread until an exception, such as Ctrl-C, ends it.

        If binderd goes away, this waits for a new one.
        """
        self._process.join_pool()

    def flush_commands(self) -> None:
        """Send the commands that are waiting to ride along with the next exchange."""
        self._thread.session.post(b"")
        self._thread.exchange(self._thread.line.flush)

    def talk_with_driver(self, receive: bool = True) -> None:
        """Send the out buffer and, if the in buffer is used up, wait until the driver fills it.

        A thread that receives becomes a looper. Follow this with `execute_command`.
        """
        thread = self._thread
        if receive:
            thread.become_looper(BC_ENTER_LOOPER)
        if receive and thread.line.at == thread.line.end:
            thread.exchange(thread.wait_for_work, deadline.get())
        else:
            self.flush_commands()

    def execute_command(self) -> bool:
        """Carry out the next command in the in buffer. False if there was none."""
        thread = self._thread
        if thread.line.at == thread.line.end:
            return False
        thread.exchange(thread.step, None, None, then_return)
        self.flush_commands()
        return True

    def get_calling_pid(self) -> int:
        """The caller's pid: 0 in a oneway call, and our own outside a call."""
        return caller().pid

    def get_calling_uid(self) -> int:
        return caller().uid

    def clear_calling_identity(self) -> int:
        """Count as this process until `restore_calling_identity` is given the returned token."""
        who = caller()
        calling_identity.set(None)
        return who.uid << 32 | who.bridged * _BRIDGED | who.pid

    def restore_calling_identity(self, token: int) -> None:
        calling_identity.set((token & _BRIDGED - 1, token >> 32 & _WORD, token & _BRIDGED))

    def get_calling_work_source_uid(self) -> int:
        """The user on whose behalf the caller says that it works, or -1. Nothing attests it."""
        return work_source.get()[0]

    def set_calling_work_source_uid(self, uid: int) -> int:
        """Put `uid` in the tokens of outgoing calls. Returns a token for restoring the old one."""
        old_uid, propagated = work_source.get()
        work_source.set((uid, True))
        return propagated << 32 | old_uid & _WORD

    def clear_calling_work_source(self) -> int:
        return self.set_calling_work_source_uid(NO_WORK_SOURCE[0])

    def restore_calling_work_source(self, token: int) -> None:
        uid = (token + 2**31 & _WORD) - 2**31
        work_source.set((uid, bool(token >> 32)))

    def should_propagate_work_source(self) -> bool:
        return work_source.get()[1]

    def clear_propagate_work_source(self) -> None:
        work_source.set((work_source.get()[0], False))
