"""Android's calling identity and work source, as methods of IPCThreadState."""

from __future__ import annotations

from libbinder._base.context import NO_WORK_SOURCE, caller, calling_identity, work_source

_WORD = 0xFFFFFFFF


class CallingIdentity:
    def get_calling_pid(self) -> int:
        """The caller's pid: 0 in a oneway call, and our own outside a call."""
        return caller().pid

    def get_calling_uid(self) -> int:
        return caller().uid

    def clear_calling_identity(self) -> int:
        """Count as this process until `restore_calling_identity` is given the returned token."""
        pid, uid = caller()
        calling_identity.set(None)
        return uid << 32 | pid

    def restore_calling_identity(self, token: int) -> None:
        calling_identity.set((token & _WORD, token >> 32 & _WORD))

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
