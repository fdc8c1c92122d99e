"""The user units, and binderd on a socket that it inherits."""

import configparser
import os
import shlex
import shutil
import socket
import subprocess
import sys

import pytest

import libbinder
from libbinder._core.process import leave_bus
from libbinder.testing import Bus
from tests.support.probe import Probe
from tests.support.processes import run
from tests.support.waiting import PATIENCE, eventually

UNITS = ["binderd.service", "binderd.socket", "mediaserver.service", "servicemanager.service"]
# As systemd does it: descriptor 3, and the pid that is to use it.
ACTIVATE = ["sh", "-c", 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null', "sh"]


@pytest.fixture
def bus(tmp_path_factory, monkeypatch):
    """One with no servers yet."""
    empty = Bus(str(tmp_path_factory.mktemp("run") / "socket"))
    leave_bus()
    monkeypatch.setenv("BINDER_SOCKET", empty.socket)
    yield empty
    leave_bus()
    empty._stop()


@pytest.fixture
def units(bus, tmp_path):
    assert run(bus, "binderctl", "units", XDG_CONFIG_HOME=str(tmp_path)).returncode == 0
    return tmp_path / "systemd" / "user"


def command_of(unit):
    parsed = configparser.ConfigParser(interpolation=None)
    parsed.read(unit)
    return shlex.split(parsed["Service"]["ExecStart"])


def test_an_edited_unit_is_not_overwritten(bus, units):
    assert sorted(os.listdir(units)) == UNITS
    assert run(bus, "binderctl", "units", units).returncode == 0
    (units / "binderd.socket").write_text("mine")
    refused = run(bus, "binderctl", "units", units)
    assert (refused.returncode, "--force" in refused.stderr) == (1, True)
    assert (units / "binderd.socket").read_text() == "mine"
    assert run(bus, "binderctl", "units", "--force", units).returncode == 0
    assert "ListenSequentialPacket=%t/binder/socket" in (units / "binderd.socket").read_text()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units(bus, units, tmp_path):
    paths = [units / name for name in UNITS]
    verdict = run(bus, "systemd-analyze", "--user", "verify", *paths, XDG_RUNTIME_DIR=str(tmp_path))
    assert verdict.returncode == 0, verdict.stderr
    assert not [name for name in UNITS if name in verdict.stderr]


@pytest.mark.skipif(not shutil.which("systemd-socket-activate"), reason="systemd is not installed")
def test_the_first_client_activates_binderd(bus, units):
    listen = ["systemd-socket-activate", "--seqpacket", "--listen", bus.socket]
    bus.spawn([*listen, *command_of(units / "binderd.service")])
    bus.spawn(command_of(units / "servicemanager.service"))
    assert run(bus, "binderctl", "wait", "manager").returncode == 0


def test_the_inherited_socket_outlasts_binderd_and_serves_the_next(bus, units):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(bus.socket)
        listener.listen()
        activated = [*ACTIVATE, *command_of(units / "binderd.service")]
        binderd = bus.spawn(activated, stdin=listener)
        bus.spawn(command_of(units / "servicemanager.service"))
        bus.wait_for_service("manager")
        libbinder.add_service("mine", Probe())
        binderd.terminate()
        assert binderd.wait(PATIENCE) == 0
        assert os.path.exists(bus.socket)
        bus.spawn(activated, stdin=listener)
        eventually(lambda: run(bus, "binderctl", "check", "mine").returncode, 0)


@pytest.mark.parametrize("abstract", [False, True])
def test_the_log_names_the_inherited_socket(bus, tmp_path, abstract):
    name = str(tmp_path / "inherited")
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind("\0" * abstract + name)
        listener.listen()
        argv = [*ACTIVATE, sys.executable, "-m", "binderd"]
        binderd = bus.spawn(argv, stdin=listener, stderr=subprocess.PIPE, text=True)
        assert binderd.stderr.readline() == f"binderd: ready on {'@' * abstract}{name}\n"


def test_a_socket_of_the_wrong_kind_is_refused(bus):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(bus.socket)
        listener.listen()
        argv = [*ACTIVATE, sys.executable, "-m", "binderd"]
        binderd = bus.spawn(argv, stdin=listener, stderr=subprocess.PIPE, text=True)
        assert "ListenSequentialPacket=" in binderd.communicate(timeout=PATIENCE)[1]
        assert binderd.returncode == 1
