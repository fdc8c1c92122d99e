"""Keeping the bytes that arrive only once and in order, so that they can be read again."""

import contextlib
import tempfile
import threading
from collections.abc import Callable

from libbinder import StatusCode
from mediaserver._errors import MediaError, file_error

LARGEST_SPOOL = 1 << 30
_IN_MEMORY = 8 << 20
_CHUNK = 64 << 10
# Forgetting moves what is left to the front, so it waits until that is worth while.
_LEAST_TO_FORGET = 1 << 20


class Spool:
    """Any thread may read. `receive(count)` gives the next bytes, and none at the end."""

    def __init__(self, receive: Callable[[int], bytes]) -> None:
        self._receive = receive
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        # Two locks, so that a wait for new bytes holds up no reader of old ones.
        self._receiving, self._seeking = threading.Lock(), threading.Lock()
        self._start = self.end = 0
        self._has_ended = False

    def read_at(self, position: int, count: int) -> bytes:
        assert position >= self._start
        while position >= self.end:
            if not self.receive():
                return b""
        with self._seeking:
            self._file.seek(position - self._start)
            return self._file.read(count)

    def receive(self) -> bool:
        """Wait for more. False if there is none."""
        known = self.end
        with self._receiving:
            if self.end == known and not self._has_ended:
                self._append(self._receive(_CHUNK))
            return self.end > known

    def forget_before(self, position: int) -> None:
        position = min(position, self.end)
        if position - self._start > max(_LEAST_TO_FORGET, self.end - position):
            rest = self.read_at(position, self.end - position) if position < self.end else b""
            self.close()
            self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
            self._start = self.end = position
            if rest:
                self._append(rest)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # The failure of the last write, again.
            self._file.close()

    def _append(self, data: bytes) -> None:
        self._has_ended = self._has_ended or not data
        if self.end - self._start + len(data) > LARGEST_SPOOL:
            raise MediaError(
                StatusCode.NO_MEMORY,
                "this format must be kept whole to be read from a stream,"
                f" and the limit is {LARGEST_SPOOL >> 20:,} MiB; give it as a file",
            )
        try:
            with self._seeking:
                self._file.seek(self.end - self._start)
                self._file.write(data)
                self._file.flush()
        except OSError as error:
            reason = f"cannot keep the source in a temporary file: {file_error(error).reason}"
            raise MediaError(StatusCode.UNKNOWN_ERROR, reason) from None
        self.end += len(data)
