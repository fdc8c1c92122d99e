"""A hand-written interface that declares its fields, as the tools show and call it."""

import enum
import json

import pytest

import libbinder
from libbinder import StatusCode, wire_fields
from libbinder._typed.codec.description import describe, fetch, rebuild
from tests.tools.support import failure_of, output_of

Code = enum.IntEnum("Code", "ECHO READ FAIL RING OLD HOLD")
Colour = enum.IntEnum("Colour", "RED GREEN")
SCALARS = ["bool", "byte", "int32", "uint32", "int64", "uint64", "float", "double"]
EVERYTHING = {f"a_{each}": each for each in [*SCALARS, "string16", "string8", "cstring", "binder"]}
EVERYTHING["colour"] = Colour


class IBox(libbinder.IInterface):
    descriptor = "tools.IBox"
    codes = Code

    @wire_fields(Code.ECHO, EVERYTHING, EVERYTHING)
    def echo(self): ...

    @wire_fields(Code.READ, {"file": "fd"}, {"status": "status", "text": "string16"})
    def read(self): ...

    @wire_fields(Code.FAIL, reply={"value": "int32", "status": "status"})
    def fail(self): ...

    @wire_fields(Code.RING, oneway=True)
    def ring(self): ...

    @wire_fields(Code.HOLD, {"thing": "binder"})
    def hold(self): ...


class Box(libbinder.BnInterface, IBox):
    def on_transact(self, code, data, reply, flags):
        self.check_interface(data)
        assert bool(flags & libbinder.FLAG_ONEWAY) == (code == Code.RING)
        if code == Code.READ:
            with open(data.read_file_descriptor(), closefd=False) as file:
                reply.write_int32(0)
                reply.write_string16(file.read())
        elif code == Code.FAIL:
            reply.write_int32(0)
            reply.write_int32(StatusCode.BAD_VALUE)
            reply.write_string16("no\x1b[2J")
        else:
            reply.write(data.read(data.data_avail()))


@pytest.fixture(scope="module", autouse=True)
def _box(module_bus):
    libbinder.add_service("box", Box())


def test_describe_lists_the_fields_and_their_enums(module_bus):
    lines = [line.strip() for line in output_of(module_bus, "describe", "box").splitlines()]
    assert {
        "READ(fd file) -> (status status, string16 text);  // code 2",
        "oneway RING();  // code 4",
        "OLD(...);  // code 5",
        "enum Colour : int {",
    } <= set(lines)
    assert describe(rebuild(describe(fetch(Box())))) == describe(fetch(Box()))


def test_call_takes_and_shows_a_value_of_every_type(module_bus):
    values = [True, -2, -3, 2**32 - 1, -5, 2**64 - 1, 0.1, 0.2, "é", None, "ü", None, "GREEN"]
    words = [each if isinstance(each, str) else json.dumps(each) for each in values]
    answer = json.loads(output_of(module_bus, "call", "--json", "box", "echo", "--", *words))
    assert answer["out"] == dict(zip(EVERYTHING, values, strict=True))
    assert (answer["status"], answer["error"], answer["objects"]) == ("OK", None, [])
    words[3] = "-1"
    assert "a_uint32: " in failure_of(module_bus, "call", "box", "echo", "--", *words, status=2)


def test_call_passes_a_file_and_fails_with_a_bad_status(module_bus, tmp_path):
    (path := tmp_path / "a.txt").write_text("hello")
    assert output_of(module_bus, "call", "box", "read", f"file={path}") == 'text = "hello"\n'
    assert output_of(module_bus, "call", "box", "ring") == ""
    assert r"IBox.FAIL(): BAD_VALUE: no\x1b[2J" in failure_of(module_bus, "call", "box", "fail")
    assert "file is missing" in failure_of(module_bus, "call", "box", "read", status=2)


def test_the_raw_form_still_works_for_a_method_with_fields(module_bus):
    assert "Parcel(\t00000007 " in output_of(module_bus, "call", "box", "echo", "i32", "7")
    by_name, by_code = (output_of(module_bus, "call", "box", m, "null") for m in ("hold", "6"))
    assert by_name == by_code != ""


def test_a_bad_declaration_is_refused():
    with pytest.raises(TypeError, match="size: 'int' is neither an IntEnum class nor one of bool"):
        wire_fields(1, {"size": "int"})
    with pytest.raises(ValueError, match="'a b' cannot be the name"):
        wire_fields(1, reply={"a b": "int32"})


@pytest.mark.parametrize(
    "field", [{"name": "a", "type": "parcel"}, {"name": "\x1b", "type": "fd"}, "fd", None]
)
def test_a_peers_bad_field_is_refused(field):
    method = {"name": "A", "code": 1, "request": [field], "reply": []}
    with pytest.raises(ValueError, match="bad interface description"):
        rebuild(json.dumps({"descriptor": "a.IA", "methods": [method]}))
