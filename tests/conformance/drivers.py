"""The two drivers behind one face: a kernel device, or a `binderd --strict`."""

import os
import re
import shutil
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from libbinder.testing import Bus

# Set by scripts/kernel-test. With it, the suite runs on the kernel.
DEVICES = [path for path in os.environ.get("BINDER_TEST_DEVICES", "").split(":") if path]
ON_KERNEL = bool(DEVICES)
# How long anything that must happen may take. Emulation is some thirty times slower.
PATIENCE = 180 if ON_KERNEL else 30

_LINUX = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
needs_freeze_notices = pytest.mark.skipif(
    ON_KERNEL and _LINUX < (6, 12), reason="freeze notifications came with Linux 6.12"
)

_KERNEL_STATS = Path("/sys/kernel/debug/binder/stats")


def wait_until(condition, what="the condition"):
    end, pause = time.monotonic() + PATIENCE, 0.001
    while not (result := condition()):
        assert time.monotonic() < end, f"gave up waiting for {what}"
        time.sleep(pause)
        pause = min(2 * pause, 0.1)
    return result


class Driver(Bus):
    """A driver with nobody on it. `spawn` starts a program with BINDER_SOCKET set to `path`."""

    is_kernel: bool

    def __init__(self, path):
        super().__init__(path)
        self.path = path

    def wait_until_gone(self, pid):
        """Neither driver has dealt with a death by the time that waitpid returns."""
        wait_until(lambda: self._has_forgotten(pid), f"the driver to release pid {pid}")

    def _has_forgotten(self, pid):
        return all(process["pid"] != pid for process in self.stats()["processes"])


class BinderdDriver(Driver):
    is_kernel = False


class KernelDriver(Driver):
    is_kernel = True

    def stats(self):
        """The part of `binderctl stats` that the kernel reports too."""
        return _kernel_stats(self.path)

    def _has_forgotten(self, pid):
        # A process leaves the list when its release begins, and the count when that has ended.
        stats = self.stats()
        return stats["settled"] and all(process["pid"] != pid for process in stats["processes"])


def _kernel_stats(device):
    totals, *entries = re.split(r"^proc (?=\d)", _KERNEL_STATS.read_text(), flags=re.MULTILINE)

    def number(label, text):
        found = re.search(rf"^ *{label} (\d+)", text, re.MULTILINE)
        return int(found[1]) if found else 0

    labels = {"threads": "threads:", "idle_loopers": "ready threads", "nodes": "nodes:"}
    labels |= {"refs": "refs:", "buffers": "buffers:"}
    processes = [
        {"pid": int(entry.split()[0])} | {key: number(labels[key], entry) for key in labels}
        for entry in entries
        if entry.split()[2] == os.path.basename(device)
    ]
    return {"processes": processes, "settled": number("proc: active", totals) == len(entries)}


class Devices:
    """A device forgets everything with its last process, except which user was its manager."""

    def __init__(self):
        self._devices = list(DEVICES)
        self._unused = [self._devices.pop() for _ in range(len(DEVICES) // 10)]

    @contextmanager
    def lend(self, never_used=False):
        driver = KernelDriver(self._unused.pop() if never_used else self._next_empty())
        try:
            yield driver
        finally:
            driver._stop()

    def close(self):
        pass

    def _next_empty(self):
        for _ in self._devices:
            device = self._devices.pop(0)
            self._devices.append(device)
            if not _kernel_stats(device)["processes"]:
                return device
        raise AssertionError("earlier tests have left a process on every device")


class Binderds:
    """Tests take turns on one binderd, as on a device, so what one leaks shows in the next."""

    def __init__(self, command=("-m", "binderd")):
        self._command = command
        self._servers = []
        self._shared = None

    @contextmanager
    def lend(self, never_used=False):
        if never_used:
            server = self._start()
        else:
            if self._shared is None or not self._is_empty(self._shared):
                self._shared = self._start()
            server = self._shared
        driver = BinderdDriver(server.socket)
        driver.binderd = server.binderd
        try:
            yield driver
        finally:
            driver._stop()
        log = server.log.read()
        assert "Traceback" not in log, log

    def close(self):
        for server in self._servers:
            server._stop()
            server.log.close()
            shutil.rmtree(os.path.dirname(server.socket))

    def _is_empty(self, server):
        return server.binderd.poll() is None and not server.stats()["processes"]

    def _start(self):
        folder = Path(tempfile.mkdtemp(prefix="binder-"))
        folder.chmod(0o755)
        server = Bus(str(folder / "socket"))
        with open(folder / "log", "w") as log:
            argv = [sys.executable, *self._command, "--strict", "--shared"]
            server.binderd = server.spawn(argv, stderr=log, cwd=Path(__file__).parents[2])
        server.log = (folder / "log").open()
        self._servers.append(server)
        wait_until(
            lambda: "ready" in (folder / "log").read_text() or server.binderd.poll() is not None,
            "binderd to start",
        )
        assert server.binderd.poll() is None, server.log.read()
        return server
