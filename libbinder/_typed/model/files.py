"""Open files as arguments and results."""

from __future__ import annotations

import io
import os
from typing import IO, TYPE_CHECKING, Any, Self

from libbinder._base.fd import OwnedFd

if TYPE_CHECKING:
    from _typeshed import FileDescriptorLike


class ParcelFileDescriptor:
    """A duplicate of a descriptor or an open file, closed at the latest when it is collected.

    With no argument it is empty, as an out parameter starts.
    """

    __slots__ = ("__weakref__", "_fd")

    def __init__(self, file: FileDescriptorLike | None = None) -> None:
        self._fd = OwnedFd(-1)
        self.reset(file)

    def reset(self, file: FileDescriptorLike | None = None) -> None:
        """Close the descriptor, and hold a duplicate of `file` instead."""
        self._fd = OwnedFd(-1 if file is None else os.dup(number_to_send(file)))

    @property
    def closed(self) -> bool:
        return self._fd.number < 0

    def fileno(self) -> int:
        return self._fd.fileno()

    def detach(self) -> int:
        """Give up the descriptor, which is then yours to close."""
        number = self.fileno()
        self._fd.number = -1
        return number

    def open(self, mode: str = "rb", **options: Any) -> IO[Any]:
        """A file object on a duplicate. `options` are those of the built-in `open`."""
        number = self.fileno()
        return open(f"<descriptor {number}>", mode, opener=lambda *_: os.dup(number), **options)

    def close(self) -> None:
        self._fd.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __copy__(self) -> ParcelFileDescriptor:
        return ParcelFileDescriptor(None if self.closed else self)

    def __deepcopy__(self, memo: object) -> ParcelFileDescriptor:
        return self.__copy__()

    def __reduce__(self) -> str:
        raise TypeError("a file descriptor cannot be pickled")

    def __repr__(self) -> str:
        return f"<ParcelFileDescriptor {'closed' if self.closed else self._fd.number}>"


def number_to_send(file: FileDescriptorLike) -> int:
    """The descriptor of `file`, brought in step with what Python has buffered."""
    if isinstance(file, int):
        return file
    try:
        number = file.fileno()
    except io.UnsupportedOperation:
        raise TypeError(f"a {type(file).__name__} has no file descriptor to send") from None
    stream: Any = file
    if hasattr(stream, "flush"):
        stream.flush()
    if isinstance(stream, io.BufferedIOBase | io.TextIOBase) and stream.seekable():
        try:
            position = stream.tell()
        except OSError:
            return number  # A text file that is being iterated over has no position.
        if position != os.lseek(number, 0, os.SEEK_CUR):
            stream.seek(0, os.SEEK_END)  # Drops what was read ahead.
            stream.seek(position)
    return number


def received_file(number: int, form: str) -> object:
    """A duplicate of a parcel's descriptor, in one of the forms of `model.File`."""
    descriptor = ParcelFileDescriptor(number)
    if form == "descriptor":
        return descriptor
    if form == "socket":
        import socket

        blocking = os.get_blocking(number)
        received = socket.socket(fileno=descriptor.fileno())
        descriptor.detach()
        if not blocking:
            received.setblocking(False)
        return received
    stream = _binary_stream(descriptor)
    return io.TextIOWrapper(stream, encoding="utf-8") if form == "text" else stream


def _binary_stream(descriptor: ParcelFileDescriptor) -> Any:
    import fcntl

    access = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE
    raw = io.FileIO(descriptor.fileno(), {os.O_RDONLY: "r", os.O_WRONLY: "w"}.get(access, "r+"))
    descriptor.detach()
    if access == os.O_RDONLY:
        return io.BufferedReader(raw)
    if access == os.O_WRONLY:
        return io.BufferedWriter(raw)
    # One buffer serves both directions only if the file can seek.
    return io.BufferedRandom(raw) if raw.seekable() else raw
