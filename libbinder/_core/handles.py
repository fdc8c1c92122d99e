"""Other processes' objects: one proxy for each handle, its counts, and its death links."""

from __future__ import annotations

import itertools
import weakref
from _weakref import _remove_dead_weakref  # type: ignore[attr-defined]
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from typing import Any

from libbinder._base.errors import BinderError, DeadObjectError
from libbinder._base.log import log_exception
from libbinder._base.protocol import (
    BC_ACQUIRE,
    BC_CLEAR_DEATH_NOTIFICATION,
    BC_CLEAR_FREEZE_NOTIFICATION,
    BC_INCREFS,
    BC_REQUEST_DEATH_NOTIFICATION,
    BC_REQUEST_FREEZE_NOTIFICATION,
    COMMAND_WITH_HANDLE,
    COMMAND_WITH_HANDLE_COOKIE,
    chain_bit,
)
from libbinder._core.frozen import FrozenWatch
from libbinder._native import ffi, lib
from libbinder._parcel import IBinder, Parcel
from libbinder._parcel.objects import DeathRecipient

new_cookie = itertools.count(1).__next__

NO_WAY = (0, 0, 0)
_LEASE = ffi.typeof("struct lease *")


class Peer:
    """A process that lanes can lead to. They last only while some handle keeps this alive."""

    __slots__ = ("__weakref__",)


class Handle:
    """What stands behind a proxy."""

    frozen_watch: FrozenWatch | None = None
    # Whether the object stands for one beyond a bridge, and will report that one's death.
    is_stand_in = is_watched = False

    def __init__(self, table: HandleTable, number: int, way: tuple[int, int, int]) -> None:
        self.table, self.number = table, number
        # Names it in death notices. Unlike the number, it is never reused.
        self.cookie = new_cookie()
        # For calls on a lane; `peer_id` is 0 if there can be none.
        self.peer_id, self.name, self.ticket = way
        self.peer = table.peer(self.peer_id)
        self.chain_bit = chain_bit(self.peer_id)
        # Added to the flags of each call. What a bridge asks of handle 0, it asks for itself.
        self.mark = table.mark if number else 0
        # The methods that have been seen to be `async def`.
        self.loop_codes: frozenset[int] = frozenset()
        # Gives the counts back when it is collected. Weak references into a garbage cycle die
        # before the cycle's `__del__` methods run, and those may still make calls. The collector
        # does not track this, which therefore goes only when the handle really has.
        self.lease = ffi.gc(ffi.new(_LEASE), lib.lease_end)
        self.proxy: Callable[[], IBinder | None] = _nothing
        self.dead = self.linked = self.mourned = False
        self.recipients: list[DeathRecipient] = []

    def note_async(self, code: int, is_async: bool) -> None:
        self.loop_codes = self.loop_codes | {code} if is_async else self.loop_codes - {code}

    def take_back(self, recipient: DeathRecipient) -> bool:
        try:
            self.recipients.remove(recipient)
        except ValueError:
            return False
        return True

    def on_dead_reply(self) -> None:
        self.dead = True

    def mourn(self) -> None:
        self.dead = self.mourned = True
        self.tell_recipients()

    def tell_recipients(self) -> None:
        proxy = self.proxy()
        for _ in range(len(self.recipients) if proxy is not None else 0):
            try:
                recipient = self.recipients.pop(0)
            except IndexError:
                return
            try:
                assert proxy is not None
                copy_context().run(recipient, proxy)  # What it sets must not reach a handler.
            except Exception:
                log_exception(f"the death recipient {recipient!r} failed")


def _nothing() -> None:
    return None


class Remote(IBinder):
    """The base of proxies."""

    def __init__(self, target: Handle, stability: int) -> None:
        self._target, self._stability = target, stability
        target.proxy = weakref.ref(self)


def target_of(proxy: Remote) -> Handle:
    return proxy._target


def all_remote(parcel: Parcel) -> bool:
    return False not in [isinstance(each, Remote) for each in parcel._objects]


class HandleTable:
    def __init__(self, outbox: Any, new_proxy: Callable[[Handle, int], Remote]) -> None:
        self._outbox, self._new_proxy = outbox, new_proxy
        # Why these handles mean nothing any more, if so.
        self.ended: str | None = None
        self.mark = 0
        self.on_new: Callable[[Handle, int], None] | None = None
        self._proxies: dict[int, weakref.ref[Remote]] = {}
        self._by_cookie: dict[int, weakref.ref[Handle]] = {}
        self._peers: dict[int, weakref.ref[Peer]] = {}
        # The cookie that each number was last linked to death with.
        self._links: dict[int, int] = {}
        self._freeze_watches: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._by_cookie)

    def proxy_for(
        self,
        number: int,
        stability: int,
        way: tuple[int, int, int],
        sender_uid: int,
        acquires: list[tuple[object, bytes]],
    ) -> Remote:
        """The proxy for a handle in a received parcel. A new one adds to `acquires`."""
        while True:
            known = self._proxies.get(number)
            if known is not None and (proxy := known()) is not None:
                return proxy
            _remove_dead_weakref(self._proxies, number)
            # It has its counts before anybody can see it. One that loses a race just drops them.
            handle, pack = Handle(self, number, way), COMMAND_WITH_HANDLE.pack
            proxy = self._new_proxy(handle, stability)
            forget = partial(self._by_cookie.pop, handle.cookie)
            self._by_cookie[handle.cookie] = weakref.ref(handle, forget)
            acquire = (proxy, pack(BC_INCREFS, number) + pack(BC_ACQUIRE, number))
            # No call between these two, so a signal handler cannot part a lease from its counts.
            handle.lease.handle, handle.lease.outbox = number, self._outbox
            acquires += (acquire,)
            if self.on_new is not None:
                self.on_new(handle, sender_uid)
            self._proxies.setdefault(number, weakref.ref(proxy))

    def peer(self, peer_id: int) -> Peer | None:
        known = self._peers.get(peer_id)
        peer = None if known is None else known()
        if peer is None and peer_id:
            peer = Peer()
            self._peers[peer_id] = weakref.ref(peer, partial(self._peers.pop, peer_id))
        return peer

    def with_cookie(self, cookie: int) -> Handle | None:
        return self._by_cookie.get(cookie, _nothing)()

    def living(self) -> list[Handle]:
        return [handle for each in list(self._by_cookie.values()) if (handle := each())]

    def link(self, handle: Handle, send: Callable[[bytes], None]) -> None:
        """Ask for a death notice. A number takes one link, and may have a dropped proxy's."""
        pack, number = COMMAND_WITH_HANDLE_COOKIE.pack, handle.number
        last = self._links.get(number, handle.cookie)
        clear = b"" if last == handle.cookie else pack(BC_CLEAR_DEATH_NOTIFICATION, number, last)
        send(clear + pack(BC_REQUEST_DEATH_NOTIFICATION, number, handle.cookie))
        self._links[number], handle.linked = handle.cookie, True

    def watch_freezes(
        self, handle: Handle, try_command: Callable[[bytes], BinderError | None]
    ) -> BinderError | None:
        """Returns the driver's refusal, if any. The number may have a dropped proxy's watch."""
        pack, number = COMMAND_WITH_HANDLE_COOKIE.pack, handle.number
        if last := self._freeze_watches.get(number):
            try_command(pack(BC_CLEAR_FREEZE_NOTIFICATION, number, last))
        self._freeze_watches[number] = handle.cookie
        return try_command(pack(BC_REQUEST_FREEZE_NOTIFICATION, number, handle.cookie))

    def check_sendable(self, parcel: Parcel) -> None:
        """A handle from another table would name some other object here."""
        for found in parcel._objects:
            if isinstance(found, Remote) and (table := found._target.table) is not self:
                raise DeadObjectError(f"the parcel holds a dead proxy: {table.ended}")
