"""Processes that cannot outlive this one."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any

from libbinder._native.syscalls import pidfd_open

_WARDEN = os.path.join(os.path.dirname(__file__), "warden.py")


class Group:
    """A process group, which a terminal's Ctrl-C does not reach.

    If this process ends first, however it does, the group is killed and `folders` are removed.
    """

    def __init__(self, *folders: str) -> None:
        self.processes: list[subprocess.Popen[Any]] = []
        with ExitStack() as stack:
            pidfd = -1
            with suppress(OSError):  # An old kernel has none.
                pidfd = pidfd_open(os.getpid())
                stack.callback(os.close, pidfd)
            self._warden = subprocess.Popen(
                [sys.executable, "-I", "-S", _WARDEN, str(os.getpid()), str(pidfd), *folders],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds={pidfd} - {-1},
                process_group=0,
            )

    def start(self, argv: Sequence[str], **options: Any) -> subprocess.Popen[Any]:
        if not options.get("start_new_session"):
            options.setdefault("process_group", self._warden.pid)
        process = subprocess.Popen(argv, **options)
        self.processes.append(process)
        return process

    def kill(self) -> None:
        """End and reap the processes, and end whatever they had started in turn."""
        if self._warden.returncode is None:  # Once it is reaped, its number may be another's.
            with suppress(ProcessLookupError):
                os.killpg(self._warden.pid, signal.SIGKILL)
            self._warden.communicate()
        for process in self.processes:
            process.kill()  # It may have left the group.
            process.wait()


def describe_end(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was killed by {names.get(-status, f'signal {-status}')} (status {status})"
