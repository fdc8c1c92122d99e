"""BINDER_FREEZE, which may have to wait for calls to end."""

from __future__ import annotations

from collections import Counter
from errno import EAGAIN, EINTR

import trio

from binderd._driver import Process, Thread, freezing
from binderd._driver.quota import Account
from binderd._driver.refusal import Refusal
from libbinder._base.protocol import FREEZE_INFO

_CHECK_SECONDS = 0.005
# A wait polls outside the hub's fair rounds, so a process may have only a few.
_MOST_WAITS = 4
_waits: Counter[Account] = Counter()


class Wait:
    """Until it has been run, it counts against its asker."""

    def __init__(self, asker: Account, targets: list[Process], seconds: float) -> None:
        self._asker, self._targets, self._seconds = asker, targets, seconds
        _waits[asker] += 1

    async def run(self, scope: trio.CancelScope) -> int:
        """The ioctl's errno."""
        with scope, trio.move_on_after(self._seconds):
            while any(map(freezing.has_incoming_work, self._targets)):
                await trio.sleep(_CHECK_SECONDS)
        _waits[self._asker] -= 1
        if not _waits[self._asker]:
            del _waits[self._asker]
        try:
            freezing.confirm_freeze(self._targets)
        except Refusal as refusal:
            return EINTR if scope.cancel_called else refusal.errno
        return 0


def freeze(thread: Thread, argument: bytes) -> Wait | None:
    """A thaw is done at once."""
    asker = thread.process
    pid, enable, milliseconds = FREEZE_INFO.unpack(argument)
    if enable and _waits[asker.account] >= _MOST_WAITS:
        raise Refusal("too many of its freezes are waiting", EAGAIN)
    targets = freezing.set_frozen(asker, pid, bool(enable))
    return Wait(asker.account, targets, milliseconds / 1000) if enable else None
