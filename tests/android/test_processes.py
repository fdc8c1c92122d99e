"""Between processes, and in `binderctl describe`, `call` and `trace`."""

import json
import os

import pytest

import libbinder
from binderctl._calling.arguments import read_arguments
from binderctl._calling.target import from_class
from binderctl._calling.values import one_line, plain
from libbinder._internal.commands import CommandError
from libbinder._internal.marshalling import invoke
from libbinder._internal.typed import model
from libbinder.android import Bundle, Uri, typed
from tests.android.mirror import IMirror, Mirror
from tests.android.support import bundle_of, read, s16, sized
from tests.support.processes import wait_for_pool
from tests.tools.support import Tracer, output_of


@pytest.fixture(scope="module")
def mirror(module_peers):
    script = module_peers.script("from tests.android import mirror; mirror.main()")
    assert script.line() == "registered"
    wait_for_pool(module_peers.bus, script.pid)
    return libbinder.get_service("mirror", IMirror)


def test_binders_and_files_come_back_from_a_process_that_did_not_look(mirror):
    reading, writing = os.pipe()
    mine = Mirror()
    with libbinder.ParcelFileDescriptor(writing) as file:
        back = mirror.bundle(Bundle(binder=mine, file=file))
    mirror.use(back)
    assert back["binder"] is libbinder.as_binder(mine)
    assert os.read(reading, 100) == b"t.android.IMirror"
    os.close(reading)
    os.close(writing)


def test_describe_and_call(module_bus, mirror):
    listing = output_of(module_bus, "describe", "mirror")
    assert 'Uri uri(Uri value = "content://home");' in listing
    assert "parcelable android.os.Bundle;" in listing
    given = '{"id:long": 1, "b:IBinder": "mirror"}'
    shown = json.loads(output_of(module_bus, "call", "mirror", "bundle", given))
    assert shown == {"id:long": 1, "b:IBinder": "<binder t.android.IMirror>"}
    assert output_of(module_bus, "call", "mirror", "uri", "tel:1") == "tel:1\n"


def test_trace(module_bus, mirror):
    tracer = Tracer(module_bus, "--json")
    with libbinder.ParcelFileDescriptor(0) as file:
        mirror.bundle(Bundle(a=typed(1, "long"), b=[Uri("a:b"), file], c="\x1b"))
    texts = [each.get("text") for each in tracer.records()]
    assert r'IMirror.bundle(value={"a:long": 1, b: ["a:b", <fd>], c: "\u001b"})' in texts


def call_here(name, *words):
    interface = from_class(IMirror)
    [method] = [each for each in interface.members if each.name == name]
    arguments = read_arguments(method, words)
    result, outs = invoke(libbinder.as_binder(Mirror()), interface, method, arguments)
    return json.loads(json.dumps(plain(model.ANY, outs.get("value", result), repr)))


@pytest.mark.parametrize(
    "value",
    [
        None,
        {"a": 1, "b": 0.5, "c": "x", "d": None, "e": [1, {"f": True}], "g": {"h:short": 2}},
        {"a:float": 0.1, "b:float[]": [0.1], "c:byte[]": "hex:00", "d:Uri": "a:b"},
        {"a:Map": {"b": 1}, "c:SparseArray": {"1": "x"}, "d:Size": [1, 2], "e:char": "x"},
        {"a:PersistableBundle": {"b:int[]": [1], "c": {}}, "d:Parcelable[]": [{"e": 1}]},
        {"android:name": 1, "a:long:int": 2},
    ],
)
def test_a_bundle_is_shown_as_it_is_given(value):
    assert call_here("bundle", json.dumps(value)) == value


def test_a_persistable_bundle_is_given_with_plain_lists():
    assert call_here("persistable", '{"a": ["x"]}') == {"a:String[]": ["x"], "seen": True}


@pytest.mark.parametrize(
    ("name", "word", "problem"),
    [
        ("bundle", "a=1", "expected Bundle as JSON"),
        ("bundle", "[]", "value: expected a Bundle as an object"),
        ("bundle", '{"a": {"b:byte": 300}}', "value: 'a': 'b:byte': 300 is out of range"),
        ("bundle", '{"a:Uri": 1}', "expected a Uri as text"),
        ("persistable", '{"a:float": 1}', "cannot hold Java's float"),
    ],
)
def test_wrong_arguments(name, word, problem):
    with pytest.raises(CommandError, match=problem):
        call_here(name, word)


def test_what_cannot_be_read_is_named():
    def shown(value):
        return one_line(plain(model.ANY, read(bundle_of("14", ("k", value))), repr))

    assert shown(sized("14", 4, s16("p.Foo\x1b"))) == r'{"k:Parcelable": <p.Foo\x1b>}'
    assert "tag 99" in shown("63000000")
    assert "claims 7 elements" in shown(sized("14", 11, "07000000"))
