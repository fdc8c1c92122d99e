"""In each source, a § stands just before the place that the error must name."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from libbinder._aidl.compiler import compile_files, compile_source
from libbinder._aidl.errors import AidlError
from tests.aidl.support import HERE, write_tree

CASES = [
    ("interface I {\n  void f()§\n  void g();\n}", "expected ';' after ')'", "add the ';'"),
    ("package p§\ninterface I {}", "expected ';' after 'p'", "add the ';'"),
    ("parcelable P { int a§ }", "expected ';'", "add"),
    ("interface I {\n  void f();§\n", "end of the file", "closes the '{' on line 1"),
    ("§package p; // and nothing more", "declares no type", "add an interface"),
    (f"package §{'p.' * 40}p; interface I {{}}", "nested more than 32", "name"),
    ("parcelable P<T> { T t = §1; }", "expected a generic T", "remove the value"),
    ("interface I {}\n§/* open", "never closed", "*/"),
    ('interface I { const String S = §"open; }', "never closed", "same line"),
    ("interface I { const String S = §\u201cx\u201d; }", "U+201C", "plain quotes"),
    ("parcelable P { int caf§é; }", "U+00E9", "ASCII"),
    ("§#include <x>", "'#'", "import"),
    ("§interfac I {}", "unexpected 'interfac'", "did you mean 'interface'?"),
    ("interface I { §public void f(); }", "'public'", "no modifiers"),
    ("interface I §extends J {}", "'extends'", "no inheritance"),
    ("interface I { void f() §throws E; }", "'throws'", "no exceptions"),
    ("interface I { void f(int §in); }", "'in'", "keyword"),
    ("interface I { int count§; }", "';'", "no fields"),
    ("parcelable P { int f§(); }", "'('", "only an interface"),
    ("interface I {}§;", "';'", "closing brace"),
    ("import p.§*;", "'*'", "by its name"),
    ("interface I {} §import p.X;", "'import'", "package comes first"),
    ("enum E { A = §, B }", "','", "expected a value"),
    ("enum E { A §B }", "'B'", "expected ',', '=' or '}'"),
    ("interface §p.I {}", "has a dot", "package"),
    ('parcelable P §c_header "p.h";', "'c_header'", "cpp_header"),
    ("interface I { §Strng f(); }", "unknown type 'Strng'", "did you mean 'String'?"),
    ("interface I { §bool f(); }", "unknown type 'bool'", "boolean"),
    ("interface I { §Widget f(); }", "unknown type", "-I"),
    ("interface I { enum Mode { A } §I.Mod f(); }", "no nested type", "'Mode'"),
    ("import §q.Gone; interface I {}", "cannot find the import q.Gone", "q/Gone.aidl with -I"),
    ("import android.os.Parcel; interface I { §Parcel f(); }", "nothing declares", "not sent"),
    ("import §android.app.Task; interface I {}", "cannot find", "framework.aidl with -p"),
    ("parcelable P { enum E { ON } E e = §ON; }", "unknown constant", "write E.ON"),
    ("parcelable P { @nullable String s = §null; }", "unknown constant", "null unless"),
    ("parcelable P { enum E { ON } E e = §0; }", "a member of P.E", "E.ON"),
    ("parcelable P { int[2] a = §{1}; }", "expected 2 elements, not 1", "all its elements"),
    ("parcelable P { int[] a = §1; }", "expected an array", "{1, 2, 3}"),
    ("parcelable P { int[§-1] a; }", "size -1", "positive"),
    ("parcelable P { §int[][] a; }", "fixed sizes", "parcelable"),
    (f"parcelable P {{ §int{'[1]' * 17} a; }}", "at most 16 dimensions", "parcelable"),
    ("parcelable P { @nullable §int a; }", "cannot be null", "remove @nullable"),
    ("parcelable P { §void a; }", "cannot be void", "type"),
    ("parcelable P { List<§int> a; }", "primitive", "int[]"),
    ("parcelable P { §Map<P, P> a; }", "keys", "array"),
    ("parcelable P { §String<P> a; }", "takes 0 type arguments", "remove"),
    ("parcelable P<T> { T t; @nullable §P next; }", "takes 1 type argument, not 0", "P<A>"),
    ("parcelable P { parcelable §Q; }", "has no body", "{ ... }"),
    ("parcelable P { P §next; }", "contains itself", "@nullable(heap=true)"),
    ("parcelable P { int a;\n long §a; }", "already declared on line 1", "rename"),
    ("@FixedSize parcelable P { §String s; }", "no fixed size", "primitives"),
    ("union §U {}", "at least one field", "add"),
    ("union U { int a; enum §Tag { A } }", "'Tag' is already declared", "every union"),
    ("union U { §ParcelableHolder h; }", "ParcelableHolder", "parcelable"),
    ("enum E { A = 127, §B }", "128 does not fit in a byte", '@Backing(type="int")'),
    ('@Backing(type=§"short") enum E { A }', "cannot be backed", '"long"'),
    ("§@Backing enum E { A }", "needs the parameter 'type'", "@Backing(type=...)"),
    ('§@Backing(type="int") parcelable P {}', "does not apply", "enum"),
    ("interface I { void f(§@Nullable String s); }", "unknown annotation", "'nullable'"),
    ("interface I { void f(); void §f(int a); }", "already declared", "no overloading"),
    ("interface I { void f(int a, int §a); }", "already declared", "rename"),
    ("interface I { void f(§int[] a); }", "no direction", "in or out or inout"),
    ("interface I { void f(out §String s); }", "cannot be out", "return it"),
    ("interface I { oneway §int f(); }", "returns a value", "void"),
    ("oneway interface I { void f(out int[] §a); }", "oneway", "in"),
    ("interface I { void f() = 1; void §g(); }", "only one has an id", "every method"),
    ("interface I { void f() = 1; void §g() = 1; }", "already belongs to 'f'", "own id"),
    ("interface I { void §f() = 16777115; }", "out of range", "16777114"),
    ("interface I { int §getInterfaceVersion(); }", "reserved", "--version"),
    ("interface I {} interface §I {}", "already declared", "rename"),
    ("interface from {} interface §from_ {}", "both need the Python name", "rename"),
    (f"enum E {{ A = {'(' * 31}§{'(' * 5000}", "nested more than 32", "name"),
    (f"parcelable P {{ {'List<' * 968}§{'List<' * 32}P{'>' * 1000} a; }}", "nested", "name"),
]


@pytest.mark.parametrize(("marked", "message", "hint"), CASES, ids=lambda value: value[:50])
def test_error_has_its_place_and_a_hint(marked, message, hint):
    lines = marked.partition("§")[0].split("\n")
    with pytest.raises(AidlError) as caught:
        compile_source(marked.replace("§", "").encode(), "x/I.aidl")
    error = caught.value
    assert str(error).startswith(f"x/I.aidl:{len(lines)}:{len(lines[-1]) + 1}: error: ")
    assert message in error.message
    assert hint in error.hint


def failure(folder, files, *inputs):
    write_tree(folder, files)
    with pytest.raises(AidlError) as caught:
        compile_files([folder / name for name in inputs])
    return caught.value


def test_an_error_in_an_imported_file_names_that_file(tmp_path):
    files = {
        "p/I.aidl": "package p; import p.Bad; interface I { Bad f(); }",
        "p/Bad.aidl": "package p;\nparcelable Bad { Nope n; }",
    }
    assert str(failure(tmp_path, files, "p/I.aidl").position) == f"{tmp_path}/p/Bad.aidl:2:18"


def test_a_misspelt_import_is_matched_with_the_files_there(tmp_path):
    files = {"p/I.aidl": "package p; import p.Widgit;", "p/Widget.aidl": ""}
    files["p/I.aidl"] += "interface I {}"
    assert failure(tmp_path, files, "p/I.aidl").hint == "did you mean 'Widget'?"


def test_a_file_in_the_wrong_folder_is_named(tmp_path):
    files = {
        "p/I.aidl": "package p; import q.X; interface I {}",
        "q/X.aidl": "package r; parcelable X {}",
    }
    assert "should declare q.X, but it declares r.X" in str(failure(tmp_path, files, "p/I.aidl"))


def test_two_imports_of_one_name_are_refused(tmp_path):
    files = {f"{package}/X.aidl": f"package {package}; parcelable X {{}}" for package in "ab"}
    files["I.aidl"] = "import a.X; import b.X; interface I {}"
    assert failure(tmp_path, files, "I.aidl").message == "'X' already means a.X"


def test_each_broken_file_is_reported(tmp_path):
    files = {"A.aidl": "interface A {", "B.aidl": "interface B {}", "C.aidl": "enum C {}"}
    found = failure(tmp_path, files, ".").diagnostics()
    assert [each.position.path[-6:] for each in found] == ["A.aidl", "C.aidl"]


def test_a_message_cannot_act_on_the_terminal():
    with pytest.raises(AidlError) as caught:
        compile_source(b'interface "\x1b[2J" {}', "a\nb.aidl")
    assert str(caught.value).isprintable()


_SAMPLES = [path.read_bytes() for path in sorted(HERE.rglob("*.aidl"))]
_SAMPLES += [marked.replace("§", "").encode() for marked, _, _ in CASES[:-2]]


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(_SAMPLES), st.sampled_from(_SAMPLES), st.binary(max_size=3), st.data())
def test_damaged_files_give_an_error_or_valid_python(first, second, noise, data):
    head = first[: data.draw(st.integers(0, len(first)))]
    tail = second[data.draw(st.integers(0, len(second))) :]
    try:
        sources = compile_source(head + noise + tail)
    except AidlError as error:
        assert error.hint
        assert str(error).isprintable()
    else:
        for name, source in sources.items():
            compile(source, name, "exec")
