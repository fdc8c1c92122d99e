"""A service whose methods have Python's own types."""

import itertools
import threading
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from ipaddress import IPv4Address, IPv6Address
from pathlib import Path
from typing import Any, BinaryIO, Literal, NotRequired, Protocol, TypedDict

import numpy
from numpy.typing import NDArray

import libbinder

LOOPBACK = IPv6Address("::1")


class Film(TypedDict):
    title: str
    year: NotRequired[int | None]


@dataclass
class Spot:
    at: complex


# Each is a method that takes one and returns it.
ECHOED = {
    "set": set[int],
    "blobs": frozenset[bytes],
    "deque": deque[str],
    "tuple": tuple[int, str],
    "by_number": dict[int, str],
    "by_pair": dict[tuple[int, bytes], set[int]],
    "by_either": dict[int | str, int],
    "counter": Counter[str],
    "ordered": OrderedDict[str, Spot],
    "literal": Literal["a.b", "c"],
    "level": Literal[1, 2] | None,
    "any": Any,
    "complex": complex,
    "view": memoryview,
    "path": Path | None,
    "decimal": Decimal,
    "fraction": Fraction,
    "keys": dict[str, None],
    "address": IPv4Address | IPv6Address,
    "moment": datetime,
    "span": timedelta,
    "floats": NDArray[numpy.float32],
    "array": numpy.ndarray,
    "mixed": list[int] | complex | Spot,
    "film": Film,
}
UNTYPED = {
    "tuple": (1, {2}, deque([b"a"])),
    "texts": [date(2020, 1, 2), timedelta(1), Decimal("1.10"), Path("a\x1b")],
    "numbers": {(1, 2): complex("nan+2j"), 3: 2**70},
    "huge": 1 << 20_000,
    "views": [memoryview(b"a"), memoryview(bytes(2)).cast("h")],
    "fortran": numpy.asfortranarray([[1, 2, 3], [4, 5, 6]]),
    "words": numpy.array(["a", "bc"]),
    "large": {"pixels": numpy.zeros((512, 512), "u1")},
}


def _echo(annotation):
    def method(self, value):
        return value

    method.__annotations__ = {"value": annotation, "return": annotation}
    return method


Echoes = type("Echoes", (), {name: _echo(annotation) for name, annotation in ECHOED.items()})


@libbinder.interface("lab.IBase")
class IBase(Protocol):
    def untyped(self, name: str) -> Any: ...
    def zeros(self, count: int) -> numpy.ndarray: ...
    def total(self, numbers: Iterator[complex]) -> complex: ...
    def pairs(self, count: int, fail: bool = False) -> Iterator[tuple[int, date]]: ...
    def gated(self, gate: BinaryIO) -> Iterator[str]: ...
    def endless(self) -> Iterator[int]: ...
    def wait_until_closed(self) -> None: ...
    def ask(self, judge: Callable[[tuple[int, str]], date], done: Callable[[], None]) -> int: ...
    def defaults(self, at: complex = 1j, keys: frozenset[int] = frozenset({1})) -> str: ...
    def bind(self, to: IPv4Address | IPv6Address = LOOPBACK, extra: Any = (2**70,)) -> str: ...
    def __len__(self) -> int: ...
    @property
    def title(self) -> Path: ...
    @title.setter
    def title(self, value: Path) -> None: ...


@libbinder.interface("lab.ILab")
class ILab(IBase, Echoes):
    pass


class Lab(ILab):
    title = Path("a")
    _closed = threading.Semaphore(0)

    def untyped(self, name):
        return UNTYPED[name]

    def zeros(self, count):
        return numpy.zeros(count, "f4")

    def total(self, numbers):
        return sum(numbers)

    def pairs(self, count, fail=False):
        yield from ((n, date(2020, 1, n + 1)) for n in range(count))
        if fail:
            raise ValueError("no more")

    def gated(self, gate):
        with gate:
            yield "first"
            gate.read()
            yield "second"

    def endless(self):
        try:
            yield from itertools.count()
        finally:
            self._closed.release()

    def wait_until_closed(self):
        self._closed.acquire()

    def ask(self, judge, done):
        day = judge((1, "a")).day
        done()
        return day

    def defaults(self, at=1j, keys=frozenset()):
        return f"{at} {keys}"

    def bind(self, to=LOOPBACK, extra=None):
        return f"{to!r} {extra!r}"

    def __len__(self):
        return 3


def main():
    libbinder.add_service("lab", Lab())
    print("registered", flush=True)
    libbinder.serve()
