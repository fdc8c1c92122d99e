"""One module per library, in its fastest ordinary configuration over a Unix socket.

Each has `serve(address, load, ready)`, and `connect(address, load)` or `async connect_async`, or
both. Those give the calls that `load.call` names, to be made in turn. A call is given a payload, or
a descriptor of a file that holds it, and must answer with the payload.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterable
from typing import Any, Literal, NamedTuple

Call = Callable[[Any], object]
AsyncCall = Callable[[Any], Awaitable[object]]

HOST = "127.0.0.1"
SMALL = 32
OBJECTS = 200
POSTS = 20_000
ITEMS = 10_000


class Load(NamedTuple):
    """What a client does, and to what kind of service."""

    call: Literal[
        "echo",
        "objects",  # An echo to each of OBJECTS objects.
        "read_file",
        "call_back",  # The service has its argument, an object of the client's, do the echo.
        "new_object",  # Get an object, have it do the echo, and drop it.
        "relay",  # The service has the next service do the echo.
        "flood",  # POSTS oneway calls, and a wait until the service has counted them.
        "stream",  # A generator yields the payload ITEMS times, and each is checked.
        "array",  # An echo of the payload as a numpy array.
    ] = "echo"
    caller: Literal["thread", "asyncio", "trio"] = "thread"
    async_handler: bool = False
    # How many threads or tasks call at once.
    width: int = 1
    # How many service processes the client calls in turn.
    services: int = 1


class Address(NamedTuple):
    """One of a contender's services: a name on the bus at `socket`, or else a path beside it."""

    socket: str
    number: int

    @property
    def name(self) -> str:
        return f"bench.Echo{self.number}"

    @property
    def path(self) -> str:
        return f"{self.socket}{self.number}"

    @property
    def next(self) -> Address:
        return Address(self.socket, self.number + 1)


def read_stream(start: Callable[[bytes], Iterable[bytes]], payload: bytes) -> bytes:
    return payload if sum(item == payload for item in start(payload)) == ITEMS else b""


def echo_array(echo: Call, array: Any) -> Any:
    """It reads from every page of the answer, in case that is only mapped."""
    answer: Any = echo(array)
    answer[::4096].sum()
    return answer
