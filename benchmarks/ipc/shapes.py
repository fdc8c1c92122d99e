"""Calls in the shapes that programs make them, each against every peer that can make it too."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from benchmarks.ipc.arena import (
    BINDER,
    CAPNP,
    DBUS,
    FLOOR,
    GRPC,
    MANAGERS,
    PEERS,
    STRICT,
    Batch,
    Contender,
    arena,
    turns,
)
from benchmarks.ipc.contenders import OBJECTS, SMALL, Load
from benchmarks.ipc.report import Ratio, Result, Table

_ROUND_SECONDS = 0.1
_PERIODS_PER_ROUND = 4
_WITH_OBJECTS = [name for name in PEERS if name != GRPC]
_WITH_LOOPS = [CAPNP, GRPC, DBUS]


class Shape(NamedTuple):
    title: str
    target: float
    others: Sequence[str]
    load: Load = Load()
    period: float = 0
    ours: str = BINDER


_AWAITED = Load(caller="asyncio", async_handler=True)
SHAPES = {
    "echo": Shape("32-byte echo", 0.5, [STRICT, *PEERS, FLOOR]),
    "objects": Shape(f"{OBJECTS} objects in turn", 0.6, _WITH_OBJECTS, Load("objects")),
    "threads": Shape("32 threads", 0.8, PEERS, Load(width=32)),
    "seldom": Shape("One call every 150 ms", 1.0, PEERS, period=0.15),
    "file": Shape("An open file as argument", 0.5, [MANAGERS, DBUS], Load("read_file")),
    "callback": Shape("A call that calls back its argument", 0.6, _WITH_OBJECTS, Load("call_back")),
    "new-object": Shape("Get an object, call it, drop it", 0.8, _WITH_OBJECTS, Load("new_object")),
    "asyncio": Shape("One awaited call under asyncio", 0.5, _WITH_LOOPS, _AWAITED),
    # No peer runs under trio, so theirs is the same call under asyncio.
    "trio": Shape(
        "One awaited call under trio", 0.5, _WITH_LOOPS, _AWAITED._replace(caller="trio")
    ),
    "gather": Shape("64 awaited calls at once", 0.8, _WITH_LOOPS, _AWAITED._replace(width=64)),
    "strict": Shape("32-byte echo under --strict", 0.7, [DBUS], ours=STRICT),
    "relay": Shape("A call made inside a handler", 1.0, PEERS, Load("relay")),
    "services": Shape("Three services in turn", 1.0, PEERS, Load(services=3)),
    "block-on-async": Shape(
        "A blocking call to an async def", 1.0, _WITH_LOOPS, Load(async_handler=True)
    ),
    "await-plain": Shape("An awaited call to a plain def", 1.0, PEERS, Load(caller="asyncio")),
}


class Samples:
    """Microseconds for each call, and of CPU per call for each round, by contender."""

    def __init__(self) -> None:
        self.times: dict[str, list[float]] = defaultdict(list)
        self.cpu: dict[str, list[float]] = defaultdict(list)

    def add(self, contender: Contender, batch: Batch, cpu_before: float) -> None:
        calls = len(batch.times)
        self.cpu[contender.name].append((contender.cpu_seconds() - cpu_before) / calls * 1e6)
        # Calls that overlap share the round's time.
        times = batch.times if contender.load.width == 1 else [batch.seconds / calls]
        self.times[contender.name] += [each * 1e6 for each in times]


def medians(samples: dict[str, list[float]]) -> dict[str, float]:
    return {name: median(values) for name, values in samples.items()}


def take_turns(
    contenders: list[Contender], rounds: int, seconds: float = _ROUND_SECONDS, period: float = 0
) -> Samples:
    samples = Samples()
    for contender in contenders:
        contender.run(SMALL, seconds, period)  # To warm up.
    for contender in turns(contenders, rounds):
        before = contender.cpu_seconds()
        samples.add(contender, contender.run(SMALL, seconds, period)[0], before)
    return samples


def _share_the_pauses(contenders: list[Contender], rounds: int, period: float) -> Samples:
    """Each calls while the others pause, so that a run takes no longer than one contender's."""
    samples = Samples()
    cpu_before: dict[Contender, float] = {}

    def start(contender: Contender) -> None:
        cpu_before[contender] = contender.cpu_seconds()
        contender.start(SMALL, period * _PERIODS_PER_ROUND, period)

    for contender in contenders:
        start(contender)  # To warm up.
        time.sleep(period / len(contenders))
    for round_number in range(rounds + 1):
        for contender in contenders:
            [batch] = contender.finish()
            if round_number > 0:
                samples.add(contender, batch, cpu_before[contender])
            if round_number < rounds:
                start(contender)
    return samples


def measure(name: str, effort: int) -> Samples:
    shape = SHAPES[name]
    with arena([shape.ours, *shape.others], shape.load) as contenders:
        if shape.period:
            return _share_the_pauses(contenders, 2 * effort, shape.period)
        return take_turns(contenders, 2 * effort)


def compare(name: str, samples: Samples) -> tuple[Table, Ratio]:
    shape, times, cpu = SHAPES[name], medians(samples.times), medians(samples.cpu)
    ours, peer = shape.ours, min(times.keys() & PEERS, key=times.__getitem__)
    return (
        Table(f"{shape.title}, median", "µs", times, charted=name == "echo", cpu=cpu),
        Ratio(
            shape.title,
            peer,
            times[ours] / times[peer],
            shape.target,
            shape=name,
            detail=f"{times[ours]:,.1f} against {times[peer]:,.1f} µs;"
            f" CPU {cpu[ours]:,.1f} against {cpu[peer]:,.1f} µs, or {cpu[ours] / cpu[peer]:.2f}",
        ),
    )


def run(name: str, effort: int) -> Iterator[Result]:
    yield from compare(name, measure(name, effort))
