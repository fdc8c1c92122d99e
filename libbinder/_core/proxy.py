"""BpBinder: this process's stand-in for an object in another."""

from __future__ import annotations

from typing import TYPE_CHECKING, NoReturn

from libbinder._base.errors import BinderError, DeadObjectError, StatusCode
from libbinder._base.log import log_exception
from libbinder._base.protocol import BINDER_TYPE_HANDLE
from libbinder._lanes.calling import Routes, call_weight
from libbinder._objects.binder import DeathRecipient, IBinder
from libbinder._parcel import Parcel
from libbinder._parcel.objects import DEFAULT_PRIORITY

if TYPE_CHECKING:
    from libbinder._core.session import Session
    from libbinder._core.thread import IPCThreadState

# Most proxies are called a few times, and need not pay for finding out whether a lane would help.
_CALLS_BEFORE_ROUTING = 16


class BpBinder(IBinder):
    """A proxy. Any thread may use it, and dropping the last reference releases the object.

    Proxies come from parcels. While one lives, the same object always arrives as that same proxy.
    """

    def __init__(self, session: Session, handle: int, cookie: int, stability: int) -> None:
        self._session = session
        self._handle = handle
        # Names this proxy in death notices. Unlike the handle, it is never reused.
        self._cookie = cookie
        self._stability = stability
        # Its collection releases the handle; see Lease.
        self._token: object = None
        self._descriptor: str | None = None
        self._calls = 0
        self._routes: Routes | None = None
        self._dead = False
        self._linked = False
        self._mourned = False
        self._recipients: list[DeathRecipient] = []

    def __repr__(self) -> str:
        return f"<BpBinder for handle {self._handle}{'' if self.is_binder_alive() else ', dead'}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a proxy cannot be pickled: pass it in a Binder call")

    def __copy__(self) -> BpBinder:
        return self

    def __deepcopy__(self, _: object) -> BpBinder:
        return self

    def is_binder_alive(self) -> bool:
        return not self._dead and not self._session.ended

    def get_interface_descriptor(self) -> str:
        if self._descriptor is None:
            self._descriptor = super().get_interface_descriptor()
        return self._descriptor

    def link_to_death(self, recipient: DeathRecipient) -> None:
        if not callable(recipient):
            raise TypeError(f"a death recipient must be callable, not {type(recipient).__name__}")
        # Added before the check, so either the mourning thread takes it or we take it back.
        self._recipients.append(recipient)
        if self._mourned or self._session.ended:
            if self._take_back(recipient):
                raise DeadObjectError(self._session.ended or "the object's process has died")
            return
        if not self._linked:
            try:
                self._session.courier.run(self._request_death_notice)
            except BinderError:
                if self._take_back(recipient):
                    raise
        self._session.process._ensure_death_listener()

    def unlink_to_death(self, recipient: DeathRecipient) -> None:
        if self._take_back(recipient):
            return
        if self._mourned:
            raise DeadObjectError
        raise BinderError(StatusCode.NAME_NOT_FOUND, f"{recipient!r} is not linked to this proxy")

    def _transact(self, code: int, data: Parcel, flags: int) -> Parcel | None:
        if self._dead:
            raise DeadObjectError(self._session.ended or "the object's process has died")
        if self._routes is not None:
            return self._routes.route.transact(self, code, data, flags)
        self._calls += call_weight(data)
        if self._calls >= _CALLS_BEFORE_ROUTING and self._handle and self._session.link.has_lanes:
            self._routes = Routes(self._session)
        return self._session.thread_state()._transact(self, code, data, flags)

    def _flatten(self) -> tuple[int, int, int]:
        return BINDER_TYPE_HANDLE, DEFAULT_PRIORITY, self._handle

    def _take_back(self, recipient: DeathRecipient) -> bool:
        try:
            self._recipients.remove(recipient)
        except ValueError:
            return False
        return True

    def _request_death_notice(self, state: IPCThreadState) -> None:
        if not self._linked:
            self._session.handles.link(state._line, self._handle, self._cookie)
            self._linked = True

    def _on_dead_reply(self) -> None:
        self._dead = True

    def _mourn(self) -> None:
        self._dead = self._mourned = True
        self._tell_recipients(len(self._recipients))

    def _tell_recipients(self, count: int) -> None:
        for _ in range(count):
            try:
                recipient = self._recipients.pop(0)
            except IndexError:
                return
            try:
                recipient(self)
            except Exception:
                log_exception(f"the death recipient {recipient!r} failed")
