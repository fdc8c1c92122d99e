"""libbinder.testing, as its users meet it."""

import gc
import os
import select
import signal
import subprocess
import sys

import pytest

import libbinder
from libbinder._base import chores
from libbinder._native.syscalls import pidfd_open
from libbinder.testing import private_bus
from tests.support.probe import Probe
from tests.support.processes import Peers, open_descriptors
from tests.support.waiting import PATIENCE, eventually


def test_a_bus_is_private_and_takes_everything_with_it(monkeypatch, tmp_path):
    monkeypatch.setenv("BINDER_SOCKET", str(tmp_path / "outer"))
    with pytest.raises(ZeroDivisionError), private_bus(strict=True) as bus:
        assert os.environ["BINDER_SOCKET"] == bus.env["BINDER_SOCKET"] == bus.socket
        assert libbinder.default_service_manager().list_services() == ["manager"]
        assert bus.stats()["strict"]
        with pytest.raises(libbinder.ServiceNotFoundError):
            bus.wait_for_service("absent", timeout=0)
        proxy = bus.wait_for_service("manager")
        stopped = bus.spawn(["sleep", "1000"])
        stopped.send_signal(signal.SIGSTOP)
        raise ZeroDivisionError
    assert (bus.binderd.returncode, bus.servicemanager.returncode) == (0, 0)
    assert stopped.returncode == -signal.SIGTERM
    assert not os.path.exists(os.path.dirname(bus.socket))
    assert os.environ["BINDER_SOCKET"] == str(tmp_path / "outer")
    with pytest.raises(libbinder.DeadObjectError):
        proxy.ping_binder()


def test_one_bus_after_another_leaves_no_thread_or_descriptor(tmp_path):
    def held():
        gc.collect()
        return open_descriptors(os.getpid()), len(os.listdir("/proc/self/task"))

    chores.keep_thread()  # The first thread pool of a process starts this one for good.
    eventually(chores._chores._running.locked)
    descriptors, threads = held()
    for _ in range(2):
        with private_bus() as bus, Peers(bus, tmp_path) as peers:
            assert libbinder.default_service_manager().check_service("ours") is None
            libbinder.add_service("ours", Probe())
            peers.probe().relay_oneway(libbinder.get_service("ours"), "keep", 1)
            eventually(libbinder.get_service("ours").count, 1)
    eventually(lambda: held()[0] <= descriptors and held()[1] <= threads)


def test_a_proxy_from_another_bus_cannot_be_sent(tmp_path):
    with private_bus() as outer:
        stale = outer.wait_for_service("manager")
        with private_bus(), pytest.raises(libbinder.DeadObjectError, match="dead proxy"):
            libbinder.add_service("stale", stale)
        assert outer.wait_for_service("manager") is not stale


def test_a_server_that_cannot_start_is_reported():
    failure = pytest.raises(RuntimeError, match="servicemanager exited with status 2")
    with failure, private_bus(servicemanager_args=["--no-such-option"]):
        pass


def test_the_bus_dies_with_a_killed_test_process(tmp_path):
    program = """if True:
        from libbinder.testing import private_bus
        with private_bus() as bus:
            print(bus.binderd.pid, bus.servicemanager.pid, bus.spawn(["sleep", "1000"]).pid)
            input()
    """
    with subprocess.Popen(
        [sys.executable, "-uc", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "TMPDIR": str(tmp_path)},
    ) as owner:
        pidfds = [pidfd_open(int(pid)) for pid in owner.stdout.readline().split()]
        owner.kill()
    assert len(pidfds) == 3
    for pidfd in pidfds:
        assert select.select([pidfd], [], [], PATIENCE)[0]
        os.close(pidfd)
    eventually(lambda: os.listdir(tmp_path), [])


def test_the_fixture_needs_no_conftest(tmp_path):
    (tmp_path / "test_user.py").write_text(
        "def test_it(binder_bus):\n    assert binder_bus.stats()['strict']\n"
    )
    command = [sys.executable, "-m", "pytest", "-q", "--binder-strict"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert "1 passed" in result.stdout, result.stdout


CHILDREN = """
import multiprocessing, os, sys, libbinder
from libbinder.testing import private_bus

def bus():
    return os.environ.get("BINDER_SOCKET") and libbinder.ProcessState.self().get_driver_name()

def bus_of_a_child():
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(bus)

if __name__ == "__main__":
    os.environ.pop("BINDER_SOCKET", None)
    for _ in range(2):
        with private_bus() as private:
            print(bus_of_a_child() == private.socket)
    print(bus_of_a_child())
"""


def test_a_fork_servers_children_are_on_the_present_bus(tmp_path):
    (tmp_path / "children.py").write_text(CHILDREN)
    output = subprocess.check_output([sys.executable, tmp_path / "children.py"], timeout=PATIENCE)
    assert output.split() == [b"True", b"True", b"None"]
