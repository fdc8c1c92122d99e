"""Limits and shortages of descriptors, as a real binderd enforces them and a client hears of them.

binderd runs under a cap on its memory here, and every test under a time limit.
"""

import os
import resource
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress

import pytest

import libbinder
from libbinder import BinderError, DeadObjectError, ProcessState
from libbinder._base import protocol as p
from libbinder.testing import private_bus
from tests.faults.raw import RawClient, map_area, send_oneway, write
from tests.support.probe import Probe, Remote
from tests.support.processes import Gate, Peers, no_leak, open_files, row_of, run, thread_states
from tests.support.waiting import PATIENCE, eventually, in_thread

MEMORY_CAP = 1024**3
MIB = 1024**2


@pytest.fixture
def start(tmp_path):
    """Starts a bus with the given limits, and gives its Peers."""
    with ExitStack() as stack:

        def start(option="--limit", **limits):
            words = [word for name, most in limits.items() for word in (option, f"{name}={most}")]
            bus = stack.enter_context(private_bus(binderd_args=words))
            resource.prlimit(bus.binderd.pid, resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
            return stack.enter_context(Peers(bus, tmp_path))

        yield start


def limit(name, most):
    return f"pid {os.getpid()} is at binderd's limit {name}={most}"


def test_a_refusal_names_the_limit_and_the_process_goes_on(start):
    peers = start(nodes=20, handles=30, death_links=8, nesting_depth=9, objects_per_call=40)
    first, second = peers.probes(2)
    ProcessState.self().start_thread_pool()
    with no_leak(peers.bus):
        first.keep([Probe() for _ in range(20)])
        with pytest.raises(BinderError, match=limit("nodes", 20)):
            first.keep(Probe())
        first.drop()
        eventually(lambda: row_of(peers.bus, os.getpid())["nodes"], 0)

        held = [peer.make() for peer in (first, second) for _ in range(14)]
        with pytest.raises(BinderError, match=limit("handles", 30)):
            first.make()
        for proxy in held[:8]:
            proxy.link_to_death(id)
        with pytest.raises(BinderError, match=limit("death_links", 8)):
            held[8].link_to_death(id)
        del held, proxy

        assert first.size_of([second] * 40) == 40
        with pytest.raises(BinderError, match=limit("objects_per_call", 40)):
            first.size_of([second] * 41)

        assert len(first.bounce(Probe(), 10)) == 10
        with pytest.raises(BinderError) as too_deep:
            first.bounce(Probe(), 11)
        assert too_deep.value.status is libbinder.StatusCode.FAILED_TRANSACTION
        del too_deep


def test_a_thread_too_many_is_refused_until_another_ends(start):
    peers = start(threads=6)
    service = peers.probe(max_threads=0)
    with Gate() as gate:
        spare = 6 - row_of(peers.bus, os.getpid())["threads"]
        calls = [in_thread(service.hold, gate) for _ in range(spare)]
        # Until each has sent its call, the next thread could take the socket that was made for it.
        gate.wait_for_arrival()
        eventually(lambda: row_of(peers.bus, service.pid)["fds"], spare - 1)
        assert row_of(peers.bus, os.getpid())["threads"] == 6
        assert limit("threads", 6) in str(in_thread(service.echo, 1).exception(PATIENCE))
    assert [call.result(PATIENCE) for call in calls] == [None] * spare
    eventually(lambda: in_thread(service.echo, 1).exception(PATIENCE), None)


def test_a_process_over_its_users_ceiling_is_told_why(start):
    peers = start("--user-limit", area_bytes=3 * MIB)
    holder = peers.probe()
    refused = run(peers.bus, "binderctl", "list")
    assert refused.returncode == 1
    assert f"uid {os.geteuid()} is at binderd's limit area_bytes={3 * MIB}" in refused.stderr
    holder.kill()
    eventually(lambda: row_of(peers.bus, holder.pid), None)
    assert run(peers.bus, "binderctl", "list").returncode == 0


@pytest.mark.parametrize("value", ["nodes", "nodes=-1", "nodes=many", "knots=1", "buffers=1"])
def test_a_bad_limit_stops_the_start(tmp_path, value):
    command = [sys.executable, "-m", "binderd", "--socket", tmp_path / "s", "--limit", value]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 2 and value.partition("=")[0] in result.stderr.splitlines()[-1]


def test_the_default_limits_at_their_edges(start):
    peers = start()
    bus = peers.bus
    bus.servicemanager.terminate()
    eventually(lambda: bus.stats()["totals"]["processes"], 0)
    sink = peers.script(
        """
        ProcessState.init_with_driver(area_size=64 << 20).become_context_manager(BBinder())
        say("never reading"), input()
        """
    )
    assert sink.line() == "never reading"
    with RawClient(bus.socket) as client:
        thread = client.greet().new_thread()

        for first in range(1, 200_000, 1000):
            nodes = [(p.BINDER_TYPE_BINDER, pointer) for pointer in range(first, first + 1000)]
            assert send_oneway(thread, nodes) is None
        assert send_oneway(thread, [(p.BINDER_TYPE_BINDER, 200_001)]) == limit("nodes", 200_000)

        link, clear = (
            p.COMMAND_WITH_HANDLE_COOKIE.pack(word, 0, 1)
            for word in (p.BC_REQUEST_DEATH_NOTIFICATION, p.BC_CLEAR_DEATH_NOTIFICATION)
        )
        write(thread, p.COMMAND_WITH_HANDLE.pack(p.BC_INCREFS, 0))
        assert not any(write(thread, (link + clear) * 500) for _ in range(400))
        assert write(thread, link) == limit("death_links", 200_000)

        with open(os.devnull) as file:
            one = [(p.BINDER_TYPE_FD, file.fileno())]
            assert not any(send_oneway(thread, one * 512, [file.fileno()]) for _ in range(4))
            assert send_oneway(thread, one, [file.fileno()]).endswith("descriptors=4096")

        others = [client.enter_context(RawClient(bus.socket)).greet() for _ in range(63)]
        with RawClient(bus.socket) as refused:
            assert refused.connection.recv(999).endswith(limit("connections", 64).encode())
        threads = [other.new_thread() for other in others[:5]]
        refusals = [map_area(each, 256 * MIB) for each in threads]
        assert refusals == [None] * 4 + [limit("area_bytes", 1024 * MIB)]
    eventually(lambda: bus.binderd.poll() is None and row_of_or_refusal(bus), None)


def row_of_or_refusal(bus):
    """binderd may be yet to see that our connections have closed."""
    try:
        return row_of(bus, os.getpid())
    except (BinderError, ConnectionError) as refusal:
        return refusal


def test_binderd_keeps_no_descriptor_of_a_dead_client(binder_bus, tmp_path):
    def opened_since():
        # Not a difference of counts, for binderd may still be closing those of a query.
        return (Counter(open_files(binder_bus.binderd.pid)) - before).total()

    before = Counter(open_files(binder_bus.binderd.pid))
    with Peers(binder_bus, tmp_path) as peers:
        clients = [peers.script("get_service('manager'), say('ready'), input()") for _ in range(3)]
        assert [client.line() for client in clients] == ["ready"] * 3
        assert opened_since() >= 5
    eventually(opened_since, 0)


@contextmanager
def no_more_descriptors(pid, spare=0):
    eventually(lambda: thread_states(pid), {"S"})
    free = [number for number in range(999) if not os.path.lexists(f"/proc/{pid}/fd/{number}")]
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    # Descriptors that are open stay usable, however high their numbers.
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (free[spare] if spare else 3, limits[1]))
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)


def refusal_of(call, *arguments):
    with pytest.raises(BinderError) as raised, libbinder.timeout(PATIENCE):
        call(*arguments)
    assert not isinstance(raised.value, DeadObjectError | TimeoutError)
    return str(raised.value)


def test_a_receiver_out_of_descriptors_fails_that_call_only(start):
    peers = start()
    service, other = peers.probes(2)
    target = Remote(other.make())
    with open(os.devnull) as file, no_leak(peers.bus):
        target.keep(file)
        with no_more_descriptors(service.pid):
            assert "no room for more file descriptors" in refusal_of(service.size_of, [file])
            assert "no room" in service.attempt("relay", target, "echo_kept")[1]
            assert service.echo(1) == 1
        assert service.size_of([file]) == 1


def test_a_sender_out_of_descriptors_fails_that_call_only(start):
    service = start().probe()
    with no_more_descriptors(service.pid):
        assert "descriptors" in refusal_of(service.zeros, 100_000)
        assert service.echo(1) == 1
    assert len(service.zeros(100_000)) == 100_000


def test_a_binderd_out_of_descriptors_fails_one_operation_at_a_time(start):
    peers = start()
    service = peers.probe()
    with open(os.devnull) as file, no_leak(peers.bus):
        with no_more_descriptors(peers.bus.binderd.pid):
            assert "too many in use" in refusal_of(service.size_of, [file])
            assert "descriptors" in refusal_of(service.size_of, bytes(100_000))
            assert "open files" in in_thread(refusal_of, service.echo, 1).result(PATIENCE)
            latecomer = peers.script("say('connecting'), say(service('manager') is not None)")
            assert latecomer.line() == "connecting"
            assert [service.echo(number) for number in range(100)] == list(range(100))
        assert service.size_of([file]) == 1
        assert latecomer.finish() == ["True"]


def test_a_client_out_of_descriptors_can_still_make_plain_calls(start):
    peers = start()
    client = peers.script(
        """
        probe = service(sys.argv[1])
        say("ready"), input()
        say([probe.echo(number) for number in range(200)] == list(range(200)))
        """,
        peers.probe().name,
    )
    assert client.line() == "ready"
    with no_more_descriptors(client.pid):
        client.go_on()
        assert client.finish() == ["True"]


@pytest.mark.parametrize("failing", ["its handler", "a large call", "a large oneway call"])
def test_a_service_out_of_descriptors_keeps_its_thread_and_says_what_failed(start, failing):
    service = start().probe(max_threads=0)
    with no_more_descriptors(service.pid), libbinder.timeout(PATIENCE):
        if failing == "its handler":
            refusal_of(service.open_files)
        elif failing == "a large call":
            refusal_of(service.size_of, bytes(2 * MIB))
        else:
            service.oneway.size_of(bytes(2 * MIB))
        assert service.echo(1) == 1
    assert "Too many open files" in service.log()
    assert "Exception in thread" not in service.log()


def test_a_lane_may_take_a_services_last_descriptor(start):
    peers = start()
    service = peers.probe(max_threads=2)
    with Gate() as gate:
        calls = [in_thread(service.hold, gate) for _ in range(3)]
        gate.wait_for_arrival(3)
    assert [call.result(PATIENCE) for call in calls] == [None] * 3
    with no_more_descriptors(service.pid, spare=1), libbinder.timeout(PATIENCE):
        while not peers.bus.stats()["lanes_granted"]:
            assert [service.echo(number) for number in range(50)] == list(range(50))
    assert service.log() == ""
