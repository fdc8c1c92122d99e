"""Exceptions on their way through a Status, and out again.

A Status has room for a stack trace. Ours starts with a line that names the Python class, which
callers in other languages show or skip like the rest of it.
"""

from __future__ import annotations

import builtins
import os
import re
from functools import cache
from typing import Any

from libbinder._base.context import caller
from libbinder._base.errors import BinderError, StatusCode
from libbinder._base.text import printable, printable_lines
from libbinder._parcel import ExceptionCode, Parcel, Status
from libbinder._typed.model.error_classes import builtin_fields, marks_of

_HEADING = r"Python exception (\S+) \((\w+)(?:, errno (\d{1,9}))?\)\n?"
# So that a reply about a huge value still fits the caller's receive area.
_MAX_TEXT = 32_000

_CODES: dict[type[Exception], ExceptionCode] = {
    PermissionError: ExceptionCode.SECURITY,
    ValueError: ExceptionCode.ILLEGAL_ARGUMENT,
    TypeError: ExceptionCode.ILLEGAL_ARGUMENT,
    NotImplementedError: ExceptionCode.UNSUPPORTED_OPERATION,
}
_CLASSES: dict[int, type[Exception]] = {
    ExceptionCode.SECURITY: PermissionError,
    ExceptionCode.BAD_PARCELABLE: ValueError,
    ExceptionCode.ILLEGAL_ARGUMENT: ValueError,
    ExceptionCode.NULL_POINTER: TypeError,
    ExceptionCode.UNSUPPORTED_OPERATION: NotImplementedError,
}
# These would end a caller's loop in silence, or cannot be made or shown from a message alone.
_NOT_RECREATED = (
    StopIteration,
    StopAsyncIteration,
    SyntaxError,
    BaseExceptionGroup,
    MemoryError,
    UnicodeEncodeError,
    UnicodeDecodeError,
    UnicodeTranslateError,
)


class RemoteError(BinderError):
    """A service answered with an exception. It is also of the matching built-in class."""

    _is_an_answer = False
    exception_code: int = ExceptionCode.ILLEGAL_STATE
    # The class that a Python service raised, and its traceback if we have the service's uid.
    remote_type: str | None = None
    remote_traceback: str | None = None

    def __init__(self, message: str = "") -> None:
        Exception.__init__(self, message)
        self.status = StatusCode.UNKNOWN_ERROR
        self.message = message

    def __str__(self) -> str:
        return printable_lines(self.message)

    def __reduce__(self) -> tuple[object, ...]:
        natural = vars(type(self)).get("_natural")
        if natural is None:
            return super().__reduce__()
        state = {**builtin_fields(self), "args": self.args, **self.__dict__}
        group = self.args if natural is ExceptionGroup else ()
        return _remote, (natural, self.message, *group), state


class ServiceSpecificError(RemoteError):
    """An error with a `code` that the interface defines."""

    exception_code = ExceptionCode.SERVICE_SPECIFIC

    def __init__(self, code: int, message: str = "") -> None:
        if not isinstance(code, int) or not -(2**31) <= code < 2**31:
            raise ValueError(f"a service-specific code is a 32-bit number, not {code!r}")
        super().__init__(message)
        self.code = code

    def __str__(self) -> str:
        return f"{super().__str__() or 'service-specific error'} (code {int(self.code)})"


class RemoteTraceback(Exception):
    """The cause of a RemoteError, so that Python prints what happened in the service."""


def fails_transaction(error: BaseException) -> bool:
    """Whether a handler means `error` as the transaction's status, as a classic one would."""
    return isinstance(error, BinderError) and error._is_an_answer and not marks_of(type(error))


def is_expected(error: BaseException) -> bool:
    """Whether `error` is an answer to the caller, rather than a sign of a fault in the service."""
    usual = ValueError | PermissionError | RuntimeError | ServiceSpecificError
    return isinstance(error, usual) or bool(marks_of(type(error)))


def write_failure(error: BaseException, reply: Parcel, code: int | None = None) -> None:
    """The Status, and after it the exception's fields, where other languages read no further."""
    from libbinder._typed.calls import error_fields

    who = caller()
    status = _status_of(error, with_traceback=who.uid == os.geteuid() and not who.bridged)
    status._replace(exception=code or status.exception).write_to(reply)
    error_fields.write(error, status.message, reply, to_row)


def to_row(error: BaseException) -> tuple[object, ...]:
    """As an argument of `__exit__`, or a member of a group."""
    from libbinder._typed.calls import error_fields

    status, details = _status_of(error, with_traceback=False), Parcel()
    error_fields.write(error, status.message, details, to_row)
    return *status, b"" if details.object_offsets() else bytes(details)


def from_row(row: tuple[Any, ...]) -> Exception:
    return from_status(Status(*row[:-1]), Parcel(row[-1]))


def _status_of(error: BaseException, with_traceback: bool) -> Status:
    cls = type(error)
    natural = next(filter(None, map(_recreatable, cls.__mro__)), Exception)
    name = (
        cls.__qualname__ if cls.__module__ == "builtins" else f"{cls.__module__}.{cls.__qualname__}"
    )
    if isinstance(error, RemoteError):  # A subclass may have skipped our `__init__`.
        name, message = error.remote_type or name, getattr(error, "message", "")
    else:
        message = _message(error)
    number = error.errno if isinstance(error, OSError) else None
    errno = f", errno {number}" if isinstance(number, int) and 0 <= number < 10**9 else ""
    trace = f"Python exception {'_'.join(name.split())} ({natural.__name__}{errno})"
    if error.__traceback__ is not None and with_traceback:
        import traceback

        # The first frame is the stub's.
        lines = traceback.format_exception(cls, error, error.__traceback__.tb_next)
        trace += "\n" + "".join(lines)[-_MAX_TEXT:]
    if isinstance(error, ServiceSpecificError):
        own_code = getattr(error, "code", 0)
        return Status(ExceptionCode.SERVICE_SPECIFIC, message[:_MAX_TEXT], own_code, trace)
    code = next((_CODES[base] for base in cls.__mro__ if base in _CODES), None)
    # One that came from another service goes on with the code that it came with.
    code = vars(error).get("_came_with") or code
    return Status(code or ExceptionCode.ILLEGAL_STATE, message[:_MAX_TEXT], 0, trace)


def _message(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return f"<{type(error).__name__} that cannot be printed>"


def from_status(status: Status, rest: Parcel | None = None) -> Exception:
    """`rest` is the reply, read to the end of its Status."""
    heading = re.match(_HEADING, status.stack_trace)
    remote: RemoteError
    if status.exception == ExceptionCode.SERVICE_SPECIFIC:
        remote = ServiceSpecificError(status.service_error, status.message)
    else:
        natural = _recreatable(vars(builtins).get(heading[2])) if heading else None
        remote = _remote(natural or _CLASSES.get(status.exception, RuntimeError), status.message)
        vars(remote)["_came_with"] = status.exception
    try:
        remote.exception_code = ExceptionCode(status.exception)
    except ValueError:
        remote.exception_code = status.exception
    if heading:
        remote.remote_type = printable(heading[1])
        if heading[3] and isinstance(remote, OSError):
            remote.errno = int(heading[3])
    if trace := status.stack_trace[heading.end() if heading else 0 :].rstrip():
        remote.remote_traceback = printable_lines(trace)
    error: Exception = remote
    if heading and rest is not None and rest.data_avail():
        from libbinder._typed.calls import error_fields

        error = error_fields.read(rest, remote, _remote, from_row)
    if trace:
        cause = f"in the service:\n{remote.remote_traceback}"
    elif remote.remote_type in (None, type(error).__name__) or marks_of(type(error)):
        return error
    else:
        cause = f"the service raised {remote.remote_type}"
    object.__setattr__(error, "__cause__", RemoteTraceback(cause))  # Its class may be frozen.
    return error


def _recreatable(cls: Any) -> type[Exception] | None:
    is_builtin = isinstance(cls, type) and vars(builtins).get(cls.__name__) is cls
    if is_builtin and issubclass(cls, Exception) and not issubclass(cls, _NOT_RECREATED):
        return cls  # type: ignore[no-any-return]
    return None


def _remote(natural: type, message: str, *group: object) -> RemoteError:
    """A group takes its title and its members in `__new__`, and never again."""
    cls = _remote_class(natural)
    error = cls.__new__(cls, *group)
    RemoteError.__init__(error, message)
    error.args = group or error.args
    return error


@cache
def _remote_class(natural: type) -> type[RemoteError]:
    if natural is Exception:
        return RemoteError
    # A group has a `message` of its own, which cannot be set.
    namespace = {"__module__": "builtins", "_natural": natural, "message": ""}
    return type(natural.__name__, (RemoteError, natural), namespace)
