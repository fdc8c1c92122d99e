"""Android's status_t values, and the exceptions that carry them."""

from __future__ import annotations

from enum import IntEnum

_INT32_MIN = -0x80000000


class StatusCode(IntEnum):
    """Android's status_t. A peer may send any other 32-bit number too."""

    OK = 0
    PERMISSION_DENIED = -1
    NAME_NOT_FOUND = -2
    WOULD_BLOCK = -11
    NO_MEMORY = -12
    ALREADY_EXISTS = -17
    NO_INIT = -19
    BAD_VALUE = -22
    DEAD_OBJECT = -32
    INVALID_OPERATION = -38
    NOT_ENOUGH_DATA = -61
    UNKNOWN_TRANSACTION = -74
    BAD_INDEX = -75
    TIMED_OUT = -110
    UNKNOWN_ERROR = _INT32_MIN
    BAD_TYPE = _INT32_MIN + 1
    FAILED_TRANSACTION = _INT32_MIN + 2
    FDS_NOT_ALLOWED = _INT32_MIN + 7
    UNEXPECTED_NULL = _INT32_MIN + 8


def status_name(status: int) -> str:
    try:
        return StatusCode(status).name
    except ValueError:
        return f"status {status}"


class BinderError(Exception):
    """A Binder operation failed. A handler raises it to fail its call with `status`."""

    # False for errors that tell of a call which the handler itself made. Passed on as a status,
    # the death of its peer would read as its own.
    _is_an_answer = True

    def __init__(self, status: int, message: str = "") -> None:
        super().__init__(message or status_name(status))
        try:
            self.status: int = StatusCode(status)
        except ValueError:
            self.status = status

    def __reduce__(self) -> tuple[object, ...]:
        # Subclasses have constructors of their own, so a copy must not call them.
        return _rebuild, (type(self), self.args), self.__dict__


def _rebuild(cls: type[BinderError], args: tuple[object, ...]) -> BinderError:
    error = cls.__new__(cls)
    error.args = args
    return error


class Cause(IntEnum):
    """What a status alone cannot say. GONE is the death of the very object that was called."""

    OTHER, GONE, TOO_LARGE, FULL, LATE = range(5)


class ExplainedError(BinderError):
    """Fails a call with a status, and tells its caller why.

    `size` and `room` are those of a parcel that did not fit.
    """

    def __init__(
        self, status: int, reason: str, cause: int = Cause.OTHER, size: int = 0, room: int = 0
    ) -> None:
        super().__init__(status, reason)
        self.reason, self.cause, self.size, self.room = reason, cause, size, room

    @classmethod
    def of(cls, error: BinderError, preface: str = "") -> ExplainedError:
        """A new one, which has no traceback to keep anything alive."""
        details: tuple[int, int, int] = Cause.OTHER, 0, 0
        if isinstance(error, ExplainedError):
            details = error.cause, error.size, error.room
        elif isinstance(error, TransactionTooLargeError):
            details = Cause.TOO_LARGE, error.size, error.limit
        elif isinstance(error, ReceiverFullError):
            details = Cause.FULL, error.size, error.available or 0
        elif isinstance(error, CallTimeoutError):
            details = Cause.LATE, 0, 0
        return cls(error.status, preface + str(error), *details)

    def as_its_caller_sees_it(self) -> BinderError:
        error = BinderError(self.status)
        if self.status == StatusCode.DEAD_OBJECT:
            error = DeadObjectError()
        elif self.cause == Cause.TOO_LARGE:
            error = TransactionTooLargeError(self.size, self.room)
        elif self.cause == Cause.FULL:
            error = ReceiverFullError(self.size, self.room)
        elif self.cause == Cause.LATE:
            error = CallTimeoutError()
        error.args = (self.reason,)
        return error


class ParcelError(BinderError):
    """A parcel does not hold what its reader asked for."""


class DeadObjectError(BinderError):
    """The process behind a proxy has gone. Look the service up again."""

    _is_an_answer = False

    def __init__(self, message: str = "the object's process has died") -> None:
        super().__init__(StatusCode.DEAD_OBJECT, message)


class TransactionTooLargeError(BinderError):
    """A parcel of `size` bytes can never fit the receiver's `limit`. Send less."""

    _is_an_answer = False

    def __init__(self, size: int, limit: int, what: str = "call") -> None:
        super().__init__(
            StatusCode.FAILED_TRANSACTION,
            f"a {what} of {size:,} bytes is over the receiver's limit of {limit:,}",
        )
        self.size = size
        self.limit = limit


class ReceiverFullError(BinderError):
    """A parcel of `size` bytes would fit, but not now. Try again later.

    `available` is the most that would have fitted, or None if the driver does not say.
    """

    _is_an_answer = False

    def __init__(self, size: int, available: int | None, what: str = "call") -> None:
        room = "too little room" if available is None else f"room for {available:,}"
        super().__init__(
            StatusCode.FAILED_TRANSACTION,
            f"a {what} of {size:,} bytes does not fit now: the receiver has {room}",
        )
        self.size = size
        self.available = available


class CallTimeoutError(BinderError, TimeoutError):
    """The deadline of `libbinder.timeout` passed. The call may still run in the service."""

    _is_an_answer = False

    def __init__(self, message: str = "the call timed out") -> None:
        super().__init__(StatusCode.TIMED_OUT, message)


class DriverUnavailableError(BinderError):
    """The bus at `path` cannot be opened. If binderd is merely `absent`, waiting may help."""

    _is_an_answer = False

    def __init__(self, path: str, message: str, absent: bool = False) -> None:
        super().__init__(StatusCode.NO_INIT, message)
        self.path = path
        self.absent = absent


class ServiceNotFoundError(BinderError, LookupError):
    """No service is registered as `name`."""

    _is_an_answer = False

    def __init__(self, name: str, message: str = "") -> None:
        super().__init__(StatusCode.NAME_NOT_FOUND, message or f"no service is named {name!r}")
        self.name = name
