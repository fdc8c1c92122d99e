"""A large `bytes` at a parcel's end is copied less often, and means the same."""

import copy
import os
from typing import Protocol

import pytest

import libbinder
from libbinder import BBinder, BinderError, Parcel
from libbinder._parcel.split import LEAST_TAIL, SplitParcel
from libbinder._typed.calls.marshaller import marshaller_for
from libbinder._typed.model.declare import declaration_of
from tests.lanes.support import bypasses_binderd, get_a_lane

SIZES = [LEAST_TAIL - 1, LEAST_TAIL, LEAST_TAIL + 1, LEAST_TAIL + 2, 3_000_003]


@libbinder.interface("test.IBlobs")
class IBlobs(Protocol):
    def join(self, label: str, first: bytes, last: bytes) -> bytes: ...


@libbinder.interface("test.IBlobs")
class IOlderBlobs(Protocol):
    def join(self, label: str, first: bytes) -> bytes: ...


class Blobs(IBlobs):
    def join(self, label, first, last):
        return label.encode() + first + last


class OlderBlobs(IOlderBlobs):
    def join(self, label, first):
        return first


class ClassicBlobs(BBinder):
    def on_transact(self, code, data, reply, flags):
        data.enforce_interface("test.IBlobs")
        label, first, last = data.read_string16(), data.read_byte_array(), data.read_byte_array()
        reply.write_int32(data.data_avail())  # The status, which must be 0.
        reply.write_byte_array(label.encode() + first + last)


def marshaller(interface):
    declaration = declaration_of(interface)
    return marshaller_for(declaration, declaration.members[0])


def by_hand(label, first, last):
    parcel = Parcel()
    parcel.write_interface_token("test.IBlobs")
    parcel.write_string16(label)
    parcel.write_byte_array(first)
    parcel.write_byte_array(last)
    return parcel


@pytest.mark.parametrize("size", SIZES)
def test_it_reads_and_writes_as_any_parcel(size):
    arguments = "abc", b"x", os.urandom(size)
    split, expected = marshaller(IBlobs).write_request(*arguments), by_hand(*arguments)
    assert (type(split) is SplitParcel) == (size >= LEAST_TAIL)
    assert split.data_position() == expected.data_position()
    assert bytes(copy.deepcopy(marshaller(IBlobs).write_request(*arguments))) == bytes(expected)
    for parcel in split, expected:
        parcel.write_int32(7)
    assert bytes(split) == bytes(expected)


def test_closing_it_lets_go_of_the_bytes():
    split = marshaller(IBlobs).write_request("", b"", bytes(LEAST_TAIL))
    split.close()
    assert (bytes(split), split._tail) == (b"", b"")


def test_a_buffer_that_can_change_is_copied_at_once():
    buffer = bytearray(LEAST_TAIL)
    parcel = marshaller(IBlobs).write_request("", b"", buffer)
    buffer[-1] = 1
    assert bytes(parcel) == bytes(by_hand("", b"", bytes(LEAST_TAIL)))


def test_a_reply_may_be_a_subclass_of_parcel():
    class Reply(Parcel):
        pass

    reply, result = Reply(), os.urandom(LEAST_TAIL + 1)
    marshaller(IBlobs).write_reply(reply, result, [])
    assert marshaller(IBlobs).read_reply(reply) == result


def test_the_reader_takes_the_very_object():
    reply, result = Parcel(), os.urandom(LEAST_TAIL + 1)
    marshaller(IBlobs).write_reply(reply, result, [])
    assert marshaller(IBlobs).read_reply(reply) is result


@pytest.fixture
def start_blobs(bus, peers):
    def start(implementation):
        peers.script(
            f"""
            from tests.lanes.test_split_parcels import {implementation}
            libbinder.add_service("blobs", {implementation}())
            libbinder.serve()
            """
        )
        return bus.wait_for_service("blobs")

    return start


@pytest.mark.parametrize("implementation", ["Blobs", "ClassicBlobs"])
def test_it_arrives_whole_through_binderd_and_on_a_lane(bus, start_blobs, implementation):
    blobs = libbinder.interface_cast(IBlobs, start_blobs(implementation))
    payloads = [os.urandom(size) for size in SIZES]

    def call():
        for last in payloads:
            for first in b"x", payloads[2]:
                assert blobs.join("é", first, last) == "é".encode() + first + last

    assert not bypasses_binderd(bus, call, 1)
    get_a_lane(bus, call, 1)


def test_a_service_that_expects_less_notices_the_rest(bus, start_blobs):
    binder = start_blobs("OlderBlobs")
    get_a_lane(bus, lambda: libbinder.interface_cast(IOlderBlobs, binder).join("", b""))
    with pytest.raises(BinderError, match=f"{LEAST_TAIL + 4} bytes of the request were not read"):
        libbinder.interface_cast(IBlobs, binder).join("", b"", bytes(LEAST_TAIL))
