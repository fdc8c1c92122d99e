"""Python's own types: each arrives equal and of its type, and bad bytes for it are refused."""

import enum
import ipaddress
import os
import struct
import sys
import tracemalloc
from array import array
from collections import Counter, OrderedDict, abc, defaultdict, deque
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import (
    Annotated,
    Any,
    Generic,
    Literal,
    LiteralString,
    NotRequired,
    Required,
    Self,
    TypedDict,
    TypeVar,
)
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

import numpy
import pytest

import libbinder
from libbinder import BinderError, Int8, Int32, Parcel, ParcelError
from libbinder._typed.model import registry
from tests.typed.support import decode, echo, echo_service, proxy_for, request

T = TypeVar("T")
PARIS = ZoneInfo("Europe/Paris")
TWICE = datetime(2026, 10, 25, 2, 30, tzinfo=PARIS)


class Color(enum.IntEnum):
    RED = 1
    BLUE = 2


class Movie(TypedDict):
    title: str
    year: NotRequired[int]
    sequel: "NotRequired[Movie | None]"


class Loose(TypedDict, total=False):
    id: Annotated[Required[int], "theirs"]
    note: Any


class Sequel(Movie):
    number: int


class Pair(TypedDict, Generic[T]):
    both: tuple[T, T]


Headers = TypedDict("Headers", {"content-type": str, "1st": int})


@dataclass(frozen=True)
class Spot:
    x: int


@dataclass
class Bag(Generic[T]):
    members: set[T]
    places: dict[T, T | None]
    inner: list[Self] = field(default_factory=list)


ADDRESSES = [
    ipaddress.ip_address("10.0.0.1"),
    ipaddress.ip_address("fe80::1%eth0"),
    ipaddress.ip_network("10.0.0.0/8"),
    ipaddress.ip_network("fd00::/8"),
    ipaddress.ip_interface("10.0.0.1/8"),
    ipaddress.ip_interface("fd00::1/8"),
]
SINGLES = [
    *ADDRESSES,
    *(Decimal(text) for text in ("1.10", "-0", "1E+999999", "-Infinity")),
    *(date.min, date.max, datetime.min, datetime.max, time.max, time(1, fold=1)),
    *(TWICE, TWICE.replace(fold=1), TWICE.replace(tzinfo=None, fold=1)),
    TWICE.replace(month=3, day=29),  # The clocks skip it.
    *(TWICE.replace(tzinfo=UTC), TWICE.replace(day=1, fold=1), time(1, tzinfo=PARIS)),
    TWICE.replace(tzinfo=timezone(timedelta(seconds=-3601, microseconds=5))),
    time(12, tzinfo=timezone(timedelta(hours=1), "odd] [name\n")),
    *(timedelta.min, timedelta.max, timedelta(microseconds=-1), timedelta(0, 4.5), timedelta()),
    *(Path("/tmp/\udcff x"), PurePosixPath("a/b"), PureWindowsPath("C:/a")),
    *(uuid4(), 1.5 - 2j, complex("inf"), Fraction(-1, 3), Fraction(2**70), PARIS),
]  # fmt: skip


def same(got, sent):
    """`repr` shows types, zones and folds, all the way down."""
    return got == sent and repr(got) == repr(sent)


@pytest.mark.parametrize("value", SINGLES, ids=lambda value: type(value).__name__)
def test_single_value(value):
    cls = type(value)
    assert same(echo(cls, value)[0], value)
    assert same(echo(cls | None, value)[0], value)
    assert echo(cls | None, None)[0] is None
    assert same(echo(str | int | cls, value)[0], value)
    assert same(echo(dict[cls, list[cls]], {value: [value]})[0], {value: [value]})
    assert same(echo(Any, value)[0], value)
    assert same(echo(dict[str, Any], {"k": [value]})[0], {"k": [value]})


CONTAINERS = [
    (set[int], {1, 2}),
    (set[bytes], {b"a"}),
    (set[Int8], {-1}),
    (set, {(1, frozenset({2}))}),
    (abc.Set[str], set()),
    (frozenset[frozenset[Spot]], frozenset({frozenset({Spot(1)})})),
    (list[set[int] | None], [{1}, None]),
    (deque[str], deque("ab")),
    (deque[int], deque([1], maxlen=3)),
    (tuple[int, str], (1, "a")),
    (tuple[()], ()),
    (tuple[tuple[bytes, Any], float | None], ((b"x", (1,)), None)),
    (tuple, (1, ("a", None))),
    (tuple[int, int] | tuple[int, int, int] | list[int], (1, 2, 3)),
    (tuple[int, int] | list[int], [1, 2]),
    (dict[int, str], {2: "b", 1: "a"}),
    (dict[tuple[int, int], set[str]], {(1, 2): {"a"}}),
    (dict[Color | None, Any], {Color.RED: (1,), None: 2}),
    (dict[Any, int], {(1, "a"): 1}),
    (dict[str, set[int]], {"a": {1}}),
    (dict[bytes, Spot] | None, None),
    (OrderedDict[str, int], OrderedDict(b=1, a=2)),
    (Counter[int], Counter([1, 1])),
    (defaultdict[str, int], defaultdict(None, a=1)),
    (abc.Collection[int], [1]),
    (Literal["r", "w"], "w"),
    (Literal[1, True, "a", b"b", Color.BLUE, None], True),
    (Literal[1, True, "a", b"b", Color.BLUE, None], Color.BLUE),
    (Literal[1, None], None),
    (Literal["auto"] | int, "auto"),
    (Literal["a"] | Literal["b"], "b"),
    (list[Literal[1, 2]], [2, 1]),
    (Movie, {"title": "a"}),
    (Movie, {"title": "a", "year": 1, "sequel": {"title": "b", "sequel": None}}),
    (Sequel, {"title": "a", "number": 2}),
    (Loose, {"id": 1}),
    (Loose, {"id": 1, "note": None}),
    (Movie | Loose, {"id": 1}),
    (Pair[date], {"both": (date.min, date.max)}),
    (Headers, {"content-type": "a", "1st": 1}),
    (Bag[int], Bag({1}, {1: None}, [Bag(set(), {2: 3})])),
    (Path, Path("a")),
    (PurePath, PurePosixPath("a")),
    (os.PathLike[str], Path("a")),
    (str | os.PathLike[str], Path("a")),
    (str | os.PathLike[str], "a"),
    (LiteralString, "a"),
    (dict[str, None], {"a": None}),
    (tuple[int, None] | tuple[None, str], (None, "why")),
    (Bag[None], Bag({None}, {None: None})),
    (set[tuple[Any, ...]], {(1, (2, 3))}),
    (dict[tuple[Any, ...], int], {(1, (2, 3)): 4}),
    (numpy.float32, numpy.float32(0.1)),
    (numpy.floating, numpy.float16(0.1)),
    (numpy.uint64 | int, numpy.uint64(2**64 - 1)),
    (numpy.uint64 | int, 1),
    (list[numpy.datetime64], [numpy.datetime64(1, "ns")]),
    (date | datetime, TWICE),
    (Any, None),
    (Any | None, {"a": (1, [2.5, bytearray(b"x"), {3}]), (1,): -(2**200), 2: deque([()], 5)}),
]


@pytest.mark.parametrize(("annotation", "value"), CONTAINERS)
def test_container(annotation, value):
    assert same(echo(annotation, value)[0], value)


@pytest.mark.parametrize(
    "view",
    [
        memoryview(b"abc"),
        memoryview(b""),
        memoryview(b"abcdef")[::2],
        memoryview(array("d")),
        memoryview(array("i", [1, -2])),
        memoryview(bytes(range(6))).cast("B", (2, 3)),
        numpy.arange(4.0).reshape(2, 2).T.data,
    ],
)
def test_memoryview(view):
    for annotation in memoryview, Any:
        got = echo(annotation, view)[0]
        assert (type(got), got, got.shape, got.format) == (
            memoryview,
            view,
            view.shape,
            view.format,
        )


def test_untyped_lists_keep_the_tags_that_java_reads():
    assert echo(list[Any], [(1,), bytearray(b"x")])[0] == [[1], b"x"]


@pytest.mark.parametrize(
    ("annotation", "value", "expected"),
    [
        (int, numpy.uint8(3), 3),
        (Int32, numpy.int64(3), 3),
        (Int8, numpy.int64(3), 3),
        (float, numpy.float32(0.5), 0.5),
        (bool, numpy.True_, True),
        (str, numpy.str_("a"), "a"),
        (bytes, numpy.bytes_(b"a"), b"a"),
        (complex, numpy.complex64(1j), 1j),
        (Color, numpy.int16(2), Color.BLUE),
        (float | int, numpy.int32(3), 3),
        (int | bool | None, numpy.False_, False),
        (Literal[1, 2], numpy.int8(2), 2),
        (list[int], [numpy.int8(1), numpy.uint64(2)], [1, 2]),
        (list[float], [numpy.float16(1)], [1.0]),
        (list[Color], [numpy.int8(1)], [Color.RED]),
        (set[int], {numpy.int8(1)}, {1}),
        (date, numpy.datetime64("2026-01-02"), date(2026, 1, 2)),
        (datetime, numpy.datetime64("2026-01-02T03", "ns"), datetime(2026, 1, 2, 3)),
        (timedelta, numpy.timedelta64(5, "s"), timedelta(seconds=5)),
        (list[Any], [numpy.int64(1), numpy.longdouble(2), numpy.True_], [1, 2.0, True]),
        (dict[Any, Any], {numpy.int8(1): numpy.float32(2)}, {1: 2.0}),
        (Any, (numpy.uint64(2**64 - 1), numpy.complex64(1j)), (2**64 - 1, 1j)),
    ],
)
def test_numpy_scalar(annotation, value, expected):
    assert same(echo(annotation, value)[0], expected)


@pytest.mark.parametrize(
    ("annotation", "value", "error", "message"),
    [
        (set[int], [1], TypeError, ": expected set[int], got list"),
        (set[int], {"a"}, TypeError, " (an item): expected int, got str"),
        (tuple[int, str], (1,), ValueError, ": expected 2 elements, got 1"),
        (tuple[int, str], (1, 2), TypeError, "[1]: expected str, got int"),
        (dict[int, Spot], {1: Spot("x")}, TypeError, "[1].x: expected int, got str"),
        (dict[int, str], {"a": "b"}, TypeError, " (key 'a'): expected int, got str"),
        (Literal["r", "w"], "x", ValueError, ": 'x' is not one of 'r', 'w'"),
        (Literal[1], True, ValueError, ": True is not one of 1"),
        (Literal["auto"] | int, "x", ValueError, ": 'x' is not one of 'auto'"),
        (Movie, {}, ValueError, ": Movie needs its key 'title'"),
        (Movie, {"title": "a", "x": 1}, ValueError, ": Movie has no key 'x'"),
        (Movie, {"title": "a", "year": None}, TypeError, "['year']: expected int, got None"),
        (Loose, {}, ValueError, ": Loose needs its key 'id'"),
        (date, TWICE, TypeError, ": expected date, got datetime"),
        (ipaddress.IPv4Address, ADDRESSES[4], TypeError, ": expected IPv4Address, got IPv4Int"),
        (UUID, "x", TypeError, ": expected UUID, got str"),
        (os.PathLike[str], "a", TypeError, ": expected PathLike, got str"),
        (dict[str, None], {"a": 1}, TypeError, "['a']: expected None, got int"),
        (numpy.float32, 1.5, TypeError, ": expected scalar<float32>, got float"),
        (Path, None, TypeError, ": expected Path, got None"),
        (datetime, numpy.datetime64(1, "ns"), TypeError, ": expected datetime, got datetime64"),
        (memoryview, numpy.zeros(1, ">i4").data, TypeError, ": a memoryview of the format '>i'"),
        (Any, [Spot(1)], TypeError, ": Any cannot hold a Spot"),
        (libbinder.IBinder, None, TypeError, ": expected a binder, got None"),
        (abc.Callable[[], None], None, TypeError, ": expected a function, got None"),
        (abc.Iterator[str], "abc", TypeError, ": expected an iterator, got str"),
    ],
)
def test_wrong_value_is_named(annotation, value, error, message):
    with pytest.raises(error) as caught:
        echo(annotation, value)
    assert str(caught.value).startswith(f"IEcho.echo() argument value{message}")
    assert "without" not in str(caught.value)


def test_value_that_contains_itself():
    looped = deque()
    looped.append(looped)
    with pytest.raises(ValueError, match="contains itself"):
        echo(Any, looped)


def text(value):
    parcel = Parcel()
    parcel.write_string16(value)
    return bytes(parcel)


def ints(*numbers):
    return struct.pack(f"<{len(numbers)}i", *numbers)


def parcelable(body):
    return ints(1, len(body) + 4) + body


def tagged(name, body):
    return ints(1, 4, len(text(name) + body)) + text(name) + body


HUGE = 2**31 - 1


@pytest.mark.parametrize(
    ("annotation", "data"),
    [
        (set[int], ints(HUGE)),
        (frozenset[bytes], ints(HUGE)),
        (set[Any], ints(1) + parcelable(ints(1, 11, 4, 0))),
        (deque[int], parcelable(ints(HUGE))),
        (deque[Int32], parcelable(ints(2, 1, 1, 1, 0))),
        (tuple[int, str], ints(1, HUGE)),
        (tuple[Literal["a"], str], parcelable(text("b") + text(""))),
        (tuple[Annotated[list[int], libbinder.Length(HUGE)]], parcelable(b"")),
        (dict[int, int], ints(HUGE)),
        (Literal["a"], text("b")),
        (Movie, parcelable(ints(HUGE))),
        (complex, ints(1, 400)),
        (memoryview, parcelable(text("B") + ints(1, HUGE, 0, 0))),
        (memoryview, parcelable(text("O") + ints(1, 1, 0, 8, 0, 0))),
        (memoryview, parcelable(text("B") + ints(HUGE))),
        (Path, ints(HUGE)),
        (UUID, text("x")),
        (Decimal, text("1e" + "9" * 30)),
        (Fraction, text("1e999999999")),
        (Fraction, text("0.5")),
        (Fraction, text("1/0")),
        (Fraction, text("9" * 5000)),
        (ZoneInfo, text("../../../etc/passwd")),
        (ZoneInfo, text("No/Where")),
        (numpy.uint8, parcelable(text("|u1") + ints(1, 1, 0, 0, 1, 7, 0))),
        (numpy.uint8, parcelable(text("|i1") + ints(0, 0, 1, 7, 0))),
        (set[Decimal], ints(1) + text("sNaN")),
        (ipaddress.IPv6Network, text("::1/8")),
        (date, text("2026-02-30")),
        (time, text("25:00")),
        (timedelta, text("P999999999DT99999S")),
        (timedelta, text("P" + "9" * 5000 + "DT0S")),
        (datetime, text("2026-01-01T00:00[../../../etc/passwd]")),
        (datetime, text("2026-01-01T00:00[Europe]")),
        (datetime, text("2026-01-01T00:00[leapseconds]")),
        (datetime, text("2026-01-01T00:00[No/Where]")),
        (datetime, text("2026-01-01T00:00[_name=naive]")),
        (Any, ints(0)),
        (Any, ints(HUGE)),
        (Any, ints(1, 17, 4, HUGE)),
        (Any, tagged("os.system", text("true"))),
        (Any, tagged("builtins.set", ints(HUGE))),
        (Any, ints(1, 2, 48, 1) + tagged("builtins.set", ints(0))[4:] + ints(-1)),
        (Any, ints(1) + ints(17, 0, 1) * 500),
    ],
)
def test_hostile_bytes_are_refused_before_anything_is_allocated(annotation, data):
    with pytest.raises(ParcelError):
        decode(annotation, data)  # Once first, to load what it needs.
    tracemalloc.start()
    try:
        with pytest.raises(ParcelError):
            decode(annotation, data)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_service_says_what_is_wrong_with_a_value_and_does_not_run():
    _, service = echo_service(Literal["a"])
    newer = proxy_for(echo_service(Literal["a", "\x1b"])[0], service)
    with pytest.raises(ValueError, match=r"'\\x1b' is not one of 'a'") as caught:
        newer.echo("\x1b")
    assert isinstance(caught.value, BinderError)
    assert libbinder.as_binder(service).transact(1, request("t.IEcho", text("a").hex()))


def test_offset_says_the_fold_for_a_sender_that_has_none():
    moment = decode(datetime, text("2026-10-25T02:30+01:00[Europe/Paris]"))
    assert same(moment, TWICE.replace(fold=1))


def test_field_that_an_older_sender_lacks():
    @dataclass
    class Newer:
        tags: set[str]
        pair: tuple[int, str]
        when: datetime

    assert decode(Newer, parcelable(b"")) == Newer(set(), (0, ""), None)
    assert decode(Movie, parcelable(text("a"))) == {"title": "a"}


@pytest.mark.parametrize(("annotation", "value"), [(UUID, uuid4()), (set[int], {1})])
def test_functions_that_a_program_registered_come_before_the_table(annotation, value):
    write, read = lambda _, parcel: parcel.write_int32(7), lambda p: p.read_int32() and value
    libbinder.register_parcelable(type(value), write, read)
    try:
        assert echo(annotation, value) == (value, ints(1, 7))
    finally:
        del registry.declared[type(value)]


@pytest.mark.parametrize(
    ("annotation", "message"),
    [
        (set[abc.Set[int]], "unhashable parts; name a tuple or a frozenset"),
        (dict[abc.Sequence[int], int], "unhashable parts"),
        (tuple[int, *tuple[str, ...]], "nest the unpacked tuple"),
        (Literal[2**70], "must fit 64 bits"),
    ],
)
def test_annotation_that_could_never_work_is_refused_at_once(annotation, message):
    with pytest.raises(TypeError, match=message):
        echo_service(annotation)


def test_value_that_would_arrive_changed_is_refused_by_its_sender():
    @dataclass
    class Late:
        size: int = field(init=False)

    with pytest.raises(TypeError, match="expected PurePath, got PureWindowsPath"):
        echo(PurePath, PureWindowsPath("C:/a"))
    with pytest.raises(ValueError, match="argument value: Python cannot make an empty memoryview"):
        echo(memoryview, memoryview(numpy.zeros((0, 2))))
    with pytest.raises(ValueError, match="argument value: its field size is not set"):
        echo(Late, Late())


@pytest.mark.skipif(sys.version_info < (3, 12), reason="needs the `type` statement")
def test_alias_of_a_name_that_is_defined_later():
    exec("type Spots = list[Later]", names := {})
    interface, service = echo_service(names["Spots"])
    names["Later"] = int
    assert proxy_for(interface, service).echo([1]) == [1]
