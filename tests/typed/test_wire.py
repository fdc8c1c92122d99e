"""Each type against literal bytes, so that a writer and a reader cannot share a mistake."""

import array
import enum
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Final, Generic, NamedTuple, NewType, TypeVar

import pytest

import libbinder
from libbinder import (
    UNSET,
    AidlList,
    Char,
    CharSequence,
    Float32,
    Int8,
    Int32,
    Length,
    ParcelableHolder,
    ParcelError,
    TaggedUnion,
)
from tests.typed.support import decode, echo, words

T = TypeVar("T")


@libbinder.parcelable("t.P")
@dataclass
class Pair:
    number: Int32 = 0
    text: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Frozen:
    items: Final[tuple[Int32, ...]]


class Point(NamedTuple):
    x: Int32
    y: Int32 = 9


@dataclass
class Empty:
    pass


@dataclass
class Box(Generic[T]):
    item: T
    more: "Box[T] | None" = None


@dataclass
class IntBox(Box[Int32]):
    flag: bool = False


@libbinder.enum("t.Small", backing=Int8)
class Small(enum.IntEnum):
    A = 1
    ALIAS = 1
    B = -2


class Plain(enum.Enum):
    ONE = 1


class Word(enum.StrEnum):
    HI = "hi"


class Bits(enum.Flag):
    X = 1
    Y = 2


class Choice(TaggedUnion, name="t.Choice"):
    first: Int32 = 7
    second: Int32 = UNSET
    pair: Pair = field(default_factory=Pair)


@libbinder.parcelable("t.Open")
@dataclass
class Open:
    extension: ParcelableHolder = field(default_factory=ParcelableHolder)


@libbinder.parcelable("t.Stable", vintf=True)
@dataclass
class Stable:
    extension: ParcelableHolder = field(default_factory=ParcelableHolder)


@dataclass
class ByHand:
    text: str = ""

    def write_to_parcel(self, parcel):
        parcel.write_string8(self.text)

    @classmethod
    def read_from_parcel(cls, parcel):
        return cls(parcel.read_string8())


class Token(uuid.UUID):
    pass


libbinder.register_parcelable(
    Token, lambda value, p: p.write(value.bytes), lambda p: Token(bytes=p.read(16))
)

HI = "02000000 68006900 00000000"
PAIR = f"01000000 14000000 07000000 {HI}"

CASES = [
    (bool, True, "01000000"),
    (Int8, -2, "feffffff"),
    (Char, "é", "e9000000"),
    (Int32, 1, "01000000"),
    (int, 0x0102030405060708, "08070605 04030201"),
    (NewType("Id", Int32), 5, "05000000"),
    (Annotated[int, "someone else's"], 5, "05000000 00000000"),
    (Float32, 1.5, "0000c03f"),
    (float, 1.5, "00000000 0000f83f"),
    (str, "hi", HI),
    (str, "abc", "03000000 61006200 63000000"),
    (str, "", "00000000 00000000"),
    (str, "\U0001f600", "02000000 3dd800de 00000000"),
    (str, "\ud800", "01000000 00d80000"),
    (str | None, None, "ffffffff"),
    (CharSequence, "hi", "01000000 01000000 02000000 68690000"),
    (CharSequence | None, None, "00000000"),
    (bytes, b"\1\2\3\4\5", "05000000 01020304 05000000"),
    (bytes, b"", "00000000"),
    (bytes, bytes(4096), "00100000" + "00" * 4096),
    (bytearray, bytearray(b"\1"), "01000000 01000000"),
    (bytes | None, None, "ffffffff"),
    (list[Int8], [-1, 2], "02000000 ff020000"),
    (list[bool], [True, False], "02000000 01000000 00000000"),
    (list[Char], ["a"], "01000000 61000000"),
    (list[Int32], [], "00000000"),
    (list[int], [-1], "01000000 ffffffff ffffffff"),
    (list[Float32], [1.5], "01000000 0000c03f"),
    (Sequence[float], [1.5], "01000000 00000000 0000f83f"),
    (AidlList[str], ["hi"] * 5, "05000000" + HI * 5),
    (list[str], ["", "hi"], "02000000 00000000 00000000" + HI),
    (list[str | None], ["a", None], "02000000 01000000 61000000 ffffffff"),
    (list[bytes], [b"a"], "01000000 01000000 61000000"),
    (Annotated[bytes, Length(2)], b"ab", "02000000 61620000"),
    (Annotated[list[Int32], Length(1)] | None, None, "ffffffff"),
    (
        Annotated[list[list[Int32]], Length(2, 2)],
        [[1, 2], [3, 4]],
        "02000000 02000000 01000000 02000000 02000000 03000000 04000000",
    ),
    (dict[str, Int32], {"hi": 3}, f"01000000 {HI} 03000000"),
    (Mapping[str, Pair], {"hi": Pair(7, "hi")}, f"01000000 {HI} {PAIR}"),
    (list[Any], [None, 1, True], "03000000 ffffffff 01000000 01000000 09000000 01000000"),
    (list, [2**32, "hi"], f"02000000 06000000 00000000 01000000 00000000 {HI}"),
    (list[Any], [[1.5]], "01000000 0b000000 10000000 01000000 08000000 00000000 0000f83f"),
    (dict[str, Any], {"hi": b"a"}, f"01000000 00000000 {HI} 0d000000 01000000 61000000"),
    (dict[Any, Any], {1: {}}, "01000000 01000000 01000000 02000000 04000000 00000000"),
    (Pair, Pair(7, "hi"), PAIR),
    (Pair | None, None, "00000000"),
    (list[Pair | None], [Pair(7, "hi"), None], f"02000000 {PAIR} 00000000"),
    (Empty, Empty(), "01000000 04000000"),
    (Frozen, Frozen(items=(1,)), "01000000 0c000000 01000000 01000000"),
    (Point, Point(1, 2), "01000000 0c000000 01000000 02000000"),
    (Box[Int8], Box(1, Box(2)), "01000000 18000000 01000000 01000000 0c000000 02000000 00000000"),
    (IntBox, IntBox(1, None, True), "01000000 10000000 01000000 00000000 01000000"),
    (Small, Small.B, "feffffff"),
    (list[Small], [Small.A, Small.B], "02000000 01fe0000"),
    (Plain, Plain.ONE, "01000000"),
    (list[Plain], [Plain.ONE], "01000000 01000000"),
    (Word, Word.HI, HI),
    (Bits, Bits.X | Bits.Y, "03000000"),
    (Choice, Choice(second=42), "01000000 01000000 2a000000"),
    (Choice, Choice(), "01000000 00000000 07000000"),
    (Choice, Choice(pair=Pair(7, "hi")), f"01000000 02000000 {PAIR}"),
    (str | Int32, 42, "01000000 01000000 2a000000"),
    (Int32 | bool | None, True, "01000000 01000000 01000000"),
    (Pair | str | None, None, "00000000"),
    (Int32 | None, 0, "01000000 00000000 00000000"),
    (Int32 | None, None, "00000000"),
    (Open, Open(), "01000000 10000000 01000000 00000000 00000000"),
    (Stable, Stable(), "01000000 10000000 01000000 01000000 00000000"),
    (
        Open,
        Open(ParcelableHolder(Pair(7, "hi"))),
        "01000000 30000000 01000000 00000000 20000000 03000000 74002e00 50000000" + PAIR[8:],
    ),
    (ByHand, ByHand("abcd"), "01000000 04000000 61626364 00000000"),
    (Token, Token(int=1), "01000000 00000000 00000000 00000000 00000001"),
    (
        libbinder.IBinder | None,
        None,
        "852a6273 13000000 00000000 00000000 00000000 00000000 00000000",
    ),
    (libbinder.ParcelFileDescriptor | None, None, "00000000"),
]


@pytest.mark.parametrize(("annotation", "value", "expected"), CASES, ids=range(len(CASES)))
def test_bytes_and_round_trip(annotation, value, expected):
    result, sent = echo(annotation, value)
    assert sent.hex(" ", 4) == words(expected).hex(" ", 4)
    assert result == value
    assert type(result) is type(value)


@pytest.mark.parametrize(("annotation", "value", "expected"), CASES, ids=range(len(CASES)))
def test_every_truncation_is_refused(annotation, value, expected):
    data = words(expected)
    for size in range(0, len(data), 4)[-12:]:
        with pytest.raises(ParcelError):
            decode(annotation, data[:size])


@pytest.mark.parametrize(
    ("annotation", "sent", "received"),
    [
        (bytes, bytearray(b"ab"), b"ab"),
        (bytes, memoryview(b"abcd")[::2], b"ac"),
        (bytes, array.array("H", [1]), b"\1\0"),
        (float, 2, 2.0),
        (str | float, 2, 2.0),
        (bool, 1, True),
        (list[Int32], (1, 2), [1, 2]),
        (list[Int32], range(2), [0, 1]),
        (list[float], array.array("d", [1]), [1.0]),
        (Small, 1, Small.A),
    ],
)
def test_values_that_stand_for_others(annotation, sent, received):
    result, _ = echo(annotation, sent)
    assert (result, type(result)) == (received, type(received))


@pytest.mark.parametrize(
    ("annotation", "data"),
    [(Small, "09000000"), (Plain, "09000000"), (Bits, "11000080"), (Word, "01000000 78000000")],
)
def test_unknown_enum_values_survive(annotation, data):
    known = dict(annotation._value2member_map_)
    unknown = decode(annotation, data)
    assert isinstance(unknown, annotation)
    assert annotation.__name__ in repr(unknown)
    assert echo(annotation, unknown) == (unknown, words(data))
    assert annotation._value2member_map_ == known


def test_other_writers_values_are_read_as_android_reads_them():
    assert decode(bool, "02000000") is True
    assert decode(Int8, "fe000000") == -2
    assert decode(CharSequence, "01000000 00000000 02000000 68690000 00000000") == "hi"
    java = "03000000 07000000 0000c03f 12000000 01000000 05000000 0e000000 01000000 ffffffff"
    assert decode(list[Any], java) == [1.5, [5], [None]]


@dataclass
class Newer:
    number: Int32 = 0
    text: str = ""
    ratio: float = 0.5
    flag: bool = True
    pairs: list[Pair] = field(default_factory=lambda: [Pair()])


@dataclass
class WithoutDefaults:
    number: Int32
    text: str
    point: Point
    small: Small
    grid: Annotated[list[bytes], Length(2, 1)]
    choice: Choice
    binder: libbinder.IBinder


def test_old_and_new_parcelables_read_each_other():
    _, new_bytes = echo(list[Newer], [Newer(7, "hi", 2.0), Newer(8)])
    assert decode(list[Pair], new_bytes) == [Pair(7, "hi"), Pair(8)]
    assert decode(list[Newer], "02000000" + PAIR * 2) == [Newer(7, "hi")] * 2
    assert decode(Newer, "01000000 08000000 03000000") == Newer(3)
    in_mid_run = f"01000000 1c000000 07000000 {HI} 00000000 0000f83f"
    assert decode(Newer, in_mid_run) == Newer(7, "hi", 1.5, True)


def test_missing_fields_without_defaults_are_zero():
    assert decode(WithoutDefaults, PAIR) == WithoutDefaults(
        7, "hi", Point(0, 9), Small(0), [b"\0", b"\0"], Choice(first=7), None
    )


def test_post_init_runs_on_arrival():
    @dataclass
    class Positive:
        number: Int32

        def __post_init__(self):
            if self.number < 0:
                raise ValueError("negative")

    assert decode(Positive, "01000000 08000000 01000000") == Positive(1)
    with pytest.raises(ValueError, match="negative"):
        decode(Positive, "01000000 08000000 ffffffff")


def test_holder_keeps_what_it_does_not_know():
    foreign = "01000000 24000000 01000000 00000000 14000000 01000000 78000000 0c000000" + "ab" * 8
    received = decode(Open, foreign)
    assert received.extension.get_parcelable(Pair) is None
    assert echo(Open, received)[1] == words(foreign)


def test_holder_gives_its_contents_and_sends_changes_to_them():
    received, _ = echo(Open, Open(ParcelableHolder(Pair(1))))
    assert received.extension.get_parcelable(Choice) is None
    received.extension.get_parcelable(Pair).number = 2
    assert echo(Open, received)[0].extension.get_parcelable(Pair) == Pair(2)


def test_holder_stability():
    with pytest.raises(ValueError, match=r"value\.extension: a VINTF holder cannot take t\.P"):
        echo(Stable, Stable(ParcelableHolder(Pair())))
    nested = Stable(ParcelableHolder(Stable()))
    assert echo(Stable, nested)[0] == nested
    with pytest.raises(ParcelError, match="stability 0, not 1"):
        decode(Stable, echo(Open, Open())[1])
    with pytest.raises(TypeError, match="Empty needs a name"):
        ParcelableHolder(Empty())


def test_declared_only_parcelable_works_once_it_is_registered():
    @libbinder.parcelable("t.Bundle")
    class Bundle:
        pass

    assert echo(Bundle | None, None)[0] is None
    with pytest.raises(TypeError, match=r"t\.Bundle is hand-written"):
        echo(Bundle, Bundle())
    with pytest.raises(ParcelError, match=r"t\.Bundle is hand-written"):
        decode(Bundle, "01000000")
    libbinder.register_parcelable(Bundle, lambda _, p: p.write_int32(0), lambda p: p.read_int32())
    assert decode(Bundle, "01000000 05000000") == 5


def test_tagged_union_as_an_object():
    choice = Choice(second=3)
    assert (choice.get_tag(), choice.get_value(), choice.second) == (Choice.Tag.second, 3, 3)
    assert choice != Choice(first=3)
    with pytest.raises(AttributeError, match="holds second, not first"):
        choice.first  # noqa: B018
    choice.first = 4
    assert repr(choice) == "Choice(first=4)"
    for wrong in {"first": 1, "second": 2}, {"third": 1}:
        with pytest.raises(TypeError, match="takes one of: first, second, pair"):
            Choice(**wrong)
