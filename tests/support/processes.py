"""Real processes for tests: starting them, holding them still, and watching what they hold."""

import gc
import itertools
import os
import re
import select
import signal
import socket
import subprocess
import sys
import textwrap
from contextlib import contextmanager, suppress
from pathlib import Path

import libbinder
from tests.support.probe import Remote
from tests.support.waiting import PATIENCE, eventually

PROJECT = Path(__file__).parents[2]

_PRELUDE = """\
import gc, os, signal, sys, threading, time
import libbinder
from libbinder import *
from tests.support.probe import Probe, Remote

def service(name):
    return Remote(libbinder.get_service(name, wait=30))

def say(*words):
    # In one write, or the lines of two threads could run together.
    os.write(1, " ".join(map(str, words)).encode() + b"\\n")

"""
_numbers = itertools.count(1)


class Peer(Remote):
    """A probe service, and its process."""

    def __init__(self, binder, name, process, log):
        super().__init__(binder)
        self.name, self.process, self.pid, self.log = name, process, process.pid, log.read_text

    def kill(self):
        self.process.kill()
        self.process.wait()


class Script:
    """A Python program that a test talks to, a line at a time."""

    def __init__(self, process, log):
        self.process, self.pid, self.log = process, process.pid, log.read_text

    def line(self):
        assert select.select([self.process.stdout], [], [], 2 * PATIENCE)[0], f"hung\n{self.log()}"
        line = self.process.stdout.readline().decode()
        assert line, f"it ended with status {self.process.wait()}\n{self.log()}"
        return line.rstrip("\n")

    def go_on(self):
        """Let it past an `input()`."""
        self.process.stdin.write(b"\n")

    def finish(self, status=0):
        """The rest of its output. It must end with `status`, and write nothing to stderr."""
        output, _ = self.process.communicate(timeout=2 * PATIENCE)
        assert (self.process.returncode, self.log()) == (status, "")
        return output.decode().splitlines()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Peers:
    def __init__(self, bus, folder):
        self.bus, self._folder, self._started = bus, folder, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.wait()
        pids = {process.pid for process in self._started}
        if self.bus.binderd.poll() is None:
            eventually(lambda: pids & {row["pid"] for row in self.bus.stats()["processes"]}, set())

    def probes(self, count, max_threads=15):
        names = [f"probe.{next(_numbers)}" for _ in range(count)]
        started = [
            self._python(
                "-m", "tests.support.probe", name, str(max_threads), stdout=subprocess.PIPE
            )
            for name in names
        ]
        for process, _ in started:
            process.stdout.read()
            wait_for_pool(self.bus, process.pid)
            wait_for_handler(process.pid, signal.SIGTERM)  # The last of what `serve` sets up.
        return [
            Peer(self.bus.wait_for_service(name), name, process, log)
            for name, (process, log) in zip(names, started, strict=True)
        ]

    def probe(self, max_threads=15):
        return self.probes(1, max_threads)[0]

    def script(self, source, *arguments):
        """Run `source`, which has libbinder's names, `service(name)` and `say(...)`."""
        path = self._folder / f"script{next(_numbers)}.py"
        path.write_text(_PRELUDE + textwrap.dedent(source))
        return self.program(path, *arguments)

    def program(self, path, *arguments):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        return Script(*self._python(path, *map(str, arguments), **pipes))

    def _python(self, *arguments, **options):
        log = self._folder / f"stderr{next(_numbers)}"
        env = {**self.bus.env, "PYTHONPATH": str(PROJECT)}
        with log.open("w") as stderr:
            process = self.bus.spawn(
                [sys.executable, *arguments], env=env, stderr=stderr, **options
            )
        self._started.append(process)
        return process, log


class Gate:
    """Pass it to `Probe.hold`: the handlers wait there until it is opened."""

    def __init__(self):
        self._ours, self._theirs = socket.socketpair()
        self._ours.settimeout(PATIENCE)

    def fileno(self):
        return self._theirs.fileno()

    def wait_for_arrival(self, count=1):
        for _ in range(count):
            assert self._ours.recv(1) == b"!"

    def open(self):
        self._ours.shutdown(socket.SHUT_WR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.open()
        self._ours.close()
        self._theirs.close()


def run(bus, *argv, **env):
    """Run a command on the bus to its end."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = bus.spawn(argv, env={**bus.env, **env}, **pipes)
    output, errors = process.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(argv, process.returncode, output, errors)


def without_notices(log):
    """binderd's log, less what it says at its start on an old kernel."""
    return re.sub(r"(?m)^binderd: this system .*\n", "", log)


@contextmanager
def stopped(pid):
    """Keep every thread of a process stopped for the length of the block."""
    os.kill(pid, signal.SIGSTOP)
    try:
        eventually(lambda: thread_states(pid), {"T"})
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def thread_states(pid):
    states = set()
    for task in Path(f"/proc/{pid}/task").iterdir():
        try:
            states.add((task / "stat").read_text().rpartition(") ")[2][0])
        except (FileNotFoundError, ProcessLookupError):
            continue
    return states


def open_descriptors(pid):
    return len(os.listdir(f"/proc/{pid}/fd"))


def open_files(pid):
    """What a process's descriptors lead to. It may be closing them as we look."""
    targets = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            targets.append(os.readlink(link))
    return targets


def wait_for_handler(pid, number):
    """Until then, the signal would end the process at once."""

    def is_caught():
        caught = Path(f"/proc/{pid}/status").read_text().partition("SigCgt:")[2].split()[0]
        return bool(int(caught, 16) & 1 << number - 1)

    eventually(is_caught)


def resident_bytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")


def row_of(bus, pid):
    """What binderd holds for one process; None if it is not on the bus."""
    return next((row for row in bus.stats()["processes"] if row["pid"] == pid), None)


def wait_for_pool(bus, pid):
    """A service's name appears before it has finished registering, and before it can serve."""
    eventually(lambda: bool((row := row_of(bus, pid)) and row["idle_loopers"]))


def totals(bus):
    """binderd's totals, once this process has handed back what it no longer uses."""
    gc.collect()
    libbinder.IPCThreadState.self().flush_commands()
    return bus.stats()["totals"]


@contextmanager
def no_leak(bus):
    """After the block, none of binderd's totals may stay above where it began."""
    before = totals(bus)
    yield
    eventually(lambda: {key: n for key, n in totals(bus).items() if n > before[key]}, {})
