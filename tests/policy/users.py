"""Processes of other users, which evaluate what a test sends them.

Run as a program, with UID GID... as its arguments, this is such a process.
"""

import importlib
import os
import pkgutil
import subprocess
import sys

import pytest

import libbinder
from tests.support.probe import Probe, Remote
from tests.support.processes import PROJECT, Script

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")


class User(Script):
    def __init__(self, bus, folder, uid, *groups, wrapper=(), **env):
        log = folder / f"stderr-{os.urandom(4).hex()}"
        argv = [*wrapper, sys.executable, "-m", "tests.policy.users", *map(str, (uid, *groups))]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        with log.open("w") as stderr:
            env = {**bus.env, "PYTHONPATH": str(PROJECT), **env}
            super().__init__(bus.spawn(argv, env=env, stderr=stderr, **pipes), log)

    def __call__(self, expression):
        """The repr of its value, or the class and text of what it raises."""
        self.process.stdin.write(expression.encode() + b"\n")
        return self.line()


class Watcher(libbinder.IServiceCallback):
    def on_registration(self, name, binder):
        pass


class Lender(libbinder.BBinder):
    """Keeps the file that call 2 brings, and then claims it as its heap."""

    def on_transact(self, code, data, reply, flags):
        if code == 2:
            self.fd = os.dup(data.read_file_descriptor())
        else:
            reply.write_file_descriptor(self.fd)
            reply.write(b"\4" + bytes(19))


def become(uid, *groups):
    # The other user may be unable to read this Python's files, so load them all first.
    for module in pkgutil.walk_packages(libbinder.__path__, "libbinder."):
        if not module.name.startswith(("libbinder._aidl", "libbinder._native.build")):
            importlib.import_module(module.name)
    for name in "difflib", "opcode", "encodings.utf_16_le":
        importlib.import_module(name)
    os.setgroups(groups)
    os.setresgid(uid, uid, uid)
    os.setresuid(uid, uid, uid)


def main():
    names = {**vars(libbinder), "os": os, "Probe": Probe, "Remote": Remote, "Watcher": Watcher}
    names["Lender"] = Lender
    names["manager"] = libbinder.default_service_manager
    become(*map(int, sys.argv[1:]))
    for line in sys.stdin:
        try:
            print(repr(eval(line, names)), flush=True)
        except Exception as error:
            print(f"{type(error).__name__}: {error}", flush=True)


if __name__ == "__main__":
    main()
