"""urllib, kept to the web, and taught the answer of an Internet radio."""

import http.client
import io
import socket
import urllib.request
from typing import Any


class _IcyReader(io.BufferedReader):
    """SHOUTcast answers `ICY 200 OK`, and the rest is HTTP/1.0."""

    _is_at_start = True

    def readline(self, size: int | None = -1, /) -> bytes:
        line, is_first, self._is_at_start = super().readline(size), self._is_at_start, False
        return b"HTTP/1.0" + line[3:] if is_first and line.startswith(b"ICY ") else line


class _Response(http.client.HTTPResponse):
    def __init__(self, sock: socket.socket, *args: Any, **options: Any) -> None:
        super().__init__(sock, *args, **options)
        self.fp = _IcyReader(self.fp.detach())


class _Connection(http.client.HTTPConnection):
    response_class = _Response


class _SecureConnection(http.client.HTTPSConnection):
    response_class = _Response


class _Handler(urllib.request.AbstractHTTPHandler):
    http_request = https_request = urllib.request.AbstractHTTPHandler.do_request_

    def http_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(_Connection, request)

    def https_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(_SecureConnection, request)


def web_only_opener() -> urllib.request.OpenerDirector:
    """urllib's usual opener without file, ftp and data, so that no redirect leads there."""
    opener = urllib.request.OpenerDirector()
    for handler in (
        urllib.request.ProxyHandler(),
        _Handler(),
        urllib.request.HTTPRedirectHandler(),
        urllib.request.HTTPDefaultErrorHandler(),
        urllib.request.HTTPErrorProcessor(),
        urllib.request.UnknownHandler(),
    ):
        opener.add_handler(handler)
    return opener
