"""Sources that are open files: regular ones, pipes and sockets."""

import contextlib
import fcntl
import os
import select
import stat

from libbinder import StatusCode
from mediaserver._engine.sources.source import Source, empty, interrupted, stalled
from mediaserver._engine.sources.spool import Spool
from mediaserver._errors import MediaError, file_error


def describe_fd(fd: int) -> str:
    """A name for logs and dumps. It is never opened: that would lend the server's rights."""
    try:
        return os.readlink(f"/proc/self/fd/{fd}")
    except OSError:
        return f"fd {fd}"


class FileWindow(Source):
    """Part of a regular file, read without moving the position that the client shares."""

    def __init__(self, fd: int, offset: int, length: int) -> None:
        super().__init__(describe_fd(fd))
        file_size = os.fstat(fd).st_size
        if file_size == 0:
            raise empty()
        if offset < 0 or length <= 0:
            raise MediaError(
                StatusCode.BAD_VALUE, f"offset {offset} and length {length} select no bytes"
            )
        if offset >= file_size:
            raise MediaError(
                StatusCode.BAD_VALUE,
                f"offset {offset} is past the end of the file, which has {file_size} bytes",
            )
        self._offset = offset
        self.size = self._length = min(length, file_size - offset)
        self._file = open(os.dup(fd), "rb", buffering=0)  # noqa: SIM115

    def read_at(self, position: int, count: int) -> bytes:
        count = min(count, self._length - position)
        if count <= 0:
            return b""
        try:
            return os.pread(self._file.fileno(), count, self._offset + position)
        except OSError as error:
            raise file_error(error) from None

    def close(self) -> None:
        self._file.close()


class Pipe(Source):
    """A pipe or socket, which can be read once, from start to end."""

    may_stall = True

    def __init__(self, fd: int, offset: int, length: int, timeout: float) -> None:
        super().__init__(describe_fd(fd))
        if offset != 0:
            raise MediaError(StatusCode.BAD_VALUE, "a pipe cannot be read from an offset")
        self._left = length if length > 0 else 1 << 63
        self._timeout = timeout
        self._spool: Spool = Spool(self._receive)
        self._file = open(os.dup(fd), "rb", buffering=0)  # noqa: SIM115
        self._alarm = open(os.eventfd(0), "wb", buffering=0)  # noqa: SIM115
        self._poll = select.poll()
        self._poll.register(self._file, select.POLLIN)
        self._poll.register(self._alarm, select.POLLIN)

    def read_at(self, position: int, count: int) -> bytes:
        return self._spool.read_at(position, count)

    def rewind(self) -> None:
        if self.size is None:
            raise MediaError(StatusCode.INVALID_OPERATION, "a pipe can be played only once")

    def interrupt(self) -> None:
        with contextlib.suppress(ValueError):  # already closed
            os.eventfd_write(self._alarm.fileno(), 1)

    def close(self) -> None:
        super().close()
        self._file.close()
        self._alarm.close()

    def _receive(self, count: int) -> bytes:
        if not self._left:
            return b""
        ready = dict(self._poll.poll(self._timeout * 1000))
        if self._alarm.fileno() in ready:
            raise interrupted()
        if not ready:
            raise stalled(self._timeout)
        try:
            data = os.read(self._file.fileno(), min(count, self._left))
        except OSError as error:
            raise file_error(error) from None
        self._left -= len(data)
        return data


def fd_source(fd: int, offset: int, length: int, timeout: float) -> Source:
    """A source that reads its own duplicate of `fd`."""
    mode = os.fstat(fd).st_mode
    flags = fcntl.fcntl(fd, fcntl.F_GETFL)
    if stat.S_ISDIR(mode):
        raise MediaError(StatusCode.BAD_VALUE, "is a directory")
    if flags & os.O_PATH or flags & os.O_ACCMODE == os.O_WRONLY:
        raise MediaError(StatusCode.PERMISSION_DENIED, "the file is not open for reading")
    if stat.S_ISREG(mode):
        return FileWindow(fd, offset, length)
    if stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode):
        return Pipe(fd, offset, length, timeout)
    raise MediaError(StatusCode.BAD_VALUE, "is a device, not a file or a pipe")


def open_regular_file(path: str, flags: int) -> int:
    """Open `path` with the server's own rights, unless it names a pipe or a device."""
    try:
        # Merely opening a device can set it off, and opening a pipe can wait for ever.
        if os.path.exists(path) and not os.path.isfile(path):
            kind = "a directory" if os.path.isdir(path) else "not a regular file"
            raise MediaError(StatusCode.BAD_VALUE, f"is {kind}")
        return os.open(path, flags | os.O_NONBLOCK | os.O_NOCTTY, 0o666)
    except OSError as error:
        raise file_error(error) from None


def path_source(path: str) -> FileWindow:
    fd = open_regular_file(path, os.O_RDONLY)
    try:
        return FileWindow(fd, 0, 1 << 63)
    finally:
        os.close(fd)
