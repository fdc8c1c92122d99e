"""An object describes itself, and a tool calls it from the description alone."""

import builtins
import contextlib
import copy
import enum
import json
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Generic, Protocol, TypeVar

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import libbinder
from libbinder import (
    BBinder,
    BnInterface,
    IInterface,
    Int8,
    Int32,
    Length,
    Out,
    Parcel,
    ParcelError,
    TaggedUnion,
)
from libbinder._parcel.values import interface_token
from libbinder._typed import model
from libbinder._typed.calls.marshaller import marshaller_for
from libbinder._typed.calls.plain import decode_reply, invoke
from libbinder._typed.codec.description import describe, fetch, rebuild
from libbinder._typed.model.declare import declaration_of
from tests.typed.support import Tap, echo_interface, tapped, words
from tests.typed.test_wire import CASES

T = TypeVar("T")


@libbinder.enum("t.Size", backing=Int8)
class Size(enum.IntEnum):
    SMALL = 1
    TINY = 1
    LARGE = 2


class Extra(TaggedUnion, name="t.Extra"):
    note: str
    count: Int32


@libbinder.parcelable("t.Order")
@dataclass
class Order:
    from_: str
    size: Size = Size.LARGE
    extras: list[Extra] = field(default_factory=list)
    code: Annotated[bytes, Length(2)] = b"ab"


@libbinder.parcelable("t.Page")
@dataclass
class Page(Generic[T]):
    items: list[T]
    next: "Page[T] | None" = None


@libbinder.interface("t.IShop", version=2, hash="h", vintf=True)
class IShop(Protocol):
    LIMIT: ClassVar[float] = float("inf")

    def order(self, order: Order, copies: Int32 = 2) -> Page[Order]: ...
    def stock(self, counts: Out[list[Int32]]) -> "IShop | None": ...

    @libbinder.oneway
    def ring(self, what: str | int | None) -> None: ...


class Shop(IShop):
    def order(self, order, copies=0):
        if copies < 0:
            raise ValueError("too few")
        return Page([order] * copies)

    def stock(self, counts):
        counts[-1] = 5

    def ring(self, what):
        self.rung = what


def call(target, name, arguments):
    binder = libbinder.as_binder(target)
    interface = fetch(binder)
    [method] = [each for each in interface.members if each.name == name]
    return invoke(binder, interface, method, arguments)


def test_format_is_pinned():
    document = json.loads(describe(declaration_of(IShop)))
    assert {key: document[key] for key in ("format", "descriptor", "version", "hash")} == {
        "format": 1,
        "descriptor": "t.IShop",
        "version": 2,
        "hash": "h",
    }
    assert document["methods"][0] == {
        "name": "order",
        "code": 1,
        "oneway": False,
        "parameters": [
            {"name": "order", "type": {"ref": "t.Order"}, "direction": "in"},
            {"name": "copies", "type": "int", "direction": "in", "default": "02000000"},
        ],
        "result": {"ref": "t.Page", "arguments": [{"ref": "t.Order"}]},
    }
    assert document["constants"] == [{"name": "LIMIT", "type": "double", "value": "inf"}]
    assert document["types"]["t.Size"] == {
        "kind": "enum",
        "name": "t.Size",
        "backing": "byte",
        "members": {"SMALL": 1, "TINY": 1, "LARGE": 2},
    }


def test_nothing_is_lost_in_rebuilding():
    text = describe(declaration_of(IShop))
    assert describe(rebuild(text)) == text


def test_call_with_plain_data():
    order = {"from": "me", "size": "TINY", "extras": [{"count": 3}]}
    whole = order | {"size": "SMALL", "code": b"ab"}
    assert call(Shop(), "order", [order]) == ({"items": [whole] * 2, "next": None}, {})
    [item] = call(Shop(), "order", {"order": {"size": 9}, "copies": 1})[0]["items"]
    assert (item["from"], item["size"]) == ("", 9)
    assert call(Shop(), "stock", [2]) == (None, {"counts": [0, 5]})
    assert call(shop := Shop(), "ring", [4]) == (None, {})
    assert shop.rung == 4
    with pytest.raises(ValueError, match="too few"):
        call(Shop(), "order", [{}, -1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "needs its argument order"),
        ([{}, 1, 2], "takes 2 arguments, not 3"),
        ({"nothing": 1}, "has no parameter nothing"),
        ([{"colour": 1}], "argument order: t.Order has no field 'colour'"),
        ([{"size": "HUGE"}], "argument order.size: t.Size has no member 'HUGE'"),
        ([{"extras": [{}]}], r"order.extras\[0\]: t.Extra takes exactly one of: note, count"),
    ],
)
def test_wrong_plain_data(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(Shop(), "order", arguments)


def decode_request(interface, method, request):
    read = marshaller_for(interface, method).read_request
    row = read(Parcel(request), len(interface_token(interface.name, b"TSYS")))
    return {each.name: value for each, value in zip(method.parameters, row, strict=True)}


def test_decode_what_passed_by():
    proxy, tap = tapped(IShop, Shop())
    interface = fetch(tap)
    proxy.stock([0, 0, 0])
    stock = interface.members[1]
    assert decode_request(interface, stock, tap.request) == {"counts": 3}
    assert decode_reply(interface, stock, Parcel(tap.reply)) == (None, {"counts": [0, 0, 5]})


@pytest.mark.parametrize(("annotation", "value", "expected"), CASES, ids=range(len(CASES)))
def test_rebuilt_interface_reads_and_writes_the_same_bytes(annotation, value, expected):
    interface = rebuild(describe(declaration_of(echo_interface(annotation))))
    [method] = interface.members
    reply = Parcel(words("00000000" + expected))
    if isinstance(method.result, model.Custom):
        with pytest.raises(ParcelError, match="hand-written"):
            decode_reply(interface, method, reply)
        return
    plain, _ = decode_reply(interface, method, reply)
    invoke(tap := Tap(reply="00000000" + expected), interface, method, [plain])
    assert tap.arguments == words(expected)


def test_classic_and_bare_objects():
    class IOld(IInterface):
        descriptor = "t.IOld"
        codes = enum.IntEnum("Code", "OPEN CLOSE")

    class Old(BnInterface, IOld):
        pass

    old = fetch(Old())
    assert old.classic
    assert [(each.name, each.code) for each in old.members] == [("OPEN", 1), ("CLOSE", 2)]
    assert fetch(BBinder()) is None


def test_no_described_name_reaches_the_compiler(monkeypatch):
    compiled, real = [], builtins.compile
    interface = rebuild(describe(declaration_of(IShop)).replace('"copies"', '"marked"'))
    proxy, tap = tapped(IShop, Shop())
    proxy.order(Order("", extras=[Extra()]))
    monkeypatch.setattr(
        builtins, "compile", lambda text, *a: compiled.append(text) or real(text, *a)
    )
    arguments = decode_request(interface, interface.members[0], tap.request)
    invoke(tap, interface, interface.members[0], arguments)
    monkeypatch.undo()
    assert compiled
    for name in "marked", "extras", "note", "LARGE", "Shop", "order":
        assert name not in "".join(compiled)


def described(kind, **types):
    method = {"name": "f", "code": 1, "result": kind}
    return json.dumps({"format": 1, "descriptor": "a.I", "methods": [method], "types": types})


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        "[" * 100_000,
        '{"format": 2, "descriptor": "a.I", "methods": []}',
        '{"descriptor": "\\u001b[2J", "methods": []}',
        '{"descriptor": "a.I", "methods": [{"name": "f(); import os", "code": 1}]}',
        '{"descriptor": "a.I", "methods": [{"name": "f", "code": -1}]}',
        described("Object"),
        described({"array": "void"}),
        described({"parameter": "T"}),
        described({"variant": []}),
        described({"ref": "missing"}),
        described({"ref": "U"}, U={"kind": "union", "name": "U", "fields": []}),
        described(json.loads('{"map":' * 40 + '"int"' + "}" * 40)),
    ],
    ids=lambda text: text[-40:],
)
def test_bad_description(text):
    with pytest.raises(ValueError, match="bad interface description"):
        rebuild(text)


def test_generic_that_doubles_at_each_level():
    doubled = {"variant": [{"parameter": "T"}] * 2}
    fields = [{"name": "next", "type": {"ref": "G", "arguments": [doubled]}}]
    generic = {"kind": "union", "name": "G", "parameters": ["T"], "fields": fields}
    interface = rebuild(described({"ref": "G", "arguments": ["int"]}, G=generic))
    with pytest.raises(ParcelError, match="grow without end"):
        decode_reply(
            interface, interface.members[0], Parcel(words("00000000" + "01000000 00000000" * 100))
        )


def slots(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_damaged_description_is_refused_or_usable(data):
    document = json.loads(describe(declaration_of(IShop)))
    places = list(slots(document))
    others = st.sampled_from(places).map(lambda place: copy.deepcopy(place[0][place[1]]))
    container, key = data.draw(st.sampled_from(places))
    container[key] = data.draw(others | st.sampled_from([None, -1, 2**70, 1.5, "", [], {}]))
    try:
        interface = rebuild(json.dumps(document))
    except ValueError:
        return
    assert rebuild(describe(interface)).name == interface.name
    reply = bytes(4) + words("01000000 0c000000 00000000 00000000") * 4
    for method in interface.members:
        with contextlib.suppress(ParcelError):
            decode_reply(interface, method, Parcel(reply))
