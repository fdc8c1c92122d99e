"""grpcio on raw bytes, so that protobuf costs it nothing. Each end is blocking or `grpc.aio`."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import grpc

from benchmarks.ipc.contenders import ITEMS, Address, AsyncCall, Call, Load, read_stream

OPTIONS = [("grpc.max_receive_message_length", -1), ("grpc.max_send_message_length", -1)]
_channels: list[object] = []


def serve(address: Address, load: Load, ready: Callable[[], None]) -> None:
    def listen(server: Any, method: Callable[[bytes, object], object]) -> Any:
        streams = load.call == "stream"
        wrap = (
            grpc.unary_stream_rpc_method_handler if streams else grpc.unary_unary_rpc_method_handler
        )
        methods = {load.call: wrap(method)}
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Bench", methods)])
        server.add_insecure_port(f"unix:{address.path}")
        return server

    async def echo(payload: bytes, _: object) -> bytes:
        return payload

    async def run() -> None:
        server = listen(grpc.aio.server(options=OPTIONS), echo)
        await server.start()
        ready()
        await server.wait_for_termination()

    if load.async_handler:
        asyncio.run(run())
        return
    server = grpc.server(ThreadPoolExecutor(8), options=OPTIONS)
    if load.call == "relay" and address.number == 0:
        [onward] = connect(address.next, load)
        listen(server, lambda payload, _: onward(payload))
    elif load.call == "stream":
        listen(server, lambda payload, _: (payload for _ in range(ITEMS)))
    else:
        listen(server, lambda payload, _: payload)
    server.start()
    ready()
    server.wait_for_termination()


def connect(address: Address, load: Load) -> list[Call]:
    return [_method(grpc, address, load)]


async def connect_async(address: Address, load: Load) -> list[AsyncCall]:
    return [_method(grpc.aio, address, load)]


def _method(api: Any, address: Address, load: Load) -> Any:
    _channels.append(channel := api.insecure_channel(f"unix:{address.path}", OPTIONS))
    if load.call == "stream":
        return partial(read_stream, channel.unary_stream("/Bench/stream"))
    return channel.unary_unary(f"/Bench/{load.call}")
