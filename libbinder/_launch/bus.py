"""A binderd and a servicemanager of this process's own, for `spawn` and for tests."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from libbinder._base.address import SOCKET_VARIABLE
from libbinder._base.context import timeout
from libbinder._base.errors import BinderError
from libbinder._base.waiting import attempts
from libbinder._core.process import leave_bus
from libbinder._core.process_state import ProcessState
from libbinder._launch.group import Group, describe_end

START_SECONDS = 30.0

Argument = str | os.PathLike[str]


class PrivateBus:
    """This process is on it from `start` to `close`. Proxies do not survive either."""

    def __init__(self) -> None:
        # Named before it is made, so that it never exists without its warden.
        folder = os.path.join(tempfile.gettempdir(), f"binder-{os.urandom(6).hex()}")
        self._folder = os.path.abspath(folder)
        self._outer = os.environ.get(SOCKET_VARIABLE)
        self._log: str | None = None
        self.socket = os.path.join(self._folder, "socket")
        self.group = Group(self._folder)
        self.servers: dict[str, subprocess.Popen[Any]] = {}

    def start(
        self,
        binderd_options: Sequence[Argument] = (),
        manager_options: Sequence[Argument] = (),
        *,
        shared: bool = False,
        quiet: bool = False,
    ) -> None:
        """Does not wait. What `quiet` servers say is shown only if they fail."""
        os.mkdir(self._folder, 0o700)
        os.chmod(self._folder, 0o755 if shared else 0o700)
        self._log = os.path.join(self._folder, "log") if quiet else None
        leave_bus()
        _name_bus(self.socket)
        # Started together, as they may be, so that their imports overlap.
        self._start_server("binderd", [*["--shared"] * shared, *binderd_options])
        self._start_server("servicemanager", manager_options)

    def wait_until_ready(self) -> None:
        self.wait_until(lambda: ProcessState.self().get_context_object().ping_binder())

    def wait_until(self, succeeds: Callable[[], object]) -> None:
        for _ in attempts(START_SECONDS, longest_pause=0.01):
            for name, server in self.servers.items():
                if (status := server.poll()) is not None:
                    raise RuntimeError(f"{name} {describe_end(status)} at its start{self._said()}")
            with suppress(BinderError), timeout(START_SECONDS):
                succeeds()
                return
        raise TimeoutError(f"the bus at {self.socket} did not start in {START_SECONDS:g} s")

    def close(self) -> None:
        try:
            leave_bus()
            self.group.kill()
        finally:
            _name_bus(self._outer)
            shutil.rmtree(self._folder, ignore_errors=True)

    def _start_server(self, name: str, options: Sequence[Argument]) -> None:
        argv = [sys.executable, "-P", "-m", name, *(os.fspath(word) for word in options)]
        if self._log is None:
            self.servers[name] = self.group.start(argv)
            return
        with open(self._log, "ab") as log:
            self.servers[name] = self.group.start(
                argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def _said(self) -> str:
        if self._log is None:
            return ""
        with open(self._log, errors="replace") as log:
            return f"\n{log.read()}".rstrip()


class _CurrentBus:
    """Unpickled in a child of multiprocessing, it names the bus that the parent is on."""

    def __reduce__(self) -> tuple[Callable[..., _CurrentBus], tuple[str | None]]:
        return _name_bus, (os.environ.get(SOCKET_VARIABLE),)


def _name_bus(socket: str | None) -> _CurrentBus:
    if socket is None:
        os.environ.pop(SOCKET_VARIABLE, None)
    else:
        os.environ[SOCKET_VARIABLE] = socket
    current = _CurrentBus()
    # A fork server's children get the environment from when it started, but these settings afresh.
    if multiprocessing := sys.modules.get("multiprocessing"):
        getattr(multiprocessing.current_process(), "_config", {})[SOCKET_VARIABLE] = current
    return current
