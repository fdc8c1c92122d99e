"""Binders, descriptors and shared memory on their way between processes, and their lifetimes."""

import os
import queue
import weakref
from pathlib import Path

import pytest

import libbinder
from libbinder import (
    BinderError,
    BpBinder,
    IMemory,
    IMemoryHeap,
    MemoryBase,
    MemoryHeapBase,
    Parcel,
    interface_cast,
)
from libbinder._native.syscalls import SEAL_GROW, SEAL_SHRINK, add_seals, memfd_create
from tests.support.probe import CALL, Probe, Remote, read_value, request
from tests.support.processes import no_leak
from tests.support.waiting import PATIENCE, eventually, in_thread


@pytest.fixture(scope="module")
def other(module_peers):
    libbinder.ProcessState.self().start_thread_pool()
    return module_peers.probe()


@pytest.fixture(autouse=True)
def leaves_nothing(module_bus, probe, other):
    with no_leak(module_bus):
        yield


def test_an_object_sent_home_arrives_as_itself(probe, other):
    local = Probe()
    assert probe.echo(local) is local
    assert probe.relay(other, "echo", local) is local
    assert other.relay(probe, "is_mine", probe.make())


def test_one_object_has_one_proxy(probe, other):
    made = probe.make()
    assert isinstance(made, BpBinder)
    assert other.echo([made, made]) == [made, made]
    assert libbinder.get_service(probe.name) is probe.binder
    assert probe.make() is not made


def test_handle_0_travels(probe):
    manager = libbinder.default_service_manager().as_binder()
    assert probe.echo(manager) is manager


def test_dropping_the_last_proxy_frees_the_object(probe, other):
    maker = Remote(probe.make())
    made = maker.make()
    other.keep(made)
    del made
    assert Remote(other.echo_kept()[0]).echo(1) == 1
    assert maker.made_and_alive() == 1
    other.drop()
    eventually(maker.made_and_alive, 0)


def test_a_holder_keeps_a_local_object_alive(probe):
    local = Probe()
    alive = weakref.ref(local)
    probe.keep(local)
    del local
    assert probe.echo_kept() == [alive()] != [None]
    probe.drop()
    eventually(lambda: alive() is None)


def test_an_object_in_a_queued_oneway_call_outlives_its_sender_s_reference(probe):
    target = Remote(probe.make())
    for _ in range(100):
        target.oneway.relay(Probe(), "relay", target, "keep", 1)
    eventually(target.count, 100)


def test_an_object_can_be_sent_again_and_again_as_it_is_released(probe):
    local = Probe()

    def send():
        return all(probe.relay(local, "echo", number) == number for number in range(150))

    assert all(call.result(PATIENCE) for call in [in_thread(send) for _ in range(4)])


def test_a_handle_can_arrive_again_and_again_as_it_is_dropped(probe):
    holder = Remote(probe.make())
    holder.keep(probe.make())

    def fetch():
        return all(Remote(holder.echo_kept()[0]).echo(number) == number for number in range(150))

    assert all(call.result(PATIENCE) for call in [in_thread(fetch) for _ in range(4)])


def test_thousands_of_objects_in_one_call(probe):
    local = [Probe() for _ in range(3000)]
    assert probe.echo(local) == local


def test_a_received_parcel_can_be_forwarded_with_its_objects(probe, other):
    local, made = Probe(), probe.make()
    with open(os.devnull) as file:
        reply = probe.binder.transact(CALL, request("echo", ["echo", [local, made, file]]))
    forwarded = Parcel()
    forwarded.append_from(reply)
    reply.close()
    first, second, third = read_value(other.binder.transact(CALL, forwarded))
    assert (first, second) == (local, made)
    assert os.readlink(f"/proc/self/fd/{third.fileno()}") == os.devnull


def test_a_passed_pipe_reaches_its_end_because_no_copy_lingers(probe, other):
    reader, writer = os.pipe()
    with open(reader, "rb") as reading:
        with open(writer, "wb") as writing:
            probe.relay(other, "write", writing, b"through two")
            probe.oneway.write(writing, b", and oneway")
        assert in_thread(reading.read).result(PATIENCE) == b"through two, and oneway"


def test_a_passed_file_shares_its_offset_and_flags(probe, tmp_path):
    with open(tmp_path / "file", "wb", buffering=0) as file:
        os.set_blocking(file.fileno(), False)
        probe.write(file, b"abc")
        returned = probe.echo(file)
        assert file.tell() == 3
        assert returned.fileno() != file.fileno()
        assert not os.get_blocking(returned.fileno())
        assert not os.get_inheritable(returned.fileno())


def test_more_descriptors_than_one_message_holds(probe):
    files = [open(memfd_create("numbered"), "w+b", buffering=0) for _ in range(260)]  # noqa: SIM115
    for number, file in enumerate(files):
        file.write(b"%d" % number)
    before = probe.open_files()
    returned = probe.echo(files)
    assert [int(os.pread(file.fileno(), 9, 0)) for file in returned] == list(range(260))
    for file in files:
        file.close()
    # A new pool thread has a socket of its own.
    eventually(lambda: probe.open_files() <= before + 2)


HEAP_OWNER = """
    class Owner(Probe):
        heap = MemoryHeapBase(3 << 20, read_only=sys.argv[2] == "read-only")

        def region(self, offset, size):
            return MemoryBase(self.heap, offset, size)

        def peek(self, offset, size):
            return bytes(self.heap.view()[offset : offset + size])

    Owner.heap.view()[4096:4101] = b"hello"
    add_service(sys.argv[1], Owner())
    serve()
"""


def test_shared_memory_is_one_mapping_seen_from_both_sides(peers):
    def heaps():
        lines = Path("/proc/self/maps").read_text().splitlines()
        return {line for line in lines if "binder-heap" in line}

    earlier = heaps()
    process = peers.script(HEAP_OWNER, "heap.writable", "writable")
    owner = Remote(peers.bus.wait_for_service("heap.writable"))
    first, second = (interface_cast(IMemory, owner.region(4096, size)) for size in (5, 2 << 20))
    assert (bytes(first.view()), second.size()) == (b"hello", 2 << 20)
    second.view()[:2] = b"HE"
    assert owner.peek(4096, 5) == b"HEllo"
    assert len(heaps() - earlier) == 1
    view = first.view()
    del first, second
    process.kill()
    assert bytes(view) == b"HEllo"


def test_a_read_only_heap_cannot_be_written_or_shrunk_by_its_reader(peers):
    peers.script(HEAP_OWNER, "heap.sealed", "read-only")
    memory = interface_cast(IMemory, Remote(peers.bus.wait_for_service("heap.sealed")).region(0, 8))
    fd = memory.get_memory()[0].fileno()
    assert memory.view().readonly
    with pytest.raises(PermissionError):
        os.pwrite(fd, b"x", 0)
    with pytest.raises(PermissionError):
        os.ftruncate(fd, 0)


class FalseHeap(libbinder.BBinder):
    def __init__(self, seals, claimed, offset=0):
        self.fd, self.claimed, self.offset = memfd_create("false"), claimed, offset
        weakref.finalize(self, os.close, self.fd)
        os.ftruncate(self.fd, 4096)
        add_seals(self.fd, seals)

    def on_transact(self, code, data, reply, flags):
        reply.write_file_descriptor(self.fd)
        reply.write_int64(self.claimed)
        reply.write_int64(self.offset)
        reply.write_int32(0)


@pytest.mark.parametrize(
    ("seals", "claimed", "message"),
    [
        (0, 4096, "could shrink"),
        (SEAL_GROW, 4096, "could shrink"),
        (SEAL_SHRINK, 65537, "claims 65537"),
        (SEAL_SHRINK, -1, "claims 18446744073709551615"),
    ],
)
def test_memory_that_could_fault_under_its_reader_is_refused(seals, claimed, message):
    with pytest.raises(BinderError, match=message):
        interface_cast(IMemoryHeap, FalseHeap(seals, claimed)).view()


@pytest.mark.parametrize("offset", [-1, 65536])
def test_a_heap_must_start_in_its_file(offset):
    with pytest.raises(BinderError, match=f"claims 16 bytes at {offset}"):
        interface_cast(IMemoryHeap, FalseHeap(SEAL_SHRINK, 16, offset)).view()


def test_a_heap_may_be_part_of_a_file_that_only_we_may_write(tmp_path):
    path, heap = tmp_path / "ashmem", FalseHeap(0, 5, offset=4096)
    path.write_bytes(bytes(4096) + b"hello")
    with path.open("r+b") as file:
        os.dup2(file.fileno(), heap.fd)
    path.chmod(0o666)
    with pytest.raises(BinderError, match="could shrink"):
        interface_cast(IMemoryHeap, heap).view()
    path.chmod(0o600)
    assert interface_cast(IMemoryHeap, heap).view() == b"hello"


@pytest.mark.parametrize("with_receiver", [True, False])
def test_a_shell_command_succeeds_and_its_receiver_hears_invalid_operation(probe, with_receiver):
    results = queue.SimpleQueue()

    class Receiver(libbinder.BBinder):
        def on_transact(self, code, data, reply, flags):
            data.enforce_interface("com.android.internal.os.IResultReceiver")
            results.put((code, flags & libbinder.FLAG_ONEWAY, data.read_int32()))

    libbinder.ProcessState.self().start_thread_pool()
    for name in probe.name, "manager":
        request = libbinder.Parcel()
        for fd in 0, 1, 2:
            request.write_file_descriptor(fd)
        request.write_string16_array(["help"])
        request.write_strong_binder(None)
        request.write_strong_binder(Receiver() if with_receiver else None)
        assert libbinder.get_service(name).transact(0x5F434D44, request).data_size() == 0
        if with_receiver:
            assert results.get(timeout=30) == (1, 1, -38)


@pytest.mark.parametrize(("offset", "size"), [(-1, 1), (0, 17), (17, None), (8, -1)])
def test_a_region_must_lie_in_its_heap(offset, size):
    with pytest.raises(ValueError, match="not inside"):
        MemoryBase(MemoryHeapBase(16), offset, size)
