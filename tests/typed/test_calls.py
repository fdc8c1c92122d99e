"""Requests, replies, codes and arguments, between a proxy and a stub."""

import enum
import io
from dataclasses import dataclass, field
from typing import Annotated, Any, BinaryIO, Protocol

import pytest

import libbinder
from libbinder import (
    FLAG_CLEAR_BUF,
    FLAG_ONEWAY,
    AidlList,
    BinderError,
    Char,
    ExceptionCode,
    Float32,
    InOut,
    Int8,
    Int32,
    Length,
    Out,
    Status,
    StatusCode,
    TaggedUnion,
)
from tests.typed.support import echo_service, proxy_for, request, tapped, words


@dataclass
class Item:
    id: Int32 = 0
    tags: list[str] = field(default_factory=list)


@dataclass(slots=True)
class Slotted:
    id: Int32 = 0


@dataclass
class Link:
    next: "Link | None" = None


class Either(TaggedUnion):
    number: Int32
    text: str


class Color(enum.Enum):
    RED = 1


@libbinder.interface("a.IB", version=3, hash="abc")
class IBase(Protocol):
    def add(self, a: Int32, b: Int32 = 10, *, scale: Int32 = 1) -> Int32: ...

    @libbinder.oneway
    def note(self, text: str) -> None: ...

    @libbinder.transaction_code(20)
    def unwritten(self) -> None:
        """No service has this."""

    def with_default_body(self) -> str:
        return "default"


@libbinder.interface("a.IChild")
class IChild(IBase, Protocol):
    def extra(self) -> str: ...


@libbinder.interface("a.IOther", sensitive=True, oneway=True)
class IOther(Protocol):
    def note(self, text: str) -> None: ...


class Service(IChild, IOther):
    def __init__(self):
        self.notes = []

    def add(self, a, b=0, *, scale=1):
        return (a + b) * scale

    def note(self, text):
        self.notes.append(text)

    def extra(self):
        return "extra"


def test_request_and_reply_bytes():
    proxy, tap = tapped(IBase, Service())
    assert proxy.add(1, 2) == 3
    token = "00000080 ffffffff 54535953 04000000 61002e00 49004200 00000000"
    assert (tap.code, tap.flags) == (1, 0)
    assert tap.request == words(f"{token} 01000000 02000000 01000000")
    assert tap.reply == words("00000000 03000000")


def test_keyword_and_default_arguments():
    proxy = proxy_for(IBase, Service())
    assert (proxy.add(1), proxy.add(b=2, a=1), proxy.add(1, scale=2)) == (11, 3, 22)
    with pytest.raises(TypeError, match=r"IBase\.add\(\) missing 1 required .* 'a'"):
        proxy.add()
    with pytest.raises(TypeError, match=r"IBase\.add\(\) got an unexpected keyword argument 'c'"):
        proxy.add(1, c=2)


def test_oneway_and_sensitive_flags():
    service = Service()
    for interface, code, flags in (
        (IBase, 2, FLAG_ONEWAY),
        (IOther, 1, FLAG_ONEWAY | FLAG_CLEAR_BUF),
    ):
        proxy, tap = tapped(interface, service)
        assert proxy.note(interface.__name__) is None
        assert (tap.code, tap.flags) == (code, flags)
    assert service.notes == ["IBase", "IOther"]


def test_inherited_methods_come_first_and_codes_continue():
    proxy, tap = tapped(IChild, Service())
    assert (proxy.add(1), tap.code) == (11, 1)
    assert (proxy.with_default_body(), tap.code) == ("default", 21)
    assert (proxy.extra(), tap.code) == ("extra", 22)
    assert libbinder.as_binder(Service()).get_interface_descriptor() == "a.IChild"


def test_method_that_the_service_left_out():
    with pytest.raises(NotImplementedError, match=r"Service lacks IBase\.unwritten"):
        proxy_for(IBase, Service()).unwritten()


def test_version_and_hash():
    proxy, tap = tapped(IBase, Service())
    assert (libbinder.get_interface_version(proxy), tap.code) == (3, 0xFFFFFF)
    assert (libbinder.get_interface_hash(proxy), tap.code) == ("abc", 0xFFFFFE)
    with pytest.raises(BinderError, match="UNKNOWN_TRANSACTION"):
        libbinder.get_interface_version(Service())


def test_wrong_interface_and_newer_method():
    with pytest.raises(BinderError) as caught:
        proxy_for(IBase, echo_service(int)[1]).add(1)
    assert caught.value.status == StatusCode.BAD_TYPE

    @libbinder.interface("a.IB")
    class INewer(Protocol):
        @libbinder.transaction_code(99)
        def later(self) -> None: ...

    with pytest.raises(BinderError, match="may be an older version") as caught:
        proxy_for(INewer, Service()).later()
    assert caught.value.status == StatusCode.UNKNOWN_TRANSACTION


@pytest.mark.parametrize(
    ("data", "code"),
    [("ffffffff", ExceptionCode.NULL_POINTER), ("00" * 12, ExceptionCode.BAD_PARCELABLE)],
)
def test_stub_refuses_null_and_leftovers(data, code):
    binder = libbinder.as_binder(echo_service(str)[1])
    assert Status.read_from(binder.transact(1, request("t.IEcho", data))).exception == code


cycle = Link()
cycle.next = cycle


@pytest.mark.parametrize(
    ("annotation", "value", "error", "message"),
    [
        (int, "1", TypeError, ": expected int, got str"),
        (int, 1.0, TypeError, ": expected int, got float"),
        (int, None, TypeError, ": expected int, got None"),
        (int, 2**63, OverflowError, ": 9223372036854775808 is out of range for Int64"),
        (Int32, 2**31, OverflowError, ": 2147483648 is out of range for Int32"),
        (Int8, 128, OverflowError, ": 128 is out of range for Int8"),
        (Int8, "a", TypeError, ": expected int, got str"),
        (Float32, 1e300, OverflowError, ": 1e+300 is out of range for Float32"),
        (float, "1", TypeError, ": expected float, got str"),
        (bool, "no", TypeError, ": expected bool, got str"),
        (Char, "ab", ValueError, ": 'ab' is not one UTF-16 code unit"),
        (Char, "\U0001f600", ValueError, ": '\U0001f600' is not one UTF-16 code unit"),
        (Char, b"a", TypeError, ": expected one character, got bytes"),
        (str, b"a", TypeError, ": expected str, got bytes"),
        (str, None, TypeError, ": expected str, got None"),
        (bytes, "a", TypeError, ": expected bytes, got str"),
        (bytes, 3, TypeError, ": expected bytes, got int"),
        (bytearray, None, TypeError, ": expected bytearray, got None"),
        (list[str], "abc", TypeError, ": expected list[str], got str"),
        (list[str], ["a", None], TypeError, "[1]: expected str, got None"),
        (list[str], ["a"] * 9 + [3], TypeError, "[9]: expected str, got int"),
        (list[int], {1}, TypeError, ": expected list[int], got set"),
        (list[int], None, TypeError, ": expected list[int], got None"),
        (list[Int8], [1, 200], OverflowError, "[1]: 200 is out of range for Int8"),
        (list[bool], ["no"], TypeError, "[0]: expected bool, got str"),
        (Annotated[bytes, Length(2)], b"a", ValueError, ": expected 2 elements, got 1"),
        (dict[str, int], {1: 1}, TypeError, " (key 1): expected str, got int"),
        (dict[str, int], [], TypeError, ": expected dict[str, int], got list"),
        (dict[str, Item], {"k": Item(1, [2])}, TypeError, "['k'].tags[0]: expected str, got int"),
        (Item | None, Slotted(), TypeError, ": expected Item, got Slotted"),
        (Either, Either(text=1), TypeError, ".text: expected str, got int"),
        (Color, 1, TypeError, ": expected Color, got int"),
        (str | Item, 1, TypeError, ": expected str | Item, got int"),
        (str | Item, Item("x"), TypeError, ".id: expected int, got str"),
        (list[Any], [range(1)], TypeError, "[0]: an untyped list or dict cannot hold a range"),
        (IBase, None, TypeError, ": expected IBase, got None"),
        (IBase, Service, TypeError, ": expected IBase, got the class Service"),
        (IBase, 3, TypeError, ": expected IBase, got int, which has no method add"),
        (IBase, tapped(IOther)[0], TypeError, ": expected a.IB, got a proxy of a.IOther"),
        (libbinder.ParcelFileDescriptor, "/", TypeError, ": expected an open file, got str"),
        (BinaryIO, io.BytesIO(), TypeError, ": a BytesIO has no file descriptor to send"),
        (Link, cycle, ValueError, ": the value contains itself, or nests more than 128 deep"),
    ],
)
def test_wrong_argument_fails_in_the_caller(annotation, value, error, message):
    proxy, tap = tapped(*echo_service(annotation))
    with pytest.raises(error) as caught:
        proxy.echo(value)
    assert str(caught.value) == f"IEcho.echo() argument value{message}"
    assert not hasattr(tap, "request")


def test_the_wrong_one_of_several_arguments_is_named():
    with pytest.raises(TypeError, match=r"IBase\.add\(\) argument scale: expected int"):
        proxy_for(IBase, Service()).add(1, 2, scale="3")


@libbinder.interface("t.IOuts")
class IOuts(Protocol):
    def array(self, values: Out[list[Int32]]) -> Int32: ...
    def optional(self, values: Out[bytearray | None]) -> bool: ...
    def rows(self, rows: Out[list[Annotated[bytes, Length(1000)]]]) -> None: ...
    def unsized(
        self,
        fixed: Out[Annotated[list[Item], Length(2)]],
        listed: Out[AidlList[str]],
        mapping: Out[dict[str, int]],
        item: Out[Slotted],
        either: Out[Either],
    ) -> None: ...
    def both_ways(self, item: InOut[Item], step: Int32, data: InOut[bytearray]) -> str: ...


class Outs(IOuts):
    def array(self, values):
        self.seen = list(values)
        values[:] = [9]
        return 5

    def optional(self, values):
        if values is not None:
            values[0] = 7
        return values is None

    def unsized(self, fixed, listed, mapping, item, either):
        fixed[1].id = 1
        listed.append("a")
        mapping["new"] = 2
        item.id += 3
        either.text = "b"

    def both_ways(self, item, step, data):
        item.id += step
        data.reverse()
        return "done"


def test_out_array_sends_its_length_and_comes_after_the_result():
    proxy, tap = tapped(IOuts, service := Outs())
    values = [4, 4]
    assert proxy.array(values) == 5
    assert (values, service.seen) == ([9], [0, 0])
    assert tap.arguments == words("02000000")
    assert tap.reply == words("00000000 05000000 01000000 09000000")


def test_nullable_out_array():
    proxy, data = proxy_for(IOuts, Outs()), bytearray(b"ab")
    assert (proxy.optional(None), proxy.optional(data), data) == (True, False, b"\7\0")


def test_other_outs_send_nothing_and_are_filled_in_place():
    proxy, tap = tapped(IOuts, Outs())
    outs = [], ["old"], {"old": 1}, Slotted(50), Either()
    proxy.unsized(*outs)
    assert tap.arguments == b""
    assert outs == ([Item(0), Item(1)], ["a"], {"new": 2}, Slotted(3), Either(text="b"))


def test_inout():
    item, data = Item(1, ["kept"]), bytearray(b"abc")
    assert proxy_for(IOuts, Outs()).both_ways(item, 2, data) == "done"
    assert (item, data) == (Item(3, ["kept"]), b"cba")


def test_out_argument_must_be_fillable():
    with pytest.raises(
        TypeError, match=r"both_ways\(\) argument data: expected bytearray, got bytes"
    ):
        proxy_for(IOuts, Outs()).both_ways(Item(), 1, b"abc")


@pytest.mark.parametrize(("code", "length"), [(1, 250_000), (1, 2**31 - 1), (3, 1000)])
def test_out_array_of_a_million_bytes_is_refused(code, length):
    data = request("t.IOuts", length.to_bytes(4, "little").hex())
    with pytest.raises(BinderError) as caught:
        libbinder.as_binder(Outs()).transact(code, data)
    assert caught.value.status == StatusCode.NO_MEMORY
