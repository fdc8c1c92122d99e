"""Python's own types as AIDL: how they are spelled, who accepts that, and its bytes."""

import shutil
import subprocess
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import dataclass, field, fields, is_dataclass, make_dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from ipaddress import IPv4Address, IPv6Network
from pathlib import Path
from typing import Any, Generic, Literal, NotRequired, Protocol, TypedDict, TypeVar
from uuid import UUID

import numpy
import pytest
from numpy.typing import NDArray

import libbinder
from libbinder import Int8, TaggedUnion
from libbinder._aidl.export import export
from tests.aidl.support import write_tree

T = TypeVar("T")


class Film(TypedDict):
    title: str
    year: NotRequired[int]


@dataclass
class Page(Generic[T]):
    first: T
    numbered: tuple[int, T]


# Each type with its spelling, a value, and what the compiled module makes of that.
TYPES = {
    "set": (set[int], "long[] /* set<long> */", {3}, [3]),
    "frozenset": (frozenset[str], "String[] /* frozenset<String> */", frozenset("a"), ["a"]),
    "set of bytes": (set[bytes], "BoxOfByteArray[] /* set<byte[]> */", {b"a"}, [(b"a",)]),
    "set of Int8": (set[Int8], "BoxOfByte[] /* set<byte> */", {-1}, [(-1,)]),
    "deque": (deque[int], "DequeOfLongArray /* deque<long> */", deque([1], 4), ([1], 4)),
    "tuple": (tuple[int, str], "TupleOfLongString /* tuple<long, String> */", (1, "a"), (1, "a")),
    "dict": (dict[int, str], "EntryOfLongString[] /* dict<long, String> */", {1: "a"}, [(1, "a")]),
    "Counter": (Counter[str], "EntryOfStringLong[] /* Counter */", Counter("aa"), [("a", 2)]),
    "OrderedDict": (OrderedDict[str, str], "Map<String, String>", OrderedDict(a="b"), {"a": "b"}),
    "defaultdict": (defaultdict[int, int], "EntryOfLongLong[]", defaultdict(int, {1: 2}), [(1, 2)]),
    "Literal": (Literal["a.b", "*/"], "String /* Literal['a.b', '*&#47;'] */", "*/", "*/"),
    "Literal of numbers": (Literal[1, 2], "long /* Literal[1, 2] */", 2, 2),
    "Any": (Any, "List /* Any */", {"a": [1.5]}, [{"a": [1.5]}]),
    "complex": (complex, "Complex /* complex */", 1 + 2j, (1.0, 2.0)),
    "memoryview": (memoryview, "Buffer /* memoryview */", memoryview(b"a"), ("B", [1], b"a")),
    "Path": (Path, "String /* Path */", Path("/a"), "/a"),
    "UUID": (UUID, "String /* UUID */", UUID(int=1), str(UUID(int=1))),
    "Decimal": (Decimal, "String /* Decimal */", Decimal("1.10"), "1.10"),
    "Fraction": (Fraction, "String /* Fraction */", Fraction(1, 3), "1/3"),
    "None": (tuple[None], "TupleOfNone /* tuple<None> */", (None,), ((),)),
    "address": (IPv4Address, "String /* IPv4Address */", IPv4Address("192.0.2.1"), "192.0.2.1"),
    "network": (IPv6Network, "String /* IPv6Network */", IPv6Network("::/0"), "::/0"),
    "datetime": (datetime, "String", datetime(2020, 1, 2, tzinfo=UTC), "2020-01-02T00:00:00+00:00"),
    "date": (date, "String /* date */", date(2020, 1, 2), "2020-01-02"),
    "time": (time, "String /* time */", time(3), "03:00:00"),
    "timedelta": (timedelta, "String /* timedelta */", timedelta(seconds=4.5), "P0DT4.5S"),
    "ndarray": (
        NDArray[numpy.uint8],
        "NdArray /* ndarray<uint8> */",
        numpy.array([7], "u1"),
        ("|u1", [1], False, b"\7", None),
    ),
    "scalar": (numpy.uint8, "NdArray", numpy.uint8(7), ("|u1", [], False, b"\7", None)),
    "TypedDict": (Film, "Film", {"title": "a", "year": 1}, ("a", (1,))),
    "generic": (Page[complex], "Page<Complex>", Page(1j, (2, 3j)), ((0, 1), (2, (0, 3)))),
    "generic of a set": (Page[set[int]], "Page<long[]>", Page({1}, (2, {3})), ([1], (2, [3]))),
}
ROLES = {
    "Callable": (Callable[[int, date], str], "ICallLongStringToString"),
    "Iterator": (Iterator[tuple[int, bytes]], "IStreamOfTupleOfLongByteArray"),
    "AsyncIterator": (AsyncIterator[bytes], "IStreamOfByteArray /* Iterator<byte[]> */"),
}
EVERY = {name: row[:2] for name, row in (TYPES | ROLES).items()}
# These need a typed Map or generics; `Literal[1, 2] | None` needs a union.
NEWER_THAN_10 = ("OrderedDict", "generic", "generic of a set")


def echo_interface(**annotations):
    """It has a method of each name, from its type to its type."""
    methods = {}
    for name, annotation in annotations.items():
        methods[name] = lambda self, value: value
        methods[name].__annotations__ = {"value": annotation, "return": annotation}
    return libbinder.interface("t.IEcho")(type("IEcho", (), methods))


def in_every_place(annotation, nullable=True):
    places = {"alone": annotation, "items": list[annotation]}
    if nullable:
        places["maybe"] = annotation | None
    return echo_interface(**places, field=make_dataclass("Fields", places.items()))


def as_tuples(value):
    if is_dataclass(value):
        return tuple(as_tuples(getattr(value, each.name)) for each in fields(value))
    return list(map(as_tuples, value)) if isinstance(value, list) else value


def same(one, other):
    return type(one) is type(other) and numpy.all(one == other)


@pytest.mark.parametrize("name", EVERY)
def test_it_is_spelled_as_its_wire_and_compiles_in_every_place(workspace, name):
    annotation, spelled = EVERY[name]
    files = export([in_every_place(annotation)])
    [line] = [line for line in files["t/IEcho.aidl"].splitlines() if " alone(" in line]
    assert line.strip().startswith(spelled)
    workspace.compile(files)
    workspace.load("t.IEcho")


@pytest.mark.skipif(not shutil.which("aidl"), reason="needs Debian's package aidl")
@pytest.mark.parametrize("name", [name for name in EVERY if name not in NEWER_THAN_10])
def test_debians_aidl_accepts_it_in_every_place(tmp_path, name):
    interface = in_every_place(EVERY[name][0], nullable=name != "Literal of numbers")
    # Its C++ has no untyped List.
    assert_debian_accepts(export([interface]), tmp_path, ["java"] + ["cpp"] * (name != "Any"))


def assert_debian_accepts(files, folder, languages):
    root, out = write_tree(folder / "aidl", files), folder / "out"
    for language in languages:
        options = ["-I", root, "-o", out, *["-h", out] * (language == "cpp")]
        for name in files:
            command = ["aidl", f"--lang={language}", *options, root / name]
            done = subprocess.run(command, capture_output=True, text=True, timeout=30)
            assert done.returncode == 0, done.stderr + files[name]


@pytest.mark.parametrize("name", TYPES)
def test_the_compiled_export_and_the_original_call_each_other(workspace, name):
    annotation, _, value, compiled_value = TYPES[name]
    original = echo_interface(alone=annotation, items=list[annotation], maybe=annotation | None)
    workspace.compile(export([original]))
    compiled = workspace.load("t.IEcho")
    onward = libbinder.interface_cast(compiled, libbinder.as_binder(original()))
    seen = []

    def relay(method):
        return lambda self, value: seen.append(value) or getattr(onward, method)(value)

    # The original calls the compiled, which calls the original.
    middle = type("Middle", (compiled,), {key: relay(key) for key in ("alone", "items", "maybe")})
    proxy = libbinder.interface_cast(original, libbinder.as_binder(middle()))
    assert same(proxy.alone(value), value)
    assert as_tuples(seen[0]) == compiled_value
    assert [same(each, value) for each in proxy.items([value, value])] == [True, True]
    assert same(proxy.maybe(value), value)
    assert proxy.maybe(None) is None


@libbinder.interface("t.IFeed")
class IFeed(Protocol):
    def days(self, skip: Callable[[date], bool]) -> Iterator[date]: ...
    def join(self, words: Iterator[str], hooks: list[Callable[[str], bool]]) -> str: ...
    def __len__(self) -> int: ...
    def __enter__(self) -> int: ...
    def __exit__(self, *error) -> None: ...
    @property
    def title(self) -> Path: ...
    @title.setter
    def title(self, value: Path) -> None: ...


class Feed(IFeed):
    title = Path("a")

    def days(self, skip):
        return iter([day for day in (date(2020, 1, 1), date(2020, 1, 2)) if not skip(day)])

    def __len__(self):
        return 2


def test_functions_streams_and_special_methods_as_aidl(tmp_path):
    files = export([IFeed])
    assert sorted(files) == [
        "libbinder/ICallStringToBoolean.aidl",
        "libbinder/IStreamOfString.aidl",
        "t/Error.aidl",
        "t/IFeed.aidl",
    ]
    assert "String[] read(long position, int reader);" in files["libbinder/IStreamOfString.aidl"]
    assert "long __len__() = 1000000;" in files["t/IFeed.aidl"]
    assert "boolean __exit__(in @nullable Error error) = 1000002;" in files["t/IFeed.aidl"]
    assert "void set_title(String /* Path */ value) = 1000004;" in files["t/IFeed.aidl"]
    if not shutil.which("aidl"):
        pytest.skip("needs Debian's package aidl")
    assert_debian_accepts(files, tmp_path, ["java", "cpp"])


def test_the_compiled_export_calls_functions_streams_and_special_methods(workspace, module_bus):
    workspace.compile(export([IFeed]))

    class Skip(workspace.load("libbinder_.ICallStringToBoolean")):
        def call(self, arg0):
            return arg0 == "2020-01-01"

    feed = libbinder.interface_cast(workspace.load("t.IFeed"), libbinder.as_binder(Feed()))
    stream = feed.days(Skip())
    assert [stream.read(0, 7), stream.read(1, 7)] == [["2020-01-02"], []]
    feed.set_title("b")
    assert (feed.len_(), feed.title()) == (2, "b")


def test_the_original_calls_compiled_functions_streams_and_special_methods(workspace, module_bus):
    workspace.compile(export([IFeed]))

    class Days(workspace.load("libbinder_.IStreamOfString")):
        def read(self, position, reader):
            return ["2020-01-01", "2020-01-02"][position : position + 1]

    class Compiled(workspace.load("t.IFeed")):
        def days(self, skip):
            assert skip.call("2020-01-03")
            return Days()

        def join(self, words, hooks):
            return f"{words.read(0, 7)} {len(hooks)}"

        def len_(self):
            return 5

        def title(self):
            return "c"

    feed = libbinder.interface_cast(IFeed, libbinder.as_binder(Compiled()))
    assert list(feed.days(lambda day: day.day == 3)) == [date(2020, 1, 1), date(2020, 1, 2)]
    assert feed.join(iter("a"), [bool, bool]) == "['a'] 2"
    assert (len(feed), feed.title) == (5, Path("c"))


def test_types_with_the_same_bytes_share_a_file():
    files = export(
        [
            echo_interface(
                a=Callable[[set[int], tuple[bytes]], None],
                b=Callable[[list[int], tuple[bytearray]], Awaitable[None]],
                c=int | None,
                d=Literal[1] | None,
            )
        ]
    )
    assert sorted(files) == [
        "libbinder/ICallLongArrayTupleOfByteArrayToVoid.aidl",
        "t/IEcho.aidl",
        "t/OptionalLong.aidl",
        "t/TupleOfByteArray.aidl",
    ]


def test_streams_of_one_name_and_other_bytes_keep_their_descriptor():
    one, other = (libbinder.parcelable(f"{p}.Item")(make_dataclass("Item", [])) for p in "ab")
    files = export([echo_interface(one=Iterator[one], other=Iterator[other])])
    assert "import a.Item;" in files["libbinder/IStreamOfItem.aidl"]
    assert '@Descriptor(value="libbinder.IStreamOfItem")' in files["libbinder/IStreamOfItem_.aidl"]


def test_defaults(workspace):
    @dataclass
    class Settings:
        mode: Literal["a", "b"] = "b"
        tags: frozenset[str] = frozenset("cab")
        none: set[int] = field(default_factory=set)
        wait: timedelta = timedelta(seconds=1)
        grid: numpy.ndarray = field(default_factory=lambda: numpy.zeros(3))
        page: Page[numpy.ndarray] = field(default_factory=lambda: Page(numpy.ones(2), (1, None)))
        extra: Any = 3

    class Choice(TaggedUnion):
        numbers: set[int]
        moment: datetime

    files = export([Settings, Choice])
    body = files["Settings.aidl"].partition("{\n")[2]
    assert [line.partition("*/ ")[2] for line in body.splitlines()[:-1]] == [
        'mode = "b";',
        'tags = {"a", "b", "c"};',
        "none;",
        'wait = "P0DT1S";',
        *(f"{name}; // AIDL cannot spell its default." for name in ("grid", "page", "extra")),
    ]
    assert "numbers = {};" in files["Choice.aidl"]
    workspace.compile(files)
