"""Any name that AIDL allows must work, whatever it means in Python."""

import keyword

import pytest

from libbinder._aidl.front.syntax import BUILTINS, KEYWORDS
from libbinder._aidl.python.names import identifier
from libbinder._typed.model.declare import declaration_of
from tests.aidl.support import assert_ruff_passes, mypy_errors, recorded

IN_USE = """
self cls list dict str bytes bytearray bool range object type property field dataclass libbinder
builtins annotations Protocol Generic TypeVar ClassVar Annotated Any IntEnum Int32 Out Length T
name value real to_bytes mro register get_tag write_to_parcel on_dump match l I O
_ __ _1 _x _x_ __x __init__ __class__ __aidl_format__ Holder Other
"""
NAMES = sorted({*keyword.kwlist, *IN_USE.split()} - KEYWORDS - BUILTINS)


def as_members(name):
    """The name is every kind of member, beside everything that it could hide."""
    fields = "String s; boolean b; byte[] y; int[] a; Map m; Other[2] o; T t; Inner i; Mode e;"
    return f"""
        parcelable Holder<T> {{
            const int {name} = 1;
            enum Mode {{ {name}, LAST = {name} + 1 }}
            union Inner {{ int {name} = 2; @nullable Holder<String> back; List<String> lines; }}
            interface ICalls {{
                const long {name} = 3;
                int {name}(int {name}, out byte[] data, in Other other);
                oneway void after(in List<String> lines);
            }}
            int {name} = 4;
            {fields}
        }}
        parcelable Other {{ int n; }}"""


def as_types(name):
    return f"""
        parcelable {name} {{ int[] a; String s; enum Kind {{ A }} Kind k = Kind.A; }}
        parcelable Outer {{ enum {name} {{ A }} {name} e = {name}.A; int[2] pair; }}
        parcelable Box<{name}> {{ {name}[] items; int count; }}
        interface IUser {{ {name} get(out int[] a, in Outer outer, in Box<String> box); }}"""


@pytest.fixture
def awkward(workspace):
    files = {}
    for n, name in enumerate(NAMES):
        files[f"m{n}.aidl"] = f"package awkward.m{n}; {as_members(name)}"
        files[f"t{n}.aidl"] = f"package awkward.t{n}.{name}; {as_types(name)}"
    workspace.compile(files)
    return workspace


def test_members_keep_their_aidl_names_and_their_bytes(awkward):
    for n, name in enumerate(NAMES):
        holder = awkward.load(f"awkward.m{n}.Holder")
        other = awkward.load(f"awkward.m{n}.Other")
        record, calls = declaration_of(holder), declaration_of(holder.ICalls)
        assert [(each.name, each.value) for each in record.constants] == [(name, 1)]
        assert [(each.name, each.value) for each in calls.constants] == [(name, 3)]
        assert [each.name for each in declaration_of(holder.Mode).members] == [name, "LAST"]
        assert [each.name for each in record.members] == [name, *"sbyamotie"]
        assert getattr(holder(), record.members[0].attribute) == 4
        assert (holder().i.get_tag(), holder().i.get_value()) == (0, 2)
        method = calls.members[0]
        assert (method.name, method.parameters[0].name) == (name, name)
        proxy, recorder = recorded(holder.ICalls, "07000000 00000000")
        assert getattr(proxy, method.attribute)(5, bytearray(), other(6)) == 7
        assert recorder.arguments == bytes.fromhex("05000000 00000000 01000000 08000000 06000000")


def test_types_and_packages(awkward):
    for n, name in enumerate(NAMES):
        package = f"awkward.t{n}.{identifier(name)}"
        outer, box = awkward.load(f"{package}.Outer"), awkward.load(f"{package}.Box")
        proxy, _ = recorded(awkward.load(f"{package}.IUser"), "01000000 04000000 00000000")
        result = proxy.get([], outer(), box(["a"]))
        assert result == awkward.load(f"{package}.{identifier(name, {'annotations'})}")()
        assert declaration_of(type(result)).name == f"awkward.t{n}.{name}.{name}"


def test_the_output_passes_ruff_and_mypy(awkward):
    assert_ruff_passes(awkward.out)
    assert mypy_errors(awkward.out) == []


def test_a_keyword_takes_an_underscore_that_is_free(workspace):
    point = workspace.one("parcelable Point { int from = 1; int from_ = 2; int class = 3; }")()
    assert (point.from__, point.from_, point.class_) == (1, 2, 3)


def test_two_types_of_one_name(workspace):
    files = {f"{p}/X.aidl": f"package {p}; parcelable X {{ int {p} = 1; }}" for p in ("aa", "bb")}
    files["cc/X.aidl"] = "package cc; parcelable X { aa.X first; bb.X second; }"
    workspace.compile(files)
    both = workspace.load("cc.X")()
    assert (both.first.aa, both.second.bb) == (1, 1)
    assert_ruff_passes(workspace.out)


CYCLE = {
    "a/A.aidl": """package a; import b.B;
        parcelable A { enum Kind { X, Y } B b; B.Level level = B.Level.HIGH; }""",
    "b/B.aidl": """package b; import c.IC; import a.A;
        union B { enum Level { LOW, HIGH } A.Kind[2] kinds = {A.Kind.Y, A.Kind.X}; IC c; }""",
    "c/IC.aidl": "package c; import a.A; interface IC { A echo(in A a); }",
}


@pytest.mark.parametrize("first", ["a.A", "b.B", "c.IC"])
def test_an_import_cycle_may_be_entered_anywhere(workspace, first):
    workspace.compile(CYCLE)
    workspace.load(first)
    wire = "01000000 18000000  01000000 00000000 02000000 01000000  01000000"
    proxy, recorder = recorded(workspace.load("c.IC"), wire)
    value = workspace.load("a.A")()
    assert proxy.echo(value) == value
    assert recorder.arguments == bytes.fromhex(wire)
