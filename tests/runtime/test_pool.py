"""The thread pool."""

import time
from pathlib import Path

import pytest

from libbinder import BinderError
from tests.support.probe import Remote
from tests.support.processes import Gate, row_of, thread_states
from tests.support.waiting import PATIENCE, eventually, in_thread


@pytest.mark.parametrize(("max_threads", "total"), [(15, 16), (2, 3), (0, 1)])
def test_the_pool_grows_to_its_limit_and_further_calls_wait(peers, max_threads, total):
    service = peers.probe(max_threads)
    with Gate() as gate:
        calls = [in_thread(service.all_of, ["hold", gate], ["where"]) for _ in range(total + 2)]
        gate.wait_for_arrival(total)
        eventually(lambda: row_of(peers.bus, service.pid)["fds"], 2)
        assert row_of(peers.bus, service.pid)["loopers"] == total
        gate.open()
        names = {call.result(PATIENCE)[1][2] for call in calls}
    assert names == {f"Binder_{number + 1}" for number in range(total)}
    tasks = Path(f"/proc/{service.pid}/task").iterdir()
    assert names <= {(task / "comm").read_text().strip() for task in tasks}


def test_calls_one_at_a_time_do_not_fill_the_pool(peers):
    service = peers.probe()
    for _ in range(30):
        eventually(lambda: row_of(peers.bus, service.pid)["idle_loopers"] > 0)
        service.echo(1)
    assert row_of(peers.bus, service.pid)["loopers"] <= 4


@pytest.mark.parametrize(
    "loop",
    [
        "IPCThreadState.self().join_thread_pool()",
        "while True: state.talk_with_driver(); state.execute_command()",
    ],
)
def test_the_main_thread_can_be_the_only_server(peers, loop):
    server = peers.script(
        f"""
        state = IPCThreadState.self()
        default_service_manager().add_service(f"main.{{os.getpid()}}", Probe())
        {loop}
        """
    )
    service = Remote(peers.bus.wait_for_service(f"main.{server.pid}"))
    service.oneway.keep(1)
    assert [service.where()[2] for _ in range(5)] == ["MainThread"] * 5
    made = Remote(service.make())
    assert made.echo(service.take()) == [1]
    del made
    eventually(service.made_and_alive, 0)


def _wakeups(pid):
    statuses = [(task / "status").read_text() for task in Path(f"/proc/{pid}/task").iterdir()]
    return [line for status in statuses for line in status.splitlines() if "ctxt_switches" in line]


def test_idle_processes_never_wake(peers):
    service = peers.probe()
    service.echo(1)
    pids = [service.pid, peers.bus.binderd.pid, peers.bus.servicemanager.pid]

    def sleep_through_half_a_second():
        before = list(map(_wakeups, pids))
        time.sleep(0.5)
        asleep = all(thread_states(pid) == {"S"} for pid in pids)
        return asleep and list(map(_wakeups, pids)) == before

    eventually(sleep_through_half_a_second)


def serving_threads(service, count):
    with Gate() as gate:
        calls = [in_thread(service.all_of, ["hold", gate], ["where"]) for _ in range(count)]
        gate.wait_for_arrival(count)
    return {call.result(PATIENCE)[1][2] for call in calls}


def test_a_pool_thread_that_ends_is_replaced(peers):
    script = peers.script(
        """
        from libbinder._transport.line import Line

        def send_or_end(line, *arguments, send=Line.send):
            if vars(threading.current_thread()).get("doomed"):
                raise SystemExit
            send(line, *arguments)

        class Fragile(Probe):
            def end_thread(self):
                threading.current_thread().doomed = True

        Line.send = send_or_end
        ProcessState.self().set_thread_pool_max_thread_count(2)
        add_service("fragile", Fragile())
        serve()
        """
    )
    service = Remote(peers.bus.wait_for_service("fragile"))
    first = serving_threads(service, 3)
    with Gate() as gate:
        calls = [in_thread(service.all_of, ["hold", gate], ["end_thread"]) for _ in range(3)]
        gate.wait_for_arrival(3)
    assert all(isinstance(call.exception(PATIENCE), BinderError) for call in calls)
    assert first.isdisjoint(serving_threads(service, 3))
    eventually(lambda: row_of(peers.bus, script.pid)["loopers"], 3)
    assert script.log().count("has ended, and is replaced") == 3


def test_a_thread_that_could_not_be_started_comes_later(peers):
    script = peers.script(
        """
        def refuse_once(thread, start=threading.Thread.start):
            threading.Thread.start = start
            raise RuntimeError("can't start new thread")

        add_service("hampered", Probe())
        ProcessState.self().start_thread_pool()
        threading.Thread.start = refuse_once
        say("ready")
        serve()
        """
    )
    assert script.line() == "ready"
    assert len(serving_threads(Remote(peers.bus.wait_for_service("hampered")), 4)) == 4


def test_a_reply_that_memory_cannot_hold_does_not_end_the_main_thread(peers):
    script = peers.script(
        """
        from libbinder._transport.line import Line

        def fail_once(line, *arguments, send=Line.send):
            Line.send = send
            raise MemoryError

        class Greedy(Probe):
            def exhaust(self):
                Line.send = fail_once

        default_service_manager().add_service("greedy", Greedy())
        IPCThreadState.self().join_thread_pool()
        """
    )
    service = Remote(peers.bus.wait_for_service("greedy"))
    with pytest.raises(BinderError):
        service.exhaust()
    assert service.where()[2] == "MainThread"
    assert script.log() == "a call failed for want of memory\n"
