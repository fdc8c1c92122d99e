"""Parcels that do not fit the receive area."""

import os
import random
import re
import resource
import signal
from pathlib import Path

import pytest

from libbinder import BinderError, TransactionTooLargeError
from libbinder.testing import private_bus
from tests.support.probe import Probe
from tests.support.processes import Peers, resident_bytes, stopped, wait_for_handler
from tests.support.waiting import eventually

MIB = 1024 * 1024


def shared_mappings(pids):
    return {
        (pid, line)
        for pid in pids
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines()
        if "memfd:binder" in line
    }


@pytest.mark.parametrize("size", [MIB, 5 * MIB + 3, 40 * MIB])
def test_a_large_call_and_its_reply_arrive_whole(service, size):
    payload = random.Random(size).randbytes(size)
    assert service.echo(payload) == payload


def test_objects_and_descriptors_are_translated_in_a_large_parcel(service):
    ours = Probe()
    read_end, write_end = os.pipe()
    with open(read_end, "rb", 0) as reader, open(write_end, "wb") as writer:
        answers = service.all_of(
            ["size_of", bytes(3 * MIB)], ["write", writer, b"x"], ["echo", ours]
        )
        assert answers == [3 * MIB, 1, ours]
        assert reader.read(1) == b"x"


def test_the_memory_is_given_back(bus, service):
    pids = [bus.binderd.pid, service.pid, os.getpid()]
    before = shared_mappings(pids)  # Those that earlier tests have left may go at any time.
    service.echo(bytes(20 * MIB))
    eventually(lambda: shared_mappings(pids) - before, set())
    assert service.size_of(bytes(2 * MIB)) == 2 * MIB


def test_a_burst_of_oneway_calls_arrives_whole_and_in_order(service):
    for number in range(100_000):
        service.oneway.count_up("a", number)
    eventually(lambda: service.progress("a"), [100_000, True], 100)


def test_oneway_calls_wait_in_the_overflow_for_a_stopped_service(bus, service):
    with stopped(service.pid):
        for number in range(100):
            service.oneway.all_of(["size_of", bytes(20_000)], ["count_up", "a", number])
        assert any(process["overflow_used"] for process in bus.stats()["processes"])
    eventually(lambda: service.progress("a"), [100, True])


def test_past_the_limit_the_error_gives_the_sizes(tmp_path):
    limit = ["--limit", f"parcel_bytes={4 * MIB}"]
    with private_bus(binderd_args=limit) as bus, Peers(bus, tmp_path) as peers:
        probe = peers.probe()
        assert probe.size_of(bytes(4 * MIB - 100)) == 4 * MIB - 100
        for call, what in (
            (lambda: probe.echo(bytes(4 * MIB)), "call"),
            (lambda: probe.zeros(4 * MIB), "reply"),
        ):
            with pytest.raises(TransactionTooLargeError, match=what) as caught:
                call()
            assert caught.value.limit == 4 * MIB < caught.value.size < 4 * MIB + 100


def test_the_sender_pays_for_what_waits(tmp_path):
    limit = ["--limit", f"queued_bytes={5 * MIB}"]
    with private_bus(binderd_args=limit) as bus, Peers(bus, tmp_path) as peers:
        probe = peers.probe()
        with (
            stopped(probe.pid),
            pytest.raises(BinderError, match=f"pid {os.getpid()} .*queued_bytes"),
        ):
            for _ in range(4):
                probe.oneway.size_of(bytes(2 * MIB))


def test_an_idle_service_does_not_keep_its_last_reply(service):
    before = resident_bytes(service.pid)
    assert len(service.zeros(100 * MIB)) == 100 * MIB
    eventually(lambda: resident_bytes(service.pid) < before + 50 * MIB)


@pytest.mark.parametrize("warm_up", [0, 5], ids=["through binderd", "on a lane"])
def test_memory_is_given_back_even_if_the_copy_outlasts_the_idle_time(service, peers, warm_up):
    script = peers.script(f"""
        from libbinder._base import chores
        chores._IDLE_SECONDS = 0.001
        remote = service("service")
        for _ in range({warm_up}):
            remote.echo(1)
        say(len(remote.echo(bytes({64 * MIB}))))
        input()
    """)
    assert script.line() == str(64 * MIB)
    maps = Path(f"/proc/{script.pid}/maps")
    eventually(lambda: re.findall("binder-(?:staging|lane)", maps.read_text()), [])


def test_a_forked_child_does_not_keep_its_parents_overflow_area(service, peers):
    script = peers.script("""
        import warnings; warnings.simplefilter("ignore")
        service("service").zeros(5_000_000)
        if os.fork() == 0:
            say("binder-area" in open("/proc/self/maps").read())
            os._exit(0)
        os.wait()
    """)
    assert script.finish() == ["False"]


def test_a_parcel_that_cannot_be_mapped_leaves_no_descriptor_behind(start_service):
    # Its descriptors hold still if its pool cannot grow, once `serve` has opened its own.
    service = start_service(max_threads=0)
    wait_for_handler(service.pid, signal.SIGTERM)
    used = set(map(int, os.listdir(f"/proc/{service.pid}/fd")))
    first_free = min(set(range(len(used) + 1)) - used)
    limits = resource.prlimit(service.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(service.pid, resource.RLIMIT_NOFILE, (first_free + 1, limits[1]))
    read_end, write_end = os.pipe()
    with open(read_end, "rb", 0) as reader:
        with open(write_end, "wb") as writer, pytest.raises(BinderError):
            service.echo([writer, bytes(2 * MIB)])
        assert reader.read() == b""
