"""The callbacks that hear when a proxy's process is frozen or thawed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from threading import Lock, RLock

from libbinder._base.log import log_exception
from libbinder._parcel.objects import FrozenStateCallback, IBinder


class _Listener:
    def __init__(self, callback: FrozenStateCallback) -> None:
        self.callback = callback
        self.told: bool | None = None


class FrozenWatch:
    """Callbacks run one at a time, and each is told the latest state unless it has that."""

    def __init__(self) -> None:
        # None until the driver has said.
        self.frozen: bool | None = None
        self.is_requested, self.requesting = False, RLock()
        self._listeners: list[_Listener] = []
        self._telling = Lock()

    def add(self, callback: FrozenStateCallback) -> None:
        self._listeners.append(_Listener(callback))

    def remove(self, callback: FrozenStateCallback) -> bool:
        for each in self._listeners.copy():
            if each.callback == callback:
                with suppress(ValueError):  # Another thread was quicker.
                    self._listeners.remove(each)
                    return True
        return False

    def tell(self, proxy: Callable[[], IBinder | None]) -> None:
        # Nobody waits for the lock: whoever has it looks again afterwards.
        while (binder := proxy()) is not None and self._due() and self._telling.acquire(False):
            try:
                for listener in self._due():
                    if listener in self._listeners:
                        self._tell_one(listener, binder)
            finally:
                self._telling.release()

    def _due(self) -> list[_Listener]:
        return [each for each in self._listeners.copy() if each.told != self.frozen]

    def _tell_one(self, listener: _Listener, binder: IBinder) -> None:
        listener.told = frozen = bool(self.frozen)
        try:
            copy_context().run(listener.callback, binder, frozen)
        except Exception:
            log_exception(f"the frozen-state callback {listener.callback!r} failed")
