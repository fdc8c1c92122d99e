"""Every ordinary shape of call takes a lane, and keeps its meaning there."""

import os
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from libbinder._transport.query import query
from tests.lanes.support import bypasses_binderd, get_a_lane, ping
from tests.support.probe import Probe, Remote
from tests.support.processes import Gate, open_files, row_of, stopped, thread_states
from tests.support.waiting import eventually


def test_one_lane_leads_to_every_object_of_a_process(bus, service):
    get_a_lane(bus, ping(service))
    made = [Remote(service.make()) for _ in range(50)]
    assert bypasses_binderd(bus, lambda: [each.keep(n) for n, each in enumerate(made)], 1)
    assert [each.take() for each in made] == [[n] for n in range(50)]
    assert bus.stats()["lanes_granted"] == 1


def test_more_callers_than_threads_all_have_lanes(bus, start_service):
    service = start_service(max_threads=1)
    together = threading.Barrier(8)

    def on_each_thread(action):
        def act(_):
            together.wait()
            return action()

        return list(threads.map(act, range(8)))

    with ThreadPoolExecutor(8) as threads:
        get_a_lane(bus, lambda: on_each_thread(service.where), times=10)
        assert len({tid for _, tid, _ in on_each_thread(service.where)}) <= 2


def test_descriptors_go_both_ways_on_a_lane(bus, service):
    def echo():
        for returned in service.echo([file, file]):
            assert os.pread(returned.fileno(), 4, 0) == b"text"

    with tempfile.TemporaryFile(buffering=0) as file:
        file.write(b"text")
        get_a_lane(bus, echo, times=20)
        name = os.readlink(f"/proc/self/fd/{file.fileno()}")
        assert bypasses_binderd(bus, echo)
        eventually(lambda: [open_files(pid).count(name) for pid in (service.pid, "self")], [0, 1])


def test_descriptors_for_a_stopped_service_wait_in_binderd_and_in_order(bus, service):
    get_a_lane(bus, lambda: service.oneway.echo(1))
    with tempfile.TemporaryFile(buffering=0) as file:
        with stopped(service.pid):
            for number in range(30):
                service.oneway.write(file, bytes([number]))
            assert bus.stats()["totals"]["fds"] > 0
        eventually(lambda: os.pread(file.fileno(), 100, 0), bytes(range(30)))


def test_a_handlers_call_takes_a_lane_and_a_nested_call_still_finds_its_thread(bus, start_service):
    first, second = start_service("first", max_threads=0), start_service("second")
    first.keep(second)
    second.keep(Probe())
    get_a_lane(bus, lambda: first.with_kept("relay", "echo", 1))
    where = first.with_kept("relay", "with_kept", "relay", "where")
    assert where[:2] == [os.getpid(), threading.get_native_id()]


def test_calls_nest_back_and_forth_from_a_lane(bus, service):
    service.keep(Probe())
    get_a_lane(bus, ping(service))
    threads = service.with_kept("bounce", 6)
    assert threads == [threads[0], [os.getpid(), threading.get_native_id()]] * 3


def test_oneway_calls_keep_their_order_from_one_process_to_the_next(bus, start_service):
    service, other = start_service(), start_service("other", max_threads=0)
    other.keep(service)
    get_a_lane(bus, lambda: (service.oneway.echo(1), other.with_kept("relay_oneway", "echo", 1)))
    with stopped(service.pid):
        for number in range(0, 200, 2):
            service.oneway.count_up("a", number)
            other.with_kept("relay_oneway", "count_up", "a", number + 1)
    eventually(lambda: service.progress("a"), [200, True])


def test_the_release_of_an_object_does_not_overtake_its_oneway_calls(bus, service):
    made = Remote(service.make())
    get_a_lane(bus, lambda: made.oneway.echo(1))
    with Gate() as gate, tempfile.TemporaryFile(buffering=0) as file:
        made.oneway.hold(gate)
        gate.wait_for_arrival()
        made.oneway.write(file, b"last")
        nodes = row_of(bus, service.pid)["nodes"]
        made = None
        eventually(lambda: row_of(bus, service.pid)["nodes"], nodes - 1)
        gate.open()
        eventually(lambda: os.pread(file.fileno(), 4, 0), b"last")
    eventually(service.made_and_alive, 0)


@pytest.mark.parametrize("route", ["1", "remote"], ids=["lane", "binderd"])
def test_a_flooder_takes_turns_with_another_caller(bus, start_service, peers, route):
    service = start_service(max_threads=0)
    flooder = peers.script(f"""
        import contextlib, fcntl, termios
        from tests.support.waiting import eventually

        remote, together = service("service"), threading.Barrier(41)

        def is_unread(fd):
            with contextlib.suppress(OSError):
                return any(fcntl.ioctl(int(fd), termios.TIOCOUTQ, bytes(4)))
            return False

        def flood():
            for _ in range(20):
                remote.echo(1)
            together.wait(), together.wait()
            remote.all_of(["keep", "flooder"], ["echo", {route}])

        for _ in range(40):
            threading.Thread(target=flood).start()
        together.wait(), say("ready"), input(), together.wait()
        if {route} == 1:  # Asking binderd for its queues would shut the lanes.
            eventually(lambda: sum(map(is_unread, os.listdir("/proc/self/fd"))), 40)
        say("calling")
    """)
    flooder.line()
    argument = service if route == "remote" else 1

    def queued():
        return sum(call["stage"] == "queued" for call in query("state")["calls"])

    with ThreadPoolExecutor(2) as threads, Gate() as gate:
        threads.submit(service.hold, gate)
        gate.wait_for_arrival()
        flooder.go_on()
        flooder.line()
        eventually(queued, 40)
        threads.submit(service.all_of, ["keep", "other"], ["echo", argument])
        eventually(queued, 41)
    flooder.finish()
    assert service.take().index("other") <= 1


def test_a_two_way_call_does_not_wait_behind_its_threads_oneway_calls(bus, service):
    get_a_lane(bus, lambda: service.oneway.echo(1))
    with Gate() as gate:
        service.oneway.hold(gate)
        gate.wait_for_arrival()
        for number in range(100):
            service.oneway.count_up("a", number)
        assert service.progress("a") == [0, True]
    eventually(lambda: service.progress("a"), [100, True])


def test_a_lane_that_ends_under_a_running_handler_keeps_no_thread_busy(bus, service, peers):
    with ThreadPoolExecutor(3) as threads, Gate() as gate:
        for _ in range(3):  # So that the pool has threads to spare.
            threads.submit(service.hold, gate)
        gate.wait_for_arrival(3)
    with Gate() as gate:
        service.keep(gate)
        caller = peers.script("""
            remote = service("service")
            (gate,) = remote.take()
            for _ in range(200):
                remote.oneway.echo(1), remote.echo(1)
            remote.oneway.hold(gate)
        """)
        gate.wait_for_arrival()
        caller.finish()
        eventually(
            lambda: {state for _ in range(100) for state in thread_states(service.pid)}, {"S"}
        )


def test_a_slow_call_among_many_brief_ones_holds_up_none_of_them(bus, service, peers):
    source = """
        import select

        ping = get_service("service").ping_binder
        while True:
            while not select.select([0], [], [], 0)[0]:
                ping()
            input(), ping(), say("served")
    """
    callers = [peers.script(source) for _ in range(4)]

    def call_slowly(gate):
        for _ in range(300):
            service.binder.ping_binder()
        service.hold(gate)

    with ThreadPoolExecutor(1) as thread:
        for _ in range(10):
            with Gate() as gate:
                slow = thread.submit(call_slowly, gate)
                gate.wait_for_arrival()
                for caller in callers:
                    caller.go_on()
                    assert caller.line() == "served"
            slow.result()
