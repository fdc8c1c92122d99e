"""File descriptors, and the scatter-gather objects."""

import os
from errno import EBADF, EPERM
from struct import pack, unpack

import pytest

from libbinder._base import protocol as p
from libbinder._native.syscalls import memfd_create
from tests.conformance.raw import device
from tests.conformance.raw.wire import (
    attached,
    call,
    file,
    file_array,
    free,
    local,
    oneway,
    reply,
)

# A parent cannot be the first thing in the data.
TOKEN = b"head"


def new_pipe(thread):
    return thread.run(os.pipe2, os.O_NONBLOCK)


def has_ended(thread, reader):
    try:
        return thread.run(os.read, reader, 1) == b""
    except BlockingIOError:
        return False


def comes_to_an_end(thread, reader):
    """binderd closes its copies on another thread, a moment after it has answered."""
    thread.run(os.set_blocking, reader, True)
    return has_ended(thread, reader)


def test_a_file_is_captured_when_sent_and_no_copy_lingers(manager, client):
    reader, writer = new_pipe(client)
    client.talk(oneway(0, file(writer, cookie=77)))
    client.run(os.close, writer)
    request = manager.receive()
    [(kind, fd)] = request.objects
    assert (kind, request.data) == ("FD", file(fd, cookie=77))
    assert not manager.run(os.get_inheritable, fd) and not manager.run(os.get_blocking, fd)
    manager.write(free(request))
    manager.run(os.write, fd, b"data")
    assert client.run(os.read, reader, 9) == b"data"
    assert not has_ended(client, reader)
    manager.run(os.close, fd)
    assert comes_to_an_end(client, reader)


def test_a_file_sent_twice_arrives_as_two_descriptors_with_one_offset(manager, client):
    memfd = client.run(memfd_create, "shared")
    client.talk(oneway(0, file(memfd), file(memfd)))
    first, second = [fd for _, fd in manager.receive().objects]
    assert first != second
    manager.run(os.write, first, b"12")
    manager.run(os.write, second, b"345")
    assert client.run(os.lseek, memfd, 0, os.SEEK_CUR) == 5


def test_more_files_than_one_socket_message_holds(manager, client):
    client.talk(oneway(0, *[file(0)] * 600))
    received = {fd for _, fd in manager.receive().objects}
    assert len(received) == 600 and received <= set(manager.run(device.open_files))


def test_a_node_that_does_not_accept_files_gets_none(world, client):
    world.manager(flags=0)
    assert client.words(call(0, file(0), flags=p.TF_ACCEPT_FDS)) == "NOOP FAILED_REPLY"
    assert client.last_error() == (p.BR_FAILED_REPLY, EPERM)


@pytest.mark.parametrize(("flags", "word"), [(0, "FAILED_REPLY"), (p.TF_ACCEPT_FDS, "REPLY")])
def test_a_reply_may_hold_files_only_if_the_call_said_so(manager, client, flags, word):
    client.write(call(0, flags=flags))
    manager.receive()
    assert manager.words(reply(file(0))) == "NOOP COMPLETE"
    assert client.words() == f"NOOP COMPLETE {word}"


@pytest.mark.parametrize("fd", [900, 0xFFFFFFFF])
def test_a_closed_descriptor_fails_the_call_and_lets_the_others_go(manager, client, fd):
    reader, writer = new_pipe(client)
    assert client.words(call(0, file(writer), file(fd))) == "NOOP FAILED_REPLY"
    assert client.last_error() == (p.BR_FAILED_REPLY, EBADF)
    client.run(os.close, writer)
    assert comes_to_an_end(client, reader)


def test_an_unread_file_is_closed_when_its_receiver_dies(manager, client):
    reader, writer = new_pipe(client)
    client.talk(oneway(0), oneway(0, file(writer)), call(0, file(writer)))
    client.run(os.close, writer)
    assert not has_ended(client, reader)
    manager.process.kill()
    assert comes_to_an_end(client, reader)


def test_a_full_descriptor_table_fails_a_call_and_drops_a_oneway_one(manager, client):
    before = manager.run(device.open_files)
    manager.run(device.leave_room_for_files, 1)
    client.talk(oneway(0, file(0), file(0)), call(0, file(0), file(0)), oneway(0, code=3))
    assert manager.receive().code == 3
    assert client.words() == "NOOP FAILED_REPLY"
    assert manager.run(device.open_files) == before


def test_a_full_descriptor_table_fails_a_reply(manager, client):
    client.run(device.leave_room_for_files, 0)
    client.write(call(0, flags=p.TF_ACCEPT_FDS))
    manager.receive()
    manager.talk(reply(file(0)))
    assert client.words() == "NOOP COMPLETE FAILED_REPLY"
    assert client.process.stats()["buffers"] == 0


def attach(thread, data, parent=None, at=0):
    return attached(thread.run(device.keep, data), len(data), parent, at)


def attachments(thread, incoming):
    """The address and the bytes of each PTR object."""
    return [
        (address, thread.run(device.peek, address, length))
        for offset, (kind, _) in zip(incoming.offsets, incoming.objects, strict=True)
        if kind == "PTR"
        for _, _, address, length, _, _ in [p.BUFFER_OBJECT.unpack_from(incoming.data, offset)]
    ]


def test_buffers_are_copied_behind_the_offsets_in_calls_and_replies(manager, client):
    client.write(
        call(0, attach(client, b"first"), b"more", attach(client, b"the second"), extra=24)
    )
    request = manager.receive()
    behind = request.address + 88 + 16
    assert attachments(manager, request) == [(behind, b"first"), (behind + 8, b"the second")]
    manager.talk(reply(attach(manager, b""), attach(manager, b"answer"), extra=8))
    answer = client.receive()
    behind = answer.address + 80 + 16
    assert attachments(client, answer) == [(behind, b""), (behind, b"answer")]


def test_pointers_inside_parents_are_rewritten(manager, client):
    root = attach(client, b"<" * 8 + bytes(16) + b">" * 8)
    child, grandchild = attach(client, bytes(8), 0, 8), attach(client, b"leaf", 1, 0)
    last = attach(client, b"last", 0, 16)
    client.talk(oneway(0, TOKEN, root, child, grandchild, last, extra=56))
    (_, root), (child_at, child), (leaf_at, _), (last_at, last) = attachments(
        manager, manager.receive()
    )
    assert root == b"<" * 8 + pack("<QQ", child_at, last_at) + b">" * 8
    assert (child, last) == (pack("<Q", leaf_at), b"last")


def test_the_driver_closes_an_array_of_files_with_its_buffer(manager, client):
    reader, writer = new_pipe(client)
    parent = attach(client, pack("<4I", 0xAAAA, writer, writer, 0xBBBB))
    client.talk(oneway(0, TOKEN, parent, file_array(2, 0, 4), file(writer), extra=16))
    request = manager.receive()
    before, *array, after = unpack("<4I", attachments(manager, request)[0][1])
    assert (before, after) == (0xAAAA, 0xBBBB)
    for fd in array:
        manager.run(os.write, fd, b"x")
    assert client.run(os.read, reader, 9) == b"xx"
    manager.write(free(request))
    plain = request.objects[2][1]
    assert [manager.run(device.is_open, fd) for fd in [*array, plain]] == [False, False, True]


# Each takes the address of 32 zero bytes, and gives the objects and the extra size.
MALFORMED = {
    "no_room_asked_for": lambda at: ([attached(at, 8)], None),
    "too_little_room": lambda at: ([attached(at, 5), attached(at, 9)], 16),
    "odd_room": lambda at: ([attached(at, 4)], 12),
    "odd_room_and_no_objects": lambda at: ([], 4),
    "huge_room": lambda at: ([attached(at, 4)], 2**64 - 8),
    "huge_length": lambda at: ([attached(at, 2**64 - 1)], 32),
    "bad_pointer": lambda at: ([attached(8, 8)], 8),
    "own_parent": lambda at: ([attached(at, 8, 0)], 8),
    "later_parent": lambda at: ([attached(at, 8, 1), attached(at, 8)], 16),
    "parent_is_no_buffer": lambda at: ([local(16), attached(at, 8, 0)], 8),
    "patch_outside_parent": lambda at: ([attached(at, 16), attached(at, 8, 0, 12)], 24),
    "patches_descend": lambda at: (
        [attached(at, 16), *[attached(at, 8, 0, n) for n in (8, 0)]],
        32,
    ),
    "patches_overlap": lambda at: (
        [attached(at, 16), *[attached(at, 8, 0, n) for n in (0, 4)]],
        32,
    ),
    "parent_left_behind": lambda at: ([attached(at, 8), attached(at, 8), attached(at, 8, 0)], 24),
    "array_without_parent": lambda at: ([file_array(1, 0)], 8),
    "array_outside_parent": lambda at: ([attached(at, 8), file_array(2, 0, 4)], 8),
    "array_unaligned": lambda at: ([attached(at, 8), file_array(1, 0, 2)], 8),
    "array_huge": lambda at: ([attached(at, 8), file_array(2**62, 0)], 8),
    "arrays_overlap": lambda at: ([attached(at, 8), file_array(2, 0), file_array(1, 0, 4)], 8),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_malformed_scatter_gather_fails_the_call(manager, client, name):
    objects, extra = MALFORMED[name](client.run(device.keep, bytes(32)))
    assert client.words(oneway(0, TOKEN, *objects, extra=extra)) == "NOOP FAILED_REPLY"
    assert manager.process.stats()["buffers"] == 0


def test_a_buffer_at_the_very_start_of_the_data_cannot_be_a_parent(manager, client):
    parent = attach(client, bytes(8))
    for child in attach(client, b"leaf", 0), file_array(1, 0):
        assert client.words(oneway(0, parent, child, extra=16)) == "NOOP FAILED_REPLY"
        assert client.words(oneway(0, TOKEN, parent, child, extra=16)) == "NOOP COMPLETE"


def test_an_array_needs_a_node_that_accepts_files_unless_it_is_empty(world, client):
    world.manager(flags=0)
    parent = attach(client, bytes(8))
    assert client.words(oneway(0, TOKEN, parent, file_array(1, 0), extra=8)) == "NOOP FAILED_REPLY"
    assert client.words(oneway(0, TOKEN, parent, file_array(0, 0, 8), extra=8)) == "NOOP COMPLETE"
