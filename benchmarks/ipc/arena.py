"""Starts each contender's processes, and has them take turns."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.ipc.contenders import HOST, Load
from libbinder.testing import private_bus

BINDER, STRICT, FLOOR, DBUS, PYRO = "binder", "binder --strict", "bare socket", "dbus-fast", "Pyro5"
MANAGERS, CAPNP, GRPC = "multiprocessing.managers", "pycapnp", "grpcio"
MODULES = {
    BINDER: "binder",
    STRICT: "binder",
    MANAGERS: "managers",
    PYRO: "pyro5",
    "RPyC": "rpyc_peer",
    CAPNP: "pycapnp",
    GRPC: "grpcio",
    DBUS: "dbus_fast_peer",
    FLOOR: "bare_socket",
}
# Over TCP and mutual TLS, with the same keys. They take part in no other case.
BRIDGE, GRPC_TLS = "binder over a bridge", "grpcio over TLS"
_NETWORK_MODULES = {BRIDGE: "binder", GRPC_TLS: "grpcio_tls"}
PEERS = [name for name in MODULES if name not in (BINDER, STRICT, FLOOR)]

_ECHO = Load()
_BRIDGE = [sys.executable, "-m", "binderctl", "bridge"]
_ROOT = Path(__file__).parents[2]
_DBUS_CONFIG = """<busconfig><listen>unix:path={address}</listen>
<limit name="max_message_size">100000000</limit>
<policy context="default">
<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
</policy></busconfig>"""


class Batch(NamedTuple):
    """The time of each call in one client's round, and of the whole round."""

    times: list[float]
    seconds: float


class Worker:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process = process

    def ask(self, *request: object) -> None:
        print(json.dumps(request), file=self.process.stdin, flush=True)

    def answer(self) -> Any:
        assert self.process.stdout is not None
        line = self.process.stdout.readline()
        if not line:
            raise RuntimeError(f"{self.process.args!r} has failed")
        return json.loads(line)


class Contender:
    """Running servers with their clients, and the broker if it has one."""

    def __init__(self, name: str, stack: ExitStack, load: Load, clients: int) -> None:
        self.name, self.load = name, load
        self._stack = stack
        self.pids: list[int] = []
        self.broker_pid = 0
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="bench-"))
        self.address = os.path.join(folder, "socket")
        if name in _NETWORK_MODULES:
            subprocess.run(
                [*_BRIDGE, "keys", folder, HOST, "client"], check=True, capture_output=True
            )
        if name in (BINDER, STRICT, BRIDGE):
            self.bus = stack.enter_context(private_bus(strict=name == STRICT))
            self.address, self.broker_pid = self.bus.socket, self.bus.binderd.pid
            self.pids += [self.broker_pid, self.bus.servicemanager.pid]
        elif name == DBUS:
            self._start_dbus_daemon(Path(folder, "bus.conf"))
        servers = load.services + (load.call == "relay")
        for server in [self._worker(str(number)) for number in range(servers)]:
            server.answer()
        if name == BRIDGE:
            self._move_beyond_a_bridge(folder)
        self.clients = [self._worker() for _ in range(clients)]
        self.finish()

    def run(self, size: int, seconds: float, period: float = 0) -> list[Batch]:
        """Have every client make calls of `size` bytes, for `seconds` and at least once."""
        self.start(size, seconds, period)
        return self.finish()

    def start(self, size: int, seconds: float, period: float) -> None:
        for client in self.clients:
            client.ask(size, seconds, period)

    def finish(self) -> list[Batch]:
        return [Batch(*client.answer()) for client in self.clients]

    def cpu_seconds(self) -> float:
        # The clock that clock_getcpuclockid(3) would give.
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.pids)

    def _worker(self, *server_number: str) -> Worker:
        module = (MODULES | _NETWORK_MODULES)[self.name]
        arguments = [module, self.address, json.dumps(self.load), *server_number]
        return Worker(self._start([sys.executable, "-m", "benchmarks.ipc.worker", *arguments]))

    def _start(self, argv: list[str], **options: Any) -> subprocess.Popen[str]:
        pipe = subprocess.PIPE
        process = subprocess.Popen(argv, stdin=pipe, stdout=pipe, text=True, cwd=_ROOT, **options)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        self.pids.append(process.pid)
        return process

    def _move_beyond_a_bridge(self, folder: str) -> None:
        """The clients get a bus of their own."""
        serve = [*_BRIDGE, "serve", "--listen", f"{HOST}:0", "--keys", f"{folder}/{HOST}"]
        server = self._start([*serve, "--export", "*"], env=self.bus.env, stderr=subprocess.PIPE)
        assert server.stderr is not None
        address = server.stderr.readline().split()[-1]
        near = self._stack.enter_context(private_bus())
        self.address = near.socket
        self.pids += [near.binderd.pid, near.servicemanager.pid]
        self._start([*_BRIDGE, "connect", address, "--keys", f"{folder}/client"], env=near.env)

    def _start_dbus_daemon(self, config: Path) -> None:
        if shutil.which("dbus-daemon") is None:
            raise SystemExit("bench: dbus-fast needs dbus-daemon (Debian's package of that name)")
        config.write_text(_DBUS_CONFIG.format(address=self.address))
        daemon = self._start(["dbus-daemon", f"--config-file={config}", "--print-address"])
        assert daemon.stdout is not None
        daemon.stdout.readline()
        self.broker_pid = daemon.pid


@contextmanager
def arena(
    names: Sequence[str], load: Load = _ECHO, clients: int = 1, one_core: bool = False
) -> Iterator[list[Contender]]:
    cores = os.sched_getaffinity(0)
    with ExitStack() as stack:
        if one_core:
            os.sched_setaffinity(0, {min(cores)})  # Every process started from here inherits it.
            stack.callback(os.sched_setaffinity, 0, cores)
        yield [Contender(name, stack, load, clients) for name in names]


def turns(contenders: list[Contender], rounds: int) -> Iterator[Contender]:
    """Each round starts with another contender, so that drift in the machine favours none."""
    for round_number in range(rounds):
        first = round_number % len(contenders)
        yield from contenders[first:] + contenders[:first]
