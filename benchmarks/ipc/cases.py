"""The cases in which contenders are compared. `effort` scales how long each runs."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from statistics import median, quantiles
from tempfile import TemporaryDirectory

from benchmarks.ipc import shapes
from benchmarks.ipc.arena import (
    BINDER,
    BRIDGE,
    DBUS,
    FLOOR,
    GRPC,
    GRPC_TLS,
    MANAGERS,
    MODULES,
    PEERS,
    PYRO,
    STRICT,
    arena,
    turns,
)
from benchmarks.ipc.contenders import ITEMS, POSTS, SMALL, Load
from benchmarks.ipc.report import Ratio, Result, Table
from benchmarks.ipc.shapes import medians, take_turns

_KIB = 1024
_FIRST_CALL = {
    BINDER: """
import libbinder, typing
@libbinder.interface("bench.IEcho")
class IEcho(typing.Protocol):
    def echo(self, payload: bytes) -> bytes: ...
assert libbinder.get_service("bench.Echo0", IEcho).echo(b"x") == b"x"
""",
    PYRO: """
import Pyro5.api, os
Pyro5.config.SERIALIZER = "marshal"
assert Pyro5.api.Proxy("PYRO:echo@./u:" + os.environ["BINDER_SOCKET"] + "0").echo(b"x") == b"x"
""",
}


def _against_best(
    case: str, figures: dict[str, float], target: float, higher: bool = False
) -> Ratio:
    peers = [name for name in PEERS if name in figures]
    best = (max if higher else min)(peers, key=figures.__getitem__)
    return Ratio(case, best, figures[BINDER] / figures[best], target, higher)


def echo(effort: int) -> Iterator[Result]:
    """The shape of that name, with more figures from the same calls."""
    samples = shapes.measure("echo", effort)
    table, fastest = shapes.compare("echo", samples)
    yield from (table, fastest)
    yield Ratio("32-byte echo", DBUS, table.figures[BINDER] / table.figures[DBUS], 1.0)
    peer, cpu = fastest.against, medians(samples.cpu)
    yield Ratio("CPU per call, back to back", peer, cpu[BINDER] / cpu[peer], 1.5)
    p99 = {name: quantiles(values, n=100)[98] for name, values in samples.times.items()}
    yield Table("32-byte echo, 99th percentile", "µs", p99)
    yield Ratio("32-byte echo, p99", peer, p99[BINDER] / p99[peer], 1.0)


def one_core(effort: int) -> Iterator[Result]:
    with arena(list(MODULES), one_core=True) as contenders:
        samples = take_turns(contenders, 2 * effort)
    times, cpu = medians(samples.times), medians(samples.cpu)
    yield Table("32-byte echo with everything on one core, median", "µs", times, cpu=cpu)
    yield _against_best("32-byte echo on one core", times, 1.0)


def sparse(effort: int) -> Iterator[Result]:
    with arena([BINDER, *PEERS, FLOOR]) as contenders:
        samples = take_turns(contenders, max(1, effort * 3 // 5), 1.5, period=0.01)
    times, cpu = medians(samples.times), medians(samples.cpu)
    yield Table("32-byte echo at 100 calls per second, median", "µs", times, cpu=cpu)
    yield _against_best("CPU per call at 100 calls per second", cpu, 1.5)


def large(effort: int) -> Iterator[Result]:
    with arena([BINDER, *PEERS, FLOOR]) as contenders:
        for label, size, seconds in ("512 KiB", 512 * _KIB, 0.2), ("16 MiB", 16 * _KIB * _KIB, 1):
            times: dict[str, list[float]] = defaultdict(list)
            # Between its turns a contender is idle, and may give back the memory that it needs.
            first: dict[str, list[float]] = defaultdict(list)
            for contender in turns(contenders, effort):
                batch = contender.run(size, seconds)[0].times
                times[contender.name] += [each * 1e6 for each in batch]
                first[contender.name].append(batch[0] * 1e6)
            yield Table(f"{label} echo, median", "µs", medians(times), charted=seconds < 1)
            yield _against_best(f"{label} echo", medians(times), 0.5)
            yield Table(f"{label} echo, first call after a pause", "µs", medians(first))


def throughput(effort: int) -> Iterator[Result]:
    rates: dict[str, list[float]] = defaultdict(list)
    seconds = 0.4
    with arena([BINDER, *PEERS, FLOOR], clients=8) as contenders:
        for contender in contenders:
            contender.run(SMALL, seconds)
        for contender in turns(contenders, effort):
            batches = contender.run(SMALL, seconds)
            rates[contender.name].append(sum(len(each.times) for each in batches) / seconds)
    yield Table("8 client processes, one service", "calls per second", medians(rates), charted=True)
    yield _against_best("8 clients", medians(rates), 1.2, higher=True)


def oneway(effort: int) -> Iterator[Result]:
    rates: dict[str, list[float]] = defaultdict(list)
    with arena([BINDER, STRICT, DBUS], Load("flood")) as contenders:
        for contender in turns(contenders, effort):
            rates[contender.name].append(POSTS / contender.run(SMALL, 0)[0].seconds)
    yield Table("Oneway calls, counted at the receiver", "calls per second", medians(rates))
    yield _against_best("Oneway calls", medians(rates), 3.0, higher=True)


def stream(effort: int) -> Iterator[Result]:
    rates: dict[str, list[float]] = defaultdict(list)
    with arena([BINDER, STRICT, GRPC], Load("stream")) as contenders:
        for contender in turns(contenders, effort):
            rates[contender.name] += [ITEMS / each for each in contender.run(SMALL, 0.2)[0].times]
    yield Table("A stream of 32-byte items", "items per second", medians(rates))
    yield _against_best("Streamed items", medians(rates), 5.0, higher=True)


def array(effort: int) -> Iterator[Result]:
    times: dict[str, list[float]] = defaultdict(list)
    with arena([BINDER, MANAGERS], Load("array")) as contenders:
        for contender in turns(contenders, effort):
            times[contender.name] += [each * 1e3 for each in contender.run(64 << 20, 1)[0].times]
    yield Table("Echo of a 64 MiB array, median", "ms", medians(times))
    yield _against_best("64 MiB array echo", medians(times), 0.3)


def bridge(effort: int) -> Iterator[Result]:
    with arena([BRIDGE, GRPC_TLS]) as contenders:
        small = take_turns(contenders, 4 * effort)
        large: dict[str, list[float]] = defaultdict(list)
        for contender in turns(contenders, effort):
            large[contender.name] += [each * 1e6 for each in contender.run(16 << 20, 1)[0].times]
    for label, times, cpu, target in (
        ("32-byte", medians(small.times), medians(small.cpu), 1.5),
        ("16 MiB", medians(large), None, 2.0),
    ):
        yield Table(f"{label} echo over loopback, median", "µs", times, cpu=cpu)
        yield Ratio(f"{label} echo", GRPC_TLS, times[BRIDGE] / times[GRPC_TLS], target)


def idle(effort: int) -> Iterator[Result]:
    with arena([BINDER]) as [binder]:
        binder.run(SMALL, 0.2)
        time.sleep(1)
        before = binder.cpu_seconds()
        time.sleep(effort)
        used = (binder.cpu_seconds() - before) / effort * 1e6
        megabytes = resident_bytes(binder.broker_pid) / 1e6
    yield Table(
        "Idle: binderd, servicemanager, a service and a client", "CPU µs per s", {BINDER: used}
    )
    yield Table("Idle binderd", "MB resident", {BINDER: megabytes})
    yield Ratio("Idle binderd", "40 MB", megabytes / 40, 1.0)


def startup(effort: int) -> Iterator[Result]:
    times: dict[str, list[float]] = defaultdict(list)
    with arena([BINDER, PYRO]) as contenders, TemporaryDirectory() as bytecode:
        # Both get cached bytecode, as any installed package has. The first round makes it.
        cached = {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}
        for contender in turns(contenders, 4 * effort + 1):
            environment = {**os.environ, **cached, "BINDER_SOCKET": contender.address}
            argv = [sys.executable, "-c", _FIRST_CALL[contender.name]]
            start = time.perf_counter()
            subprocess.run(argv, env=environment, check=True)
            times[contender.name].append((time.perf_counter() - start) * 1e3)
    figures = {name: median(each[1:]) for name, each in times.items()}
    yield Table("A new process imports, connects, calls and exits", "ms", figures)
    yield _against_best("Start-up", figures, 1.0)


def resident_bytes(pid: int) -> int:
    with open(f"/proc/{pid}/statm") as statm:
        return int(statm.read().split()[1]) * os.sysconf("SC_PAGESIZE")
