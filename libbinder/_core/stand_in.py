"""The local object that stands for one beyond a bridge, and the calls that come to it."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from contextlib import suppress

from libbinder._base import chores
from libbinder._base.codes import FIRST_CALL_TRANSACTION, FLAG_ONEWAY, WATCH_TRANSACTION
from libbinder._base.errors import BinderError, DeadObjectError, ExplainedError, ReceiverFullError
from libbinder._base.protocol import FLAT_BINDER_FLAG_STAND_IN
from libbinder._base.releases import STABILITY_OF_BUS
from libbinder._core import deferral
from libbinder._core.serving import Incoming, being_served
from libbinder._objects.binder import BBinder
from libbinder._parcel import IBinder, Parcel
from libbinder._parcel.forwarding import move_into


class Request:
    def __init__(self, call: Incoming, data: Parcel) -> None:
        self._call = call
        self.code, self.flags, self.data = call.code, call.flags, data
        self.deadline = None if call.flags & FLAG_ONEWAY else call.deadline()
        # Whether calls could be nested in it. Only a bus with lanes says when they cannot.
        self.has_waiting_thread = bool(call.chain) or not call.session.link.has_lanes

    def forget_data(self) -> None:
        """Let go of the parcel and its objects, as a service may before it answers."""
        self.data = Parcel()

    def is_given_up(self) -> bool:
        return self._call.is_given_up(self._call.tag)

    def defer(self, on_give_up: Callable[[], object] | None = None) -> None:
        """Leave it to `answer`. An object's next oneway call waits for that."""
        deferral.defer(call := self._call)
        if on_give_up is not None:
            call.watchers()[call.tag] = on_give_up
            if self.is_given_up():
                on_give_up()

    def answer(self, outcome: Parcel | ExplainedError) -> None:
        self._call.watchers().pop(self._call.tag, None)
        deferral.answer(self._call, outcome)


class StandIn(BBinder):
    """Every call goes to `forward`, whatever its code. obituaries.py says how it dies."""

    def __init__(self, stability: int = STABILITY_OF_BUS) -> None:
        self._stability = stability
        self.is_dead = False
        # Each process's latest token. An earlier one was for a proxy that it has dropped.
        self._tokens: dict[IBinder, int] = {}

    def forward(self, request: Request) -> Parcel | None:
        """Give the reply, raise ExplainedError, or defer the request."""
        raise NotImplementedError

    def die(self) -> None:
        self.is_dead = True
        for watcher, token in list(self._tokens.items()):
            (obituary := Parcel()).write_uint64(token)
            try:
                watcher.transact(FIRST_CALL_TRANSACTION, obituary, FLAG_ONEWAY)
            except ReceiverFullError:
                chores.when_idle(self.die)
                continue
            except BinderError:
                pass
            self.drop_watcher(watcher, token)

    def drop_watcher(self, watcher: IBinder, token: int | None = None) -> None:
        if token in (None, self._tokens.get(watcher)):
            self._tokens.pop(watcher, None)

    def _dispatch(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if code == WATCH_TRANSACTION:
            self._add_watcher(data)
            return
        try:
            answer = self.forward(Request(being_served[reply], data))
        except DeadObjectError as error:  # Our session has ended, but a lane may yet carry a reply.
            raise ExplainedError(error.status, "the bridge's link has ended") from None
        if answer is not None:
            move_into(reply, answer)

    def _add_watcher(self, request: Parcel) -> None:
        with suppress(BinderError):  # The request is malformed, or its sender has died.
            watcher, token = request.read_strong_binder(), request.read_uint64()
            is_new = watcher not in _watched_by
            _watched_by.setdefault(watcher, weakref.WeakSet()).add(self)
            if is_new:
                watcher.link_to_death(_forget_watcher)
            self._tokens[watcher] = token
        if self.is_dead:
            self.die()

    def _flatten(self) -> tuple[int, int, int]:
        kind, flags, name = super()._flatten()
        return kind, flags | FLAT_BINDER_FLAG_STAND_IN, name


_watched_by = weakref.WeakKeyDictionary[IBinder, weakref.WeakSet[StandIn]]()


def _forget_watcher(watcher: IBinder) -> None:
    for stand_in in list(_watched_by.pop(watcher, ())):
        stand_in.drop_watcher(watcher)
