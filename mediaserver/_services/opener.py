"""From what a caller names to an open source or destination, within the caller's rights."""

import contextlib
import os
import threading
from collections.abc import Iterator

from libbinder import StatusCode
from mediaserver._engine.destination import Destination
from mediaserver._engine.sources.files import fd_source, open_regular_file, path_source
from mediaserver._engine.sources.source import Source
from mediaserver._engine.sources.web import WebSource
from mediaserver._errors import MediaError
from mediaserver._locations import is_web_url, local_path
from mediaserver._services.rights import Right, Rights

# A decode keeps its pool thread while its source stalls. The pool is larger than the number of
# calls that may do so, which leaves threads for everybody else.
MAX_WAITING_CALLS = 48
POOL_THREADS = MAX_WAITING_CALLS + 16


class Opener:
    def __init__(self, rights: Rights, timeout: float) -> None:
        self._rights = rights
        self._timeout = timeout
        self._waiting_calls = threading.Semaphore(MAX_WAITING_CALLS)

    def url_source(self, url: str) -> Source:
        if is_web_url(url):
            self._rights.require(Right.URLS)
            return WebSource(url, self._timeout)
        return path_source(self._allowed_path(url))

    def fd_source(self, fd: int, offset: int, length: int) -> Source:
        return fd_source(fd, offset, length, self._timeout)

    def path_destination(self, path: str) -> Destination:
        if is_web_url(path):
            raise MediaError(StatusCode.BAD_VALUE, "cannot record to a URL")
        fd = open_regular_file(self._allowed_path(path), os.O_WRONLY | os.O_CREAT)
        try:
            return self.fd_destination(fd, 0, 0)
        finally:
            os.close(fd)

    def fd_destination(self, fd: int, offset: int, length: int) -> Destination:
        return Destination(fd, offset, length, self._timeout)

    @contextlib.contextmanager
    def reading_in_call(self, source: Source) -> Iterator[None]:
        """Bracket the reading of `source` on a pool thread, and close it afterwards."""
        with contextlib.closing(source), contextlib.ExitStack() as stack:
            if source.may_stall:
                if not self._waiting_calls.acquire(blocking=False):
                    raise MediaError(
                        StatusCode.WOULD_BLOCK,
                        f"the server is busy: {MAX_WAITING_CALLS} calls are reading URLs or pipes",
                    )
                stack.callback(self._waiting_calls.release)
            yield

    def _allowed_path(self, name: str) -> str:
        self._rights.require(Right.PATHS)
        path = local_path(name)
        if not os.path.isabs(path):
            raise MediaError(
                StatusCode.BAD_VALUE, "the path must be absolute: the server is in another folder"
            )
        return path
