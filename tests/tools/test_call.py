import json
import re
import subprocess

import pytest

import libbinder
from tests.support.processes import Gate
from tests.tools.shop import HOSTILE
from tests.tools.support import BINDERCTL, binderctl, failure_of, is_inert, output_of, serve

pytestmark = pytest.mark.usefixtures("shop")


@pytest.mark.parametrize(
    ("words", "printed"),
    [
        (["add", "1", "2"], "3"),
        (["add", "007"], "17"),
        (["add", "b=0x10", "-5"], "11"),
        (["echo", "null"], "null"),
        (["echo", "x=é"], "x=é"),
        (["echo", "text=text=1"], "text=1"),
        (["echo", "--", "--json"], "--json"),
        (["mix", "true", "HARD", "0.5", "null"], '[true, "HARD", 0.5, null]'),
        (["mix", "0", "1", "inf", '"null"'], '[false, "SOFT", "inf", "null"]'),
        (["pay", '{"card": "visa"}'], '{"card": "visa"}'),
        (["either", "12"], "12"),
        (["either", "twelve"], "'twelve'"),
        (["either", "[1, 2]"], "[1, 2]"),
        (["reverse", "hex:00ff"], "hex:ff00"),
        (["reverse", "ab"], "hex:6261"),
        (["reverse", "[1, -1]"], "hex:ff01"),
        (["countUp", "2", '["a"]'], 'true\nnumbers = [0, 1]\nnames = ["a", "more"]'),
        (["is_me", "shop"], "true"),
        (["is_me", "vault"], "false"),
        (["open_cart"], "<binder shop.ICart>"),
    ],
)
def test_by_name(module_bus, words, printed):
    assert output_of(module_bus, "call", "shop", *words) == printed + "\n"


def test_a_structure_takes_its_defaults_and_its_result_can_be_sent_again(module_bus, tmp_path):
    given = {"title": "Emma", "cover": "HARD", "stamp": "hex:01", "prices": {"net": 0.1}}
    printed = output_of(module_bus, "call", "shop", "order", json.dumps(given))
    assert json.loads(printed) == {**given, "copies": 1, "note": None}
    (tmp_path / "order.json").write_text(printed, encoding="utf-8-sig")
    again = output_of(module_bus, "call", "--json", "shop", "order", f"@{tmp_path}/order.json")
    assert json.loads(again) == {"result": json.loads(printed), "out": {}}


def test_files(module_bus, tmp_path):
    path = tmp_path / "file"
    path.write_text("first ")
    assert output_of(module_bus, "call", "shop", "stamp_file", f"append:{path}") == ""
    assert output_of(module_bus, "call", "shop", "read_file", str(path)) == "first stamped\n"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = module_bus.spawn([*BINDERCTL, "call", "shop", "read_file", "-"], **pipes)
    assert process.communicate(b"piped")[0] == b"piped\n"


def test_a_oneway_call_arrives_although_the_command_leaves_at_once(module_bus, shop):
    assert output_of(module_bus, "call", "shop", "remember", "milk") == ""
    assert shop.shop.recall() == "milk"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["ad"], "did you mean add?"),
        (["add"], "a is missing; the method is int add(int a, int b = 10)"),
        (["add", "1", "2", "3"], "'3' is one argument too many"),
        (["add", "a=1", "a=2"], "a is given twice"),
        (["add", "1.5"], 'a: expected int, got "1.5"'),
        (["add", "99999999999"], "out of range"),
        (["mix", "maybe", "HARD", "1", "x"], "flag: expected boolean"),
        (["mix", "true", "WET", "1", "x"], "'WET' is not one of SOFT, HARD"),
        (["order", "{title}"], "expected Order as JSON"),
        (["order", "[" * 100_000], "nests too deeply"),
        (["order", '{"titel": ""}'], "'titel' is not one of title, copies"),
        (["order", '{"prices": {"net": true}}'], "order.prices['net']: expected float, got true"),
        (["pay", "{}"], "exactly one of: cash, card"),
        (["reverse", "hex:0"], "pairs of hex digits"),
        (["count_up", "many", "[]"], "the out array's length"),
        (["read_file", "fd:999"], "fd:999 is not open"),
        (["1", "i16", "1"], "'i16' is not a raw type"),
        (["1", "i32"], "i32 needs a value"),
        (["1", "i32", "4294967296"], "is not a valid i32"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_argument_is_named(module_bus, words, cause):
    assert cause in failure_of(module_bus, "call", "shop", *words, status=2)


def test_an_exception_is_one_line(module_bus):
    line = failure_of(module_bus, "call", "shop", "refuse", HOSTILE)
    assert line.startswith(r"binderctl: IShop.refuse() raised ValueError: \x1b]0;owned")


def test_results_stay_text(module_bus):
    assert is_inert(output_of(module_bus, "call", "shop", "echo", HOSTILE))
    printed = output_of(module_bus, "call", "shop", "pay", json.dumps({"card": HOSTILE}))
    assert is_inert(printed)
    assert json.loads(printed) == {"card": HOSTILE}


def test_timeout(module_bus, peers):
    service = serve(peers, "plain")
    with Gate() as gate:
        words = ["call", service.name, "hold", f"fd:{gate.fileno()}", "--timeout", "3"]
        options = {"pass_fds": [gate.fileno()], "stderr": subprocess.PIPE}
        process = module_bus.spawn([*BINDERCTL, *words], **options)
        assert b"did not answer in 3 s" in process.communicate()[1]
    assert process.returncode == 1


def test_aidl_stands_in_for_a_description(module_bus, aidl):
    assert "--aidl DIR" in failure_of(module_bus, "call", "mute", "add", "1", "2")
    assert output_of(module_bus, "call", "--aidl", aidl, "mute", "add", "second=2", "1") == "3\n"


@pytest.mark.parametrize(
    ("words", "printed"),
    [
        ("shop 1 i32 3 i32 6", "\t00000000 00000009   '........'"),
        ("mirror 1", "NULL"),
        ("mirror 1 i32 -1", "\tffffffff    '....'"),
        (
            "mirror 1 f 1.5 d 1.5 i32 0xffffffff",
            "\t3fc00000 00000000 3ff80000 ffffffff '...?.......?....'",
        ),
        ("mirror 1 s8 abcd cstr abc", "\t00000004 64636261 00000000 00636261 '....abcd....abc.'"),
        (
            "mirror 1 s16 hello i64 0x0102030405060708",
            "\t\n0x00000000: 00000005 00650068 006c006c 0000006f '....h.e.l.l.o...'"
            "\n0x00000010: 05060708 01020304                   '........        '",
        ),
    ],
)
def test_raw_form_prints_as_androids_service_does(module_bus, words, printed):
    assert output_of(module_bus, "call", *words.split()) == f"Result: Parcel({printed})\n"


def test_raw_form_with_objects(module_bus, tmp_path):
    printed = output_of(module_bus, "call", "manager", "2", "s16", "shop")
    assert re.search(r"\nObject #0 @ 0x4: 'sh\*' = \d+\)\n$", printed)
    (tmp_path / "file").write_text("hi")
    for kind in "fd", "afd":
        words = ["shop", "8", "i32", "1", "i32", "0", kind, f"{tmp_path}/file", "--json"]
        reply = json.loads(output_of(module_bus, "call", *words))
        assert reply == {"status": "OK", "data": "00000000020000006800690000000000", "objects": []}
    assert "00000000 00000000 " in output_of(module_bus, "call", "shop", "11", "null")


def test_raw_failure(module_bus):
    done = binderctl(module_bus, "call", "shop", "99")
    assert done.stdout.startswith('Result: Parcel(Error: 0xffffffffffffffb6 "')
    assert done.returncode == 1
    assert "UNKNOWN_TRANSACTION" in done.stderr


def test_a_classic_method_goes_by_name_with_raw_arguments(module_bus):
    libbinder.add_service("heap", libbinder.MemoryHeapBase(0x1234))
    assert "HEAP_ID() -> (fd fd, uint64 size" in output_of(module_bus, "describe", "heap")
    output = output_of(module_bus, "call", "heap", "heap_id")
    assert output.startswith("Result: Parcel(") and " 00001234 " in output
    assert f"size = {0x1234}\n" in output
