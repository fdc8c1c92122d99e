"""The proxy for handle 0."""

from __future__ import annotations

from typing import TYPE_CHECKING

from libbinder._base.errors import BinderError, DeadObjectError
from libbinder._base.protocol import BC_DECREFS, BC_INCREFS, COMMAND_WITH_HANDLE
from libbinder._core.handles import new_cookie
from libbinder._core.proxy import BpBinder
from libbinder._objects.binder import DeathRecipient, IBinder
from libbinder._parcel import Parcel
from libbinder._parcel.objects import STABILITY_SYSTEM

if TYPE_CHECKING:
    from libbinder._core.session import Session
    from libbinder._core.thread import IPCThreadState


class ContextProxy(BpBinder):
    """Stands for whoever is context manager now, so it outlives managers, binderds and forks.

    A death link on it is to the present manager, and may be made again for the next.
    """

    def __init__(self, session: Session) -> None:
        super().__init__(session, 0, 0, STABILITY_SYSTEM)

    def is_binder_alive(self) -> bool:
        return True

    def get_interface_descriptor(self) -> str:
        return IBinder.get_interface_descriptor(self)

    def link_to_death(self, recipient: DeathRecipient) -> None:
        self._link(recipient)
        self._session.process._ensure_death_listener()

    def _link(self, recipient: DeathRecipient) -> None:
        """As `link_to_death`, but starts no thread to hear of the death."""
        session = self._session
        if session.ended:
            return _current()._link(recipient)
        if session.context_object is not None:
            return session.context_object.link_to_death(recipient)
        # With no manager, the driver ignores the request without a word. So ask on both sides.
        self.ping_binder()
        self._recipients.append(recipient)
        try:
            session.courier.run(self._request_death_notice)
            self.ping_binder()
        except BinderError:
            if self._take_back(recipient):
                session.courier.post(self._forget_manager)
                raise

    def unlink_to_death(self, recipient: DeathRecipient) -> None:
        if self._session.ended:
            _current().unlink_to_death(recipient)
        else:
            super().unlink_to_death(recipient)

    def _transact(self, code: int, data: Parcel, flags: int) -> Parcel | None:
        session = self._session
        if session.context_object is not None and not session.ended:
            return session.context_object._transact(code, data, flags)
        try:
            return super()._transact(code, data, flags)
        except DeadObjectError:
            if not session.ended:
                raise
        # An idle process learns of a new binderd only when it next makes a call.
        return _current()._transact(code, data, flags)

    def _request_death_notice(self, state: IPCThreadState) -> None:
        if not self._linked:
            self._linked, self._cookie = True, new_cookie()
            state._line.out += COMMAND_WITH_HANDLE.pack(BC_INCREFS, 0)
            state._session.handles.link(state._line, 0, self._cookie)

    def _forget_manager(self, state: IPCThreadState) -> None:
        """Free handle 0, which would otherwise keep naming the dead manager."""
        if self._linked:
            self._linked = False
            state._line.out += state._session.handles.unlink(0, self._cookie)
            state._line.out += COMMAND_WITH_HANDLE.pack(BC_DECREFS, 0)

    def _on_dead_reply(self) -> None:
        pass

    def _mourn(self) -> None:
        self._session.courier.post(self._forget_manager)
        self._tell_recipients(len(self._recipients))


def _current() -> ContextProxy:
    from libbinder._core.process import current_session

    return current_session().context_proxy
