"""BpBinder: this process's stand-in for an object in another."""

from __future__ import annotations

from typing import NoReturn, Protocol

from libbinder._base.codes import WATCH_TRANSACTION
from libbinder._base.daemon_threads import start_thread
from libbinder._base.errors import BinderError, DeadObjectError, StatusCode
from libbinder._base.protocol import (
    BC_CLEAR_DEATH_NOTIFICATION,
    BC_DECREFS,
    BC_INCREFS,
    BC_REQUEST_DEATH_NOTIFICATION,
    BINDER_TYPE_HANDLE,
    COMMAND_WITH_HANDLE,
    COMMAND_WITH_HANDLE_COOKIE,
    FLAT_BINDER_FLAG_STAND_IN,
    TF_ONE_WAY,
)
from libbinder._base.releases import STABILITY_OF_BUS, dialect
from libbinder._core.frozen import FrozenWatch
from libbinder._core.handles import NO_WAY, Handle, Remote, new_cookie
from libbinder._core.session import Session
from libbinder._core.threads import Threads
from libbinder._parcel import IBinder, Parcel
from libbinder._parcel.forwarding import check_files
from libbinder._parcel.objects import DeathRecipient, FrozenStateCallback


class Home(Protocol):
    """What a proxy needs of the bus that it came from."""

    session: Session
    threads: Threads

    def listen_for_deaths(self) -> None: ...

    def present_context(self) -> ContextProxy:
        """Handle 0 on the bus that the process is on now."""


class BpBinder(Remote):
    """A proxy. Any thread may use it, and dropping the last reference releases the object.

    Proxies come from parcels. While one lives, the same object always arrives as that same proxy.
    """

    def __init__(self, home: Home, target: Handle, stability: int) -> None:
        super().__init__(target, stability)
        self._home, self._local = home, home.threads.local
        self._descriptor: str | None = None

    def __repr__(self) -> str:
        state = "" if self.is_binder_alive() else ", dead"
        return f"<BpBinder for handle {self._target.number}{state}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a proxy cannot be pickled: pass it in a Binder call")

    def __copy__(self) -> BpBinder:
        return self

    def __deepcopy__(self, _: object) -> BpBinder:
        return self

    def is_binder_alive(self) -> bool:
        return not self._target.dead and not self._home.session.ended

    def get_interface_descriptor(self) -> str:
        if self._descriptor is None:
            self._descriptor = super().get_interface_descriptor()
        return self._descriptor

    def link_to_death(self, recipient: DeathRecipient) -> None:
        if not callable(recipient):
            raise TypeError(f"a death recipient must be callable, not {type(recipient).__name__}")
        target, session = self._target, self._home.session
        # Added before the check, so either the mourning thread takes it or we take it back.
        target.recipients.append(recipient)
        if target.mourned or session.ended:
            if target.take_back(recipient):
                raise session.dead_error()
            return
        try:
            if not target.linked:
                session.handles.link(target, self._home.threads.current().command)
            if target.is_stand_in:
                session.obituaries.watch(self)
        except BinderError:
            if target.take_back(recipient):
                raise
        self._home.listen_for_deaths()

    def unlink_to_death(self, recipient: DeathRecipient) -> None:
        if self._target.take_back(recipient):
            return
        if self._target.mourned:
            raise DeadObjectError
        raise BinderError(StatusCode.NAME_NOT_FOUND, f"{recipient!r} is not linked to this proxy")

    def add_frozen_state_change_callback(self, callback: FrozenStateCallback) -> None:
        if not callable(callback):
            raise TypeError(f"a callback must be callable, not {type(callback).__name__}")
        target = self._target
        if not self.is_binder_alive():
            raise self._home.session.dead_error()
        watch: FrozenWatch = vars(target).setdefault("frozen_watch", FrozenWatch())
        watch.add(callback)
        try:
            self._request_freeze_notices(watch)
        except BaseException:
            watch.remove(callback)
            raise
        self._home.listen_for_deaths()
        if watch.frozen is not None:
            start_thread(lambda: watch.tell(target.proxy))

    def remove_frozen_state_change_callback(self, callback: FrozenStateCallback) -> None:
        watch = self._target.frozen_watch
        if watch is None or not watch.remove(callback):
            raise BinderError(StatusCode.NAME_NOT_FOUND, f"{callback!r} was not added")

    def _request_freeze_notices(self, watch: FrozenWatch) -> None:
        session = self._home.session
        with watch.requesting:
            if watch.is_requested:
                return
            try_command = self._home.threads.current().try_command
            if refusal := session.handles.watch_freezes(self._target, try_command):
                if session.link.is_device:
                    problem = "this kernel has no freeze notifications, which came with Linux 6.12"
                    raise BinderError(StatusCode.INVALID_OPERATION, problem)
                raise refusal
            watch.is_requested = True

    def _transact(self, code: int, data: Parcel, flags: int) -> Parcel | None:
        try:
            thread = self._local.thread
        except AttributeError:
            thread = None
        if thread is None:  # Out here, so that its errors are not chained to that one.
            thread = self._home.threads.current()
        if flags and self._target.is_stand_in:
            prepare_oneway(self, code, data, flags)
        return thread.transact(self._target, code, data, flags)  # type: ignore[no-any-return]

    def _flatten(self) -> tuple[int, int, int]:
        target, flags = self._target, dialect().release.handle_flags
        flags |= FLAT_BINDER_FLAG_STAND_IN if target.is_stand_in else 0
        return BINDER_TYPE_HANDLE, flags, target.number


def origin_of(proxy: BpBinder) -> tuple[Session, Handle]:
    return proxy._home.session, proxy._target


def prepare_oneway(stand_in: BpBinder, code: int, data: Parcel, flags: int) -> None:
    """A bridge cannot answer a oneway call, so its sender must find out what would fail it."""
    if flags & TF_ONE_WAY and code != WATCH_TRANSACTION:
        check_files(data)
        stand_in._home.session.obituaries.watch(stand_in)
        stand_in._home.listen_for_deaths()


class _ContextHandle(Handle):
    """Handle 0, which names the next manager when this one has died."""

    def __init__(self, home: Home) -> None:
        super().__init__(home.session.handles, 0, NO_WAY)
        self._threads = home.threads

    def on_dead_reply(self) -> None:
        pass

    def mourn(self) -> None:
        self.forget_manager()
        self.tell_recipients()

    def watch_manager(self) -> None:
        if not self.linked:
            self.linked, self.cookie = True, new_cookie()
            link = COMMAND_WITH_HANDLE_COOKIE.pack(BC_REQUEST_DEATH_NOTIFICATION, 0, self.cookie)
            self._threads.current().command(COMMAND_WITH_HANDLE.pack(BC_INCREFS, 0) + link)

    def forget_manager(self) -> None:
        """Free handle 0, which would otherwise keep naming the dead manager."""
        clear = COMMAND_WITH_HANDLE_COOKIE.pack(BC_CLEAR_DEATH_NOTIFICATION, 0, self.cookie)
        try:
            if self.linked:
                self._threads.current().command(clear + COMMAND_WITH_HANDLE.pack(BC_DECREFS, 0))
        except BinderError:
            pass  # The session has ended.
        finally:
            self.linked = False


class ContextProxy(BpBinder):
    """Stands for whoever is context manager now, so it outlives managers, binderds and forks.

    A death link on it is to the present manager, and may be made again for the next.
    """

    _target: _ContextHandle

    def __init__(self, home: Home) -> None:
        super().__init__(home, _ContextHandle(home), STABILITY_OF_BUS)

    def is_binder_alive(self) -> bool:
        return True

    def get_interface_descriptor(self) -> str:
        return IBinder.get_interface_descriptor(self)

    def link_to_death(self, recipient: DeathRecipient) -> None:
        link_without_pool(self, recipient)
        self._home.listen_for_deaths()

    def add_frozen_state_change_callback(self, callback: FrozenStateCallback) -> None:
        problem = 'handle 0 outlives its process: watch the service "manager" instead'
        raise BinderError(StatusCode.INVALID_OPERATION, problem)

    def unlink_to_death(self, recipient: DeathRecipient) -> None:
        if self._home.session.ended:
            self._home.present_context().unlink_to_death(recipient)
        else:
            super().unlink_to_death(recipient)

    def _transact(self, code: int, data: Parcel, flags: int) -> Parcel | None:
        session = self._home.session
        if session.exports.context_object is not None and not session.ended:
            return session.exports.context_object._transact(code, data, flags)
        try:
            return super()._transact(code, data, flags)
        except DeadObjectError:
            if not session.ended:
                raise
        # An idle process learns of a new binderd only when it next makes a call.
        present = self._home.present_context()
        if (spoken := present._home.session.link.dialect) != session.link.dialect:
            raise DeadObjectError(f"the bus now speaks Android {spoken}: ask for handle 0 again")
        return present._transact(code, data, flags)


def link_without_pool(context: ContextProxy, recipient: DeathRecipient) -> None:
    """As `link_to_death`, but starts no thread to hear of the death."""
    session, target = context._home.session, context._target
    if session.ended:
        return link_without_pool(context._home.present_context(), recipient)
    if session.exports.context_object is not None:
        return session.exports.context_object.link_to_death(recipient)
    # With no manager, the driver ignores the request without a word. So ask on both sides.
    context.ping_binder()
    target.recipients.append(recipient)
    try:
        target.watch_manager()
        context.ping_binder()
    except BinderError:
        if target.take_back(recipient):
            target.forget_manager()
            raise
