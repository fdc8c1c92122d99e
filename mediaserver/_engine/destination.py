"""The file or pipe that a recording is written to."""

import fcntl
import os
import select
import stat

from libbinder import StatusCode
from mediaserver._engine.sources.files import describe_fd
from mediaserver._errors import MediaError, file_error


class Destination:
    """A file object for av, over its own duplicate of `fd`, whose position it leaves alone.

    An exception cannot pass through FFmpeg, so a failure is kept in `failure` instead.
    """

    def __init__(self, fd: int, offset: int, length: int, timeout: float) -> None:
        mode, flags = os.fstat(fd).st_mode, fcntl.fcntl(fd, fcntl.F_GETFL)
        if flags & os.O_ACCMODE == os.O_RDONLY:
            raise MediaError(StatusCode.PERMISSION_DENIED, "the file is not open for writing")
        if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
            raise MediaError(StatusCode.BAD_VALUE, "the output is not a file or a pipe")
        self._is_pipe = not stat.S_ISREG(mode)
        self._seekable = not self._is_pipe and not flags & os.O_APPEND
        if not 0 <= offset < 1 << 62 or (offset and not self._seekable):
            raise MediaError(StatusCode.BAD_VALUE, f"cannot write this output at offset {offset}")
        self.label = describe_fd(fd)
        #: The most that may be written, or None.
        self.room = length if length > 0 else None
        self.failure: MediaError | None = None
        self._offset = offset
        self._timeout = timeout
        self._position = self._end = 0
        self._file = open(os.dup(fd), "wb", buffering=0)  # noqa: SIM115

    def begin(self) -> None:
        """Empty a file that was given whole. Until now, what it held was safe."""
        if self._seekable and self._offset == 0 and self.room is None:
            try:
                self._file.truncate(0)
            except OSError as error:
                raise file_error(error) from None

    def write(self, data: bytes, /) -> int:
        rest = memoryview(data)
        try:
            while rest and not self.failure:
                written = self._write_some(rest)
                rest = rest[written:]
                self._position += written
        except OSError as error:
            cause = file_error(error)
            self.failure = MediaError(cause.status, f"cannot write the recording: {cause.reason}")
        self._end = max(self._end, self._position)
        return len(data)

    def seekable(self) -> bool:
        return self._seekable

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self._end)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def release(self) -> None:
        self._file.close()

    def _write_some(self, data: memoryview) -> int:
        fd = self._file.fileno()
        if not self._is_pipe:
            return os.pwrite(fd, data, self._offset + self._position)
        poll = select.poll()
        poll.register(fd, select.POLLOUT)
        if not poll.poll(self._timeout * 1000):
            raise TimeoutError(f"nothing was read from the pipe for {self._timeout:g} s")
        return os.write(fd, data[: select.PIPE_BUF])  # no more is sure not to block
