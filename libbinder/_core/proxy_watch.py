"""Notices a user who keeps sending objects that this process never lets go of."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from functools import partial

from libbinder._base import chores


class ProxyWatch:
    def __init__(self, on_limit: Callable[[int], object], high: int, low: int) -> None:
        if not 0 <= low < high:
            raise ValueError(f"need 0 <= low < high, not low={low} and high={high}")
        self._on_limit, self._high, self._low = on_limit, high, low
        self._by_uid: dict[int, set[weakref.ref[object]]] = {}
        self._reported: set[int] = set()

    def __call__(self, handle: object, uid: int) -> None:
        held = self._by_uid.setdefault(uid, set())
        if len(held) <= self._low:
            self._reported.discard(uid)
        held.add(weakref.ref(handle, held.discard))
        if len(held) >= self._high and uid not in self._reported:
            self._reported.add(uid)
            chores.soon(partial(self._on_limit, uid))  # We are in the middle of an exchange.
