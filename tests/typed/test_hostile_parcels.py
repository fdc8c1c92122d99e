"""Whatever a peer sends, reading it gives a value or a ParcelError, in bounded memory."""

import contextlib
import struct
import tracemalloc
from dataclasses import dataclass
from typing import Annotated, Any

import numpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from libbinder import (
    BBinder,
    IBinder,
    Int32,
    Length,
    Parcel,
    ParcelableHolder,
    ParcelError,
    StatusCode,
    TaggedUnion,
)
from libbinder._typed.codec.readers import read_value
from libbinder._typed.codec.writers import write_value
from libbinder._typed.model import typemap
from libbinder._typed.model.declare import scope_of
from tests.typed.support import decode, echo, words
from tests.typed.test_values import CONTAINERS, SINGLES
from tests.typed.test_wire import CASES, Pair


@dataclass
class Link:
    next: "list[Link | None] | None" = None


class Onion(TaggedUnion):
    core: Int32
    layer: "Onion"


def kind_of(annotation):
    return typemap.value_type(annotation, scope_of(Link))


@pytest.mark.parametrize(
    ("annotation", "prefix"),
    [
        *((each, "") for each in (str, bytes, bytearray, list[int], list[str], list[Pair])),
        *((each, "") for each in (list[Any], dict[str, int], dict[Any, Any])),
        (Annotated[list[int], Length(2)], ""),
        (Pair, "01000000"),
        (ParcelableHolder, "01000000 00000000"),
        (Onion, "01000000"),
    ],
)
@pytest.mark.parametrize("length", ["ffffff7f", "fcffff7f", "00000080", "00001000"])
def test_length_is_checked_before_allocating(annotation, prefix, length):
    kind, data = kind_of(annotation), words(prefix + length + "00" * 64)
    with pytest.raises(ParcelError):
        read_value(kind, Parcel(data))
    tracemalloc.start()
    try:
        with pytest.raises(ParcelError):
            read_value(kind, Parcel(data))
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()


def chain(depth):
    link = None
    for _ in range(depth):
        link = Link([link])
    return link


def test_depth_limit_at_its_edge():
    _, data = echo(Link, chain(128))
    with pytest.raises(ValueError, match="nests more than 128 deep"):
        echo(Link, chain(129))
    with pytest.raises(ParcelError, match="nest more than 128 deep"):
        decode(Link, struct.pack("<iii", 1, len(data) + 8, 1) + data)


@pytest.mark.parametrize(
    ("annotation", "layer"),
    [(Onion, "01000000 01000000"), (list[Any], "01000000 0b000000 00000000")],
)
def test_endless_nesting(annotation, layer):
    with pytest.raises(ParcelError, match="nest more than 128 deep"):
        decode(annotation, layer * 10_000)


@pytest.mark.parametrize(
    ("annotation", "data", "status"),
    [
        (str, "01000000 61006100", StatusCode.UNEXPECTED_NULL),
        (Pair, "00000000", StatusCode.UNEXPECTED_NULL),
        (Pair, "02000000 04000000", StatusCode.UNEXPECTED_NULL),
        (Pair, "01000000 00000000", StatusCode.BAD_VALUE),
        (Pair, "01000000 0c000000 07000000 02000000 68006900 00000000", StatusCode.BAD_VALUE),
        (Onion, "01000000 02000000 00000000", StatusCode.BAD_VALUE),
        (Onion, "01000000 ffffffff 00000000", StatusCode.BAD_VALUE),
        (Annotated[bytes, Length(2)], "01000000 61000000", StatusCode.BAD_VALUE),
        (list[Any], "01000000 63000000 00000000", StatusCode.BAD_TYPE),
        (IBinder, "852a6873 13000000 01000000" + "00" * 12 + "0c000000", StatusCode.BAD_TYPE),
    ],
)
def test_malformed_values(annotation, data, status):
    with pytest.raises(ParcelError) as caught:
        decode(annotation, data)
    assert caught.value.status == status


@pytest.mark.parametrize("annotation", [bytes, list[int], str, Annotated[bytes, Length(4)], int])
def test_an_objects_bytes_cannot_be_read_as_data(annotation):
    parcel = Parcel()
    parcel.write_int32(16 if annotation is str else 4)
    parcel.write_file_descriptor(2)
    parcel.write(bytes(32))
    parcel.set_data_position(0)
    with pytest.raises(ParcelError, match="not plain data"):
        read_value(kind_of(annotation), parcel)


def test_unknown_fields_may_hold_objects():
    @dataclass
    class Newer(Pair):
        binder: IBinder | None = None

    write_value(kind_of(list[Newer]), parcel := Parcel(), [Newer(1, "a", BBinder())] * 2)
    parcel.set_data_position(0)
    assert read_value(kind_of(list[Pair]), parcel) == [Pair(1, "a")] * 2


def encoded(annotation, value):
    write_value(kind_of(annotation), parcel := Parcel(), value)
    return annotation, value, bytes(parcel).hex()


PYTHONS_OWN = [
    *(encoded(*case) for case in CONTAINERS),
    *(encoded(annotation, value) for value in SINGLES for annotation in (type(value), Any)),
    *(encoded(Any, value) for value in (memoryview(b"ab").cast("h"), numpy.zeros(2, "i1,f4"))),
]


@settings(max_examples=2000, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(CASES) | st.sampled_from(PYTHONS_OWN), st.data())
def test_damaged_parcels(case, data):
    annotation, _, expected = case
    damaged = bytearray(words(expected) + bytes(8))
    for _ in range(data.draw(st.integers(1, 3))):
        word = data.draw(st.integers(-2, 40) | st.integers(-(2**31), 2**31 - 1))
        struct.pack_into("<i", damaged, 4 * data.draw(st.integers(0, len(damaged) // 4 - 1)), word)
    parcel = Parcel(damaged)
    with contextlib.suppress(ParcelError):
        read_value(kind_of(annotation), parcel)
    assert 0 <= parcel.data_position() <= len(damaged)
