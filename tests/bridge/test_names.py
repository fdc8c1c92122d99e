"""Which names a bridge carries, and how it follows them."""

import pytest

import libbinder
from libbinder import DeadObjectError
from libbinder.testing import private_bus
from tests.bridge.support import HOST, bridge_command, two_buses
from tests.support.probe import Probe, Remote
from tests.support.processes import stopped
from tests.support.waiting import PATIENCE, eventually


def names():
    return sorted(set(libbinder.default_service_manager().list_services()) - {"manager"})


def service(name):
    return Remote(libbinder.get_service(name, wait=PATIENCE))


def serve_as(peers, *names):
    script = peers.script(
        "[add_service(name, Probe()) for name in sys.argv[1:]]; say('up'); serve()", *names
    )
    script.line()
    return script


def test_only_exported_names_cross_behind_their_prefix(world):
    far = world.peers(world.far)
    serve_as(far, "a.one", "a.secret", "plain", "other")
    server = world.serve("--export", "plain", "later", exports=["a.*", "!a.secret", "man*"])
    world.connect(server, "--prefix", "far/")
    eventually(names, ["far/a.one", "far/plain"])
    serve_as(far, "later", "a.two", "unlisted")
    eventually(names, ["far/a.one", "far/a.two", "far/later", "far/plain"])


@pytest.mark.parametrize("export", ["thing", "th*"])
def test_a_name_is_followed_as_it_comes_is_replaced_and_goes(world, export):
    far = world.peers(world.far)
    world.connect(world.serve(exports=[export]))
    for _ in range(2):
        first = serve_as(far, "thing")
        old = service("thing")
        second = serve_as(far, "thing")
        eventually(lambda: service("thing").where()[0], second.pid)
        assert old.where()[0] == first.pid
        second.kill()
        eventually(names, [])
        first.kill()


def test_a_local_service_keeps_its_name_until_it_has_gone(world):
    local = serve_as(world.peers(world.near), "thing")
    far = serve_as(world.peers(world.far), "thing")
    client = world.connect(world.serve())
    client.wait_for("thing is not registered: this bus has a service of that name")
    assert service("thing").where()[0] == local.pid
    local.kill()
    client.wait_for("thing is registered")
    assert service("thing").where()[0] == far.pid
    serve_as(world.peers(world.near), "thing").kill()
    client.wait_for("thing is registered", 2)


def restart_manager(bus):
    bus.servicemanager.kill()
    bus.servicemanager.wait()
    bus.servicemanager = bus.spawn(["servicemanager"])


def test_a_local_service_takes_its_name_back_after_a_restart_however_late(world):
    local = serve_as(world.peers(world.near), "thing")
    serve_as(world.peers(world.far), "thing")
    client = world.connect(world.serve())
    with stopped(local.pid):
        restart_manager(world.near)
        client.wait_for("thing is registered")
    eventually(lambda: service("thing").where()[0], local.pid)


def test_a_name_that_comes_round_is_not_sent_round_again(world):
    local = serve_as(world.peers(world.near), "thing")
    there = world.connect(world.serve(bus=world.near), bus=world.far)
    there.wait_for("thing is registered")
    back = world.connect(world.serve())
    with stopped(local.pid):
        restart_manager(world.near)
        back.wait_for("thing is registered")
        serve_as(world.peers(world.near), "later")
        there.wait_for("later is registered")
        assert there.log().count("thing is registered") == 1


def test_a_name_that_its_prefix_makes_too_long_is_left_out(world):
    serve_as(world.peers(world.far), "a" * 127, "b")
    world.connect(world.serve(), "--prefix", "x").wait_for("left out: .* is not a service name")
    eventually(names, ["xb"])


@pytest.mark.parametrize("side", ["near", "far"])
def test_names_outlast_a_servicemanager(world, side):
    far, bus = world.peers(world.far), getattr(world, side)
    serve_as(far, "thing")
    world.connect(world.serve())
    before = service("thing")
    restart_manager(bus)
    serve_as(far, "new")
    eventually(names, ["new", "thing"])
    assert service("thing").binder is before.binder and before.echo(1) == 1


def test_a_name_waits_for_room_among_the_objects(world):
    far = world.peers(world.far)
    serve_as(far, "first")
    server = world.serve("--limit", "objects=2")
    world.connect(server)
    held = service("first").make()
    serve_as(far, "second")
    server.wait_for("second is not exported yet")
    del held
    eventually(names, ["first", "second"])


def test_two_bridges_may_export_everything_to_each_other(world):
    ours, theirs = (
        serve_as(world.peers(bus), n) for bus, n in [(world.near, "a"), (world.far, "b")]
    )
    world.connect(world.serve())
    back = world.connect(world.serve(bus=world.near), bus=world.far)
    back.wait_for("a is registered")
    back.wait_for("b is not registered")
    assert (service("a").where()[0], service("b").where()[0]) == (ours.pid, theirs.pid)


def test_clients_share_objects_only_through_a_service_and_die_alone(world):
    far = serve_as(world.peers(world.far), "hub")
    server = world.serve()
    libbinder.ProcessState.self().start_thread_pool()  # No call is nested across two links.
    first, _ = (world.connect(server, "--prefix", each) for each in ("1.", "2."))
    one, two, ours, listener = service("1.hub"), service("2.hub"), Probe(), Probe()
    one.keep(ours)
    [by_the_other] = two.echo_kept()
    assert by_the_other is not ours and Remote(by_the_other).echo(ours) is ours
    two.watch(by_the_other, listener)
    first.kill()
    eventually(lambda: listener.kept, [far.pid])
    with pytest.raises(DeadObjectError):
        Remote(by_the_other).echo(0)
    assert two.echo(1) == 1
    eventually(names, ["2.hub"])


def test_calls_and_deaths_pass_a_chain_of_bridges(world):
    origin = serve_as(world.peers(world.far), "thing")
    world.connect(world.serve())
    middle = world.serve(bus=world.near)
    with private_bus() as third:
        world.connect(middle, bus=third)
        thing, died = service("thing"), []
        places = thing.bounce(Probe(), 6)
        assert len({tuple(each) for each in places}) == 2
        thing.binder.link_to_death(died.append)
        origin.kill()
        eventually(lambda: died, [thing.binder])


def test_buses_must_speak_one_release(tmp_path):
    with two_buses(tmp_path, far_options={"android": 12}) as world:
        address = f"{HOST}:{world.serve().port}"
        result = bridge_command(world.near, "connect", address, "--keys", world.keys / "client")
    assert result.returncode == 1
    assert "speaks Android 12 system, and the client's Android 14 system" in result.stderr


def test_another_release_crosses_as_it_is(tmp_path):
    with two_buses(tmp_path, android=12, vendor=True) as world:
        serve_as(world.peers(world.far), "thing")
        world.connect(world.serve())
        assert service("thing").echo([ours := Probe(), None]) == [ours, None]
