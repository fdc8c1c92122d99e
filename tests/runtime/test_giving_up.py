"""A service learns that a call is given up, though the caller's thread never calls again."""

import asyncio
import os
import signal
from time import monotonic

import pytest

from libbinder import Parcel
from libbinder._internal.relaying import Relay
from tests.support.processes import stopped

ROUTES = pytest.mark.parametrize("warm_up", [0, 30], ids=["driver", "lane"])
QUICK, ENDLESS = 1, 2


@pytest.fixture
def service(peers):
    script = peers.script(
        f"""
        class Patient(BBinder):
            def on_transact(self, code, data, reply, flags):
                if code == {ENDLESS}:
                    say("started")
                    while not call_cancelled():
                        time.sleep(0.001)
                    if data.data_avail():
                        data.read_strong_binder().ping_binder()  # Its caller's thread has left.
                    say("cancelled")

        ProcessState.self().start_thread_pool()
        add_service("patient", Patient())
        say("ready"), input()
        """
    )
    assert script.line() == "ready"
    return script


@ROUTES
@pytest.mark.parametrize("calls_back", [False, True])
def test_binderd_is_stopped_as_the_caller_gives_up(peers, service, warm_up, calls_back):
    caller = peers.script(
        f"""
        signal.signal(signal.SIGUSR1, signal.default_int_handler)
        ProcessState.self().start_thread_pool()
        patient, callback = get_service("patient"), Parcel()
        if {calls_back}:
            callback.write_strong_binder(BBinder())
        try:
            for code in [{QUICK}] * {warm_up} + [{ENDLESS}]:
                patient.transact(code, callback)
        except KeyboardInterrupt:
            say("gave up"), input()
        patient.transact({QUICK}, Parcel())
        """
    )
    assert service.line() == "started"
    with stopped(peers.bus.binderd.pid):
        os.kill(caller.pid, signal.SIGUSR1)
        assert caller.line() == "gave up"
    assert service.line() == "cancelled"
    caller.go_on()
    assert caller.finish() == []


@ROUTES
def test_a_bridge_is_told_to_cancel_just_as_the_deadline_passes(service, warm_up):
    async def main():
        relay = Relay(1, lambda: None)
        try:
            patient = relay.manager().check_service("patient")
            for _ in range(warm_up):
                relay.call(patient, QUICK, Parcel(), 0, None, lambda: False)
            end = monotonic() + 1
            with pytest.raises(TimeoutError):
                relay.call(patient, ENDLESS, Parcel(), 0, end, lambda: monotonic() >= end)
            assert [service.line(), service.line()] == ["started", "cancelled"]
        finally:
            relay.close()

    asyncio.run(main())
