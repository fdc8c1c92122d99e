"""A call means the same on a lane as through binderd. Each test first proves that it has a lane."""

import json
import os
import resource
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import libbinder
from libbinder import BinderError, DeadObjectError, ProcessState, StatusCode
from libbinder._transport.query import open_trace, query
from libbinder.testing import private_bus
from tests.lanes.support import bypasses_binderd, get_a_lane, ping
from tests.support.probe import Probe, Remote
from tests.support.processes import Gate, Peers, stopped
from tests.support.waiting import eventually


def open_lanes(bus):
    return sum(process["lanes"] for process in bus.stats()["processes"])


def test_a_busy_caller_gets_a_lane_and_its_own_answers(bus, service):
    get_a_lane(bus, ping(service))
    for value in [b"", "text", 7, bytes(60_000), None]:
        assert service.echo(value) == value
    assert service.where()[2].startswith("Binder_")


def test_strict_grants_none(tmp_path):
    with private_bus(strict=True) as bus, Peers(bus, tmp_path) as peers:
        probe = peers.probe()
        for _ in range(300):
            probe.echo(1)
        assert bus.stats()["lanes_granted"] == 0


def test_the_caller_is_attested_afresh_for_each_call(bus, service):
    get_a_lane(bus, service.become_self)
    assert service.caller() == [os.getpid(), os.geteuid()]


def test_a_oneway_caller_has_no_pid(bus, service):
    get_a_lane(bus, service.oneway.note_caller)
    eventually(service.echo_kept, [[0, os.geteuid()]])


def test_a_nested_call_runs_on_the_waiting_thread(bus, service):
    service.keep(Probe())
    get_a_lane(bus, ping(service))
    assert service.with_kept("relay", "where")[:2] == [os.getpid(), threading.get_native_id()]
    assert not ProcessState.self().is_thread_pool_started()


def test_a_call_nested_through_a_third_process_does_too(bus, service, peers):
    service.keep(peers.probe())
    service.keep(Probe())
    get_a_lane(bus, ping(service))
    assert service.relay_to_kept("where")[:2] == [os.getpid(), threading.get_native_id()]


def test_a_handler_may_call_others_and_keep_its_lane(bus, service, peers):
    other = peers.probe()
    service.keep(other)
    get_a_lane(bus, ping(service))
    assert service.with_kept("relay", "caller") == [service.pid, os.geteuid()]


def test_a_reply_with_objects_comes_through_binderd(bus, service):
    get_a_lane(bus, ping(service))
    assert service.is_mine(service.make())
    assert service.echo(2) == 2


@pytest.mark.parametrize("size", [70_000, 1_500_000])
def test_large_parcels_take_the_lane_in_shared_memory_that_is_given_back(bus, service, size):
    def echo():
        payload = os.urandom(size)
        assert service.echo(payload) == payload

    eventually(lambda: bypasses_binderd(bus, echo, 10), True)
    for pid in os.getpid(), service.pid:
        eventually(lambda maps=Path(f"/proc/{pid}/maps"): "binder-lane" in maps.read_text(), False)


def test_a_lane_keeps_to_the_limit_on_parcels(tmp_path):
    limit = ["--limit", "parcel_bytes=2000000"]
    with private_bus(binderd_args=limit) as bus, Peers(bus, tmp_path) as peers:
        probe = peers.probe()
        for too_large in lambda: probe.echo(bytes(2_000_000)), lambda: probe.zeros(2_000_000):
            get_a_lane(bus, ping(probe))
            with pytest.raises(libbinder.TransactionTooLargeError):
                too_large()


def test_a_status_is_the_calls_failure(bus, service):
    get_a_lane(bus, ping(service))
    with pytest.raises(BinderError) as caught:
        service.refuse(StatusCode.BAD_VALUE)
    assert caught.value.status == StatusCode.BAD_VALUE


def test_a_deadline_holds_and_the_late_reply_is_released(bus, service):
    nodes = bus.stats()["totals"]["nodes"]
    with Gate() as gate:
        service.keep(gate)
        get_a_lane(bus, ping(service))
        with pytest.raises(TimeoutError), libbinder.timeout(0.02):
            service.all_of(["with_kept", "hold"], ["make"])
        assert service.echo(3) == 3
    eventually(lambda: (service.made_and_alive(), bus.stats()["totals"]["nodes"]), (0, nodes))


def test_death_in_mid_call_is_a_dead_object(bus, service):
    get_a_lane(bus, ping(service))
    with pytest.raises(DeadObjectError):
        service.die()


def test_death_between_calls_is_a_dead_object(bus, service):
    get_a_lane(bus, ping(service))
    service.kill()
    with pytest.raises(DeadObjectError):
        service.echo(1)


def test_a_lane_ends_with_binderd(bus, service):
    get_a_lane(bus, ping(service))
    bus.binderd.kill()
    bus.binderd.wait()

    def is_dead():
        try:
            service.echo(1)
        except DeadObjectError:
            return True

    eventually(is_dead, True)


def test_dropping_the_proxy_ends_the_lane_and_frees_the_object(bus, service):
    made = Remote(service.make())
    get_a_lane(bus, ping(made))
    del made
    eventually(service.made_and_alive, 0)


def test_a_lane_gives_its_thread_up_when_the_pool_needs_it(bus, start_service):
    service = start_service(max_threads=1)
    get_a_lane(bus, ping(service))
    with ThreadPoolExecutor(2) as threads, Gate() as gate:
        held = [threads.submit(service.hold, gate) for _ in range(2)]
        gate.wait_for_arrival(2)
        # Both of the pool's threads are busy, so a third call must wait.
        with pytest.raises(TimeoutError), libbinder.timeout(0.1):
            service.echo(1)
        gate.open()
        assert [each.result() for each in held] == [None, None]


def test_a_pool_of_one_thread_serves_both_routes_one_call_at_a_time(bus, start_service):
    service = start_service(max_threads=0)
    get_a_lane(bus, ping(service))
    with ThreadPoolExecutor(1) as thread, Gate() as gate:
        held = thread.submit(service.hold, gate)  # A thread's first call passes binderd.
        gate.wait_for_arrival()
        with pytest.raises(TimeoutError), libbinder.timeout(0.1):
            service.echo(1)
        gate.open()
        held.result()
        get_a_lane(bus, ping(service))
        assert thread.submit(service.where).result() == service.where()


def test_a_frozen_service_refuses_calls(bus, service):
    get_a_lane(bus, ping(service))
    ProcessState.self().freeze(service.pid)
    with pytest.raises(BinderError, match="frozen"):
        service.echo(1)
    ProcessState.self().freeze(service.pid, False)
    assert service.echo(1) == 1


def test_a_tracer_sees_every_call(bus, service):
    get_a_lane(bus, ping(service))
    with open_trace(0) as stream, stream.makefile() as events:
        for _ in range(500):
            service.echo(1)
        service.binder.ping_binder()
        calls = (event for event in map(json.loads, events) if event["event"] == "call")
        codes = [next(calls)["code"] for _ in range(501)]
    assert codes == [1] * 500 + [libbinder.PING_TRANSACTION]


def test_the_state_shows_a_call_that_is_stuck_on_a_lane_and_no_idle_lane(bus, service):
    with ThreadPoolExecutor(1) as thread, Gate() as gate:
        service.keep(gate)
        thread.submit(get_a_lane, bus, ping(service)).result()
        thread.submit(service.with_kept, "hold")
        gate.wait_for_arrival()
        get_a_lane(bus, ping(service))

        def pending():
            return [(call["pid"], call["code"], call["stage"]) for call in query("state")["calls"]]

        eventually(pending, [(os.getpid(), 1, "serving")])


def test_a_forked_child_cannot_use_its_parents_lane(bus, service, peers):
    script = peers.script("""
        import warnings; warnings.simplefilter("ignore")
        from libbinder._transport.query import query
        remote = service("service")
        while not query("stats")["lanes_granted"]:
            remote.echo(1)
        if os.fork() == 0:
            try:
                remote.echo(1)
            except DeadObjectError:
                say("refused")
            os._exit(0)
        os.wait()
        say(remote.caller()[0] == os.getpid())
    """)
    assert script.finish() == ["refused", "True"]


def test_oneway_calls_keep_their_order_as_lanes_come_and_go(bus, service):
    sent = 0

    def send():
        nonlocal sent
        service.oneway.count_up("a", sent)
        sent += 1

    for _ in range(3):
        get_a_lane(bus, send)
        # It carries an object, so it takes binderd's way.
        service.oneway.all_of(["echo", service], ["count_up", "a", sent])
        sent += 1
    eventually(lambda: service.progress("a"), [sent, True])
    assert service.log() == ""


def test_oneway_calls_from_several_threads_run_one_at_a_time(service):
    def send(name):
        for number in range(2000):
            service.oneway.count_up(name, number)

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(send, "abc"))
    eventually(lambda: [service.progress(name) for name in "abc"], [[2000, True]] * 3)
    assert service.log() == ""


def test_oneway_calls_on_a_lane_outlive_their_sender_and_a_stopped_service(bus, service, peers):
    script = peers.script("""
        from libbinder._transport.query import query
        remote, sent = service("service").oneway, 0
        while not any(process["lanes"] for process in query("stats")["processes"]):
            remote.count_up("a", sent)
            sent += 1
        say(sent)
        input()
        for number in range(sent, sent + 3000):
            remote.count_up("a", number)
        os._exit(0)
    """)
    before = int(script.line())
    with stopped(service.pid):
        script.go_on()
        script.finish()
    eventually(lambda: service.progress("a"), [before + 3000, True])


@pytest.mark.parametrize("ending", ["del remote", "os._exit(0)"])
def test_a_lane_is_refunded_with_its_last_proxy_or_its_caller(bus, service, peers, ending):
    script = peers.script(f"""
        remote = service("service")
        for _ in range(20):
            remote.echo(1)
        say("open"), input()
        {ending}
        input()
    """)
    script.line()
    assert open_lanes(bus) == 1
    script.go_on()
    eventually(lambda: [user["charged"]["lanes"] for user in bus.stats()["users"]], [0])


def test_a_lane_ends_with_its_thread(bus, service):
    with ThreadPoolExecutor(1) as thread:
        thread.submit(get_a_lane, bus, ping(service)).result()
        assert open_lanes(bus) == 1
    eventually(lambda: open_lanes(bus), 0)


def test_freezing_sees_oneway_calls_that_wait_on_a_lane(bus, service):
    with Gate() as gate:
        service.keep(gate)
        get_a_lane(bus, lambda: service.oneway.echo(1))
        service.oneway.with_kept("hold")
        service.oneway.echo(2)
        gate.wait_for_arrival()
        with pytest.raises(BinderError, match="calls pending"):
            ProcessState.self().freeze(service.pid)


def test_freezing_sees_a_caller_that_waits_on_a_lane(bus, service):
    with ThreadPoolExecutor(1) as thread, Gate() as gate:
        service.keep(gate)
        thread.submit(get_a_lane, bus, ping(service)).result()
        thread.submit(service.with_kept, "hold")
        gate.wait_for_arrival()
        with pytest.raises(BinderError, match="calls pending"):
            ProcessState.self().freeze(os.getpid())


@pytest.mark.parametrize("end", ["service", "caller"])
def test_the_freeze_info_counts_a_call_on_a_lane_but_not_the_lane(bus, service, end):
    pid = service.pid if end == "service" else os.getpid()

    def is_pending():
        return ProcessState.self().get_process_freeze_info(pid).calls_pending

    with ThreadPoolExecutor(1) as thread, Gate() as gate:
        service.keep(gate)
        thread.submit(get_a_lane, bus, ping(service)).result()
        assert not is_pending()
        thread.submit(get_a_lane, bus, ping(service)).result()
        thread.submit(service.with_kept, "hold")
        gate.wait_for_arrival()
        assert is_pending()


def test_a_large_call_to_a_service_without_descriptors_fails_alone(bus, service):
    get_a_lane(bus, ping(service))
    limits = resource.prlimit(service.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(service.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    with pytest.raises(BinderError):
        service.size_of(bytes(2_000_000))
    resource.prlimit(service.pid, resource.RLIMIT_NOFILE, limits)
    assert service.size_of(bytes(2_000_000)) == 2_000_000
    assert "Traceback" not in service.log()
