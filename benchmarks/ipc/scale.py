"""A bus with 200 processes and 100,000 live objects, against one a tenth the size."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from statistics import median

import libbinder
from benchmarks.ipc.arena import BINDER, STRICT, Contender, arena, turns
from benchmarks.ipc.cases import resident_bytes
from benchmarks.ipc.contenders import SMALL
from benchmarks.ipc.contenders.binder import IEcho
from benchmarks.ipc.report import Ratio, Result, Table

_SIZES = (20, 200)
_OBJECTS_PER_PROCESS = 500


def scale(effort: int) -> Iterator[Result]:
    for name in BINDER, STRICT:
        yield from _scale(name, effort)


def _scale(name: str, effort: int) -> Iterator[Result]:
    labels = [f"{size} processes, {size * _OBJECTS_PER_PROCESS:,} objects" for size in _SIZES]
    times: dict[Contender, list[float]] = defaultdict(list)
    with arena([name, name]) as buses:
        empty = [resident_bytes(bus.broker_pid) for bus in buses]
        crowds = [_start_crowd(bus, size) for bus, size in zip(buses, _SIZES, strict=True)]
        grown = [
            (resident_bytes(bus.broker_pid) - at) / 1e6
            for bus, at in zip(buses, empty, strict=True)
        ]
        for bus in turns(buses, 6 * effort):
            times[bus] += bus.run(SMALL, 0.1)[0].times
        cleanup = [_clean_up(bus, crowd) for bus, crowd in zip(buses, crowds, strict=True)]
    latency = [median(times[bus]) * 1e6 for bus in buses]
    for what, unit, figures, target in (
        ("32-byte echo", "µs", latency, 1.2),
        ("binderd's growth", "MB", grown, 10.0),
        ("binderd's CPU for the clean-up", "ms", cleanup, 10.0),
    ):
        yield Table(f"{name}: {what}", unit, dict(zip(labels, figures, strict=True)))
        yield Ratio(
            f"{name}: {what}, ten times the load", "the small bus", figures[1] / figures[0], target
        )


def _start_crowd(bus: Contender, size: int) -> subprocess.Popen[bytes]:
    argv = [sys.executable, "-m", __name__, str(size)]
    environment = {**os.environ, "BINDER_SOCKET": bus.address}
    crowd = bus.bus.spawn(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
    assert crowd.stdout is not None
    if len(crowd.stdout.read(size)) != size:
        raise RuntimeError("the crowd did not start")
    return crowd


def _clean_up(bus: Contender, crowd: subprocess.Popen[bytes]) -> float:
    clock = ~bus.broker_pid << 3 | 2
    before = time.clock_gettime(clock)
    crowd.communicate()
    # Asking costs binderd CPU too, so first wait until it has stopped using any.
    after = before
    while after != (after := time.clock_gettime(clock)):
        time.sleep(0.5)
    if bus.bus.stats()["totals"]["nodes"] > _OBJECTS_PER_PROCESS:
        raise RuntimeError("the crowd's objects were not released")
    return (after - before) * 1e3


def _be_a_crowd(size: int) -> None:
    """Each member holds its objects until standard input ends."""
    for _ in range(size):
        if os.fork() == 0:
            service = libbinder.get_service("bench.Echo0", IEcho)
            _things = service.make_things(_OBJECTS_PER_PROCESS)
            os.write(sys.stdout.fileno(), b".")
            sys.stdin.read()
            os._exit(0)
    for _ in range(size):
        os.wait()


if __name__ == "__main__":
    _be_a_crowd(int(sys.argv[1]))
