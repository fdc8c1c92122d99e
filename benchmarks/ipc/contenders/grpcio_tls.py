"""grpcio's blocking echo over TCP, with a bridge's mutual TLS. The keys lie beside `address`."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

from benchmarks.ipc.contenders import HOST, Address, Call, Load
from benchmarks.ipc.contenders.grpcio import OPTIONS

_channels: list[object] = []


def serve(address: Address, load: Load, ready: Callable[[], None]) -> None:
    authority, key, certificate = _keys(address, HOST)
    methods = {"echo": grpc.unary_unary_rpc_method_handler(lambda payload, _: payload)}
    server = grpc.server(ThreadPoolExecutor(8), options=OPTIONS)
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Bench", methods)])
    credentials = grpc.ssl_server_credentials([(key, certificate)], authority, True)
    Path(address.path).write_text(str(server.add_secure_port(f"{HOST}:0", credentials)))
    server.start()
    ready()
    server.wait_for_termination()


def connect(address: Address, load: Load) -> list[Call]:
    credentials = grpc.ssl_channel_credentials(*_keys(address, "client"))
    target = f"{HOST}:{Path(address.path).read_text()}"
    _channels.append(channel := grpc.secure_channel(target, credentials, OPTIONS))
    return [channel.unary_unary("/Bench/echo")]


def _keys(address: Address, name: str) -> list[bytes]:
    folder = Path(address.socket).with_name(name)
    return [(folder / file).read_bytes() for file in ("ca.pem", "key.pem", "cert.pem")]
