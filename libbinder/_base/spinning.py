"""The spin, for an asyncio loop that trades work with other threads for every call."""

from __future__ import annotations

from selectors import EpollSelector, SelectorKey

from libbinder._native import ffi, lib


class SpinningSelector(EpollSelector):
    def __init__(self) -> None:
        super().__init__()
        self._spin = ffi.new("struct spin *")

    def select(self, timeout: float | None = None) -> list[tuple[SelectorKey, int]]:
        if timeout == 0:
            return super().select(0)
        lib.spin_for(self._spin, self.fileno(), lib.SPIN_BROKERED)
        ready = super().select(timeout)
        lib.spin_done(self._spin)
        return ready
