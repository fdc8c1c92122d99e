"""Two buses, and the bridges between them. The test is on the near bus."""

import itertools
import re
import sys
from contextlib import ExitStack, contextmanager

from binderbridge.authority import make_keys
from libbinder.testing import private_bus
from tests.support.processes import Peers, run
from tests.support.waiting import PATIENCE, eventually

HOST = "127.0.0.1"
BRIDGE = [sys.executable, "-m", "binderctl", "bridge"]

_numbers = itertools.count(1)


def bridge_command(bus, *arguments):
    return run(bus, *BRIDGE, *map(str, arguments))


def new_keys(folder, *names):
    list(make_keys(folder, names or [HOST, "client"], 1))
    return folder


class Bridge:
    """One end's process."""

    def __init__(self, bus, folder, *arguments, wrapper=()):
        self._log = folder / f"bridge{next(_numbers)}.log"
        with self._log.open("w") as log:
            self.process = bus.spawn([*wrapper, *BRIDGE, *map(str, arguments)], stderr=log)
        self.pid = self.process.pid

    def log(self):
        return self._log.read_text()

    def wait_for(self, pattern, times=1):
        """The last match, once its log has that many."""

        def found():
            is_running, log = self.process.poll() is None, self.log()
            has_all = len(re.findall(pattern, log)) >= times
            assert has_all or is_running, log
            return has_all or log

        eventually(found)
        return re.findall(pattern, self.log())[-1]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """Whatever it was doing, it must leave cleanly, having met no fault."""
        if self.process.poll() is None:
            self.process.terminate()
            assert self.process.wait(PATIENCE) == 0, self.log()
        assert "Traceback" not in self.log() and "never" not in self.log(), self.log()


class World:
    def __init__(self, near, far, folder, stack):
        self.near, self.far, self.folder, self._stack = near, far, folder, stack
        self.keys = new_keys(folder / "keys")

    def serve(self, *options, exports=("*",), port=0, keys=None, bus=None):
        keys = keys or self.keys / HOST
        arguments = "serve", "--listen", f"{HOST}:{port}", "--keys", keys, "--export", *exports
        server = self.start(bus or self.far, *arguments, *options)
        server.port = int(server.wait_for(r"listening on .*:(\d+)"))
        return server

    def connect(self, server, *options, bus=None, keys=None):
        arguments = "connect", f"{HOST}:{server.port}", "--keys", keys or self.keys / "client"
        client = self.start(bus or self.near, *arguments, *options)
        client.wait_for("connected to")
        return client

    def start(self, bus, *arguments):
        bridge = Bridge(bus, self.folder, *arguments)
        self._stack.callback(bridge.stop)
        return bridge

    def peers(self, bus):
        return self._stack.enter_context(Peers(bus, self.folder))


@contextmanager
def two_buses(folder, far_options=None, **options):
    with (
        private_bus(**options | (far_options or {})) as far,
        private_bus(**options) as near,
        ExitStack() as stack,
    ):
        yield World(near, far, folder, stack)


def borrow(module, into, but=()):
    """Make another module's tests and fixtures the calling module's, save those named in `but`."""
    assert set(but) <= set(vars(module))
    into.update({k: v for k, v in vars(module).items() if k not in but and k[:2] != "__"})
