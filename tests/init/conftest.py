import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import pytest

from libbinder._core.process import leave_bus
from tests.support.processes import PROJECT
from tests.support.waiting import PATIENCE, eventually

_SERVICE = """\
import sys, libbinder
from tests.support.probe import Probe

for name in sys.argv[2:]:
    libbinder.add_service(name, Probe(), lazy=sys.argv[1] == "lazy")
libbinder.serve()
print("leaving")
"""


class Up:
    """Runs `binderctl up` in a folder of its own, with the test's process on its bus."""

    def __init__(self, folder):
        self.folder = folder
        self.process = None
        (folder / "tmp").mkdir()
        (folder / "service.py").write_text(_SERVICE)
        self.mark = f"UP_TEST={folder}"
        self.env = {**os.environ, "UP_TEST": str(folder), "TMPDIR": str(folder / "tmp")}
        self.env.update(PYTHON=sys.executable, PYTHONPATH=str(PROJECT))

    def launch(self, rc, *arguments, **options):
        argv = [sys.executable, "-m", "binderctl", "up"]
        if rc is not None:
            (self.folder / "test.rc").write_text(textwrap.dedent(rc).lstrip("\n"))
            argv.append("test.rc")
        with open(self.folder / "log", "w") as log:
            options = {"stderr": log, "stdin": subprocess.DEVNULL, **options}
            self.process = subprocess.Popen(
                [*argv, *arguments], cwd=self.folder, env=self.env, **options
            )
        return self.process

    def start(self, rc, *arguments, **options):
        self.launch(rc, *arguments, **options)
        self.wait_for(r"^\[up\] +\| ready on")

    def run(self, rc, *arguments, input=None):
        """The status and the standard output."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        output, _ = self.launch(rc, *arguments, **pipes).communicate(input, 2 * PATIENCE)
        return self.process.returncode, output

    def log(self):
        return (self.folder / "log").read_text()

    def find(self, pattern):
        return re.findall(pattern, self.log(), re.MULTILINE)

    def wait_for(self, pattern, count=1):
        eventually(lambda: len(self.find(pattern)) >= count or self.log())
        return self.find(pattern)[count - 1]

    def pid(self, name, run=1):
        return int(self.wait_for(rf"\| started {name}, pid (\d+)", run))

    def wait(self):
        return self.process.wait(PATIENCE)

    def survivors(self):
        """Every live process that has come from this run, however it has detached itself."""
        found = []
        for entry in Path("/proc").glob("[0-9]*"):
            try:
                if self.mark.encode() in (entry / "environ").read_bytes().split(b"\0"):
                    found.append(int(entry.name))
            except OSError:
                continue
        return found


@pytest.fixture
def up(monkeypatch):
    # Short enough for a socket's path, and open to the other users of some tests.
    folder = Path(tempfile.mkdtemp(prefix="up-"))
    folder.chmod(0o755)
    leave_bus()
    monkeypatch.setenv("BINDER_SOCKET", str(folder / "socket"))
    harness = Up(folder)
    try:
        yield harness
    finally:
        leave_bus()
        if harness.process is not None:
            with harness.process:
                harness.process.kill()
        eventually(harness.survivors, [])
        shutil.rmtree(folder)
