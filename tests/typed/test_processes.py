"""Objects, files and exceptions between real processes."""

import copy
import gc
import os
import select
import socket
import subprocess
import sys
import threading
import weakref
from dataclasses import dataclass
from pathlib import Path

import pytest

import libbinder
from libbinder import BinderError, DeadObjectError, ParcelFileDescriptor, StatusCode
from libbinder._typed.calls.plain import invoke
from libbinder._typed.codec import description
from tests.support.processes import thread_states
from tests.support.waiting import TIME_TO_SEND, eventually
from tests.typed.peer import Bundle, IListener, IPeer, Listener, start

PATIENCE = 20


@pytest.fixture
def peer(clean_bus):
    return start(clean_bus, "peer")[0]


@pytest.fixture
def no_cycle_collection():
    """What is released here is released by its last reference, not by a later collection."""
    gc.disable()
    yield
    gc.enable()


def reaches_end(number):
    with open(number, "rb") as file:
        return select.select([file], [], [], PATIENCE)[0] and file.read() == b""


def test_identity_of_objects(peer):
    listener = Listener()
    assert (peer.keep(listener), peer.keep(listener), peer.keep(Listener())) == (False, True, False)
    peer.keep(listener)
    assert peer.kept() is listener
    assert libbinder.get_service("peer", IPeer) is peer is copy.deepcopy(peer)
    remote = peer.new_listener()
    peer.keep(remote)
    assert peer.kept() is remote


def test_object_passed_to_a_third_process(peer, clean_bus):
    third, _ = start(clean_bus, "third")
    third.keep(peer.new_listener())
    assert third.tell("hi") == libbinder.as_binder(peer).get_debug_pid()
    peer.keep(Listener())
    third.keep(peer.kept())
    assert third.tell("hi") == os.getpid()


def test_callback_needs_no_pool_setup(peer):
    peer.keep(listener := Listener())
    peer.tell_later("hi")
    assert listener.event.wait(PATIENCE)
    assert listener.heard == ["hi"]


def test_object_that_only_has_the_methods(peer):
    @dataclass(frozen=True, slots=True)
    class Duck:
        answer: int

        def hear(self, text):
            return self.answer

    peer.keep(duck := Duck(7))
    assert (peer.tell("hi"), peer.keep(Duck(7))) == (7, False)
    with pytest.raises(TypeError, match="inherits from no @interface"):
        libbinder.add_service("duck", Duck(8))
    libbinder.add_service("duck", libbinder.as_binder(duck, IListener))
    assert libbinder.get_service("duck", IListener) is duck


def test_object_lives_exactly_as_long_as_it_is_held(peer, no_cycle_collection):
    released = threading.Event()
    weakref.finalize(listener := Listener(), released.set)
    peer.keep(listener)
    del listener
    assert peer.tell("still here") == os.getpid()
    peer.keep(None)
    assert released.wait(PATIENCE)
    peer.new_listener().hear("once")
    assert peer.wait_for_release()


def test_objects_inside_values(peer):
    mine, theirs = Listener(), peer.new_listener()
    assert peer.echo_bundle(Bundle({"a": mine, "b": theirs})) == Bundle({"a": mine, "b": theirs})
    binders = [libbinder.as_binder(mine), libbinder.as_binder(theirs)]
    assert peer.echo_untyped([mine, {"key": theirs}]) == [binders[0], {"key": binders[1]}]
    assert peer.echo_binder(binders[0]) is binders[0]


def test_open_files_keep_their_position(peer, tmp_path):
    (tmp_path / "in").write_text("first\nsecond é\n")
    with open(tmp_path / "in", "rb") as source, open(tmp_path / "out", "w") as sink:
        source.readline()
        sink.write("buffered\n")
        peer.copy(source, sink)
        sink.write("after\n")
    assert (tmp_path / "out").read_text() == "buffered\nsecond é\nafter\n"


def test_socket(peer):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        peer.greet(theirs)
        assert ours.recv(5) == b"hello"


def test_descriptors_as_results_and_outs(peer):
    with ParcelFileDescriptor() as extra, peer.pipe_with(b"ab", extra) as result:
        with extra.open() as file:
            assert (os.read(result.fileno(), 9), file.read()) == (b"ab", b"abab")
        os.close(extra.detach())
        peer.pipe_with(b"", extra)
        assert extra.closed
    assert result.closed


@pytest.mark.parametrize("ending", ["result", "exception", "status", "wrong argument"])
def test_no_descriptor_outlives_its_call(ending, peer, no_cycle_collection):
    reading, writing = os.pipe()
    with ParcelFileDescriptor(writing) as file:
        os.close(writing)
        if ending == "result":
            peer.echo_bundle(Bundle({}, file))
        else:
            with pytest.raises((BinderError, TypeError)):
                peer.fail(file, {"exception": 0, "status": -19, "wrong argument": "x"}[ending])
    assert reaches_end(reading)


def test_shared_memory(peer):
    memory = libbinder.MemoryBase(libbinder.MemoryHeapBase(4096), 16, 5)
    memory.view()[:] = b"quiet"
    peer.shout(memory)
    assert bytes(memory.view()) == b"QUIET"


def test_exceptions_and_caller(peer):
    assert peer.who() == [os.getpid(), os.geteuid()]
    with pytest.raises(KeyError, match="missing") as caught:
        peer.fail(ParcelFileDescriptor(2), 0)
    assert 'peer.py", line' in caught.value.remote_traceback
    with pytest.raises(BinderError) as caught:
        peer.fail(ParcelFileDescriptor(2), StatusCode.NO_INIT)
    assert caught.value.status == StatusCode.NO_INIT


def test_late_reply_is_discarded_and_released(peer, no_cycle_collection):
    reading, writing = os.pipe()
    with (
        ParcelFileDescriptor(writing) as file,
        pytest.raises(TimeoutError),
        libbinder.timeout(TIME_TO_SEND),
    ):
        peer.late(file)
    os.close(writing)
    assert peer.who()[0] == os.getpid()
    peer.release_late()
    assert peer.wait_for_release()
    assert reaches_end(reading)


def test_death(clean_bus):
    peer, process = start(clean_bus, "peer")
    died = threading.Event()
    libbinder.as_binder(peer).link_to_death(lambda _: died.set())
    process.kill()
    assert died.wait(PATIENCE)
    with pytest.raises(DeadObjectError):
        peer.who()


def test_dump_extension_and_description(peer, tmp_path):
    binder = libbinder.as_binder(peer)
    with open(tmp_path / "dump", "w") as file:
        binder.dump(file, ["-a"])
    assert (tmp_path / "dump").read_text() == "peer ['-a']"

    interface = description.fetch(binder)
    [method] = [each for each in interface.members if each.name == "new_listener"]
    listener, _ = invoke(binder, interface, method, [])
    assert listener.get_interface_descriptor() == "t.IListener"

    libbinder.as_binder(local := Listener()).set_extension(binder)
    assert libbinder.as_binder(local).get_extension() is binder


def test_chat_example(clean_bus, tmp_path):
    def run(*argv):
        folder = Path(__file__).parents[2] / "examples/typed"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return clean_bus.spawn([sys.executable, *argv], cwd=folder, **pipes)

    run("chat_server.py")
    clean_bus.wait_for_service("example.chat")
    with run("chat_client.py", "ann") as ann:
        print("hello", file=ann.stdin, flush=True)
        assert ann.stdout.readline() == "'ann' says 'hello'\n"
        run("chat_client.py", "bob", str(tmp_path / "history")).communicate("hi\n", PATIENCE)
        assert ann.stdout.readline() == "'bob' says 'hi'\n"
        assert ann.stdout.readline() == "'bob' says '(left)'\n"
        # Python aborts at exit if a pool thread is still inside `print`.
        eventually(lambda: thread_states(ann.pid), {"S"})
    assert ann.returncode == 0
    assert (tmp_path / "history").read_text() == "ann: hello\nbob: hi\n"


def test_first_call_imports_nothing_heavy(peer, clean_bus):
    script = """
import sys
before = set(sys.modules)
import libbinder

@libbinder.interface("t.IPeer")
class IPeer:
    def keep(self, listener: libbinder.IBinder | None) -> bool: ...

assert libbinder.get_service("peer", IPeer).keep(None)
print(*set(sys.modules) - before)
"""
    process = clean_bus.spawn([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True)
    loaded = set(process.communicate(timeout=PATIENCE)[0].split())
    assert "libbinder" in loaded
    assert not loaded & {"inspect", "dataclasses", "json", "traceback", "asyncio", "trio", "lark"}
