"""`binderctl bridge connect`."""

from __future__ import annotations

import asyncio
import logging
import random
from functools import partial
from time import monotonic
from typing import Any, NamedTuple

import grpc

from binderbridge import _rpc as rpc
from binderbridge._link.frames import Name, Want
from binderbridge._link.link import Link
from binderbridge._names import Imports
from binderbridge._refusals import tls_refusal
from binderbridge.address import Address
from binderbridge.keys import Keys
from binderbridge.limits import Limits
from libbinder import BinderError
from libbinder._internal.commands import CommandError
from libbinder._internal.support import printable

logger = logging.getLogger("bridge")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_SECONDS_TO_CONNECT = 10.0
_OPTIONS = [
    *rpc.OPTIONS,
    # Each channel is to be a connection of its own, on which nothing is ever sent again.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_retries", 0),
    ("grpc.enable_http_proxy", 0),
    ("grpc.service_config_disable_resolution", 1),
]


class Settings(NamedTuple):
    address: Address
    # What the server's certificate must be for.
    server_name: str
    keys: Keys
    prefix: str
    limits: Limits


class _Refused(ConnectionError):
    """Trying again will not help, unless somebody changes something."""


def connect(settings: Settings) -> None:
    rpc.run_until_stopped(_keep_connecting(settings))


async def _keep_connecting(settings: Settings) -> None:
    pause, has_connected, said = _FIRST_PAUSE, False, ""
    while True:
        started = monotonic()
        try:
            problem = f"the link to {settings.address} has ended: {await _Attempt(settings).run()}"
            has_connected, said = True, ""
            if monotonic() > started + _LONGEST_PAUSE:
                pause = _FIRST_PAUSE
        except (BinderError, OSError) as error:
            problem = f"cannot connect to {settings.address}: {error}"
            if isinstance(error, _Refused) and not has_connected:
                raise CommandError(problem) from None
        if problem != said:
            logger.warning("%s; trying again", printable(said := problem))
        await asyncio.sleep(pause * random.uniform(0.5, 1))
        pause = min(2 * pause, _LONGEST_PAUSE)


class _Attempt:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    async def run(self) -> str:
        """Returns why the link has ended. Raises if there was none."""
        address, _, _, prefix, limits = self._settings
        # Large parcels get a connection of their own, so that no small call queues behind them.
        async with self._channel() as channel, self._channel() as self._bulk:
            call = _open(channel, rpc.LINK, [*rpc.greeting(), (rpc.OBJECTS, str(limits.objects))])
            self._token = await self._be_admitted(call)
            limits = rpc.agreed(limits, await call.initial_metadata())
            self._link = link = Link(str(address), limits, partial(self._start, rpc.PULL))
            imports = Imports(link, prefix, limits.objects)
            link.handlers[Name] = imports.on_name
            link.handlers[Want] = lambda want: self._start(rpc.PUSH, want.ticket)
            link.wire.spawn(imports.keep_registering())
            logger.info("connected to %s", address)
            try:
                return await link.run(partial(_read, call), partial(_write, call))
            except asyncio.CancelledError:
                await link.drain()
                raise
            finally:
                link.close()

    def _channel(self) -> Any:
        address, server_name, keys, _, _ = self._settings
        credentials = grpc.ssl_channel_credentials(keys.authority, keys.key, keys.certificate)
        options = [*_OPTIONS, ("grpc.ssl_target_name_override", server_name)]
        return grpc.aio.secure_channel(f"dns:///{address}", credentials, options)

    async def _be_admitted(self, call: Any) -> str:
        try:
            async with asyncio.timeout(_SECONDS_TO_CONNECT):
                if token := (await call.initial_metadata()).get(rpc.TOKEN):
                    return str(token)
                code, details = await call.code(), await call.details()
        except TimeoutError:
            raise ConnectionError("it does not answer") from None
        if code == grpc.StatusCode.FAILED_PRECONDITION:
            raise _Refused(details)
        if code == grpc.StatusCode.UNIMPLEMENTED:
            raise _Refused("it speaks gRPC, but is no bridge")
        if code == grpc.StatusCode.UNAVAILABLE:
            address, server_name, keys, _, _ = self._settings
            if refusal := await asyncio.to_thread(tls_refusal, address, server_name, keys):
                raise _Refused(refusal)
        raise ConnectionError(details)

    def _start(self, method: str, ticket: int) -> None:
        self._link.wire.spawn(self._transfer(method, ticket))

    async def _transfer(self, method: str, ticket: int) -> None:
        freight = self._link.freight
        call = _open(self._bulk, method, [(rpc.TOKEN, self._token), (rpc.TICKET, str(ticket))])
        if method == rpc.PULL:
            await freight.receive_bulk(ticket, partial(_read, call))
        else:
            await freight.send_bulk(ticket, partial(_write, call))
            await call.done_writing()
            await _read(call)


def _open(channel: Any, method: str, metadata: list[tuple[str, str]]) -> Any:
    return channel.stream_stream(f"/{rpc.SERVICE}/{method}")(metadata=metadata)


def _lost(code: object, details: str) -> ConnectionError:
    is_ours = code == grpc.StatusCode.ABORTED
    return ConnectionError(details if is_ours else f"the connection was lost: {details}")


async def _read(call: Any) -> bytes | None:
    try:
        message = await call.read()
    except grpc.aio.AioRpcError as error:
        raise _lost(error.code(), error.details()) from None
    return None if message is grpc.aio.EOF else message


async def _write(call: Any, message: bytes) -> None:
    try:
        await call.write(message)
    except (grpc.aio.AioRpcError, asyncio.InvalidStateError):
        raise _lost(await call.code(), await call.details()) from None
