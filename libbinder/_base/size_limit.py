"""Reads what a user gives us up to a limit, and refuses the rest unread."""

import errno
import itertools
import os
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple


class TooLargeError(OSError):
    """`filename` names the file, and `strerror` the limit."""


class SizeLimit(NamedTuple):
    """Counts the bytes that arrive, since a pipe or a device has no size to ask for."""

    what: str
    mebibytes: int

    @property
    def size(self) -> int:
        return self.mebibytes << 20

    def read(self, path: str | os.PathLike[str]) -> bytes:
        with open(path, "rb") as file:
            return self.read_from(file, os.fspath(path))

    def read_from(self, file: BinaryIO, name: str) -> bytes:
        return self.checked(file.read(self.size + 1), name)

    def lines(self, file: BinaryIO, name: str) -> Iterator[bytes]:
        """For a stream of any length: the limit is on each line."""
        for number in itertools.count(1):
            if not (line := file.readline(self.size + 1)):
                return
            yield self.checked(line, f"{name}:{number}")

    def checked(self, data: bytes, name: str) -> bytes:
        if len(data) > self.size:
            problem = f"too large: {self.what} may have at most {self.mebibytes} MiB"
            raise TooLargeError(errno.EFBIG, problem, name)
        return data
