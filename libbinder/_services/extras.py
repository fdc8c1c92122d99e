"""What our servicemanager offers beyond Android's, as a second interface on handle 0."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from libbinder._base.codes import FIRST_CALL_TRANSACTION
from libbinder._base.errors import BinderError, CallTimeoutError, DeadObjectError
from libbinder._core.process_state import ProcessState
from libbinder._parcel import IBinder
from libbinder._typed.calls.objects import interface_cast
from libbinder._typed.model.aliases import Int32, Int64
from libbinder._typed.model.declare import parcelable
from libbinder._typed.model.interfaces import interface, transaction_code

# A oneway call on the `owner` of `follow`. Its parcel is the cookie, as an int64.
NAME_LOST_TRANSACTION = FIRST_CALL_TRANSACTION


@parcelable("binder.LazyService")
class LazyService(NamedTuple):
    name: str
    descriptor: str


# The codes are far from any that Android's manager may come to use.
@interface("binder.IManagerExtras")
class IManagerExtras(Protocol):
    @transaction_code(0x10001)
    def follow(
        self, name: str, service: IBinder, descriptor: str, owner: IBinder, cookie: Int64
    ) -> Int64:
        """Tell `owner` when the caller's service loses `name`.

        Returns the time of the registration, or 0 if the name is lost already.
        """

    @transaction_code(0x10002)
    def restore(self, name: str, service: IBinder, dump_priority: Int32, time: Int64) -> None:
        """Repeat a registration of an earlier manager's, unless a later one has the name."""

    @transaction_code(0x10003)
    def list_lazy_services(self) -> list[LazyService]: ...


def is_unsupported(error: BinderError) -> bool:
    """Whether a call of IManagerExtras failed because the manager is not ours."""
    return not isinstance(error, DeadObjectError | CallTimeoutError)


def lazy_services() -> dict[str, str]:
    """The descriptors of the services that a lookup would keep alive, by name."""
    extras = interface_cast(IManagerExtras, ProcessState.self().get_context_object())
    try:
        return dict(extras.list_lazy_services())
    except BinderError as error:
        if is_unsupported(error):
            return {}
        raise
