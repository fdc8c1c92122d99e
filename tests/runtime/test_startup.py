"""Starting and stopping the servers, and finding the bus."""

import os
import signal
import socket
import stat
import subprocess
import sys

import pytest

from tests.support.processes import resident_bytes, run, without_notices
from tests.support.waiting import PATIENCE


def start_binderd(bus, path):
    binderd = bus.spawn(["binderd", "--socket", path], stderr=subprocess.PIPE, text=True)
    assert binderd.stderr.readline() == f"binderd: ready on {path}\n"
    return binderd


def answers(bus, path):
    return run(bus, "binderctl", "stats", BINDER_SOCKET=str(path)).returncode == 0


def test_a_second_binderd_refuses_to_start(module_bus):
    second = run(module_bus, "binderd")
    assert second.returncode == 1
    assert second.stderr == f"binderd: another binderd is already running on {module_bus.socket}\n"
    assert module_bus.stats()["totals"]["processes"] >= 1


def test_a_stale_socket_is_replaced(module_bus, tmp_path):
    path = tmp_path / "socket"
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as stale:
        stale.bind(str(path))
    start_binderd(module_bus, path)
    assert answers(module_bus, path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_file_that_is_no_socket_is_left_alone(module_bus, tmp_path):
    path = tmp_path / "notes"
    path.write_text("precious")
    result = run(module_bus, "binderd", "--socket", path)
    assert (result.returncode, path.read_text()) == (1, "precious")
    assert "is not a socket" in result.stderr


def test_a_path_too_long_for_a_socket_address(module_bus, tmp_path):
    path = tmp_path / ("long" * 40) / "socket"
    start_binderd(module_bus, path)
    assert answers(module_bus, path)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_servers_start_in_any_order_and_leave_cleanly(module_bus, tmp_path, number):
    path = tmp_path / "socket"
    env = {**module_bus.env, "BINDER_SOCKET": str(path)}
    waiter = module_bus.spawn(["binderctl", "wait", "manager"], env=env)
    manager = module_bus.spawn(["servicemanager"], env=env, stderr=subprocess.PIPE, text=True)
    assert manager.stderr.readline() == f"servicemanager: waiting for binderd at {path}\n"
    binderd = start_binderd(module_bus, path)
    assert manager.stderr.readline() == f"servicemanager: ready on {path}\n"
    assert waiter.wait(PATIENCE) == 0
    for server in manager, binderd:
        server.send_signal(number)
        log = server.communicate(timeout=PATIENCE)[1]
        assert (without_notices(log), server.returncode) == ("", 0)
    assert os.listdir(tmp_path) == []


def test_an_idle_binderd_stays_under_40_mb(module_bus):
    assert resident_bytes(module_bus.binderd.pid) < 40_000_000


def default_bus_error(bus, **env):
    return run(
        bus, "binderctl", "list", **{"BINDER_SOCKET": "", "XDG_RUNTIME_DIR": "", **env}
    ).stderr


def test_the_default_socket(module_bus, tmp_path):
    in_runtime_folder = default_bus_error(module_bus, XDG_RUNTIME_DIR=str(tmp_path))
    assert f"{tmp_path}/binder/socket" in in_runtime_folder
    folder = tmp_path / f"binder-{os.geteuid()}"
    assert f"{folder}/socket" in default_bus_error(module_bus, TMPDIR=str(tmp_path))
    folder.mkdir()
    folder.chmod(0o777)
    assert "is not a private folder" in default_bus_error(module_bus, TMPDIR=str(tmp_path))


def test_importing_libbinder_is_light_and_opens_nothing():
    program = (
        "import os, sys, libbinder;"
        "print(len(os.listdir('/proc/self/task')), len(os.listdir('/proc/self/fd')), *sys.modules)"
    )
    threads, fds, *modules = subprocess.check_output([sys.executable, "-c", program]).split()
    heavy = {b"trio", b"asyncio", b"lark", b"av", b"miniaudio", b"numpy", b"rich", b"pytest"}
    ours = {b"binderd", b"servicemanager", b"mediaserver", b"libbinder._aidl", b"libbinder.android"}
    assert b"libbinder" in modules and not (heavy | ours) & set(modules)
    # The fourth descriptor is the listing's own.
    assert (threads, fds) == (b"1", b"4")
