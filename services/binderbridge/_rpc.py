"""What both ends agree on about gRPC: the methods, their metadata and the settings."""

from __future__ import annotations

import asyncio
import signal
import sys
from collections.abc import Coroutine
from contextlib import suppress
from resource import RLIMIT_NOFILE, getrlimit, setrlimit
from typing import Any

import uvloop

from binderbridge._link.frames import LARGEST_MESSAGE, VERSION
from binderbridge.limits import Limits
from libbinder import ProcessState
from libbinder._internal.bus import dialect, is_device
from libbinder._internal.commands import CommandError

# Each method streams bytes both ways. A link is one call of LINK, which carries its frames. A large
# parcel's contents go to the server in a call of PUSH, and from it in one of PULL.
SERVICE, LINK, PUSH, PULL = "binder.Bridge", "Link", "Push", "Pull"
# The server names each link with a secret token, which PUSH and PULL show with their ticket.
TOKEN, TICKET = "binder-token", "binder-ticket"
PROTOCOL, DIALECT = "binder-protocol", "binder-dialect"
# Both ends keep to the lower of their limits on objects. Then a oneway call that would pass it can
# wait at its sender's end, and need not be refused at the other.
OBJECTS = "binder-objects"

# On a slow network, a ping waits for seconds behind a large parcel.
_PING_MS, _PING_PATIENCE_MS = 2000, 12_000
OPTIONS = [
    ("grpc.max_receive_message_length", LARGEST_MESSAGE),
    ("grpc.keepalive_time_ms", _PING_MS),
    ("grpc.keepalive_timeout_ms", _PING_PATIENCE_MS),
    ("grpc.http2.ping_timeout_ms", _PING_PATIENCE_MS),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", _PING_MS // 2),
    ("grpc.http2.max_ping_strikes", 0),
]
# A chain of nested calls has some twenty frames of ours for each of its links.
_RECURSION_LIMIT = 20_000


def greeting() -> list[tuple[str, str]]:
    return [(PROTOCOL, VERSION), (DIALECT, str(dialect()))]


def agreed(limits: Limits, said: Any) -> Limits:
    """`said` is the other end's metadata."""
    with suppress(ValueError):
        return limits._replace(objects=max(1, min(limits.objects, int(said.get(OBJECTS, "")))))
    return limits


def run_until_stopped(main: Coroutine[Any, Any, None]) -> None:
    async def stoppable() -> None:
        task = asyncio.create_task(main)
        for number in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    if is_device(path := ProcessState.self().get_driver_name()):
        main.close()
        raise CommandError(f"{path} is the kernel's driver, and a bridge needs binderd")
    setrlimit(RLIMIT_NOFILE, (getrlimit(RLIMIT_NOFILE)[1],) * 2)
    sys.setrecursionlimit(_RECURSION_LIMIT)
    uvloop.run(stoppable())  # A call takes many turns of the loop, and asyncio's own are slow.
