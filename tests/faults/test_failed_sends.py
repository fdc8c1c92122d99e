"""The kernel refuses to send. That fails one call at most, and never ends a thread or a process."""

import errno
import os
import struct
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

import libbinder
from libbinder import BinderError, DeadObjectError
from libbinder.testing import private_bus
from tests.support.probe import Remote
from tests.support.processes import PROJECT, Gate, no_leak, stopped
from tests.support.waiting import PATIENCE, eventually, in_thread

SHORTAGES = pytest.mark.parametrize(
    "name", ["ETOOMANYREFS", "ENOBUFS", "ENOMEM", "EMSGSIZE", "EMFILE"]
)
POOL = 3


class Sends:
    """Decides which sends of some processes fail."""

    def __init__(self, library, path):
        self._library, self._path = library, path
        path.write_bytes(bytes(12))

    def fail(self, name, count=2**30, least_size=0):
        with self._path.open("r+b", buffering=0) as file:
            os.pwrite(file.fileno(), struct.pack("ii", getattr(errno, name), least_size), 4)
            file.write(struct.pack("i", count))

    def left(self):
        return struct.unpack_from("i", self._path.read_bytes())[0]

    @contextmanager
    def failing(self, name, least_size):
        self.fail(name, least_size=least_size)
        try:
            yield
        finally:
            self.fail(name, 0)

    @contextmanager
    def of_new_processes(self):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("LD_PRELOAD", self._library)
            patch.setenv("ODD_SENDS", str(self._path))
            yield


@pytest.fixture(scope="module")
def servers_sends(odd_system, tmp_path_factory):
    return Sends(odd_system, tmp_path_factory.mktemp("sends") / "servers")


@pytest.fixture(scope="module")
def services_sends(odd_system, tmp_path_factory):
    return Sends(odd_system, tmp_path_factory.mktemp("sends") / "service")


@pytest.fixture(scope="module")
def module_bus(servers_sends):
    with ExitStack() as stack:
        with servers_sends.of_new_processes():
            # Strict, or a lane could carry a call past the failure.
            bus = stack.enter_context(private_bus(strict=True))
        yield bus


@pytest.fixture(scope="module")
def service(module_peers, services_sends):
    with services_sends.of_new_processes():
        service = module_peers.probe(max_threads=POOL - 1)
    threads_of(service)
    return service


def threads_of(service):
    """The ids of the threads that serve when the whole pool is needed."""
    with Gate() as gate:
        calls = [in_thread(service.all_of, ["hold", gate], ["where"]) for _ in range(POOL)]
        gate.wait_for_arrival(POOL)
    return {call.result(PATIENCE)[1][1] for call in calls}


@contextmanager
def unharmed(bus, service):
    before = threads_of(service)
    with no_leak(bus), libbinder.timeout(PATIENCE):
        yield
    assert threads_of(service) == before
    assert service.log() == ""


def cause_of(name):
    return "ulimit -n" if name == "ETOOMANYREFS" else os.strerror(getattr(errno, name))


@SHORTAGES
def test_a_reply_that_cannot_be_sent_fails_its_call(module_bus, service, services_sends, name):
    said = f"pid {service.pid} could not send its parcel: .*{cause_of(name)}"
    with unharmed(module_bus, service), open(os.devnull) as file:
        with services_sends.failing(name, least_size=5000):
            for method, argument in [("zeros", 10_000), ("zeros", 100_000), ("echo", file)]:
                with pytest.raises(BinderError, match=said):
                    getattr(service, method)(argument)
            assert service.echo(1) == 1
        assert len(service.zeros(100_000)) == 100_000


@SHORTAGES
def test_a_call_that_cannot_be_sent_fails_alone(module_bus, service, services_sends, probe, name):
    with unharmed(module_bus, service), services_sends.failing(name, least_size=5000):
        kind, text = service.attempt("relay", probe, "size_of", bytes(100_000))
        assert (kind, cause_of(name) in text) == ("BinderError", True)
        assert service.relay(probe, "echo", 1) == 1


@SHORTAGES
@pytest.mark.parametrize("sender", ["services_sends", "servers_sends"])
def test_a_brief_shortage_is_waited_out(module_bus, service, request, sender, name):
    sends = request.getfixturevalue(sender)
    with unharmed(module_bus, service):
        sends.fail(name, count=1)
        service.oneway.keep(1)
        eventually(sends.left, 0)
        eventually(service.take, [1])
        sends.fail(name, count=1)
        assert service.echo(2) == 2


@SHORTAGES
def test_descriptors_that_binderd_cannot_send_fail_their_call(
    module_bus, service, servers_sends, name
):
    with unharmed(module_bus, service), open(os.devnull) as file:
        with servers_sends.failing(name, least_size=2**20):
            with pytest.raises(BinderError, match=f"binderd could not pass .*{cause_of(name)}"):
                service.size_of([file])
            newcomer = in_thread(service.echo, 1).exception(PATIENCE)
            assert cause_of(name) in str(newcomer)
            assert service.echo(1) == 1
        assert service.size_of([file]) == 1


def test_a_backlog_of_descriptors_outlasts_a_shortage_in_binderd(
    module_bus, service, servers_sends
):
    with unharmed(module_bus, service), open(os.devnull) as file:
        with stopped(service.pid):
            for number in range(600):
                service.oneway.all_of(["size_of", [file]], ["keep", number])
            servers_sends.fail("ETOOMANYREFS", count=20, least_size=2**20)
        eventually(service.count, 600)
        assert (service.take(), servers_sends.left()) == (list(range(600)), 0)


def test_a_service_comes_back_after_a_shortage_that_outlasts_its_patience(peers, services_sends):
    with services_sends.of_new_processes():
        service = peers.probe()
    with services_sends.failing("ENOBUFS", least_size=0), pytest.raises(DeadObjectError):
        service.echo(1)
    assert Remote(peers.bus.wait_for_service(service.name)).where()[0] == service.pid


def test_a_stopped_process_does_not_use_up_its_users_descriptors():
    argv = [sys.executable, "-m", "tests.faults.paused_neighbour"]
    if os.geteuid() == 0:
        # Root is exempt from the limit. The one capability lets this user read root's Python.
        user = str(60_000 + os.getpid() % 5000)
        reading = ["--inh-caps=+dac_override", "--ambient-caps=+dac_override"]
        argv = ["setpriv", "--reuid", user, "--regid", user, "--clear-groups", *reading, *argv]
    env = {**os.environ, "TMPDIR": "/tmp"}
    done = subprocess.run(argv, cwd=PROJECT, env=env, capture_output=True, text=True, timeout=100)
    if done.stdout == "there is no limit\n":
        pytest.skip("this system does not limit the descriptors in flight")
    assert (done.returncode, done.stdout) == (0, "all were answered\n"), done.stderr
