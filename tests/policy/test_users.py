"""Who may do what, with real processes of different users."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pytest

import libbinder
from libbinder import default_service_manager
from libbinder._core.process import leave_bus
from libbinder.testing import Bus, private_bus
from tests.policy.users import User, needs_root
from tests.support.probe import Probe, Remote
from tests.support.processes import PROJECT, stopped
from tests.support.waiting import eventually

pytestmark = needs_root

SAMPLE = Path(__file__).parent / "format1" / "policy.toml"
ALICE, BOB, CAROL, DAVE, LISTENERS = 61001, 61002, 61003, 61004, 62001
IN_NEW_PID_NAMESPACE = ["unshare", "--pid", "--fork"]


@pytest.fixture
def open_bus():
    with private_bus(shared=True) as bus:
        yield bus


@pytest.fixture
def guarded_bus():
    with private_bus(shared=True, servicemanager_args=["--policy", SAMPLE]) as bus:
        yield bus


def test_a_bus_is_private_even_if_its_socket_is_not(binder_bus, tmp_path):
    alice = User(binder_bus, tmp_path, ALICE)
    assert "Permission denied (is it private to another user?" in alice("manager()")
    os.chmod(os.path.dirname(binder_bus.socket), 0o755)
    assert "Permission denied" in alice("manager()")
    os.chmod(binder_bus.socket, 0o666)
    assert "the bus is private to uid 0" in alice("manager()")


def test_without_a_file_all_is_allowed_but_taking_over_a_live_name(open_bus, tmp_path):
    alice, bob = (User(open_bus, tmp_path, uid) for uid in (ALICE, BOB))
    assert alice("add_service('a', Probe()), add_service('a', Probe())") == "(None, None)"
    assert bob("Remote(get_service('a')).caller()") == f"[{bob.pid}, {BOB}]"
    assert bob("manager().list_services()") == "['a', 'manager']"
    assert bob("add_service('a', Probe())") == f"PermissionError: a is registered by uid {ALICE}"
    assert bob("add_service('manager', Probe())").startswith("PermissionError")
    assert bob("manager().try_unregister_service('a', get_service('a'))").startswith("NotImpl")
    assert bob("manager().as_binder().dump(2)").endswith("PERMISSION_DENIED")
    assert Remote(libbinder.get_service("a")).where()[0] == alice.pid
    alice.kill()
    eventually(lambda: bob("add_service('a', Probe())"), "None")
    libbinder.add_service("a", Probe())


def test_an_unsealed_heap_is_taken_only_from_who_could_kill_us_anyway(open_bus, tmp_path):
    def view(uid):
        User(open_bus, tmp_path, uid)(f"add_service('heap{uid}', Lender())")
        lender = libbinder.get_service(f"heap{uid}")
        with tempfile.TemporaryFile(buffering=0) as file, libbinder.Parcel() as data:
            file.write(b"ours")
            data.write_file_descriptor(file)
            for _ in range(8):  # Enough for a lane.
                lender.transact(2, data)
        return libbinder.interface_cast(libbinder.IMemoryHeap, lender).view()

    assert view(0) == b"ours"
    with pytest.raises(libbinder.BinderError, match="could shrink"):
        view(54321)


def test_the_extra_methods_take_nothing_over_either(open_bus, tmp_path):
    libbinder.add_service("mine", mine := Probe())
    bob = User(open_bus, tmp_path, BOB)
    extras = "interface_cast(_services.extras.IManagerExtras, manager().as_binder())"
    assert bob(f"{extras}.restore('mine', Probe(), 8, 2**62)").startswith("PermissionError")
    assert bob(f"{extras}.follow('mine', get_service('mine'), '', Probe(), 1)") == "0"
    assert default_service_manager().check_service("mine") is mine


def test_another_user_cannot_become_the_context_manager(open_bus, tmp_path):
    bob = User(open_bus, tmp_path, BOB)
    claim = partial(bob, "ProcessState.self().become_context_manager(Probe())")
    assert "has a context manager already" in claim()
    open_bus.servicemanager.kill()
    eventually(lambda: "may not be the context manager" in claim())


def test_users_groups_and_patterns(guarded_bus, tmp_path):
    user = partial(User, guarded_bus, tmp_path)
    alice, bob, carol, dave = user(ALICE), user(BOB, LISTENERS), user(CAROL), user(DAVE)
    libbinder.add_service("public/clock", Probe())
    for name in "media.player1", "media.camera":
        assert alice(f"add_service('{name}', Probe())") == "None"
    assert alice("add_service('other', Probe())") == (
        f"PermissionError: the policy does not let uid {ALICE} add other"
    )

    def finds(user):
        names = ["media.player1", "media.camera", "public/clock", "manager"]
        return user(f"[name for name in {names} if manager().check_service(name)]")

    assert finds(alice) == "['media.player1', 'media.camera', 'public/clock']"
    assert finds(bob) == "['media.player1', 'public/clock']"
    assert finds(carol) == "['public/clock']"
    assert bob("manager().list_services()") == "['media.camera', 'media.player1']"
    assert bob("len(manager().get_service_debug_info())") == "2"
    assert "policy does not let this user find it" in bob("get_service('media.camera', wait=0)")
    for method in "list_services", "get_service_debug_info":
        assert carol(f"manager().{method}()").startswith("PermissionError")
    assert carol("get_service('media.player1', wait=0)").startswith("ServiceNotFoundError")
    # A notification would hand the service over, so it takes the right to find it.
    watch = "manager().register_for_notifications('media.player1', Watcher())"
    assert (bob(watch), carol(watch).partition(":")[0]) == ("None", "PermissionError")
    assert bob("add_service('media.new', Probe())").startswith("PermissionError")
    assert dave("add_service('media.player1', Probe())") == "None"
    assert alice("add_service('media.player1', Probe())").startswith("PermissionError")


def test_each_user_has_limits_of_their_own(tmp_path):
    with private_bus(shared=True, servicemanager_args=["--max-names", "1"]) as bus:
        alice, bob = (User(bus, tmp_path, uid) for uid in (ALICE, BOB))
        assert alice("add_service('a', Probe())") == "None"
        assert f"uid {ALICE} has reached" in alice("add_service('b', Probe())")
        assert bob("add_service('b', Probe())") == "None"


def test_a_name_taken_while_the_manager_was_away_goes_back_to_root_only(open_bus, tmp_path):
    root, alice, bob = (User(open_bus, tmp_path, uid) for uid in (0, ALICE, BOB))
    assert root("add_service('r', Probe())") == alice("add_service('a', Probe())") == "None"
    with stopped(root.pid), stopped(alice.pid):
        open_bus.servicemanager.kill()
        open_bus.servicemanager.wait()
        open_bus.spawn(["servicemanager"])
        open_bus.wait_for_service("manager")
        assert bob("add_service('r', Probe()), add_service('a', Probe())") == "(None, None)"
    eventually(lambda: Remote(libbinder.get_service("r")).where()[0], root.pid)
    eventually(lambda: "the service a could not be registered again" in alice.log())


def test_a_client_in_another_pid_namespace(guarded_bus, tmp_path):
    if not shutil.which("unshare") or subprocess.call([*IN_NEW_PID_NAMESPACE, "true"]):
        pytest.skip("this system does not let us make a pid namespace")
    libbinder.add_service("media.player", Probe())
    inside = User(guarded_bus, tmp_path, ALICE, LISTENERS, wrapper=IN_NEW_PID_NAMESPACE)
    assert inside("os.getpid()") == "1"
    pid, uid = eval(inside("Remote(get_service('media.player')).caller()"))
    status = Path(f"/proc/{pid}/status").read_text()
    assert (uid, f"PPid:\t{inside.pid}\n" in status) == (ALICE, True)
    assert inside("add_service('media.inside', Probe())") == "None"
    assert inside("add_service('other', Probe())").startswith("PermissionError")
    assert ("media.inside", pid) in default_service_manager().get_service_debug_info()
    bob = User(guarded_bus, tmp_path, BOB, LISTENERS, wrapper=IN_NEW_PID_NAMESPACE)
    assert bob("Remote(get_service('media.inside')).echo(1)") == "1"
    os.kill(pid, signal.SIGKILL)
    eventually(lambda: default_service_manager().check_service("media.inside"), None)


def test_a_client_trusts_only_its_own_binderd_and_roots_unless_told(tmp_path):
    source = (
        "from binderd.__main__ import main; from tests.policy.users import become;"
        f"become({ALICE}); main()"
    )
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, ALICE, ALICE)
        os.chmod(folder, 0o755)
        bus = Bus(f"{folder}/socket")
        try:
            bus.spawn([sys.executable, "-c", source, "--shared"], cwd=PROJECT)
            alice, root, bob = (User(bus, tmp_path, uid) for uid in (ALICE, 0, BOB))
            trusting = User(bus, tmp_path, BOB, BINDER_TRUST_UID=f"7,{ALICE}")
            eventually(partial(os.path.exists, bus.socket))
            for wary in root, bob:
                assert f"set BINDER_TRUST_UID={ALICE}" in wary("manager()")
            claim = "ProcessState.self().become_context_manager(Probe())"
            assert "may not be the context manager" in trusting(claim)
            assert alice(claim) == "None"
        finally:
            leave_bus()
            bus._stop()
