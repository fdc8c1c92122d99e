"""numpy's arrays."""

import os
import resource
import tracemalloc
from dataclasses import dataclass
from typing import Any

import numpy
import pytest
from numpy.typing import NDArray

from libbinder import ParcelFileDescriptor
from libbinder._base.mapping import FIXED_SIZE, frozen_memfd
from libbinder._native.syscalls import SEAL_FUTURE_WRITE, SEAL_WRITE, add_seals, memfd_create
from tests.support.processes import open_descriptors
from tests.typed.support import echo, echo_interface, echo_service, proxy_for

LARGE = 1 << 18
RECORD = numpy.dtype([("a", "u1"), ("b", "<f8", (2,)), ("c", [("d", "U2")])], align=True)


@dataclass
class Raw:
    """An array's bytes, as any peer may write them."""

    dtype: str
    shape: list[int]
    fortran_order: bool = False
    data: bytes = b""
    memory: ParcelFileDescriptor | None = None


def assert_same(got, sent):
    assert (type(got), got.dtype, got.shape) == (numpy.ndarray, sent.dtype, sent.shape)
    assert numpy.array_equal(got, sent)
    assert got.flags.writeable and got.flags.aligned


@pytest.mark.parametrize("size", [6, LARGE])
@pytest.mark.parametrize(
    "dtype", ["?", "i1", ">u2", "f2", "f8", "g", "c16", "S3", "U2", "M8[ns]", "m8[15m]", RECORD]
)
def test_dtype(dtype, size):
    sent = (numpy.arange(size) % 7).astype(dtype)
    assert_same(echo(numpy.ndarray, sent)[0], sent)


@pytest.mark.parametrize("side", [4, 400])
@pytest.mark.parametrize(
    "view",
    [
        lambda a: a,
        lambda a: a.T,
        lambda a: a[::-2, 1:],
        lambda a: a[:0],
        lambda a: a[0, 1, ...],
        lambda a: numpy.broadcast_to(a[0], (2, *a.shape)),
    ],
)
def test_shape_and_order(view, side):
    sent = view(numpy.arange(side * side, dtype=float).reshape(side, side))
    for annotation in NDArray[numpy.float64], NDArray[Any], Any, NDArray[numpy.floating] | None:
        got = echo(annotation, sent)[0]
        assert_same(got, sent)
        assert got.flags.f_contiguous if sent.flags.f_contiguous else got.flags.c_contiguous


def test_arrays_in_a_union_are_told_apart_by_dtype():
    either = NDArray[numpy.int8 | numpy.int16] | NDArray[numpy.float32]
    assert echo(either, numpy.ones(1, "f4"))[1][4] == 1
    assert echo(either, numpy.ones(1, "i2"))[1][4] == 0


@pytest.mark.parametrize(
    ("annotation", "value", "message"),
    [
        (numpy.ndarray, numpy.array([None]), "an array of objects"),
        (numpy.ndarray, numpy.zeros(1, [("a", "O")]), "an array of objects"),
        (list[Any], [numpy.array([None])], "an array of objects"),
        (numpy.ndarray, numpy.ma.array([1], mask=[True]), "would lose its mask"),
        (numpy.ndarray, numpy.zeros(3, []), "cannot be sent"),
        (numpy.ndarray, [1], "expected ndarray, got list"),
        (NDArray[numpy.uint8], numpy.zeros(1), "expected an array of uint8, got one of float64"),
    ],
)
def test_refused_in_the_caller(annotation, value, message):
    with pytest.raises(TypeError, match=message):
        echo(annotation, value)


@pytest.mark.parametrize("size", [4, LARGE])
def test_array_that_has_arrived_is_its_holder_s_alone(size):
    proxy = proxy_for(*echo_service(numpy.ndarray))
    sent = numpy.ones(size)
    first = proxy.echo(sent)
    sent[:] = 2
    second = proxy.echo(sent)
    second[:] = 3
    assert (set(first), set(sent), set(proxy.echo(second))) == ({1}, {2}, {3})


def test_held_arrays_hold_no_descriptors():
    proxy = proxy_for(*echo_service(numpy.ndarray))
    before = open_descriptors(os.getpid())
    held = [proxy.echo(numpy.ones(LARGE, "u1")) for _ in range(20)]
    assert (len(held), open_descriptors(os.getpid())) == (20, before)


def test_many_large_arrays_do_not_take_a_descriptor_each():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    batch = [numpy.full(1 << 17, number % 256, "u1") for number in range(600)]
    resource.setrlimit(resource.RLIMIT_NOFILE, (open_descriptors(os.getpid()) + 512, hard))
    try:
        got = echo(list[numpy.ndarray], batch)[0]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    assert all(map(numpy.array_equal, got, batch)) and len(got) == 600


def memory(seals, size=LARGE, is_filled=True):
    with open(memfd_create("test"), "r+b", buffering=0) as file:
        file.write(bytes(size)) if is_filled else file.truncate(size)
        add_seals(file.fileno(), seals)
        return ParcelFileDescriptor(file)


FROZEN = FIXED_SIZE | SEAL_WRITE


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Raw("<f8", [1 << 40]), "need 8,796,093,022,208 bytes"),
        (lambda: Raw("<f8", [1], data=bytes(16)), "need 8 bytes"),
        (lambda: Raw("|u1", [-1, -1], data=b"x"), "impossible"),
        (lambda: Raw("|u1", [1] * 65, data=b"x"), "impossible"),
        (lambda: Raw("|u1", [0, 1 << 62, 1 << 62]), "too big"),
        (lambda: Raw("|O", [1], data=bytes(8)), "not a plain dtype"),
        (lambda: Raw('[["a", "|O8"]]', [1], data=bytes(8)), "not a plain dtype"),
        (lambda: Raw("|V0", [1 << 60]), "not a plain dtype"),
        (lambda: Raw("[]", [1 << 60]), "no size"),
        (lambda: Raw('[["a", "<f8", [1000000000, 1000]]]', [1]), "not valid"),
        (lambda: Raw("[" * 8000, [1]), "not valid|nest"),
        (lambda: Raw("[" * 60_000, [1]), "too long"),
        (lambda: Raw("|u1", [LARGE], memory=memory(0)), "not a sealed memfd"),
        (lambda: Raw("|u1", [LARGE], memory=memory(FIXED_SIZE)), "not a sealed memfd"),
        (lambda: Raw("|u1", [LARGE], memory=memory(FIXED_SIZE | SEAL_FUTURE_WRITE)), "not a seal"),
        (lambda: Raw("|u1", [LARGE], memory=memory(SEAL_WRITE)), "not a sealed memfd"),
        (lambda: Raw("|u1", [2 * LARGE], memory=memory(FROZEN)), "not a sealed memfd"),
        (lambda: Raw("|u1", [1 << 40], memory=memory(FROZEN, 1 << 40, False)), "has holes"),
    ],
)
def test_hostile_array_is_refused_before_anything_is_allocated(make, message):
    peer, raw = proxy_for(echo_interface(Raw), echo_service(numpy.ndarray)[1]), make()
    peer.echo(Raw("|u1", [0]))
    tracemalloc.start()
    try:
        with pytest.raises(Exception, match=message):
            peer.echo(raw)
        assert tracemalloc.get_traced_memory()[1] < 2 << 20
    finally:
        tracemalloc.stop()


def test_dtype_is_checked_on_arrival():
    peer = proxy_for(echo_interface(Raw), echo_service(NDArray[numpy.int8])[1])
    frozen = ParcelFileDescriptor(frozen_memfd("test", memoryview(b"x")))
    assert peer.echo(Raw("|i1", [1], memory=frozen)).data == b"x"
    with pytest.raises(ValueError, match="expected an array of int8, got one of uint8"):
        peer.echo(Raw("|u1", [1], data=b"x"))


def test_arrays_share_no_dtype_that_can_be_changed():
    first, second = (echo(numpy.ndarray, numpy.zeros(1, RECORD))[0] for _ in range(2))
    first.dtype.names = "x", "y", "z"
    assert second.dtype.names == ("a", "b", "c")


@pytest.mark.parametrize("declared", [numpy.int64, numpy.longlong])
@pytest.mark.parametrize("sent", [numpy.int64, numpy.longlong])
def test_int64_by_either_name(declared, sent):
    assert echo(NDArray[declared], numpy.ones(1, sent))[0] == [1]
