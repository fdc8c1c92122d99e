"""An interface to spawn, and a place to run programs that spawn."""

import os
import signal
import subprocess
import sys
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import libbinder
from tests.support.processes import Script
from tests.support.waiting import eventually

PRELUDE = """\
import asyncio, atexit, ctypes, os, signal, sys, threading, time
from typing import Protocol
import libbinder

@libbinder.interface("test.IEval")
class IEval(Protocol):
    def eval(self, expression: str) -> str: ...

class Eval:
    def eval(self, expression):
        return str(eval(expression))

"""


@libbinder.interface("test.IWorker")
class IWorker(Protocol):
    def eval(self, expression: str) -> str: ...
    def ask(self, other: "IWorker", expression: str) -> str: ...


class Worker:
    """It has the methods, without inheriting them."""

    def __init__(self, start="None"):
        self.started = eval(start)

    def eval(self, expression):
        return str(eval(expression))

    def ask(self, other, expression):
        return other.eval(expression)


def pid_of(proxy):
    return libbinder.as_binder(proxy).get_debug_pid()


class Home:
    def __init__(self, folder, **env):
        self.folder, self.temporary = folder, folder / "tmp"
        self.temporary.mkdir()
        self.env = {**os.environ, "PYTHONWARNINGS": "error::ResourceWarning"}
        for name in "BINDER_SOCKET", "PYTHONUNBUFFERED":
            self.env.pop(name, None)
        self.env |= {"XDG_RUNTIME_DIR": str(self.temporary), "TMPDIR": str(self.temporary), **env}
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            for process in self._started:
                with process:
                    process.kill()
            eventually(self.processes, [])
            eventually(lambda: os.listdir(self.temporary), [])
        finally:
            for pid in self.processes():
                os.kill(pid, signal.SIGKILL)

    def processes(self):
        """Those that were started in this environment, by whichever process."""
        mark, found = f"TMPDIR={self.temporary}".encode(), []
        for file in Path("/proc").glob("[0-9]*/environ"):
            with suppress(OSError):
                if mark in file.read_bytes().split(b"\0"):
                    found.append(int(file.parent.name))
        return found

    def write(self, name, source):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(PRELUDE + textwrap.dedent(source))

    def python(self, *arguments):
        log = self.folder / f"stderr{len(self._started)}"
        with log.open("w") as stderr:
            process = subprocess.Popen(
                [sys.executable, *arguments],
                cwd=self.folder,
                env=self.env,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stderr,
                bufsize=0,
                process_group=0,
            )
        self._started.append(process)
        return Script(process, log)

    def script(self, source):
        self.write("main.py", source)
        return self.python("main.py")
