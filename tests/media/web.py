"""A web server on the loopback interface that misbehaves on request."""

import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


class Web(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self._scheme = "https" if tls else "http"
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.requests, self.sent = [], 0
        self.resume = threading.Event()
        self.routes = {}
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def url(self, name):
        return f"{self._scheme}://127.0.0.1:{self.server_port}/{name}"

    def serve(self, name, body=b"", **manner):
        """`manner`: ranges, length, chunked, icy, redirect, authorization, stall_at, cut_at."""
        self.routes[name] = (body, manner)
        return self.url(name)

    def close(self):
        self.resume.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        pass  # a client that hangs up is what many of the tests are about


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = unquote(self.path[1:].partition("?")[0])
        wanted = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", "bytes=0-"))
        start = int(wanted[1])
        self.server.requests.append((name, start))
        if name not in self.server.routes:
            return self.send_error(404)
        body, manner = self.server.routes[name]
        if manner.get("authorization") != self.headers.get("Authorization"):
            return self.send_error(401)
        if manner.get("ranges") and start >= len(body):
            return self.send_error(416)
        if manner.get("icy"):
            return self._send(b"ICY 200 OK\r\nicy-name: Radio\r\n\r\n" + body)
        if manner.get("chunked"):
            self.wfile.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
            chunks = [body[at : at + 5000] for at in range(0, len(body), 5000)]
            return self._send(b"".join(b"%x\r\n%s\r\n" % (len(c), c) for c in [*chunks, b""]))
        if "redirect" in manner:
            self.send_response(302)
            self.send_header("Location", manner["redirect"])
        elif manner.get("ranges"):
            self.send_response(206)
            end = min(len(body), int(wanted[2] or len(body)) + 1)
            self.send_header("Content-Range", f"bytes {start}-{end - 1}/{len(body)}")
            body = memoryview(body)[start:end]
        else:
            self.send_response(200)
        if manner.get("length", True):
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        pause = manner.get("stall_at", manner.get("cut_at"))
        self._send(body[:pause])
        if "stall_at" in manner:
            self.server.resume.wait()
            self._send(body[pause:])

    def _send(self, data):
        # Or the kernel would take megabytes that the client never reads.
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 64 << 10)
        for at in range(0, len(data), 64 << 10):
            self.server.sent += self.wfile.write(data[at : at + (64 << 10)])

    def log_message(self, *args):
        pass
