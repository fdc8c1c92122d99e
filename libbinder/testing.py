"""A bus of its own for each test: `private_bus()`, or the pytest fixture `binder_bus`."""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

from libbinder._base.address import SOCKET_VARIABLE
from libbinder._base.errors import BinderError, ServiceNotFoundError
from libbinder._base.releases import choose
from libbinder._core.process import leave_bus
from libbinder._launch.bus import START_SECONDS, Argument, PrivateBus
from libbinder._launch.group import Group
from libbinder._parcel import IBinder
from libbinder._services.client import default_service_manager
from libbinder._services.vintf.manifests import read_manifests
from libbinder._transport.query import query

__all__ = ["Bus", "private_bus"]

_STOP_SECONDS = 5.0


class Bus:
    """A running binderd and servicemanager, and the processes that a test has started on them."""

    binderd: subprocess.Popen[Any]
    servicemanager: subprocess.Popen[Any]

    def __init__(self, socket: str, _group: Group | None = None) -> None:
        self.socket = socket
        self._group = _group or Group()

    @property
    def env(self) -> dict[str, str]:
        """An environment for a process that should be on this bus."""
        return {**os.environ, SOCKET_VARIABLE: self.socket}

    def spawn(self, argv: Sequence[Argument], **options: Any) -> subprocess.Popen[Any]:
        """Start a process on this bus, with any of Popen's options. It is stopped with the bus.

        A command that is installed beside this Python is found even if that is not on PATH.
        """
        program, *arguments = [os.fspath(word) for word in argv]
        if os.sep not in program:
            program = shutil.which(program, path=os.path.dirname(sys.executable)) or program
        options["env"] = {SOCKET_VARIABLE: self.socket, **(options.get("env") or self.env)}
        return self._group.start([program, *arguments], **options)

    def wait_for_service(self, name: str, timeout: float = START_SECONDS) -> IBinder:
        """The service, once it is registered. Raises ServiceNotFoundError after `timeout`."""
        found = default_service_manager().wait_for_service(name, timeout)
        if found is None:
            raise ServiceNotFoundError(name)
        return found

    def stats(self) -> dict[str, Any]:
        """What `binderctl stats --json` prints."""
        stats: dict[str, Any] = query("stats", self.socket)
        return stats

    def _check_that_we_have_left(self) -> None:
        if any(process["pid"] == os.getpid() for process in self.stats()["processes"]):
            raise BinderError(0, "binderd still counts this process")

    def _stop(self) -> None:
        for process in reversed(self._group.processes):
            process.terminate()
            process.send_signal(signal.SIGCONT)  # The test may have stopped it.
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            for pipe in filter(None, (process.stdin, process.stdout, process.stderr)):
                with suppress(OSError):
                    pipe.close()
        self._group.kill()


@contextmanager
def private_bus(
    *,
    strict: bool = False,
    shared: bool = False,
    android: int | str | None = None,
    vendor: bool | None = None,
    vintf: Argument | None = None,
    binderd_args: Sequence[Argument] = (),
    servicemanager_args: Sequence[Argument] = (),
) -> Iterator[Bus]:
    """Run a binderd and a servicemanager, and put this process on their bus until the block ends.

    Proxies from before the block are dead inside it, and those from inside it are dead after it.
    `strict`, `shared`, `android` and `vendor` are binderd's options, and `vintf` servicemanager's.
    """
    spoken = choose(android, vendor)
    flags = ["--android", spoken.release.name, "--vendor" if spoken.vendor else "--no-vendor"]
    flags += ["--strict"] * strict
    manifests = [] if vintf is None else [os.fspath(vintf)]
    read_manifests(manifests)  # So that a bad one raises here, with its line.
    manager_args = [*(f"--vintf={each}" for each in manifests), *servicemanager_args]
    with closing(PrivateBus()) as private:
        bus = Bus(private.socket, private.group)
        try:
            private.start([*flags, *binderd_args], manager_args, shared=shared)
            bus.binderd, bus.servicemanager = private.servers.values()
            private.wait_until_ready()
            # The test starts with no connection, and is free to choose how it makes one.
            leave_bus()
            private.wait_until(bus._check_that_we_have_left)
            yield bus
        finally:
            leave_bus()
            bus._stop()
