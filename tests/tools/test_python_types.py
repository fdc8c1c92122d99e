"""Python's own types in `describe`, `call` and `trace`."""

import json
import re
import signal
import subprocess
import sys
from base64 import b64encode
from contextlib import suppress
from datetime import date
from unittest import mock

import numpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import libbinder
from binderctl._calling.arguments import read_arguments
from binderctl._calling.listing import listing
from binderctl._calling.target import from_class
from binderctl._calling.values import one_line, plain
from binderctl._trace.payloads import Payload
from libbinder._internal.commands import CommandError
from libbinder._internal.marshalling import invoke
from libbinder._typed.codec.description import describe, rebuild
from tests.support.processes import run, wait_for_pool
from tests.support.waiting import PATIENCE
from tests.tools.lab import ILab, Lab
from tests.tools.support import BINDERCTL, Reader, Tracer, binderctl, failure_of, output_of

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture(scope="module")
def lab(module_peers):
    script = module_peers.script("from tests.tools import lab; lab.main()")
    assert script.line() == "registered"
    wait_for_pool(module_peers.bus, script.pid)
    return libbinder.get_service("lab", ILab)


def call_here(name, *words):
    """What `binderctl call --json` gives, without the time that a process takes to start."""
    interface = from_class(ILab)
    [method] = [each for each in interface.members if each.name == name]
    arguments = read_arguments(method, words)
    result, _ = invoke(libbinder.as_binder(Lab()), interface, method, arguments)
    return json.loads(json.dumps(plain(method.result, result, repr), allow_nan=False))


def array(dtype, shape, **rest):
    return {"dtype": dtype, "shape": shape, **rest}


@pytest.mark.parametrize(
    ("name", "word", "shown"),
    [
        ("set", "[2, 2]", [2]),
        ("blobs", '["a"]', ["hex:61"]),
        ("deque", '["a", "b"]', ["a", "b"]),
        ("tuple", '[1, "a"]', [1, "a"]),
        ("by_number", '{"1": "a"}', {"1": "a"}),
        ("by_pair", r'{"[1, \"a\"]": [2]}', {'[1, "hex:61"]': [2]}),
        ("by_either", '[[1, 2], ["1", 3]]', [[1, 2], ["1", 3]]),
        ("counter", '{"1": 2}', {"1": 2}),
        ("ordered", '{"a": {"at": "2j"}}', {"a": {"at": "2j"}}),
        ("literal", "a.b", "a.b"),
        ("level", "2", 2),
        ("level", "null", None),
        ("any", "word", "word"),
        ("any", "null", None),
        ("any", '{"a": [1, 2.5, NaN]}', {"a": [1, 2.5, "nan"]}),
        ("any", str(2**80), 2**80),
        ("complex", "1+2j", "1+2j"),
        ("complex", "3", "3+0j"),
        ("view", "hex:00ff", "hex:00ff"),
        ("path", "a//b", "a/b"),
        ("decimal", "1.10", "1.10"),
        ("fraction", "2/6", "1/3"),
        ("keys", '{"a": null}', {"a": None}),
        ("address", "192.0.2.1", "192.0.2.1"),
        ("address", "2001:db8::1", "2001:db8::1"),
        ("moment", "2020-01-02T03:04Z", "2020-01-02T03:04:00+00:00"),
        ("span", "P0DT4.5S", "P0DT4.5S"),
        ("floats", '[[0.1], ["inf"]]', array("float32", [2, 1], values=[[0.1], ["inf"]])),
        ("floats", json.dumps([0] * 40_000), array("float32", [40_000])),
        ("array", "[1, 2]", array("int64", [2], values=[1, 2])),
        ("array", "[1, 2.5]", array("float64", [2], values=[1, 2.5])),
        ("array", "true", array("bool", [], values=True)),
        ("array", '["1j"]', array("complex128", [1], values=["1j"])),
        ("array", '{"dtype": "uint8", "values": [[]]}', array("uint8", [1, 0], values=[[]])),
        ("array", json.dumps(odd := array(">i2", [1], data="hex:0001")), odd),
        ("mixed", "[1, 2]", [1, 2]),
        ("mixed", "1+2j", "1+2j"),
        ("mixed", '{"at": 1}', {"at": "1+0j"}),
        ("film", '{"title": "a"}', {"title": "a"}),
        ("film", '{"title": "a", "year": null}', {"title": "a", "year": None}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_value_is_given_as_it_is_shown(name, word, shown):
    assert call_here(name, word) == shown


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("tuple", [1, [2], ["hex:61"]]),
        ("texts", ["2020-01-02", "P1DT0S", "1.10", "a\x1b"]),
        ("numbers", {"[1, 2]": "nan+2j", "3": 2**70}),
        ("huge", "0x1" + "0" * 5000),
        ("views", ["hex:61", {"format": "h", "shape": [1], "data": "hex:0000"}]),
        ("fortran", array("int64", [2, 3], values=[[1, 2, 3], [4, 5, 6]])),
        ("words", array("<U2", [2], values=["a", "bc"])),
        ("large", {"pixels": array("uint8", [512, 512])}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_untyped_values(name, shown):
    assert call_here("untyped", name) == shown


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        (["tuple", "[1]"], "value: expected a list of 2"),
        (["by_number", '{"a": "b"}'], 'value: expected long, got "a"'),
        (["literal", "b"], "value: 'b' is not one of 'a.b', 'c'"),
        (["complex", "i"], "value: expected a number such as 1+2j"),
        (["decimal", "x"], "value: 'x' is not a Decimal"),
        (["fraction", "1e9"], "value: '1e9' is not like 1/3"),
        (["keys", '{"a": 1}'], "value['a']: expected null"),
        (["span", "4"], "value: '4' is not like P3DT4.5S"),
        (["address", "x"], 'value: expected IPv4Address | IPv6Address, got "x"'),
        (["floats", "[[1], [2, 3]]"], "value: its rows differ in length"),
        (["floats", "[null]"], "value: its items are not all float32"),
        (["ask", "print", "print"], "judge: expected print:RESULT"),
    ],
)
def test_a_wrong_word_is_refused_before_the_call(words, problem):
    with pytest.raises(CommandError, match=f"^{re.escape(problem)}"):
        call_here(*words)


def test_a_default_that_is_left_out_keeps_its_type():
    assert call_here("bind") == f"IPv6Address('::1') ({2**70},)"


def test_describe(module_bus, lab):
    text = output_of(module_bus, "describe", "lab")
    for line in [
        "set<long> set(set<long> value);",
        "dict<tuple<long, byte[]>, set<long>> by_pair(",
        "OrderedDict<String, Spot> ordered(",
        "Counter<String, long> counter(",
        "Literal['a.b', 'c'] literal(",
        "datetime moment(",
        "ndarray<float32> floats(",
        "Iterator<tuple<long, date>> pairs(",
        "long ask(Callable<(tuple<long, String>) -> date> judge, Callable<() -> void> done);",
        "String defaults(complex at = 1j, frozenset<long> keys = [1]);",
        "long __len__();  // code 1000001",
        "NotRequired<@nullable long> year;",
    ]:
        assert f"    {line}" in text
    assert re.findall(r"^interface (\S+)", text, re.MULTILINE) == ["lab.ILab"]


@pytest.mark.parametrize(
    ("words", "printed"),
    [
        (["total", '["1j", 2]'], "2+1j"),
        (["pairs", "2"], '[0, "2020-01-01"]\n[1, "2020-01-02"]'),
        (["defaults"], "1j frozenset({1})"),
        (["untyped", "texts"], r'["2020-01-02", "P1DT0S", "1.10", "a\u001b"]'),
        (["__len__"], "3"),
    ],
)
def test_call(module_bus, lab, words, printed):
    assert output_of(module_bus, "call", "lab", *words) == printed + "\n"


def test_a_property(module_bus, lab):
    assert output_of(module_bus, "call", "lab", "set_title", "b") == ""
    assert output_of(module_bus, "call", "lab", "title") == "b\n"


def test_a_function_prints_its_calls(module_bus, lab):
    done = binderctl(module_bus, "call", "lab", "ask", "print:2020-01-09", "print")
    assert (done.stdout, done.stderr) == ("9\n", 'judge([1, "a"])\ndone()\n')


def test_a_typed_array_needs_no_numpy(module_bus, lab):
    without = "import sys; sys.modules['numpy'] = None; from binderctl.__main__ import main; main()"
    command = sys.executable, "-c", without, "call", "lab"
    done = run(module_bus, *command, "floats", "[1]")
    assert json.loads(done.stdout) == array("float32", [1], values=[1])
    [line] = run(module_bus, *command, "untyped", "words").stderr.splitlines()
    assert "its reply cannot be read" in line


def test_a_streams_error_comes_after_its_items(module_bus, lab):
    done = binderctl(module_bus, "call", "--json", "lab", "pairs", "1", "true")
    assert (done.returncode, done.stdout) == (1, '[0, "2020-01-01"]\n')
    assert "raised ValueError: no more" in done.stderr


def test_a_streams_items_are_printed_as_they_come(module_bus, lab):
    command = [*BINDERCTL, "call", "lab", "gated", "-"]
    process = module_bus.spawn(command, stdin=subprocess.PIPE, **PIPES)
    reader = Reader(process.stdout.fileno())
    reader.wait_for("^first\n")
    process.stdin.close()
    assert (reader.to_end(), process.wait(PATIENCE)) == ("first\nsecond\n", 0)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGPIPE])
def test_a_stream_is_closed_when_its_reader_leaves(module_bus, lab, ending):
    process = module_bus.spawn([*BINDERCTL, "call", "lab", "endless"], **PIPES)
    reader = Reader(process.stdout.fileno())
    reader.wait_for("^0\n")
    if ending == signal.SIGINT:
        process.send_signal(ending)
        reader.to_end()
    process.stdout.close()
    assert (process.wait(PATIENCE), process.stderr.read()) == (128 + ending, b"")
    with libbinder.timeout(PATIENCE):
        lab.wait_until_closed()


def test_a_stream_parameter_must_be_a_list(module_bus, lab):
    assert "expected Iterator<complex>" in failure_of(
        module_bus, "call", "lab", "total", "1", status=2
    )


def test_a_key_out_of_range_is_one_line(module_bus, lab):
    words = "call", "lab", "by_number", json.dumps({2**70: "a"})
    assert "out of range" in failure_of(module_bus, *words, status=2)


def test_trace(module_bus, lab):
    tracer = Tracer(module_bus, "--json")
    lab.by_number({1: "a"})
    lab.floats(numpy.array([0.1], "f4"))
    lab.zeros(2000)
    lab.zeros(100_000)
    lab.untyped("large")
    list(lab.pairs(1))
    lab.ask(lambda pair: date(2020, 1, 2), lambda: None)
    len(lab)
    texts = [each["text"] for each in tracer.records() if "text" in each]
    texts = [re.sub(r"reader=\d+", "reader=N", text) for text in texts]
    for text in [
        'ILab.by_number(value={"1": "a"})',
        "{dtype: float32, shape: [1], values: [0.1]}",
        "{dtype: float32, shape: [2000]} ...",
        "{dtype: float32, shape: [100000]}",
        "{pixels: {dtype: uint8, shape: [512, 512]}}",
        "IStreamOfTupleOfLongString.read(position=0, reader=N)",
        '[[0, "2020-01-01"]]',
        'ICallTupleOfLongStringToString.call(arg0=[1, "a"])',
        "ILab.__len__()",
    ]:
        assert text in texts


# A description in which names and wires are paired at random.

DOCUMENT = json.loads(describe(from_class(ILab)))


def nodes(entry):
    if isinstance(entry, dict):
        yield entry
        entry = list(entry.values())
    for part in entry if isinstance(entry, list) else ():
        yield from nodes(part)


NAMES = sorted({each["python"] for each in nodes(DOCUMENT) if "python" in each})
ROWS = [each for each in nodes(DOCUMENT) if "row" in each]
KINDS = st.recursive(
    st.sampled_from(["long", "String", "double", {"ref": "S"}, {"ref": "F"}, *ROWS])
    | st.just({"array": "Object", "list": True}),
    lambda inner: st.one_of(
        st.fixed_dictionaries({"python": st.sampled_from([*NAMES, "Literal[\x1b"]), "wire": inner}),
        st.fixed_dictionaries(
            {
                "row": st.sampled_from([each["row"] for each in ROWS]),
                "fields": st.dictionaries(st.sampled_from("abc"), inner),
            }
        ),
        st.dictionaries(st.sampled_from(["array", "map", "nullable"]), inner, min_size=1),
        st.fixed_dictionaries({"variant": st.lists(inner, min_size=1, max_size=3)}),
    ),
    max_leaves=4,
)


def interface_with(kind):
    def method(name, code, kinds, result):
        parameters = [{"name": f"p{n}", "type": each} for n, each in enumerate(kinds)]
        return {"name": name, "code": code, "parameters": parameters, "result": result}

    def role(name, *methods):
        return {"kind": "interface", "name": name, "role": name, "methods": methods}

    read = method("read", 1, ["long", "boolean"], {"array": {"ref": "S"}})
    types = {
        "S": role("Iterator", read, method("close", 2, [], "void")),
        "F": role("Callable", method("call", 1, [{"ref": "F"}] * 9, kind)),
    }
    methods = [method("f", 1, [kind], kind)]
    return rebuild(json.dumps({"format": 1, "descriptor": "I", "methods": methods, "types": types}))


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(
    kind=KINDS,
    numbers=st.lists(st.sampled_from([0, 0, 1, 1, 1, 2, 4, 8, 12, 20, -1]), max_size=16),
    word=st.sampled_from(["1", "a", "[]", "[1, 2]", "[[1, 2]]", '{"a": 1}', "null", "true"]),
)
def test_a_description_whose_names_and_wires_do_not_match(kind, numbers, word):
    interface = interface_with(kind)
    [method] = interface.members
    assert all(line.isprintable() for line in listing(interface))
    with suppress(CommandError), mock.patch("libbinder.get_service"):
        read_arguments(method, [word])
    data = b"".join(each.to_bytes(4, "little", signed=True) for each in numbers)
    event = {"data": b64encode(data), "size": len(data), "flags": 0, "objects": []}
    arguments, text = Payload(event, repr).arguments(method)
    assert (text + one_line(arguments)).isprintable()
    json.dumps(arguments, allow_nan=False)
