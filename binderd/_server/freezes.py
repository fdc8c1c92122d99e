"""The ioctls about freezing, which may have to wait for calls to end or to leave their lanes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from errno import EAGAIN, EINTR
from functools import partial

import trio

from binderd._driver import Process, Thread, freezing, ioctls
from binderd._driver.quota import Account
from binderd._driver.refusal import Refusal
from libbinder._base.protocol import BINDER_GET_FROZEN_INFO, FREEZE_INFO, FROZEN_STATUS_INFO

_CHECK_SECONDS = 0.005
# By then the caller of any call on a lane that was shut has claimed it, so the driver knows of it.
_LANE_GRACE_SECONDS = 2.0
# A wait polls outside the hub's fair rounds, so a process may have only a few.
_MOST_WAITS = 4
_waits: Counter[Account] = Counter()


class Wait:
    """Until it has been run, it counts against its asker, and its targets get no new lanes."""

    def __init__(
        self,
        asker: Account,
        targets: list[Process],
        seconds: float,
        conclude: Callable[[], bytes | None],
    ) -> None:
        self._asker, self._targets = asker, targets
        self._seconds, self._conclude = seconds, conclude
        _waits[asker] += 1
        for process in targets:
            process.lane_bans += 1

    async def run(self, scope: trio.CancelScope) -> tuple[int, bytes]:
        """The ioctl's errno and answer."""
        with scope:
            await self._while(freezing.is_leaving_lanes, _LANE_GRACE_SECONDS)
            await self._while(freezing.has_incoming_work, self._seconds)
        _waits[self._asker] -= 1
        if not _waits[self._asker]:
            del _waits[self._asker]
        for process in self._targets:
            process.lane_bans -= 1
        try:
            return 0, self._conclude() or b""
        except Refusal as refusal:
            return EINTR if scope.cancel_called else refusal.errno, b""

    async def _while(self, is_busy: Callable[[Process], bool], seconds: float) -> None:
        with trio.move_on_after(seconds):
            while any(map(is_busy, self._targets)):
                await trio.sleep(_CHECK_SECONDS)


def freeze(thread: Thread, argument: bytes) -> Wait | None:
    """BINDER_FREEZE. A thaw is done at once."""
    asker = thread.process
    pid, enable, milliseconds = FREEZE_INFO.unpack(argument)
    if not enable:
        freezing.set_frozen(asker, pid, False)
        return None
    _require_room(asker.account)
    targets = freezing.set_frozen(asker, pid, True)
    confirm = partial(freezing.confirm_freeze, targets)
    return Wait(asker.account, targets, milliseconds / 1000, confirm)


def wait_before_info(thread: Thread, request: int, argument: bytes) -> Wait | None:
    """For a BINDER_GET_FROZEN_INFO about a process whose lanes may hide a pending call."""
    if request != BINDER_GET_FROZEN_INFO or len(argument) != FROZEN_STATUS_INFO.size:
        return None
    asker = thread.process
    targets = freezing.processes_of(asker, FROZEN_STATUS_INFO.unpack(argument)[0])
    if not any(map(freezing.is_leaving_lanes, targets)):
        return None
    _require_room(asker.account)
    for process in targets:
        freezing.shut_all_lanes(process)
    return Wait(asker.account, targets, 0, partial(ioctls.ioctl, thread, request, argument))


def _require_room(asker: Account) -> None:
    if _waits[asker] >= _MOST_WAITS:
        raise Refusal("too many of its freezes are waiting", EAGAIN)
