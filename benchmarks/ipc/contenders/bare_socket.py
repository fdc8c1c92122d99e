"""The floor for sleeping waits: a length and the bytes, between two Python processes."""

from __future__ import annotations

import socket
import threading
from collections.abc import Callable

from benchmarks.ipc.contenders import Address, Call, Load


def _receive(peer: socket.socket) -> bytes:
    first = peer.recv(4096)
    missing = int.from_bytes(first[:4], "little") + 4 - len(first)
    return first + peer.recv(missing, socket.MSG_WAITALL) if first and missing else first


def _echo_all(peer: socket.socket) -> None:
    while message := _receive(peer):
        peer.sendall(message)


def serve(address: Address, load: Load, ready: Callable[[], None]) -> None:
    listener = socket.create_server(address.path, family=socket.AF_UNIX)
    ready()
    while True:
        threading.Thread(target=_echo_all, args=(listener.accept()[0],), daemon=True).start()


def connect(address: Address, load: Load) -> list[Call]:
    peer = socket.socket(socket.AF_UNIX)
    peer.connect(address.path)

    def call(payload: bytes) -> bytes:
        peer.sendall(len(payload).to_bytes(4, "little") + payload)
        return _receive(peer)[4:]

    return [call]
