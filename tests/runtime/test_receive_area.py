"""The receive area and its limits, as the kernel has them."""

import os
import weakref

import pytest

from libbinder import ReceiverFullError, TransactionTooLargeError, get_service
from libbinder.testing import private_bus
from tests.support.probe import Probe, Remote
from tests.support.processes import Gate, row_of
from tests.support.waiting import PATIENCE, eventually

AREA = 1024 * 1024 - 8192
AREA += -AREA % os.sysconf("SC_PAGESIZE")


@pytest.fixture(scope="module")
def module_bus():
    with private_bus(strict=True) as bus:
        yield bus


def test_a_call_that_can_never_fit(probe):
    with pytest.raises(TransactionTooLargeError) as raised:
        probe.size_of(bytes(1_500_000))
    assert raised.value.size > 1_500_000
    assert raised.value.limit == AREA
    assert probe.size_of(bytes(950_000)) == 950_000


def test_a_reply_that_can_never_fit(probe):
    with pytest.raises(TransactionTooLargeError, match="a reply of"):
        probe.zeros(1_500_000)
    assert len(probe.zeros(950_000)) == 950_000


def test_oneway_calls_may_fill_half_the_area(module_bus, probe):
    target = Remote(probe.make())
    with Gate() as gate:
        target.oneway.hold(gate)
        with pytest.raises(TransactionTooLargeError) as too_large:
            target.oneway.keep(bytes(AREA // 2))
        accepted = 0
        with pytest.raises(ReceiverFullError) as full:
            while accepted < 100:
                target.oneway.keep(bytes(50_000))
                accepted += 1
        assert (too_large.value.limit, accepted) == (AREA // 2, 10)
        assert full.value.available < 50_000 < full.value.size
        assert probe.size_of(bytes(400_000)) == 400_000
    eventually(target.count, accepted)
    eventually(lambda: row_of(module_bus, probe.pid)["area_used"], 0)


def test_a_refused_call_lets_go_of_its_objects(module_bus, probe):
    local = Probe()
    alive = weakref.ref(local)
    with open(os.devnull) as file, pytest.raises(TransactionTooLargeError):
        probe.keep([local, file, bytes(2_000_000)])
    del local
    eventually(lambda: alive() is None)
    assert row_of(module_bus, probe.pid)["fds"] == 0


def test_a_small_reply_does_not_stay_where_it_splits_the_area(module_bus, peers):
    script = peers.script("""
        class Poller(Probe):
            def poll_and_idle(self):
                def poll():
                    get_service("manager").ping_binder()
                    say("polled")
                    threading.Event().wait()

                threading.Thread(target=poll, daemon=True).start()

        add_service("poller", Poller())
        serve()
    """)
    poller = Remote(get_service("poller", wait=PATIENCE))
    target = Remote(poller.make())
    with Gate() as gate:
        target.oneway.hold(gate)
        target.oneway.keep(bytes(400_000))
        poller.poll_and_idle()
        assert script.line() == "polled"
    eventually(lambda: row_of(module_bus, script.pid)["area_used"] < 1000)
    assert poller.size_of(bytes(950_000)) == 950_000
