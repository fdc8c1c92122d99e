"""One `binderctl up`, from the start of binderd to the end of the last process."""

from __future__ import annotations

import signal
import socket
import threading
import time
from errno import ENOENT
from functools import partial

from binderctl._init.child import Child, Ending
from binderctl._init.console import Console
from binderctl._init.loop import Loop
from binderctl._init.plan import Plan
from binderctl._init.readiness import Readiness, registered_names
from binderctl._init.supervisor import Service, Supervisor
from libbinder._internal.bus import leave_bus
from libbinder._internal.manager import LOOKUPS_VARIABLE

_POLL_SECONDS = 0.02
# `timeout` and some shells deliver one request to stop twice.
_ECHO_SECONDS = 0.5
_LAST_WORDS_SECONDS = 2.0
_NOT_EXECUTABLE, _NOT_FOUND, _SIGNALLED = 126, 127, 128


class Session:
    def __init__(self, plan: Plan, console: Console) -> None:
        self._plan = plan
        self._console = console
        self._loop = Loop()
        self._supervisor = Supervisor([*plan.core, *plan.services], self._loop, console, self._fail)
        self._command: Child | None = None
        # Set when it is time to stop.
        self._status: int | None = None
        self._signalled_at: float | None = None

    def run(self) -> int:
        self._loop.receive_signals(self._on_signal)
        try:
            self._start_core()
            if self._status is None:
                self._start_services()
            leave_bus()
            if self._status is None and self._plan.command is not None:
                command = self._plan.command
                self._command = self._supervisor.spawn(
                    command.argv[0], command, self._on_command_end
                )
            self._loop.run_until(self._is_over)
            if self._command is not None and self._signalled_at is None:
                self._supervisor.terminate("the command", self._command)
            self._loop.run_until(lambda: self._command is None)
        finally:
            self._supervisor.stop_all()
            self._finish_log()
        return self._status or 0

    def _is_over(self) -> bool:
        return self._status is not None

    def _fail(self, reason: str) -> None:
        self._console.warn(f"stopping: {reason}")
        if self._status is None:
            self._status = 1

    def _start_core(self) -> None:
        core = self._plan.core
        self._listen_for_lookups(core[-1])
        for service in core:
            self._supervisor.start(service)
        give_up = time.monotonic() + self._plan.timeout
        while not self._is_over():
            if failed := [each.name for each in core if each.last_ending or not each.launch]:
                self._fail(f"{failed[0]} did not start")
            elif registered_names() is not None:
                return
            elif time.monotonic() > give_up:
                self._fail(f"the bus did not start in {self._plan.timeout:g} s")
            self._loop.run_until(self._is_over, _POLL_SECONDS)

    def _listen_for_lookups(self, manager: Service) -> None:
        names = {name for service in self._plan.services for name in service.stanza.interfaces}
        if not names or manager.launch is None:
            return
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        theirs.setblocking(False)
        # It stays open for every manager that we may come to start.
        manager.launch.fds.append(theirs.detach())
        manager.launch.environment[LOOKUPS_VARIABLE] = str(manager.launch.fds[-1])

        def listen() -> None:
            while True:
                if (name := ours.recv(256).decode(errors="replace")) in names:
                    self._loop.post(partial(self._supervisor.on_lookup, name))

        threading.Thread(target=listen, daemon=True).start()

    def _start_services(self) -> None:
        plan = self._plan
        for service in plan.at_boot:
            if service.launch is None and service.stanza.critical_window is not None:
                self._fail(f"{service.name} is critical, and cannot be started")
                return
        for service in plan.at_boot:
            self._supervisor.start(service)
        readiness = Readiness(plan.at_boot)
        give_up = time.monotonic() + plan.timeout
        readiness.update()
        while readiness.pending and time.monotonic() < give_up:
            self._loop.run_until(self._is_over, 2 * _POLL_SECONDS)
            if self._is_over():
                return
            readiness.update()
        for service in readiness.pending:
            missing = ", ".join(readiness.missing_names(service))
            lack = f"has not registered {missing}" if missing else "is still busy"
            self._console.warn(f"{service.name} {lack} after {plan.timeout:g} s")
        if absent := ", ".join(each.name for each in [*readiness.failed, *readiness.pending]):
            self._console.warn(f"ready on {plan.socket}, but without {absent}")
        else:
            self._console.note(f"ready on {plan.socket}")

    def _on_command_end(self, ending: Ending) -> None:
        self._command = None
        status = -signal.SIGKILL if ending.status is None else ending.status
        if ending.failure is not None:
            errno, reason = ending.failure
            self._console.warn(reason)
            status = _NOT_FOUND if errno == ENOENT else _NOT_EXECUTABLE
        if self._status is None:
            self._status = status if status >= 0 else _SIGNALLED - status

    def _on_signal(self, number: int, is_from_terminal: bool) -> None:
        now = time.monotonic()
        if self._command is not None and number == signal.SIGINT:
            # The command decides what Ctrl-C means. The terminal has told it already.
            if not is_from_terminal:
                self._command.send_signal(number)
        elif self._signalled_at is None:
            self._signalled_at = now
            if self._command is not None:
                self._supervisor.terminate("the command", self._command, number)
            elif self._status is None:
                self._status = 0 if self._plan.command is None else _SIGNALLED + number
        elif now - self._signalled_at > _ECHO_SECONDS:
            self._console.warn("killing everything")
            self._supervisor.kill_all()

    def _finish_log(self) -> None:
        """Wait for a slow reader, but not against the will of whoever has told us to stop."""
        while not self._console.finish(_LAST_WORDS_SECONDS) and self._signalled_at is None:
            self._loop.run_until(lambda: False, _POLL_SECONDS)
