"""http and https sources.

Python fetches the bytes, not FFmpeg, so that FFmpeg is never allowed to open anything.
"""

import base64
import contextlib
import http.client
import os
import re
import socket
import string
import threading
import urllib.error
import urllib.request
from collections.abc import Iterator
from urllib.parse import quote, unquote_to_bytes, urlsplit

from libbinder import StatusCode
from mediaserver._engine.sources.http_client import web_only_opener
from mediaserver._engine.sources.source import Source, empty, interrupted, stalled
from mediaserver._engine.sources.spool import LARGEST_SPOOL, Spool
from mediaserver._errors import MediaError

# Up to this size one request is cheaper than ranges, and a looped sound is fetched only once.
_ALWAYS_SPOOLED = 1 << 20
# A file's start is read several times, and each would take a request.
_KEPT_HEAD = 256 << 10
# Reading past this many bytes is cheaper than a new request.
_LONGEST_SKIP = 256 << 10

_NETWORK_ERRORS = (OSError, ValueError, http.client.HTTPException)


class WebSource(Source):
    """A download that goes only as far as it is read.

    It seeks with range requests where the server has them, and otherwise by keeping what has
    arrived. A response of unknown length is a stream.
    """

    may_stall = True

    def __init__(self, url: str, timeout: float) -> None:
        try:
            parts = urlsplit(url)
        except ValueError as error:
            raise MediaError(StatusCode.BAD_VALUE, f"not a valid URL: {error}") from None
        if not parts.hostname:
            raise MediaError(StatusCode.BAD_VALUE, "the URL names no host")
        self._given_url = url
        self._login, _, host = parts.netloc.rpartition("@")
        parts = parts._replace(netloc=host)
        # Passwords and the tokens in a query stay out of logs and dumps.
        super().__init__(f"{parts.scheme}://{host}{parts.path}")
        self._url = parts._replace(path=_escape(parts.path), query=_escape(parts.query)).geturl()
        self._timeout = timeout
        self._has_ranges = False
        self._head = bytearray()
        self._response: http.client.HTTPResponse | None = None
        self._length: int | None = None
        self._position = 0  # of the response's next byte
        self._received = 0
        self._percent = -1
        self._socket_lock = threading.Lock()
        self._socket: socket.socket | None = None
        self._interrupted = False
        # Where the range that is asked for ends, if the rest is not wanted.
        self._range_end: int | None = None

    def connect(self) -> None:
        with self._explained():
            response = self._request(0)
        # A radio may state some huge length, for players that insist on one.
        is_radio = response.getheader("icy-name") or response.getheader("icy-br")
        self._length = response.length if not is_radio or response.status == 206 else None
        if whole := re.fullmatch(r"bytes 0-\d+/(\d+)", response.getheader("Content-Range", "")):
            self._has_ranges, self._length = True, int(whole[1])
        self.is_remote = self._has_ranges and (self._length or 0) > _ALWAYS_SPOOLED
        if not self.is_remote:
            self._spool = Spool(self._receive)
        if self.is_remote or (self._length or 0) <= LARGEST_SPOOL:
            self.size = self._length

    def read_at(self, position: int, count: int) -> bytes:
        if self._length is not None and position >= self._length:
            return b""
        if self._spool:
            return self._spool.read_at(position, count)
        if position < len(self._head):
            return bytes(self._head[position : position + count])
        if self._response is None or not 0 <= position - self._position <= _LONGEST_SKIP:
            with self._explained():
                self._request(position)
        while self._position < position:
            self._receive(position - self._position)
        return self._receive(count)

    def sample(self, position: int, count: int) -> bytes:
        if not self.is_remote:
            return self.read_all_at(position, count)
        self._hang_up()
        self._range_end = position + count
        try:
            return self.read_all_at(position, count)
        finally:
            self._range_end = None
            self._hang_up()

    @contextlib.contextmanager
    def twin(self) -> Iterator[Source]:
        if not self.is_remote:
            yield self
            return
        with contextlib.closing(twin := WebSource(self._given_url, self._timeout)):
            twin.size = twin._length = self._length
            twin.is_remote = twin._has_ranges = True
            twin._head = self._head.copy()
            yield twin

    def rewind(self) -> None:
        if self.size is None:
            self.close()
            self.connect()

    def interrupt(self) -> None:
        with self._socket_lock:
            self._interrupted = True
            if self._socket:
                with contextlib.suppress(OSError):
                    self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._hang_up()
        super().close()

    def _request(self, position: int) -> http.client.HTTPResponse:
        self._hang_up()
        if self._interrupted:
            raise interrupted()
        last = "" if self._range_end is None else self._range_end - 1
        headers = {"Range": f"bytes={position}-{last}", "User-Agent": "mediaserver"}
        request = urllib.request.Request(self._url, headers=headers)
        if self._login:
            login = base64.b64encode(unquote_to_bytes(self._login)).decode()
            request.add_unredirected_header("Authorization", f"Basic {login}")
        response: http.client.HTTPResponse = web_only_opener().open(request, None, self._timeout)
        self._response, self._position = response, position
        if position and not response.getheader("Content-Range", "").startswith(
            f"bytes {position}-"
        ):
            raise ConnectionError("the server did not send the range that was asked for")
        if not response.isclosed():
            with self._socket_lock:
                self._socket = socket.socket(fileno=os.dup(response.fileno()))
        return response

    def _receive(self, count: int) -> bytes:
        data = b""
        if self._position == self._length:
            return data
        with self._explained():
            if self._has_ranges:
                # Servers hang up on a paused player, and some send a long range in parts.
                with contextlib.suppress(ConnectionError, http.client.IncompleteRead):
                    data = self._read(count)
                if not data:
                    self._request(self._position)
            data = data or self._read(count)
            if not data and self._length is not None:
                raise ConnectionError(f"it ended after {self._position} of {self._length} bytes")
        if self.is_remote and self._position == len(self._head) < _KEPT_HEAD:
            self._head += data
        self._position += len(data)
        self._received += len(data)
        if self._length and self._percent < (now := min(100, self._received * 100 // self._length)):
            self._percent = now
            self.on_buffering(now)
        return data

    def _read(self, count: int) -> bytes:
        if self._interrupted or self._response is None:
            raise interrupted()
        return self._response.read1(count)

    def _hang_up(self) -> None:
        with self._socket_lock:
            if self._socket:
                self._socket.close()
            self._socket = None
        if self._response:
            self._response.close()
        self._response = None

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except _NETWORK_ERRORS as error:
            raise self._explain(error) from None

    def _explain(self, error: Exception) -> MediaError:
        if self._interrupted:
            return interrupted()
        if isinstance(error, urllib.error.HTTPError):
            error.close()
            if error.code == 416 and self._length is None:  # not even byte 0 is there
                return empty()
            status = {
                401: StatusCode.PERMISSION_DENIED,
                403: StatusCode.PERMISSION_DENIED,
                404: StatusCode.NAME_NOT_FOUND,
                410: StatusCode.NAME_NOT_FOUND,
            }.get(error.code, StatusCode.UNKNOWN_ERROR)
            return MediaError(status, f"the server answered {error.code} {error.reason}")
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        if isinstance(cause, TimeoutError):
            return stalled(self._timeout)
        if isinstance(cause, http.client.IncompleteRead):
            cause = f"it broke off after {self._position} bytes"
        elif type(cause) is http.client.BadStatusLine:
            cause = "the server does not speak HTTP"
        detail = getattr(cause, "strerror", None) or cause
        return MediaError(StatusCode.UNKNOWN_ERROR, f"the download failed: {detail}")


def _escape(part: str) -> str:
    """Percent-encode spaces and non-ASCII letters, and leave what is already encoded."""
    return quote(part, safe=string.punctuation, errors="surrogateescape")
