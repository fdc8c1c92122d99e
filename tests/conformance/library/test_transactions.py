"""Calls through libbinder: their data, their errors and their callers."""

import os
import threading
from errno import EINVAL

import pytest

import libbinder
from libbinder import (
    FLAG_CLEAR_BUF,
    FLAG_ONEWAY,
    BinderError,
    DeadObjectError,
    IPCThreadState,
    MemoryBase,
    MemoryHeapBase,
    Parcel,
    ParcelFileDescriptor,
    ProcessState,
    ReceiverFullError,
    ServiceSpecificError,
    StatusCode,
    TransactionTooLargeError,
)
from libbinder._base import protocol as p
from tests.conformance.drivers import PATIENCE, wait_until
from tests.conformance.library import peers
from tests.conformance.library.peers import READ_BINDER, STATUS, Peer
from tests.conformance.raw import device, wire


def ask_for_status(binder, status, flags=0):
    data = Parcel()
    data.write_int32(status)
    return binder.transact(STATUS, data, flags)


def test_plain_oneway_and_cleared_calls(classic):
    assert ask_for_status(classic, 0).data_size() == 0
    assert ask_for_status(classic, 0, FLAG_CLEAR_BUF).data_size() == 0
    assert ask_for_status(classic, -123, FLAG_ONEWAY) is None
    assert classic.get_interface_descriptor() == "conformance.IClassic"


def test_a_handlers_status_reaches_the_caller_as_it_is(classic):
    for status in -123, 123:
        with pytest.raises(BinderError) as failure:
            ask_for_status(classic, status)
        assert failure.value.status == status
    with pytest.raises(BinderError) as failure:
        classic.transact(99, Parcel())
    assert failure.value.status == StatusCode.UNKNOWN_TRANSACTION


def test_typed_calls_carry_values_errors_and_the_caller(start_peer):
    peer, puppet = start_peer()
    assert peer.pid() == puppet.pid
    assert peer.echo(b"odd") == b"odd"
    assert peer.caller() == [os.getpid(), os.geteuid()]
    with pytest.raises(ServiceSpecificError, match="refused"):
        peer.refuse(7)


def test_calls_nest_through_other_processes_onto_the_waiting_threads(start_peer):
    first, second, us = start_peer()[0], start_peer()[0], Peer()
    threads = first.relay([second, us, first, second, us])
    assert threads[:3] == threads[3:] and len(set(threads)) == 3
    assert threads[2] == threading.get_native_id()


def test_a_oneway_handler_has_no_callers_pid_and_can_call_back(peer):
    us = Peer()
    peer.call_back(us)
    assert us.notes(1) == [b"0 %d" % os.getpid()]


def test_oneway_calls_keep_their_order(peer):
    sent = [b"%d" % number for number in range(60)]
    for data in sent:
        peer.note(data)
    assert peer.notes(60) == sent


def test_a_server_with_no_pool_reads_oneway_calls_one_at_a_time(bus, fork):
    server = fork()
    server.start(peers.serve_step_by_step, "stepping", 2)
    binder = bus.wait_for_service("stepping", PATIENCE)
    for code in 1, 2:
        binder.transact(code, Parcel(), FLAG_ONEWAY)
    assert server.result() == [[1], [2]]


def test_950_000_bytes_echo_ten_times_and_1_050_000_do_not_fit(peer):
    data = os.urandom(950) * 1000
    for _ in range(10):
        assert peer.echo(data) == data
    with pytest.raises(TransactionTooLargeError) as failure:
        peer.echo(bytes(1_050_000))
    assert failure.value.status == StatusCode.FAILED_TRANSACTION
    assert failure.value.limit == p.DEFAULT_AREA_SIZE < failure.value.size


def test_a_reply_that_does_not_fit_is_named_as_the_cause(peer):
    with pytest.raises(BinderError, match="reply") as failure:
        peer.zeros(1_050_000)
    assert failure.value.status == StatusCode.FAILED_TRANSACTION
    assert peer.zeros(3) == bytes(3)


def test_a_receiver_that_is_full_of_oneway_calls_says_so(peer):
    peer.block_later(bytes(400_000))
    with pytest.raises(ReceiverFullError):
        peer.block_later(bytes(400_000))
    with pytest.raises(TransactionTooLargeError):
        peer.block_later(bytes(600_000))


def test_a_spam_warning_is_logged_and_the_call_goes_through(start_peer, caplog):
    peer, puppet = start_peer()
    peer.block_later(bytes(450_000))
    assert "oneway calls are filling" in caplog.text
    wait_until(lambda: puppet.run(peers.blocked_threads))


@pytest.mark.parametrize("blocking", [True, False])
def test_a_pipe_gets_through_as_it_is_and_then_ends(peer, blocking):
    reading, writing = os.pipe()
    os.set_blocking(writing, blocking)
    with open(reading, "rb") as source:
        with open(writing, "wb") as sink, ParcelFileDescriptor(sink) as file:
            assert peer.write_to(file, b"through") is blocking
        assert source.read() == b"through"


def test_hundreds_of_files_go_in_one_call(peer):
    with open(os.devnull) as null, ParcelFileDescriptor(null) as file:
        assert peer.count_files([file] * 300) == 300


def test_shared_memory(peer):
    heap = MemoryHeapBase(4096)
    heap.view()[:10] = b"quiet loud"
    peer.shout(MemoryBase(heap, 6, 4))
    assert heap.view()[:10] == b"quiet LOUD"


def test_weak_and_scatter_gather_objects_never_reach_a_handler(world, fork):
    fork().run(peers.manage_with_classic)
    client = world.process()
    stability = p.INT32.pack(12)
    attached = wire.attached(client.run(device.keep, bytes(8)), 8)
    answers = []
    for objects in (
        [wire.local(16, weak=True)],
        [wire.local(32), stability, attached],
        [wire.local(48)],
    ):
        client.start_waiting(wire.call(0, *objects, stability, code=READ_BINDER, extra=8))
        answer = client.result().incoming
        answers.append((answer.flags, *p.INT32.unpack(answer.data)))
    refused = (p.TF_STATUS_CODE, StatusCode.BAD_TYPE)
    assert answers == [refused, refused, (0, 1)]


def test_the_work_source_travels_only_while_it_is_propagated(peer):
    state = IPCThreadState.self()
    assert (peer.work_source(), state.should_propagate_work_source()) == (-1, False)
    outermost = state.set_calling_work_source_uid(100)
    try:
        assert (peer.work_source(), state.should_propagate_work_source()) == (100, True)
        token = state.clear_calling_work_source()
        assert peer.work_source() == -1
        state.restore_calling_work_source(token)
        assert peer.work_source() == 100
        state.clear_propagate_work_source()
        assert (peer.work_source(), state.get_calling_work_source_uid()) == (-1, 100)
    finally:
        state.restore_calling_work_source(outermost)
    assert (peer.work_source(), state.should_propagate_work_source()) == (-1, False)


def test_a_server_that_dies_in_a_call_is_a_dead_object(driver, start_peer):
    peer, puppet = start_peer()
    with pytest.raises(DeadObjectError):
        peer.abort()
    # Until the whole process has gone, the driver may accept another call for it.
    driver.wait_until_gone(puppet.pid)
    with pytest.raises(DeadObjectError):
        peer.abort()
    assert not libbinder.as_binder(peer).is_binder_alive()


def test_a_forked_child_cannot_use_its_parents_proxies_and_gets_its_own(peer, fork):
    parent = fork()
    child, seen_from_child, seen_from_parent = parent.run(peers.use_after_fork, "peer0")
    assert (seen_from_child, seen_from_parent) == (b"%d" % child, parent.pid)


def test_freezing(start_peer):
    (peer, puppet), process = start_peer(), ProcessState.self()
    caller = threading.Thread(target=peer.block, args=(None,))
    caller.start()
    wait_until(lambda: puppet.run(peers.blocked_threads))
    with pytest.raises(BinderError, match="calls pending") as failure:
        process.freeze(puppet.pid, timeout=0.01)
    assert failure.value.status == StatusCode.WOULD_BLOCK
    puppet.run(peers.unblock)
    caller.join()

    process.freeze(puppet.pid, timeout=30)
    with pytest.raises(BinderError, match="frozen") as failure:
        peer.pid()
    assert failure.value.status == StatusCode.FAILED_TRANSACTION
    assert process.get_process_freeze_info(puppet.pid) == (True, False, False)
    peer.note(b"while frozen")
    assert process.get_process_freeze_info(puppet.pid).oneway_call_queued
    process.freeze(puppet.pid, enable=False)
    assert peer.notes(1) == [b"while frozen"]
    with pytest.raises(BinderError, match="not on the bus") as failure:
        process.freeze(1)
    assert failure.value.status == -EINVAL
