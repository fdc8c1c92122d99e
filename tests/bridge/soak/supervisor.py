"""Keeps calls going across a bridge between network namespaces, under cuts, delay and kills.

It needs root, and fails if a call is lost, repeated or hung, or if anything is left behind.
"""

import argparse
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import libbinder
from libbinder.testing import private_bus
from tests.bridge.network import Relay
from tests.bridge.soak.parties import Service
from tests.bridge.support import Bridge, new_keys
from tests.support.processes import PROJECT, open_descriptors, resident_bytes
from tests.support.waiting import eventually

PORT = 7443
CLIENTS = 2
SILENCE_SECONDS = 16
MOST_GROWTH = 24 << 20
# For the threads that gRPC and asyncio add as they see fit. A link that stayed would take more.
SPARE = 6


def ip(words, wrapper=()):
    subprocess.run([*wrapper, "ip", *words.split()], check=True)


class Machine:
    """A network namespace with a cable to ours, a bus, and the programs that run on it."""

    def __init__(self, stack, number, folder):
        self.folder, self.cable = folder, f"cable{number}"
        self.gateway, self.address = f"10.77.{number}.1", f"10.77.{number}.2"
        # The namespace has no name, so it goes with its last process whatever happens to us.
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = subprocess.Popen(["unshare", "--net", "sh", "-c", "echo; exec cat"], **pipes)
        stack.enter_context(holder).stdout.readline()
        self.inside = ["nsenter", "--net", "--target", str(holder.pid)]
        ip(f"link add name {self.cable} type veth peer name eth0 netns {holder.pid}")
        for device, address, where in (
            (self.cable, self.gateway, ()),
            ("eth0", self.address, self.inside),
        ):
            ip(f"address add {address}/24 dev {device}", where)
            ip(f"link set {device} up", where)
        self.bus = stack.enter_context(private_bus())
        self.bridge = self.party = None

    def start_bridge(self, *arguments):
        self._arguments = arguments or self._arguments
        if self.bridge is not None:
            self.bridge.kill()
        self.bridge = Bridge(self.bus, self.folder, *self._arguments, wrapper=self.inside)

    def start_party(self, role, seed):
        self.stop_party()
        argv = [sys.executable, "-m", "tests.bridge.soak.parties", role, self.folder, str(seed)]
        with (self.folder / "faults").open("a") as faults:
            self.party = self.bus.spawn(argv, cwd=PROJECT, stderr=faults)

    def stop_party(self):
        if self.party is not None:
            self.party.kill()
            self.party.wait()

    def held(self):
        totals = self.bus.stats()["totals"]
        return {name: totals[name] for name in ("processes", "nodes", "refs", "fds")}

    def used(self):
        pid = self.bridge.pid
        return open_descriptors(pid), len(os.listdir(f"/proc/{pid}/task")), resident_bytes(pid)


class Soak:
    def __init__(self, stack, folder, seed):
        self.folder, self.chance, self.faults = folder, random.Random(seed), Counter()
        keys = new_keys(folder / "keys", "server", "client")
        # The server's comes last, so that this process is on its bus.
        *self.clients, self.server = (Machine(stack, n, folder) for n in range(CLIENTS + 1))
        listen = f"{self.server.address}:{PORT}"
        self.server.start_bridge(
            "serve", "--listen", listen, "--keys", keys / "server", "--export", "soak"
        )
        self.server.start_party("service", 0)
        for each in self.clients:
            listener = socket.create_server((each.gateway, PORT))
            each.relay = stack.enter_context(Relay(PORT, self.server.address, listener))
            options = "--keys", keys / "client", "--server-name", "server"
            each.start_bridge("connect", f"{each.gateway}:{PORT}", *options)
        for each in self.clients:
            each.bridge.wait_for("soak is registered")

    def run(self, rounds):
        machines = [*self.clients, self.server]
        assert libbinder.get_service("soak", Service).held() == 0
        at_rest, fresh = self.settle(), [each.used() for each in machines]
        for each in self.clients:
            each.start_party("worker", self.chance.random())
        gentle = [self.cut, self.delay, self.blip, self.kill_service, self.kill_worker]
        self.harm([*gentle, self.kill_server, self.kill_client], rounds // 2)
        # From here on the bridges live, so that what they leak shows.
        self.harm([*gentle, self.silence], rounds // 4)
        warm = [each.used()[2] for each in machines]
        self.harm(gentle, rounds - rounds // 2 - rounds // 4)
        for each in self.clients:
            each.stop_party()
            each.relay.delay = 0
        eventually(libbinder.get_service("soak", Service).held, 0)
        eventually(self.settle, at_rest)
        # A link keeps the threads that it has needed, so each is made anew.
        for each in self.clients:
            links = each.bridge.log().count("connected to")
            each.relay.cut()
            each.bridge.wait_for("connected to", links + 1)
        for each, (descriptors, threads, _), memory in zip(machines, fresh, warm, strict=True):
            self.check_used(each, descriptors + SPARE, threads + SPARE, memory)
        self.check_notes()

    def settle(self):
        """What each bus holds, with the links that there are now, once that stands still."""
        libbinder.IPCThreadState.self().flush_commands()
        seen = None
        while seen != (seen := [each.held() for each in (*self.clients, self.server)]):
            time.sleep(0.5)
        return seen

    def check_used(self, machine, descriptors, threads, memory):
        most = [descriptors, threads]
        eventually(lambda: list(map(max, machine.used(), most)), most)
        growth = machine.used()[2] - memory
        print(f"a bridge ends with {machine.used()[:2]} descriptors and threads, {growth:+,} bytes")
        assert growth < MOST_GROWTH

    def harm(self, faults, rounds):
        """Each fault once, and then any. Every client must get going again after each."""
        for fault in [*faults, *self.chance.choices(faults, k=max(0, rounds - len(faults)))]:
            self.faults[fault.__name__] += 1
            fault(self.chance.choice(self.clients))
            for each in self.clients:
                self.wait_for_progress(each)
            time.sleep(self.chance.random())

    def wait_for_progress(self, client):
        def progress():
            self.check_logs()
            notes = self.folder / f"worker-{client.party.pid}.notes"
            return notes.stat().st_size if notes.exists() else 0

        before = progress()
        eventually(lambda: progress() > before + 300)

    def cut(self, client):
        client.relay.cut()

    def delay(self, client):
        client.relay.delay = 0 if client.relay.delay else self.chance.choice([0.002, 0.03])

    def blip(self, client, seconds=1):
        machine = self.chance.choice([client, self.server])
        ip(f"link set {machine.cable} down")
        time.sleep(seconds)
        ip(f"link set {machine.cable} up")

    def silence(self, client):
        self.blip(client, SILENCE_SECONDS)

    def kill_service(self, _):
        self.server.start_party("service", 0)

    def kill_worker(self, client):
        client.start_party("worker", self.chance.random())

    def kill_server(self, _):
        self.server.start_bridge()

    def kill_client(self, client):
        client.start_bridge()

    def check_logs(self):
        if (faults := self.folder / "faults").read_text():
            time.sleep(1)  # For the rest of a traceback.
            raise AssertionError(faults.read_text())
        for log in self.folder.glob("bridge*.log"):
            text = log.read_text()
            assert not any(sign in text for sign in ("Traceback", "protocol", "dropped")), text

    def check_notes(self):
        self.check_logs()
        run, answered = (
            Counter(
                id
                for file in self.folder.glob(f"{role}-*.notes")
                for id in file.read_text().split()
            )
            for role in ("service", "worker")
        )
        assert max(run.values()) == 1, f"repeated: {run.most_common(3)}"
        assert not answered - run, f"answered and never run: {answered - run}"
        print(f"{len(answered):,} numbered calls answered, each run once; {dict(self.faults)}")


def main():
    parser = argparse.ArgumentParser(prog="scripts/soak bridge", description=__doc__)
    parser.add_argument("--faults", type=int, default=200, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.inside:
        again = [sys.executable, "-m", __spec__.name, "--inside"]
        os.chdir(PROJECT)
        os.execvp("unshare", ["unshare", "--net", *again, *sys.argv[1:]])
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        Soak(stack, Path(folder), options.seed).run(options.faults)


if __name__ == "__main__":
    main()
