"""A bus of its own for each test: `private_bus()`, or the pytest fixture `binder_bus`."""

from __future__ import annotations

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from libbinder._base.address import SOCKET_VARIABLE
from libbinder._base.context import timeout as call_timeout
from libbinder._base.errors import BinderError, ServiceNotFoundError
from libbinder._base.waiting import attempts
from libbinder._core.process import leave_bus
from libbinder._core.process_state import ProcessState
from libbinder._parcel import IBinder
from libbinder._services.client import default_service_manager
from libbinder._transport.query import query

__all__ = ["Bus", "private_bus"]

_START_SECONDS = 30.0
_STOP_SECONDS = 5.0

Argument = str | os.PathLike[str]


class Bus:
    """A running binderd and servicemanager, and the processes that a test has started on them."""

    binderd: subprocess.Popen[Any]
    servicemanager: subprocess.Popen[Any]

    def __init__(self, socket: str) -> None:
        self.socket = socket
        self._processes: list[subprocess.Popen[Any]] = []
        # Leads the process group of everything on the bus, and kills it if this process dies.
        self._warden = subprocess.Popen(
            ["/bin/sh", "-c", "read -r _; kill -KILL 0"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )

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
        if not options.get("start_new_session"):
            options.setdefault("process_group", self._warden.pid)
        process = subprocess.Popen([program, *arguments], **options)
        self._processes.append(process)
        return process

    def wait_for_service(self, name: str, timeout: float = _START_SECONDS) -> IBinder:
        """The service, once it is registered. Raises ServiceNotFoundError after `timeout`."""
        found = default_service_manager().wait_for_service(name, timeout)
        if found is None:
            raise ServiceNotFoundError(name)
        return found

    def stats(self) -> dict[str, Any]:
        """What `binderctl stats --json` prints."""
        stats: dict[str, Any] = query("stats", self.socket)
        return stats

    def _start(
        self, binderd_options: Sequence[Argument], manager_options: Sequence[Argument]
    ) -> None:
        # Started together, as they may be, so that their imports overlap.
        self.binderd = self.spawn([sys.executable, "-P", "-m", "binderd", *binderd_options])
        self.servicemanager = self.spawn(
            [sys.executable, "-P", "-m", "servicemanager", *manager_options]
        )
        self._wait_until(lambda: ProcessState.self().get_context_object().ping_binder())
        # The test starts with no connection, and is free to choose how it makes one.
        leave_bus()
        self._wait_until(self._check_that_we_have_left)

    def _check_that_we_have_left(self) -> None:
        if any(process["pid"] == os.getpid() for process in self.stats()["processes"]):
            raise BinderError(0, "binderd still counts this process")

    def _wait_until(self, succeeds: Callable[[], object]) -> None:
        for _ in attempts(_START_SECONDS, longest_pause=0.01):
            for name, server in ("binderd", self.binderd), ("servicemanager", self.servicemanager):
                if server.poll() is not None:
                    raise RuntimeError(
                        f"{name} exited with status {server.returncode} at its start"
                    )
            with suppress(BinderError), call_timeout(_START_SECONDS):
                succeeds()
                return
        raise TimeoutError(f"the bus at {self.socket} did not start in {_START_SECONDS:g} s")

    def _stop(self) -> None:
        for process in reversed(self._processes):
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
        os.killpg(self._warden.pid, signal.SIGKILL)  # Whatever they had started in turn.
        self._warden.communicate()


class _CurrentBus:
    """Unpickled in a child of multiprocessing, it names the bus that the parent is on."""

    def __reduce__(self) -> tuple[Callable[..., _CurrentBus], tuple[str | None]]:
        return _name_bus, (os.environ.get(SOCKET_VARIABLE),)


def _name_bus(socket: str | None) -> _CurrentBus:
    if socket is None:
        os.environ.pop(SOCKET_VARIABLE, None)
    else:
        os.environ[SOCKET_VARIABLE] = socket
    # A fork server's children get the environment from when it started, but these settings afresh.
    settings = getattr(multiprocessing.current_process(), "_config", {})
    settings[SOCKET_VARIABLE] = current = _CurrentBus()
    return current


@contextmanager
def private_bus(
    *,
    strict: bool = False,
    shared: bool = False,
    binderd_args: Sequence[Argument] = (),
    servicemanager_args: Sequence[Argument] = (),
) -> Iterator[Bus]:
    """Run a binderd and a servicemanager, and put this process on their bus until the block ends.

    Proxies from before the block are dead inside it, and those from inside it are dead after it.
    `strict` and `shared` are binderd's options.
    """
    folder = tempfile.mkdtemp(prefix="binder-")
    os.chmod(folder, 0o755 if shared else 0o700)
    bus = Bus(os.path.join(folder, "socket"))
    outer = os.environ.get(SOCKET_VARIABLE)
    try:
        leave_bus()
        _name_bus(bus.socket)
        flags = ["--strict"] * strict + ["--shared"] * shared
        bus._start([*flags, *binderd_args], servicemanager_args)
        yield bus
    finally:
        leave_bus()
        bus._stop()
        _name_bus(outer)
        shutil.rmtree(folder, ignore_errors=True)
