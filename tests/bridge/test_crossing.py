"""What crosses a bridge, and what does not."""

import asyncio
import gc
import os
import threading
import weakref
from types import SimpleNamespace
from typing import Any

import numpy
import pytest

import libbinder
from libbinder import (
    FLAG_CLEAR_BUF,
    BinderError,
    DeadObjectError,
    MemoryBase,
    MemoryHeapBase,
    Parcel,
    StatusCode,
)
from libbinder._base.errors import ExplainedError
from libbinder._base.mapping import frozen_memfd, is_frozen
from libbinder._core.awaiting import transact_async
from libbinder._core.call import Call
from libbinder._core.serving import being_served, status_reply
from libbinder._core.stand_in import StandIn
from libbinder._typed.codec import description
from tests.support.probe import CALL, Probe, Remote, read_value, request
from tests.support.processes import row_of, stopped
from tests.support.waiting import PATIENCE, eventually, in_thread

ROUTES = pytest.mark.parametrize("warm_up", [0, 30], ids=["driver", "lane"])


@pytest.fixture(autouse=True)
def pool(module_world):
    libbinder.ProcessState.self().start_thread_pool()


@pytest.fixture
def strict(request):
    return request.config.getoption("--binder-strict")


@pytest.fixture(scope="module")
def far(module_peers):
    script = module_peers.script("""
        import typing

        class Far(Probe):
            def who(self):
                state = IPCThreadState.self()
                token = state.clear_calling_identity()
                cleared = caller().bridged
                state.restore_calling_identity(token)
                return [*caller(), caller().bridged, cleared, repr(caller())]

            def note_who(self):
                self.keep(caller().bridged)

            def on_transact(self, code, data, reply, flags):
                self.flags = flags
                super().on_transact(code, data, reply, flags)

            def last_flags(self):
                return self.flags

            def read(self, file):
                return os.read(file.fileno(), 1 << 20)

            def map(self, memory):
                return bytes(interface_cast(IMemory, memory).view())

            def open_pipe(self):
                return open(os.devnull)

            def manager(self):
                return get_service("manager")

            def make_many(self, count):
                return [self.make() for _ in range(count)]

        @interface("t.IAny")
        class Any:
            def echo(self, value: typing.Any) -> typing.Any:
                return value

        add_service("any", Any())
        add_service("far", Far())
        serve()
    """)
    yield Remote(libbinder.get_service("far", wait=PATIENCE))
    assert script.log() == ""


def awaited(remote, method, *arguments):
    return read_value(asyncio.run(transact_async(remote.binder, CALL, request(method, *arguments))))


@ROUTES
def test_every_call_is_marked(far, module_world, warm_up):
    for _ in range(warm_up + 1):
        pid, uid, bridged, cleared, shown = far.who()
        assert (pid, uid, bridged, cleared) == (module_world.server.pid, os.geteuid(), 1, 0)
        assert shown == f"Caller(pid={pid}, uid={uid}, bridged=True)"
        far.oneway.note_who()

    async def many():
        calls = [transact_async(far.binder, CALL, request("who")) for _ in range(warm_up + 1)]
        return [read_value(await each)[2] for each in calls]

    assert set(asyncio.run(many())) == {1}
    eventually(far.count, warm_up + 1)
    assert set(far.take()) == {1}
    assert not libbinder.caller().bridged


def test_a_call_back_is_marked_too(far):
    class Near(Probe):
        def who(self):
            return libbinder.caller().bridged

    assert far.relay(Near(), "who") == 1


def test_a_service_sees_the_callers_flags_and_not_the_mark(far):
    assert Remote(far.binder, FLAG_CLEAR_BUF).last_flags() & ~0x10 == FLAG_CLEAR_BUF


def test_objects_keep_their_identity(far):
    ours, theirs = Probe(), far.make()
    assert far.echo([ours, theirs, ours, far.binder]) == [ours, theirs, ours, far.binder]
    assert far.is_mine(theirs) and not far.is_mine(ours)
    assert awaited(far, "echo", [ours, theirs]) == [ours, theirs]


def test_a_dropped_proxy_frees_its_object(far):
    gc.collect()
    eventually(far.made_and_alive, 0)
    made = far.make_many(500)
    assert far.made_and_alive() == 500
    del made
    eventually(far.made_and_alive, 0)
    weakref.finalize(ours := Probe(), (freed := threading.Event()).set)
    far.keep(ours)
    del ours
    far.drop()
    assert freed.wait(PATIENCE)


def test_an_object_that_crosses_its_own_release_stays(far):
    far.keep(far.make())

    def fetch_call_and_drop():
        return all(Remote(far.echo_kept()[0]).echo(n) == n for n in range(100))

    assert all(each.result() for each in [in_thread(fetch_call_and_drop) for _ in range(4)])
    far.drop()
    eventually(far.made_and_alive, 0)


@ROUTES
def test_nested_calls_reach_the_waiting_threads(far, warm_up):
    def bounce():
        for _ in range(warm_up):
            far.echo(0)
        places = far.bounce(Probe(), 100)
        assert {tuple(each) for each in places[1::2]} == {(os.getpid(), threading.get_native_id())}
        assert len({tuple(each) for each in places[::2]}) == 1

    for each in [in_thread(bounce) for _ in range(4)]:
        each.result(PATIENCE)


def test_a_call_that_is_nested_through_other_processes(far, module_world):
    near = module_world.peers(module_world.near).probe()
    ours = Probe()
    place = far.relay(near, "relay", far.binder, "relay", ours, "where")
    assert place[:2] == [os.getpid(), threading.get_native_id()]


def test_oneway_calls_keep_their_order_whatever_their_size(far, strict):
    large = bytes(300_000 if strict else 5 << 20)
    sent = [[n, large if n % 500 == 7 else b""] for n in range(3000)]
    for value in sent:
        while True:
            try:
                far.oneway.keep(value)
                break
            except libbinder.ReceiverFullError:
                far.echo(0)
    eventually(far.count, len(sent))
    if strict:
        far.drop()
    else:
        assert far.take() == sent


def test_a_stuck_objects_oneway_calls_wait_and_hold_up_no_others(far, peers, module_world, strict):
    if strict:
        pytest.skip("a strict bus has no room for them")
    stuck = peers.probe()
    with stopped(stuck.pid):
        for n in range(400):
            stuck.oneway.keep([n, bytes(100_000)])
        far.oneway.keep("beside")
        eventually(far.take, ["beside"])
        # Most are still with their sender's bus.
        assert row_of(module_world.far, module_world.server.pid)["charged"]["queued_bytes"] < 6e6
    eventually(stuck.count, 400)
    assert [n for n, _ in stuck.take()] == list(range(400))


@pytest.mark.parametrize("size", [262_100, 262_144, 900_001, 200 << 20])
def test_large_parcels(far, size, strict):
    if strict and size > 1 << 20:
        pytest.skip("it is over a strict bus's limit")
    data, ours = (os.urandom(1009) * (size // 1009 + 1))[:size], Probe()
    assert far.echo([ours, data, ours]) == [ours, data, ours]
    if size < 1 << 20:
        assert awaited(far, "echo", data) == data


@libbinder.interface("t.IAny")
class IAny:
    def echo(self, value: Any) -> Any: ...


def test_arrays_in_frozen_memory_are_copied(far):
    arrays = [numpy.arange(size, dtype="i4") for size in (10, 40_000, 3_000_001, 40_001)]
    answer = libbinder.get_service("any", IAny).echo(arrays)
    assert all(map(numpy.array_equal, answer, arrays))


@pytest.mark.parametrize("size", [0, 5, 700_000])
def test_frozen_memory_keeps_its_bytes_its_position_and_its_seal(far, size):
    data = os.urandom(size)
    file = frozen_memfd("test", memoryview(data))
    os.lseek(file.number, 2, os.SEEK_SET)
    assert far.read(file) == data[2:]
    copy = far.echo(file)
    assert is_frozen(copy.fileno()) and os.pread(copy.fileno(), 1 << 20, 0) == data


def test_a_frozen_heap_crosses_and_one_that_its_owner_can_write_does_not(far):
    file = frozen_memfd("test", memoryview(b"abcdef"))
    frozen = MemoryHeapBase.from_memfd(os.dup(file.number))
    assert frozen.view().readonly
    assert far.map(MemoryBase(frozen, 1, 3)) == b"bcd"
    _, problem = far.attempt("map", MemoryBase(MemoryHeapBase(8, read_only=True)))
    assert "file descriptor cannot cross a bridge" in problem


@ROUTES
def test_a_descriptor_fails_its_own_call_and_says_so(far, warm_up):
    for _ in range(warm_up):
        far.echo(0)
    held = weakref.ref(ours := Probe())
    with open(os.devnull) as file:
        for call in (
            lambda: far.echo([ours, file]),
            lambda: far.oneway.keep(file),
            lambda: awaited(far, "echo", file),
            lambda: far.binder.dump(file),
            far.open_pipe,
        ):
            with pytest.raises(BinderError, match="file descriptor cannot cross a bridge") as error:
                call()
            assert error.value.status == StatusCode.FDS_NOT_ALLOWED
    assert far.echo(1) == 1
    ours = call = error = None
    gc.collect()
    eventually(held, None)


def test_statuses_cross_and_kill_nothing(far):
    for status in StatusCode.NO_INIT, 12345, StatusCode.DEAD_OBJECT:
        with pytest.raises(BinderError) as error:
            far.refuse(status)
        assert error.value.status == status
    assert far.binder.is_binder_alive() and far.echo(1) == 1


def test_a_deadline_that_the_far_end_sees_pass_first_is_a_timeout():
    flags, reply = status_reply(ExplainedError.of(libbinder.CallTimeoutError()))
    reply.set_data_position(0)
    (call := Call(None, 1, Parcel(), 0)).answer(reply, flags)
    with pytest.raises(TimeoutError):
        call.result()


def test_a_call_that_meets_the_end_of_its_link_is_not_answered_as_if_it_had_run():
    class Ending(StandIn):
        def forward(self, request):
            raise libbinder.DeadObjectError

    reply = Parcel()
    being_served[reply] = SimpleNamespace(code=1, flags=0, chain=1, deadline=lambda: None)
    with pytest.raises(ExplainedError) as caught:
        Ending()._dispatch(1, Parcel(), reply, 0)
    del being_served[reply]
    assert isinstance(caught.value.as_its_caller_sees_it(), libbinder.DeadObjectError)


def test_what_every_object_answers_comes_from_the_original(peers):
    process = peers.script("from tests.typed.peer import main; main('peer')")
    peer = libbinder.get_service("peer", wait=PATIENCE)
    binder = libbinder.as_binder(peer)
    binder.ping_binder()
    assert (binder.get_interface_descriptor(), binder.get_debug_pid()) == ("t.IPeer", process.pid)
    assert binder.get_extension() is None
    assert description.fetch(binder).name == "t.IPeer"


def test_servicemanager_is_out_of_reach_even_if_a_service_hands_it_over(far):
    data = Parcel()
    data.write_interface_token("android.os.IServiceManager")
    data.write_int32(15)
    with pytest.raises(BinderError) as error:
        far.manager().transact(4, data)
    assert error.value.status == StatusCode.PERMISSION_DENIED


def test_a_far_death_is_told_to_its_holders_and_to_no_others(far, peers, module_world):
    victim, bystander = peers.probes(2)
    made, died = victim.make(), []
    listener, near = Probe(), module_world.peers(module_world.near).probe()
    near.watch(made, listener)  # It has the object at second hand.
    for binder in victim.binder, made, bystander.binder:
        binder.link_to_death(died.append)
    victim.kill()
    eventually(lambda: set(died), {victim.binder, made})
    eventually(lambda: listener.kept, [near.pid])
    assert not made.is_binder_alive()
    with pytest.raises(DeadObjectError):
        victim.echo(0)
    eventually(lambda: libbinder.default_service_manager().check_service(victim.name), None)
    assert bystander.echo(1) == 1 and len(died) == 2


def test_a_near_death_is_told_to_the_far_service(far, module_world):
    near, listener = module_world.peers(module_world.near).probe(), Probe()
    far.watch(near, listener)
    near.kill()
    eventually(lambda: len(listener.kept), 1)
    far.drop()


def test_a_death_is_noticed_with_no_link_to_it(peers):
    victim = peers.probe()
    called, posted_to, linked_late = (Remote(victim.make()) for _ in range(3))
    victim.kill()

    def is_refused(call):
        try:
            call(0)
        except DeadObjectError:
            return True

    assert is_refused(called.echo) and is_refused(called.echo)
    assert not called.binder.is_binder_alive()
    eventually(lambda: is_refused(posted_to.oneway.echo))
    died = threading.Event()
    linked_late.binder.link_to_death(lambda _: died.set())
    assert died.wait(PATIENCE)


def test_an_object_that_is_dead_when_it_crosses(far, peers):
    victim = peers.probe()
    far.keep(victim.make())
    victim.kill()
    for _ in range(3):
        asyncio.run(libbinder.wait_for_death(far.echo_kept()[0]))
    far.drop()
