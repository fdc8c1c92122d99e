"""What a process has asked to be told about a handle, and which notices it has yet to answer."""

from __future__ import annotations

from collections import OrderedDict
from typing import TypeVar


class DeathLink:
    __slots__ = ("cleared", "cookie", "notifying")

    def __init__(self, cookie: int) -> None:
        self.cookie = cookie
        # From the moment that BR_DEAD_BINDER is queued until it is acknowledged.
        self.notifying = False
        self.cleared = False


class FreezeWatch:
    __slots__ = ("cleared", "cookie", "frozen", "has_news", "is_out")

    def __init__(self, cookie: int) -> None:
        self.cookie = cookie
        self.frozen = self.cleared = False
        # Its notice has been read but not acknowledged; and there is more to say after that.
        self.is_out = self.has_news = False


NoticeT = TypeVar("NoticeT", DeathLink, FreezeWatch)


class Unacknowledged(dict[int, OrderedDict[NoticeT, None]]):
    """Notices that have been read, by cookie. Many may share one, and the oldest goes first."""

    def add(self, notice: NoticeT) -> None:
        self.setdefault(notice.cookie, OrderedDict())[notice] = None

    def oldest(self, cookie: int) -> NoticeT | None:
        return next(iter(self.get(cookie, ())), None)

    def remove(self, notice: NoticeT) -> None:
        del self[notice.cookie][notice]
        if not self[notice.cookie]:
            del self[notice.cookie]
