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
from libbinder._parcel import ExceptionCode, Status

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
        return _remote, (natural, self.message), self.__dict__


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
    return isinstance(error, BinderError) and error._is_an_answer


def is_expected(error: BaseException) -> bool:
    """Whether `error` is an answer to the caller, rather than a sign of a fault in the service."""
    return isinstance(error, ValueError | PermissionError | RuntimeError | ServiceSpecificError)


def to_status(error: BaseException) -> Status:
    cls = type(error)
    natural = next(filter(None, map(_recreatable, cls.__mro__)), Exception)
    name = (
        cls.__qualname__ if cls.__module__ == "builtins" else f"{cls.__module__}.{cls.__qualname__}"
    )
    if isinstance(error, RemoteError):
        name, message = error.remote_type or name, error.message
    else:
        message = _message(error)
    number = error.errno if isinstance(error, OSError) else None
    errno = f", errno {number}" if isinstance(number, int) and 0 <= number < 10**9 else ""
    trace = f"Python exception {'_'.join(name.split())} ({natural.__name__}{errno})"
    if error.__traceback__ is not None and caller().uid == os.geteuid():
        import traceback

        # The first frame is the stub's.
        lines = traceback.format_exception(cls, error, error.__traceback__.tb_next)
        trace += "\n" + "".join(lines)[-_MAX_TEXT:]
    if isinstance(error, ServiceSpecificError):
        return Status(ExceptionCode.SERVICE_SPECIFIC, message[:_MAX_TEXT], error.code, trace)
    code = next((_CODES[base] for base in cls.__mro__ if base in _CODES), None)
    return Status(code or ExceptionCode.ILLEGAL_STATE, message[:_MAX_TEXT], 0, trace)


def _message(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return f"<{type(error).__name__} that cannot be printed>"


def from_status(status: Status) -> RemoteError:
    heading = re.match(_HEADING, status.stack_trace)
    error: RemoteError
    if status.exception == ExceptionCode.SERVICE_SPECIFIC:
        error = ServiceSpecificError(status.service_error, status.message)
    else:
        natural = _recreatable(vars(builtins).get(heading[2])) if heading else None
        error = _remote(natural or _CLASSES.get(status.exception, RuntimeError), status.message)
    try:
        error.exception_code = ExceptionCode(status.exception)
    except ValueError:
        error.exception_code = status.exception
    if heading:
        error.remote_type = printable(heading[1])
        if heading[3] and isinstance(error, OSError):
            error.errno = int(heading[3])
    if trace := status.stack_trace[heading.end() if heading else 0 :].rstrip():
        error.remote_traceback = printable_lines(trace)
        error.__cause__ = RemoteTraceback(f"in the service:\n{error.remote_traceback}")
    elif error.remote_type not in (None, type(error).__name__):
        error.__cause__ = RemoteTraceback(f"the service raised {error.remote_type}")
    return error


def _recreatable(cls: Any) -> type[Exception] | None:
    is_builtin = isinstance(cls, type) and vars(builtins).get(cls.__name__) is cls
    if is_builtin and issubclass(cls, Exception) and not issubclass(cls, _NOT_RECREATED):
        return cls  # type: ignore[no-any-return]
    return None


def _remote(natural: type, message: str) -> RemoteError:
    return _remote_class(natural)(message)


@cache
def _remote_class(natural: type) -> type[RemoteError]:
    if natural is Exception:
        return RemoteError
    namespace = {"__module__": "builtins", "_natural": natural}
    return type(natural.__name__, (RemoteError, natural), namespace)
