"""A link that fails, and comes back."""

import asyncio
import os
import threading

import pytest

import libbinder
from libbinder import DeadObjectError
from libbinder._core.awaiting import transact_async
from libbinder._transport.query import query
from tests.bridge.network import Relay
from tests.bridge.support import two_buses
from tests.support.probe import CALL, Probe, Remote, request
from tests.support.processes import open_descriptors, stopped
from tests.support.waiting import PATIENCE, eventually, in_thread

SERVICE = """
    class Service(Probe):
        def wait(self):
            say("waiting")
            threading.Event().wait()

        def watch_it(self, binder):
            self.keep(binder)
            binder.link_to_death(lambda _: say("died"))

    add_service("far", Service())
    serve()
"""


def far_service():
    return Remote(libbinder.get_service("far", wait=PATIENCE))


@pytest.mark.parametrize("how", ["server killed", "client killed", "stopped", "cut", "silent"])
def test_everything_ends_with_the_link_and_the_names_come_back(world, how):
    script, server = world.peers(world.far).script(SERVICE), world.serve()
    with Relay(server.port) as network:
        client = world.connect(network)
        far, died = far_service(), threading.Event()
        made = far.make()
        far.watch_it(Probe())
        made.link_to_death(lambda _: died.set())
        waiting = [
            in_thread(far.wait),
            in_thread(asyncio.run, transact_async(far.binder, CALL, request("wait"))),
        ]
        assert [script.line(), script.line()] == ["waiting"] * 2
        {
            "server killed": server.kill,
            "client killed": client.kill,
            "stopped": server.stop,
            "cut": network.cut,
            "silent": network.fall_silent,
        }[how]()
        assert died.wait(PATIENCE) and script.line() == "died"
        assert [type(each.exception(PATIENCE)) for each in waiting] == [DeadObjectError] * 2
        assert not made.is_binder_alive()

        network.mend()
        if server.process.poll() is not None:
            world.serve(port=server.port)
        if client.process.poll() is not None:
            world.connect(network)
        eventually(lambda: libbinder.get_service("far", wait=PATIENCE) is not far.binder)
        eventually(far_service().made_and_alive, 0)
    script.kill()
    assert script.process.stdout.read() == b""  # Neither call was made again.


def test_links_that_have_ended_leave_nothing(world):
    world.peers(world.far).script(SERVICE)
    server = world.serve()
    with Relay(server.port) as network:
        client = world.connect(network)

        def use_and_cut(times):
            client.wait_for("far is registered", times)
            far = far_service()
            for _ in range(10):
                assert len(far.bounce(Probe(), 3)) == 3 and far.echo(bytes(400_000))
            network.cut()
            client.wait_for("far is registered", times + 1)

        def held():
            pids = server.pid, client.pid
            rows = [len(bus.stats()["processes"]) for bus in (world.near, world.far)]
            return [*map(open_descriptors, pids), *rows]

        use_and_cut(1)
        before = held()
        for times in range(2, 8):
            use_and_cut(times)
        eventually(lambda: list(map(max, held(), before)), before)


@pytest.mark.parametrize("side", ["near", "far"])
def test_a_bridge_outlasts_its_binderd(world, side):
    world.peers(world.far).script(SERVICE)
    client, bus = world.connect(world.serve()), getattr(world, side)
    client.wait_for("far is registered")
    bus.binderd.kill()
    bus.binderd.wait()
    client.wait_for("has ended: .*binderd has gone")
    bus.spawn(["binderd"])
    client.wait_for("far is registered", 2)
    assert far_service().echo(1) == 1


def test_a_bridge_that_is_stopped_first_passes_on_its_oneway_calls(world):
    script = world.peers(world.far).script("""
        class Service(Probe):
            def note(self, number):
                say(number)

        add_service("far", Service())
        serve()
    """)
    client = world.connect(world.serve())
    far = far_service()
    with stopped(client.pid):
        for number in range(100):
            far.oneway.note(number)
        client.process.terminate()
    assert [int(script.line()) for _ in range(100)] == list(range(100))
    assert client.process.wait(PATIENCE) == 0


def test_a_server_stops_though_its_servicemanager_is_stuck(world):
    server = world.serve()
    with stopped(world.far.servicemanager.pid):
        eventually(lambda: bool(query("state", world.far.socket)["calls"]))
        server.stop()


def test_a_parcel_that_the_far_bus_cannot_take_fails_as_it_would_there(tmp_path):
    with two_buses(tmp_path, far_options={"strict": True}) as world:
        world.peers(world.far).script(SERVICE)
        world.connect(world.serve())
        with pytest.raises(libbinder.TransactionTooLargeError) as error:
            far_service().echo(bytes(2 << 20))
        assert error.value.size > 2 << 20 > error.value.limit


def test_a_client_waits_for_its_server_and_says_why_once(world):
    server = world.serve()
    server.stop()
    address = f"127.0.0.1:{server.port}"
    client = world.start(world.near, "connect", address, "--keys", world.keys / "client")
    client.wait_for("Connection refused; trying again")
    world.serve(port=server.port)
    client.wait_for("connected to")
    assert client.log().count("Connection refused") == 1


def test_small_calls_pass_a_large_parcel_that_is_stuck(world):
    world.peers(world.far).script(SERVICE)
    with Relay(world.serve().port) as network:
        world.connect(network)
        far, data = far_service(), os.urandom(1 << 19)
        network.hold_after(100_000)
        large = in_thread(far.echo, data)
        assert network.is_holding.wait(PATIENCE)
        assert [far.echo(n) for n in range(20)] == list(range(20)) and not large.done()
        network.mend()
        assert large.result(PATIENCE) == data
