"""A client opens files itself: with its own rights, and relative to its own directory."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

from libbinder._internal.support import printable
from mediaserver._errors import MediaError, file_error
from mediaserver._locations import is_web_url, local_path

T = TypeVar("T")

_TO_THE_END = 2**63 - 1


class OpenFile(Protocol):
    def fileno(self) -> int: ...


Location = str | os.PathLike[str] | int | OpenFile


def send_source(
    source: Location,
    offset: int,
    length: int | None,
    by_url: Callable[[str], T],
    by_fd: Callable[[int, int, int], T],
) -> T:
    """Make whichever of two calls fits `source`. An error starts with the source's name."""
    with errors_about(source):
        if isinstance(source, str) and is_web_url(source):
            if offset or length is not None:
                raise ValueError("offset and length select part of a file, not of a URL")
            return by_url(source)
        with opened(source, os.O_RDONLY) as fd:
            return by_fd(fd, offset, _TO_THE_END if length is None else length)


@contextlib.contextmanager
def opened(location: Location, flags: int) -> Iterator[int]:
    if not isinstance(location, str | os.PathLike):
        yield location if isinstance(location, int) else location.fileno()
        return
    try:
        fd = os.open(local_path(location) if isinstance(location, str) else location, flags, 0o666)
    except OSError as error:
        raise file_error(error) from None
    try:
        yield fd
    finally:
        os.close(fd)


def name_of(location: Location) -> str:
    name = location if isinstance(location, str | os.PathLike) else getattr(location, "name", "")
    return printable(os.fspath(name)) if isinstance(name, str | os.PathLike) else ""


def named_error(name: str, status: int, reason: str) -> MediaError:
    return MediaError(status, f"{name}: {reason}" if name else reason)


def warn_about(name: str, problem: str) -> None:
    text = printable(f"{name}: {problem}" if name else problem)
    logging.getLogger("mediaserver").warning("%s", text)


@contextlib.contextmanager
def errors_about(location: Location) -> Iterator[None]:
    try:
        yield
    except MediaError as error:
        raise named_error(name_of(location), error.status, error.reason) from None
