"""Services that start at a lookup, and leave with their last client."""

import os
import signal
import time

import pytest

import libbinder
from binderctl.commands import list as list_command
from libbinder import IClientCallback, default_service_manager
from libbinder.testing import private_bus
from servicemanager import _registry, _service
from servicemanager._policy import Policy
from tests.support.probe import Probe, Remote
from tests.support.processes import Peers
from tests.support.waiting import PATIENCE, eventually

INTERVAL = 0.2
RC = f"""
    service servicemanager servicemanager --client-interval {INTERVAL}
    service sleepy ${{PYTHON}} service.py lazy one two
        interface aidl one
        interface aidl two
        disabled
"""


def find(name):
    return Remote(libbinder.get_service(name, wait=PATIENCE))


def let_the_manager_count():
    """Staying alive is no event, so there is nothing else to wait for."""
    time.sleep(4 * INTERVAL)


@pytest.mark.parametrize("option", ["", "oneshot"])
def test_it_starts_at_a_lookup_leaves_and_starts_again(up, option):
    up.start(RC + option)
    for run_number in 1, 2:
        service = find("one")
        assert service.where()[0] == up.pid("sleepy", run_number)
        let_the_manager_count()
        # Enough calls for binderd to open a lane, which must not count as a client afterwards.
        assert [service.echo(number) for number in range(300)] == list(range(300))
        del service
        up.wait_for("sleepy exited with status 0$", run_number)
        assert default_service_manager().list_services() == ["manager"]
    assert len(up.find(r"\| leaving")) == 2


def test_checking_and_listing_start_nothing(up):
    up.start(RC + "service marker sleep 600\n interface aidl marker\n disabled")
    manager = default_service_manager()
    assert manager.check_service("one") is None
    assert manager.list_services() == ["manager"]
    # Lookups are acted on in order, so by then the others would have been.
    manager.wait_for_service("marker", 0)
    up.pid("marker")
    assert up.find(r"(\w+) is wanted") == ["marker"]


def test_it_leaves_although_it_is_listed_all_the_time(up, capsys):
    up.start(RC)
    service = find("one")  # Held, or it could leave before it has been listed once.
    list_command.run(type("Options", (), {"json": False}))
    assert f"one\t{up.pid('sleepy')}\ttest.IProbe\n" in capsys.readouterr().out
    del service
    give_up = time.monotonic() + PATIENCE
    while not up.find("sleepy exited"):
        list_command.run(type("Options", (), {"json": False}))
        assert time.monotonic() < give_up


def test_it_leaves_if_its_client_never_came_back(up):
    up.start(RC)
    assert default_service_manager().wait_for_service("one", 0) is None
    up.wait_for("sleepy exited with status 0")


def test_a_client_of_either_name_keeps_both(up):
    up.start(RC)
    two = find("two")
    let_the_manager_count()
    assert find("one").where()[0] == two.where()[0] == up.pid("sleepy")


def test_it_works_on_after_servicemanager_is_restarted(up):
    up.start(RC)
    service = find("one")
    os.kill(up.pid("servicemanager"), signal.SIGKILL)
    up.wait_for("one is registered", count=2)
    let_the_manager_count()
    assert service.echo(1) == 1
    del service
    up.wait_for("sleepy exited with status 0")
    assert find("one").where()[0] == up.pid("sleepy", run=2)


def test_no_client_is_ever_handed_a_service_that_is_leaving(up):
    up.start(RC.replace(str(INTERVAL), "0.01"))
    pause = 0
    while len(up.find("sleepy exited")) < 4:
        assert find("one").echo(1) == find("two").echo(1) == 1
        time.sleep(pause := pause + 0.002 if pause < 0.1 else 0)


@pytest.fixture
def peers(tmp_path):
    arguments = ["--client-interval", str(INTERVAL)]
    with private_bus(servicemanager_args=arguments) as bus, Peers(bus, tmp_path) as started:
        yield started


def test_a_classic_service_with_one_object_under_two_names_exits_cleanly(peers):
    script = peers.script(
        """
        import atexit
        atexit.register(print, "at exit")
        ProcessState.self().set_thread_pool_max_thread_count(0)
        probe = Probe()
        for name in "ab":
            default_service_manager().add_service(name, probe, lazy=True)
        IPCThreadState.self().join_thread_pool()
        """
    )
    assert script.finish() == ["at exit"]


def test_force_persist_and_an_ordinary_service_each_keep_the_process(peers):
    script = peers.script(
        """
        manager, ordinary = default_service_manager(), Probe()
        manager.force_persist(True)
        add_service("lazy", Probe(), lazy=True)
        say("persists"), input()
        add_service("ordinary", ordinary)
        manager.force_persist(False)
        say("has another"), input()
        manager.try_unregister_service("ordinary", ordinary)
        time.sleep(600)
        """
    )
    for state in "persists", "has another":
        assert script.line() == state
        let_the_manager_count()
        assert "lazy" in default_service_manager().list_services()
        script.go_on()
    assert script.process.wait(PATIENCE) == 0


def test_client_callbacks_hear_each_change_once(peers):
    heard = []

    class Callback(IClientCallback):
        def on_clients(self, registered, has_clients):
            heard.append(has_clients)
            let_the_manager_count()  # A report that is being handled is not a client.

    local, client = Probe(), peers.probe()
    libbinder.add_service("counted", local)
    client.keep(local)
    default_service_manager().register_client_callback("counted", local, Callback())
    eventually(lambda: heard, [True])
    with pytest.raises(RuntimeError, match="still has clients"):
        default_service_manager().try_unregister_service("counted", local)
    client.drop()
    eventually(lambda: heard, [True, False])
    let_the_manager_count()
    let_the_manager_count()
    assert heard == [True, False]
    # Not found through the manager, this client must be counted all the same.
    client.keep(local)
    eventually(lambda: heard, [True, False, True])


def test_a_report_that_ends_during_a_count_is_not_taken_for_a_client(monkeypatch):
    holders = iter([1, 0])
    monkeypatch.setattr(_service, "_count_holders", lambda _: next(holders))
    service = _service.Service(Probe(), 0, 0, 0, 0, client_callbacks={Probe(): None})
    service.has_clients = False
    assert not service.is_in_use()


def test_a_new_service_stays_until_its_client_can_have_asked_again(monkeypatch):
    monkeypatch.setattr(_service, "_count_holders", lambda _: 0)
    monkeypatch.setattr(_service.Service, "tell_of_clients", lambda *_: None)
    registry = _registry.Registry(Policy(), {}, 0.01, print)
    service = _service.Service(Probe(), 0, 0, 0, 0, client_callbacks={Probe(): None})
    registry._services["lazy"] = service
    for seconds, has_clients in (0.2, None), (0.5, False):
        monkeypatch.setattr(_registry, "_now", lambda seconds=seconds: round(seconds * 1e9))
        assert registry._count_clients()
        assert service.has_clients is has_clients
