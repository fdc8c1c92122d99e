"""The smallest case of each fault that a lane target has found."""

import socket

import pytest

from libbinder._base import protocol as p
from libbinder._base.mapping import new_memfd
from libbinder._native import ffi, lib
from tests.fuzz.datagrams import FD_OBJECT, HEADER
from tests.fuzz.lane_ends import Caller


def end_of_a_call(flags, counter=None):
    """Answer a call with one descriptor, in a staged parcel."""
    caller = Caller()
    peer = caller.connect(65)
    tag = caller.call(peer)
    if counter:
        setattr(ffi.from_buffer("struct lane_page *", peer.page), counter, [2**64 - 1] * 2)
    passed, staging = new_memfd("passed", 0), new_memfd("staging", len(FD_OBJECT))
    with peer.socket, open(staging.number, "wb", buffering=0, closefd=False) as memory:
        memory.write(FD_OBJECT)
        header = HEADER.pack(len(FD_OBJECT), 0, 0, flags | lib.LANE_STAGED, 1, 0, 0, tag, 0, 0)
        socket.send_fds(peer.socket, [header + bytes(8)], [passed.number, staging.number])
        caller.read(peer)
    return caller.close()[tag]


@pytest.mark.parametrize("counter", ["files_taken", "stagings_taken"])
def test_a_peer_cannot_make_a_counter_of_ours_overflow(counter):
    assert len(end_of_a_call(0, counter).inodes) == 1


def test_a_status_reply_that_holds_a_descriptor_fails_only_its_call():
    assert end_of_a_call(p.TF_STATUS_CODE) is None


def test_two_replies_cannot_both_claim_a_datagrams_descriptor():
    caller = Caller()
    peer, passed = caller.connect(65), new_memfd("passed", 0)
    tags = [caller.call(peer) for _ in range(2)]
    headers = [HEADER.pack(len(FD_OBJECT), 0, 0, 0, 1, 0, 0, tag, 0, 0) for tag in tags]
    with peer.socket:
        datagram = b"".join(header + FD_OBJECT + bytes(8) for header in headers)
        socket.send_fds(peer.socket, [datagram], [passed.number])
        caller.read(peer)
    first, second = map(caller.close().__getitem__, tags)
    assert (len(first.inodes), second) == (1, None)
