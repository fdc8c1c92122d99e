"""One proxy per handle, the counts that each holds, and their death links."""

from __future__ import annotations

import itertools
import weakref
from _weakref import _remove_dead_weakref  # type: ignore[attr-defined]
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from libbinder._base.protocol import (
    BC_ACQUIRE,
    BC_CLEAR_DEATH_NOTIFICATION,
    BC_DECREFS,
    BC_INCREFS,
    BC_RELEASE,
    BC_REQUEST_DEATH_NOTIFICATION,
    COMMAND_WITH_HANDLE,
    COMMAND_WITH_HANDLE_COOKIE,
)
from libbinder._core.proxy import BpBinder
from libbinder._native import ffi

if TYPE_CHECKING:
    from libbinder._core.session import Session
    from libbinder._core.thread import IPCThreadState
    from libbinder._transport.line import Line

new_cookie = itertools.count(1).__next__


class Lease(weakref.ref[Any]):
    """A proxy's hold on its handle. When it dies it posts itself, and the courier releases it.

    It watches a token that the proxy owns, not the proxy. Weak references into a garbage cycle
    die before the cycle's `__del__` methods run, and those may still use the proxy. The collector
    does not track the token, which therefore goes only when the proxy really has.
    """

    __slots__ = ("cookie", "handle", "proxy", "sender_uid", "table")

    cookie: int
    handle: int
    proxy: weakref.ref[BpBinder]
    sender_uid: int
    table: HandleTable

    def __call__(self, state: IPCThreadState) -> None:  # type: ignore[override]
        if hasattr(self, "table"):  # Or a signal handler raised as it was being made.
            state._line.out += self.table.release(self)


class HandleTable:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._proxies: dict[int, weakref.ref[BpBinder]] = {}
        self._leases: dict[int, Lease] = {}
        # The cookie that each handle is linked to death with. Only the courier touches it.
        self._linked: dict[int, int] = {}
        self.on_count_change: Callable[[int, int, int], None] | None = None

    def __len__(self) -> int:
        return len(self._leases)

    def proxy_for(
        self, handle: int, stability: int, sender_uid: int, acquires: list[tuple[object, bytes]]
    ) -> BpBinder:
        """The proxy for a handle in a received parcel. A new one adds to `acquires`."""
        while True:
            known = self._proxies.get(handle)
            proxy = None if known is None else known()
            if proxy is not None:
                return proxy
            _remove_dead_weakref(self._proxies, handle)
            # It has its counts before anybody can see it. One that loses a race just drops them.
            proxy = self._new_proxy(handle, stability, sender_uid, acquires)
            self._proxies.setdefault(handle, weakref.ref(proxy))

    def _new_proxy(
        self, handle: int, stability: int, sender_uid: int, acquires: list[tuple[object, bytes]]
    ) -> BpBinder:
        proxy = BpBinder(self._session, handle, new_cookie(), stability)
        pack, reference = COMMAND_WITH_HANDLE.pack, weakref.ref(proxy)
        acquire = (proxy, pack(BC_INCREFS, handle) + pack(BC_ACQUIRE, handle))
        proxy._token = ffi.cast("int", 0)
        lease = Lease(proxy._token, self._session.courier.post)
        # No call from here to the `+=`, so a signal handler cannot part a lease from its counts.
        lease.cookie, lease.handle, lease.proxy = proxy._cookie, handle, reference
        lease.sender_uid, lease.table = sender_uid, self
        self._leases[lease.cookie] = lease
        acquires += (acquire,)
        if (notify := self.on_count_change) is not None:
            self._session.courier.post(lambda _: notify(lease.cookie, sender_uid, +1))
        return proxy

    def proxy_with_cookie(self, cookie: int) -> BpBinder | None:
        lease = self._leases.get(cookie)
        return None if lease is None else lease.proxy()

    def live_proxies(self) -> list[BpBinder]:
        return [proxy for lease in list(self._leases.values()) if (proxy := lease.proxy())]

    # The rest runs on the courier.

    def link(self, line: Line, handle: int, cookie: int) -> None:
        # A handle takes one link, and a dropped proxy's may not have been cleared yet.
        line.out += self.unlink(handle, self._linked.get(handle, 0))
        line.out += COMMAND_WITH_HANDLE_COOKIE.pack(BC_REQUEST_DEATH_NOTIFICATION, handle, cookie)
        line.flush()
        self._linked[handle] = cookie

    def unlink(self, handle: int, cookie: int) -> bytes:
        if self._linked.get(handle) != cookie:
            return b""
        del self._linked[handle]
        return COMMAND_WITH_HANDLE_COOKIE.pack(BC_CLEAR_DEATH_NOTIFICATION, handle, cookie)

    def release(self, lease: Lease) -> bytes:
        handle = lease.handle
        del self._leases[lease.cookie]
        _remove_dead_weakref(self._proxies, handle)
        if self.on_count_change is not None:
            self.on_count_change(lease.cookie, lease.sender_uid, -1)
        pack = COMMAND_WITH_HANDLE.pack
        unlink = self.unlink(handle, lease.cookie)
        return unlink + pack(BC_RELEASE, handle) + pack(BC_DECREFS, handle)
