"""`binderctl bridge serve`."""

from __future__ import annotations

import asyncio
import logging
import secrets
import socket
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import grpc

from binderbridge import _rpc as rpc
from binderbridge._link.frames import Want
from binderbridge._link.link import Link
from binderbridge._names import Exports
from binderbridge.address import Address
from binderbridge.keys import Keys, name_in
from binderbridge.limits import Limits
from libbinder import BinderError
from libbinder._internal.commands import CommandError
from libbinder._internal.manager import Patterns
from libbinder._internal.support import printable

logger = logging.getLogger("bridge")

_SECONDS_TO_STOP = 0.2


def serve(address: Address, keys: Keys, patterns: Patterns, limits: Limits) -> None:
    rpc.run_until_stopped(_serve(address, keys, patterns, limits))


async def _serve(address: Address, keys: Keys, patterns: Patterns, limits: Limits) -> None:
    logging.getLogger("grpc._cython.cygrpc").addFilter(_is_news)
    exports = Exports(patterns)
    await asyncio.to_thread(exports.look)
    bridge = _Server(exports, limits)
    methods = {rpc.LINK: bridge.link, rpc.PUSH: bridge.push, rpc.PULL: bridge.pull}
    handlers = {name: grpc.stream_stream_rpc_method_handler(each) for name, each in methods.items()}
    server = grpc.aio.server(
        handlers=[grpc.method_handlers_generic_handler(rpc.SERVICE, handlers)],
        options=[*rpc.OPTIONS, ("grpc.so_reuseport", 0)],
    )
    credentials = grpc.ssl_server_credentials([(keys.key, keys.certificate)], keys.authority, True)
    try:
        port = server.add_secure_port(str(address), credentials)
    except RuntimeError:
        raise CommandError(f"cannot listen on {address}: {_why_not(address)}") from None
    await server.start()
    logger.info("listening on %s", address._replace(port=port))
    try:
        await exports.keep_looking()
    finally:
        await bridge.end_links()
        await server.stop(_SECONDS_TO_STOP)


def _is_news(record: logging.LogRecord) -> bool:
    """gRPC logs a traceback when it cannot say goodbye to a client that has gone."""
    return not record.getMessage().startswith("ExecuteBatchError")


def _why_not(address: Address) -> str:
    """gRPC does not say."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        with socket.socket(family) as probe:
            probe.bind(address)
    except OSError as error:
        return str(error.strerror)
    return "gRPC cannot use that address, or these keys"


class _Client(NamedTuple):
    certificate: bytes
    link: Link


class _Server:
    def __init__(self, exports: Exports, limits: Limits) -> None:
        self._exports, self._limits = exports, limits
        self._clients: dict[str, _Client] = {}

    async def link(self, _: object, context: Any) -> None:
        certificate, token = _certificate_of(context), secrets.token_hex(16)
        peer = printable(f"{name_in(certificate)} at {context.peer().partition(':')[2]}")
        peer = peer.replace("%5B", "[").replace("%5D", "]")
        link = await self._admit(peer, certificate, context)
        self._clients[token] = _Client(certificate, link)
        logger.info("%s has connected", peer)
        reason = "the connection was lost"
        try:
            link.wire.spawn(self._exports.announce(link))
            with suppress(ConnectionError):
                welcome = [(rpc.TOKEN, token), (rpc.OBJECTS, str(self._limits.objects))]
                await _write(context.send_initial_metadata, welcome)
                reason = await link.run(partial(_read, context), partial(_write, context.write))
        finally:
            link.close()
            del self._clients[token]
            logger.info("%s has left: %s", peer, printable(reason))
        context.set_code(grpc.StatusCode.ABORTED)
        context.set_details(f"the server has ended it: {reason}")

    async def push(self, _: object, context: Any) -> None:
        link, ticket = await self._link_of(context)
        await _as_part_of(link, link.freight.receive_bulk(ticket, partial(_read, context)))

    async def pull(self, _: object, context: Any) -> None:
        link, ticket = await self._link_of(context)
        await _as_part_of(link, link.freight.send_bulk(ticket, partial(_write, context.write)))

    async def end_links(self) -> None:
        await asyncio.gather(*[client.link.drain() for client in self._clients.values()])
        for client in self._clients.values():
            client.link.wire.end("the bridge is stopping")

    async def _admit(self, peer: str, certificate: bytes, context: Any) -> Link:
        said, ours = dict(context.invocation_metadata()), dict(rpc.greeting())
        code, most = grpc.StatusCode.FAILED_PRECONDITION, self._limits.links
        if said.get(rpc.PROTOCOL) != ours[rpc.PROTOCOL]:
            problem = "the two bridges speak different protocols: install one release on both"
        elif (theirs := said.get(rpc.DIALECT)) != ours[rpc.DIALECT]:
            problem = (
                f"the server's bus speaks Android {ours[rpc.DIALECT]}, and the client's"
                f" Android {theirs!s:.40}: a bridge does not translate parcels"
            )
        elif sum(each.certificate == certificate for each in self._clients.values()) >= most:
            code = grpc.StatusCode.RESOURCE_EXHAUSTED
            problem = f"this certificate is at the server's limit links={most}"
        else:
            try:
                limits = rpc.agreed(self._limits, said)
                link: Link = Link(peer, limits, lambda ticket: link.wire.send(Want(ticket)))
            except (BinderError, OSError) as error:
                code = grpc.StatusCode.RESOURCE_EXHAUSTED
                problem = f"the server cannot join its own bus: {error}"
            else:
                return link
        logger.warning("%s is refused: %s", peer, printable(problem))
        raise await context.abort(code, problem)

    async def _link_of(self, context: Any) -> tuple[Link, int]:
        said = dict(context.invocation_metadata())
        client = self._clients.get(said.get(rpc.TOKEN, ""))
        if client is not None and client.certificate == _certificate_of(context):
            with suppress(ValueError):
                return client.link, int(said.get(rpc.TICKET, ""))
        raise await context.abort(grpc.StatusCode.NOT_FOUND, "the server knows of no such link")


async def _as_part_of(link: Link, transfer: Coroutine[Any, Any, None]) -> None:
    """Neither outlives the failure of the other."""
    try:
        await asyncio.wait([link.wire.spawn(transfer)])
    except asyncio.CancelledError:
        link.wire.end("a large parcel was cut short")
        raise


def _certificate_of(context: Any) -> bytes:
    return bytes(context.auth_context()["x509_pem_cert"][0])


async def _read(context: Any) -> bytes | None:
    try:
        message = await context.read()
    except grpc.aio.BaseError:
        raise ConnectionError("the connection was lost") from None
    return None if message is grpc.aio.EOF else message


async def _write(write: Callable[[Any], Any], message: object) -> None:
    try:
        await write(message)
    except (grpc.aio.BaseError, asyncio.InvalidStateError):
        raise ConnectionError("the connection was lost") from None
