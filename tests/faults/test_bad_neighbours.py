"""Clients that send nonsense, stop, flood or never reply. Everybody else goes on."""

import contextlib
import os
import socket
import struct
import tempfile
import time

import pytest

import libbinder
from libbinder._base import protocol as p
from libbinder._native import lib
from libbinder.testing import private_bus
from tests.faults.raw import RawClient, ask, frame, has_ended, send_oneway
from tests.support.probe import Probe, Remote
from tests.support.processes import Gate, no_leak, row_of, stopped, thread_states
from tests.support.waiting import PATIENCE, eventually, in_thread

VERSION = frame(lib.FRAME_IOCTL, 0, p.BINDER_VERSION, 0, bytes(4))
WAIT = frame(lib.FRAME_WRITE_READ, 0, 0, 256)


@pytest.fixture(scope="module")
def log():
    with tempfile.NamedTemporaryFile("r") as file:
        yield file


@pytest.fixture(scope="module")
def module_bus(request, log):
    """As the usual one, with what its servers say in `log`."""
    with contextlib.ExitStack() as stack:
        stderr = os.dup(2)
        with open(log.name, "a") as appender:
            os.dup2(appender.fileno(), 2)
        try:
            bus = stack.enter_context(
                private_bus(strict=request.config.getoption("--binder-strict"))
            )
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
        yield bus


def assert_still_served(probe):
    with libbinder.timeout(PATIENCE):
        assert [probe.relay(Probe(), "echo", n) for n in range(20)] == list(range(20))
        assert libbinder.get_service(probe.name) is probe.binder


@pytest.mark.parametrize(
    ("where", "frames", "reason"),
    [
        ("new connection", [b"GET / HTTP/1.1\r\n\r\n"], "does not speak"),
        ("new connection", [b"hi"], "too short"),
        ("new connection", [frame(lib.FRAME_HELLO, 0, 99)], "not 99"),
        ("connection", [frame(lib.FRAME_HELLO, 0, 1)], "kind 1"),
        ("connection", [frame(lib.FRAME_NEW_THREAD)] * 2000, "without reading"),
        ("thread", [b"\4\0\0\0"], "too short"),
        ("thread", [bytes(lib.FRAME_MAX_SIZE + 1)], "too long"),
        ("thread", [frame(999)], "kind 999"),
        ("thread", [frame(lib.FRAME_WRITE_READ, 0, 64, 0, bytes(60))], "sizes are wrong"),
        ("thread", [frame(lib.FRAME_WRITE_READ, 0, 0, 2**32 - 1)], "sizes are wrong"),
        ("thread", [frame(lib.FRAME_INSTALLED, body=bytes(4))], "kind 10"),
        ("thread", [WAIT] * 3, "before its last one"),
        ("thread", [VERSION] * 20_000, "without reading"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_frame_ends_that_connection_with_one_line(
    module_bus, probe, log, where, frames, reason
):
    log.read()
    with no_leak(module_bus), RawClient(module_bus.socket) as client:
        peer = client.connection if where == "new connection" else client.greet().connection
        peer = client.new_thread() if where == "thread" else peer
        with contextlib.suppress(ConnectionError):
            for each in frames:
                peer.send(each)
        lines = []
        eventually(lambda: lines.extend(log.readlines()) or bool(lines))
        assert has_ended(peer) and has_ended(client.connection)
    assert_still_served(probe)
    (line,) = lines + log.readlines()
    assert line.startswith(f"binderd: disconnected pid {os.getpid()} ") and reason in line


def test_a_payload_in_a_file_that_could_shrink_is_never_mapped(module_bus, probe):
    with RawClient(module_bus.socket) as client, tempfile.TemporaryFile() as file:
        file.truncate(4096)
        call = p.COMMAND_WITH_TRANSACTION.pack(p.BC_TRANSACTION, 0, 0, 1, 0, 0, 0, 4096, 0, 0, 0)
        staged = frame(lib.FRAME_WRITE_READ, lib.WRITE_READ_STAGED, len(call), 0, call)
        socket.send_fds(client.greet().new_thread(), [staged], [file.fileno()])
        assert has_ended(client.connection)
    assert_still_served(probe)


def test_a_descriptor_that_is_slow_to_close_does_not_stall_binderd(module_bus, probe):
    with socket.create_server(("127.0.0.1", 0)) as listener, RawClient(module_bus.socket) as client:
        thread = client.greet().new_thread()
        lingering = socket.create_connection(listener.getsockname())
        lingering.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            while True:
                lingering.send(bytes(65536))
        lingering.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 3600))
        with stopped(module_bus.binderd.pid):
            socket.send_fds(thread, [VERSION], [lingering.fileno()])
            lingering.close()
        assert thread.recv(100)
        assert_still_served(probe)


def test_silent_connections_hold_up_nobody(module_bus, probe):
    with contextlib.ExitStack() as clients:
        for _ in range(30):
            clients.enter_context(RawClient(module_bus.socket))
        assert_still_served(probe)


def test_a_stopped_caller_does_not_hold_up_the_service_that_replies_to_it(peers):
    service = peers.probe(max_threads=0)
    caller = peers.probe()
    with Gate() as gate:
        call = in_thread(caller.relay, service, "hold", gate, [bytes(400_000), gate])
        gate.wait_for_arrival()
        with stopped(caller.pid):
            gate.open()
            assert_still_served(service)
        assert len(call.result(PATIENCE)[0]) == 400_000


def test_a_stopped_receiver_refuses_its_senders_and_then_gets_all_that_was_accepted(peers, probe):
    sleeper, accepted = peers.probe(), 0
    with stopped(sleeper.pid), open(os.devnull) as file:
        with pytest.raises(libbinder.BinderError, match="descriptors=4096"):
            while accepted < 10_000:
                sleeper.oneway.all_of(["size_of", [file] * 64], ["keep", accepted])
                accepted += 1
        assert probe.size_of([file] * 64) == 64
        assert_still_served(probe)
    eventually(sleeper.count, accepted)
    assert sleeper.take() == list(range(accepted))


def test_a_service_that_never_replies_holds_up_only_its_callers(peers, probe):
    mute = peers.probe(max_threads=0)
    with Gate() as gate:
        calls = [in_thread(probe.relay, mute, "hold", gate) for _ in range(3)]
        gate.wait_for_arrival()
        assert_still_served(probe)
        assert not any(call.done() for call in calls)
    assert [call.result(PATIENCE) for call in calls] == [None] * 3


def test_a_flood_holds_up_nobody(peers, probe):
    flooder = peers.script(
        """
        from libbinder._base import protocol as p
        from tests.faults.raw import RawClient, write

        def flood(thread):
            while True:
                write(thread, p.COMMAND_WITH_HANDLE.pack(p.BC_RELEASE, 9) * 2048)

        client = RawClient(os.environ["BINDER_SOCKET"]).greet()
        for thread in [client.new_thread() for _ in range(64)]:
            threading.Thread(target=flood, args=[thread]).start()
        say("flooding")
        """
    )
    assert flooder.line() == "flooding"
    assert_still_served(probe)
    assert row_of(peers.bus, flooder.pid)["threads"] == 64


def test_a_crowd_of_waiting_freezes_holds_up_nobody(peers, probe):
    freezer = peers.script(
        """
        import resource
        from libbinder._base import protocol as p
        from libbinder._native import lib
        from tests.faults.raw import RawClient, frame

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        client = RawClient(os.environ["BINDER_SOCKET"]).greet()
        threads = [client.new_thread() for _ in range(min(2000, most - 100))]
        add_service("freezer", Probe()), input()
        for thread in threads:
            wish = p.FREEZE_INFO.pack(os.getpid(), True, 3_600_000)
            thread.send(frame(lib.FRAME_IOCTL, 0, p.BINDER_FREEZE, 0, wish))
        say("freezing"), input()
        """
    )
    with Gate() as gate:
        # A freeze waits for this call to end.
        in_thread(Remote(peers.bus.wait_for_service("freezer")).hold, gate)
        gate.wait_for_arrival()
        freezer.go_on()
        assert freezer.line() == "freezing"
        with libbinder.timeout(PATIENCE):
            for _ in range(30):
                time.sleep(0.01)  # Lets binderd turn to its timers between calls.
                assert probe.echo(1) == 1


QUEUER = """
    target, count = service("queue"), int(sys.argv[1])
    ready, go, ballast = threading.Barrier(count + 1), threading.Event(), [Probe()] * 700

    def send():
        target.count(), ready.wait(), go.wait()
        target.oneway.all_of(["keep", count], ["size_of", ballast])

    for _ in range(count):
        threading.Thread(target=send).start()
    ready.wait(), say("ready"), input(), go.set(), say("sending"), input()
"""


def test_more_threads_do_not_buy_a_process_more_turns(peers, probe):
    target = Remote(probe.make())
    probe.register("queue", target)
    many, one = peers.script(QUEUER, 12), peers.script(QUEUER, 1)
    assert many.line() == one.line() == "ready"
    with stopped(peers.bus.binderd.pid):
        for sender in many, one:
            sender.go_on()
            assert sender.line() == "sending"
            eventually(lambda pid=sender.pid: [thread_states(pid) for _ in range(20)], [{"S"}] * 20)
    eventually(target.count, 13)
    # It was the last to send, and is served before most of the other's threads.
    assert target.take().index(1) < 6


def test_the_context_manager_survives_calls_that_make_no_sense(module_bus, probe):
    manager = libbinder.default_service_manager().as_binder()
    with no_leak(module_bus), RawClient(module_bus.socket) as client:
        thread = client.greet().new_thread()
        assert ask(thread, VERSION).body == p.INT32.pack(8)
        for kind in p.BINDER_TYPE_BINDER, p.BINDER_TYPE_WEAK_BINDER:
            assert send_oneway(thread, [(kind, 8), (p.BINDER_TYPE_FD, 0)], [0]) is None
        for code in range(1, 17):
            data = libbinder.Parcel()
            data.write_interface_token("android.os.IServiceManager")
            data.write(b"\xff\xff\xff\x7f" * 3)
            with contextlib.suppress(libbinder.BinderError):
                manager.transact(code, data)
    assert_still_served(probe)
