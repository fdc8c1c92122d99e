"""Freeze notification: whether a handle's process is frozen, at once and after each change.

A ref has at most one watch, which has at most one notice out. What happens before that is
acknowledged, a clear included, waits for the acknowledgement.
"""

from __future__ import annotations

from binderd._driver.notices import FreezeWatch
from binderd._driver.refusal import Refusal
from binderd._driver.state import Process
from libbinder._base.protocol import (
    BR_CLEAR_FREEZE_NOTIFICATION_DONE,
    BR_FROZEN_BINDER,
    COMMAND_WITH_POINTER,
    FROZEN_STATE,
    UINT32,
)


def request(process: Process, handle: int, cookie: int) -> None:
    ref = process.refs.get(handle)
    if ref is None or ref.freeze_watch is not None:
        raise Refusal(f"handle {handle} is {'watched already' if ref else 'unknown'}")
    process.charge_link()
    ref.freeze_watch = watch = FreezeWatch(cookie)
    if ref.node.owner is not None:
        watch.frozen = ref.node.owner.frozen
        process.enqueue(watch)


def clear(process: Process, handle: int, cookie: int) -> None:
    ref = process.refs.get(handle)
    if ref is None or ref.freeze_watch is None or ref.freeze_watch.cookie != cookie:
        raise Refusal(f"handle {handle} has no freeze notification with that cookie")
    watch, ref.freeze_watch = ref.freeze_watch, None
    watch.cleared = True
    _tell(process, watch, is_news=True)


def acknowledge(process: Process, cookie: int) -> None:
    watch = process.unacknowledged_freezes.oldest(cookie)
    if watch is None:
        raise Refusal("no freeze notice with that cookie is out")
    _take_back(process, watch)
    if watch.has_news:
        watch.has_news = False
        process.enqueue(watch)


def announce(owner: Process) -> None:
    """After a freeze that has succeeded, and after every thaw."""
    for node in owner.nodes.values():
        for holder, ref in node.refs.items():
            if (watch := ref.freeze_watch) is not None:
                is_news, watch.frozen = watch.frozen != owner.frozen, owner.frozen
                _tell(holder, watch, is_news)


def forget(process: Process, watch: FreezeWatch) -> None:
    """Its ref has gone, and takes any notice with it."""
    process.refund_link()
    process.todo.pop(watch, None)
    if watch.is_out:
        _take_back(process, watch)


def deliver(process: Process, watch: FreezeWatch) -> bytes:
    if watch.cleared:
        process.refund_link()
        return COMMAND_WITH_POINTER.pack(BR_CLEAR_FREEZE_NOTIFICATION_DONE, watch.cookie)
    watch.is_out = True
    process.unacknowledged_freezes.add(watch)
    return UINT32.pack(BR_FROZEN_BINDER) + FROZEN_STATE.pack(watch.cookie, watch.frozen)


def _tell(process: Process, watch: FreezeWatch, is_news: bool) -> None:
    if watch.is_out:
        watch.has_news |= is_news
    elif watch not in process.todo:
        process.enqueue(watch)


def _take_back(process: Process, watch: FreezeWatch) -> None:
    watch.is_out = False
    process.unacknowledged_freezes.remove(watch)
