"""Notices a user who keeps sending objects that this process never lets go of."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable


class ProxyWatch:
    """Called by the courier alone, so it needs no lock."""

    def __init__(self, on_limit: Callable[[int], object], high: int, low: int) -> None:
        if not 0 <= low < high:
            raise ValueError(f"need 0 <= low < high, not low={low} and high={high}")
        self._on_limit, self._high, self._low = on_limit, high, low
        self._counted: set[int] = set()
        self._by_uid: Counter[int] = Counter()
        self._reported: set[int] = set()

    def __call__(self, cookie: int, uid: int, change: int) -> None:
        if change > 0:
            self._counted.add(cookie)
        elif cookie in self._counted:
            self._counted.remove(cookie)
        else:
            return  # It is older than the watch.
        self._by_uid[uid] += change
        if self._by_uid[uid] <= self._low:
            self._reported.discard(uid)
        elif self._by_uid[uid] >= self._high and uid not in self._reported:
            self._reported.add(uid)
            self._on_limit(uid)
