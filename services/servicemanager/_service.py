"""One registered service, and what its process is told about it.

The manager makes only oneway calls, so no client can hold it up.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from libbinder import (
    FLAG_ONEWAY,
    BinderError,
    DeadObjectError,
    IBinder,
    IClientCallback,
    Parcel,
    ProcessState,
    interface_cast,
)
from libbinder._internal.manager import NAME_LOST_TRANSACTION
from servicemanager._holdings import Hold

logger = logging.getLogger("servicemanager")

_FLAG_IS_LAZY_SERVICE = 1 << 30


@dataclass
class Service:
    binder: IBinder
    dump_priority: int
    pid: int
    uid: int
    # When it was first registered, perhaps with an earlier manager.
    time: int
    # None for the manager itself.
    hold: Hold | None = None
    descriptor: str = ""
    # Whom to tell when the name is lost, and with which cookie.
    owner: tuple[IBinder, int] | None = None
    client_callbacks: dict[IBinder, Hold] = field(default_factory=dict)
    # What the client callbacks were last told.
    has_clients: bool | None = None
    # It has been handed out since the last count. That client may have come and gone already.
    just_found: bool = False

    def hand_out(self) -> IBinder:
        self.just_found = True
        self.report_clients(True)
        return self.binder

    def is_lazy(self) -> bool:
        return bool(self.client_callbacks or self.dump_priority & _FLAG_IS_LAZY_SERVICE)

    def is_in_use(self) -> bool:
        if self.just_found and self.client_callbacks:
            return True
        # The report that it has no clients holds it, and its callback, until that is handled.
        # Reports are counted first, so that one which ends meanwhile is not taken for a client.
        reports = 0
        if self.has_clients is False:
            reports = sum(_count_holders(callback) > 0 for callback in self.client_callbacks)
        return _count_holders(self.binder) > reports

    def may_leave(self) -> bool:
        if self.has_clients is not False or self.just_found:
            return not self.is_in_use()
        # A lazy service asks from inside a report, which may be about another of its names.
        return _count_holders(self.binder) <= 1

    def report_clients(self, has_clients: bool) -> None:
        if self.has_clients != has_clients and self.client_callbacks:
            self.has_clients = has_clients
            for callback in self.client_callbacks:
                self.tell_of_clients(callback, has_clients)

    def tell_of_clients(self, callback: IBinder, has_clients: bool) -> None:
        on_clients = interface_cast(IClientCallback, callback).on_clients
        notify(partial(on_clients, self.binder, has_clients))

    def tell_of_loss(self) -> None:
        if self.owner is not None:
            owner, cookie = self.owner
            data = Parcel()
            data.write_int64(cookie)
            notify(partial(owner.transact, NAME_LOST_TRANSACTION, data, FLAG_ONEWAY))


def _count_holders(binder: IBinder) -> int:
    """The other processes that hold it, and the calls in flight to it or about it."""
    try:
        return ProcessState.self().get_strong_ref_count_for_node(binder) - 1
    except (BinderError, TypeError):
        return 1 << 31


def notify(oneway_call: Callable[[], object]) -> None:
    try:
        oneway_call()
    except DeadObjectError:
        pass  # Its death notice is on the way.
    except BinderError as error:
        logger.warning("a notification was not delivered: %s", error)
