import enum
import itertools
import json
from dataclasses import dataclass, field, make_dataclass
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import pytest

import libbinder
from libbinder import AidlList, Int32, Length, Out, ParcelFileDescriptor
from libbinder._aidl.errors import ExportError
from libbinder._aidl.export import export
from libbinder._aidl.python.module import Stamp
from libbinder._typed.codec.description import describe
from libbinder._typed.model.declare import declaration_of
from tests.aidl.support import LANGUAGE, recorded

T = TypeVar("T")


class Mode(enum.Enum):
    SLOW = 1
    FAST = 2


class Colour(enum.Enum):
    RED = "red"


class Point(NamedTuple):
    x: int
    y: int = 4


@dataclass
class Box(Generic[T]):
    item: T


@dataclass
class Node:
    next: "Node | None" = None


class IClassic(libbinder.IInterface):
    descriptor = "t.IClassic"


def interface_taking(annotation, descriptor="t.ITaker"):
    def take(self, value): ...

    take.__annotations__ = {"value": annotation, "return": None}
    return libbinder.interface(descriptor)(type("ITaker", (), {"take": take}))


def test_a_whole_file():
    @libbinder.interface("com.x.IClock", version=2, names={"set_mode": "setMode"})
    class IClock(Protocol):
        """Tells the time."""

        LIMIT: ClassVar[Int32] = 5

        def now(self) -> int:
            """In nanoseconds.

            Never goes back.
            """

        @libbinder.oneway
        def set_mode(self, mode: Mode, new: bool) -> None: ...

    files = export([IClock])
    assert list(files) == ["com/x/IClock.aidl", "com/x/Mode.aidl"]
    assert files["com/x/IClock.aidl"] == (
        "// Exported by binderctl aidl. Edit the Python class, not this file.\n"
        "// Compile it with --version=2\n\n"
        "package com.x;\n\n"
        "import com.x.Mode;\n\n"
        "/** Tells the time. */\n"
        "interface IClock {\n"
        "    const int LIMIT = 5;\n\n"
        "    /**\n     * In nanoseconds.\n     *\n     * Never goes back.\n     */\n"
        "    long now();\n\n"
        "    oneway void setMode(Mode mode, boolean new_);\n"
        "}\n"
    )


@pytest.mark.parametrize(
    ("annotation", "spelled", "value", "compiled_value"),
    [
        (tuple[int, ...], "in long[]", (1, 2), lambda _: [1, 2]),
        (AidlList[Int32], "in int[]", [1], lambda _: [1]),
        (list[str | None], "in @nullable String[]", ["a", None], lambda _: ["a", None]),
        (Annotated[list[bytes], Length(1, 2)], "in byte[1][2]", [b"ab"], lambda _: [b"ab"]),
        (dict[str, list[str]], "in Map<String, String[]>", {"a": ["b"]}, lambda _: {"a": ["b"]}),
        (dict[str, Any], "in Map", {"a": 1}, lambda _: {"a": 1}),
        (list[Any], "in List", ["a"], lambda _: ["a"]),
        (Mode, "Mode", Mode.FAST, lambda load: load("Mode").FAST),
        (Colour, "String", Colour.RED, lambda load: load("Colour").RED),
        (Point, "in Point", Point(1), lambda load: load("Point")(1)),
        (Box[Point], "in Box<Point>", Box(Point(1)), lambda load: load("Box")(load("Point")(1))),
        (int | str, "in LongOrString", "a", lambda load: load("LongOrString")(asString="a")),
        (int | None, "in @nullable OptionalLong", 3, lambda load: load("OptionalLong")(asLong=3)),
        (
            Mode | list[Int32],
            "in ModeOrIntArray",
            [2],
            lambda load: load("ModeOrIntArray")(asIntArray=[2]),
        ),
        (IClassic | None, "@nullable IBinder", None, lambda _: None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_compiled_again_it_sends_the_same_bytes(
    workspace, annotation, spelled, value, compiled_value
):
    interface = interface_taking(annotation)
    files = export([interface])
    assert f"void take({spelled} value);" in files["t/ITaker.aidl"]
    workspace.compile(files)
    ours, our_recorder = recorded(interface)
    theirs, their_recorder = recorded(workspace.load("t.ITaker"))
    ours.take(value)
    theirs.take(compiled_value(lambda name: workspace.load(f"t.{name}")))
    assert their_recorder.arguments == our_recorder.arguments


def test_all_of_aidl_survives_the_round_trip(workspace):
    def described():
        return json.loads(describe(declaration_of(workspace.load("org.sample.ILibrary"))))

    workspace.compile(LANGUAGE, stamp=Stamp(2))
    before, files = described(), export([workspace.load("org.sample.ILibrary")])
    workspace.forget()
    workspace.compile(files, stamp=Stamp(2))
    assert described() == before


@pytest.mark.parametrize(
    ("annotation", "reason"),
    [
        (list[list[int]], "no array of arrays"),
        (list[bytes], "no array of arrays"),
        (dict[str, int], "no Map of long"),
        (list[dict[str, str]], "no array of Map"),
        (Box[str | None], "no nullable type argument"),
        (Out[AidlList[Int32]], "no List of int"),
        (Out[ParcelFileDescriptor], "no out ParcelFileDescriptor"),
    ],
)
def test_what_aidl_cannot_say_is_refused_by_name(annotation, reason):
    with pytest.raises(ExportError, match=rf"ITaker\.take\(\), parameter value: AIDL has {reason}"):
        export([interface_taking(annotation)])


def test_two_classes_of_one_name_are_refused():
    other = make_dataclass("Node", [("n", int)])
    with pytest.raises(ExportError, match=r"would both be t\.Node"):
        export([interface_taking(Node | other)])


def test_a_descriptor_is_never_made_into_a_path():
    [(path, text)] = export([interface_taking(int, "../x y")]).items()
    assert path == "ITaker.aidl"
    assert '@Descriptor(value="../x y")' in text
    with pytest.raises(ExportError, match="not a name that AIDL allows"):
        export([libbinder.parcelable("../x")(make_dataclass("X", []))])


def test_a_parcelable_inside_itself_is_on_the_heap():
    assert "@nullable(heap=true) Node next;" in export([Node])["Node.aidl"]


def test_defaults():
    @dataclass
    class Settings:
        zero: int = 0
        least: int = -(2**63)
        mode: Mode = Mode.FAST
        data: bytes = b"\xff"
        serial: int = field(default_factory=itertools.count(1).__next__)
        greeting: str = "héllo"
        origin: Point = Point(1)  # noqa: RUF009

    body = export([Settings])["Settings.aidl"].partition("{\n")[2]
    assert [line.strip() for line in body.splitlines()[:-1]] == [
        "long zero;",
        "long least = 0x8000000000000000L;",
        "Mode mode = Mode.FAST;",
        "byte[] data = {-1};",
        "long serial;",
        "String greeting; // AIDL cannot spell its default.",
        "Point origin; // AIDL cannot spell its default.",
    ]


def test_a_docstring_stays_a_comment(workspace):
    interface = interface_taking(int)
    interface.take.__doc__ = "*/ void extra(); /* \\u002a/ \x1b \r void more();"
    files = export([interface])
    assert "\\u" not in files["t/ITaker.aidl"]
    workspace.compile(files)
    methods = declaration_of(workspace.load("t.ITaker")).members
    assert [method.name for method in methods] == ["take"]
