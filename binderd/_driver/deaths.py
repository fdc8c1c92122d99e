"""Death notification.

A ref has at most one link, and a link fires at most once. Every clear is answered, but never
before a notice for that link has been acknowledged: until then the process needs its cookie.
"""

from __future__ import annotations

from binderd._driver.notices import DeathLink
from binderd._driver.state import Process, Thread
from libbinder._base.protocol import (
    BR_CLEAR_DEATH_NOTIFICATION_DONE,
    BR_DEAD_BINDER,
    COMMAND_WITH_POINTER,
)


def request_death_notice(process: Process, handle: int, cookie: int) -> None:
    ref = process.refs.get(handle)
    if ref is not None and ref.death_link is None:
        process.charge_link()
        ref.death_link = DeathLink(cookie)
        if ref.node.owner is None:
            notify_death(process, ref.death_link)


def clear_death_notice(thread: Thread, handle: int, cookie: int) -> None:
    ref = thread.process.refs.get(handle)
    if ref is None or ref.death_link is None or ref.death_link.cookie != cookie:
        return
    link, ref.death_link = ref.death_link, None
    link.cleared = True
    if not link.notifying:
        _confirm_clear(thread, link)


def acknowledge_death(thread: Thread, cookie: int) -> None:
    if link := thread.process.unacknowledged_deaths.oldest(cookie):
        _stop_notifying(thread.process, link)
        if link.cleared:
            _confirm_clear(thread, link)


def notify_death(process: Process, link: DeathLink) -> None:
    link.notifying = True
    process.enqueue(link)


def forget_death_link(process: Process, link: DeathLink) -> None:
    """Its ref has gone, and takes any notice with it."""
    process.refund_link()
    if link in process.todo:
        del process.todo[link]
    elif link.notifying:
        _stop_notifying(process, link)


def deliver_death_work(process: Process, link: DeathLink) -> bytes:
    if not link.notifying:
        process.refund_link()
        return COMMAND_WITH_POINTER.pack(BR_CLEAR_DEATH_NOTIFICATION_DONE, link.cookie)
    process.unacknowledged_deaths.add(link)
    return COMMAND_WITH_POINTER.pack(BR_DEAD_BINDER, link.cookie)


def _stop_notifying(process: Process, link: DeathLink) -> None:
    link.notifying = False
    process.unacknowledged_deaths.remove(link)


def _confirm_clear(thread: Thread, link: DeathLink) -> None:
    (thread if thread.looper else thread.process).enqueue(link)
