"""Names that no plain import explains: lists of types, Android's own, and Outer.Inner."""

import importlib
import typing

import pytest

from libbinder._aidl.compiler import compile_files
from libbinder._aidl.errors import AidlError
from libbinder._aidl.loader import load_interface
from libbinder._aidl.output import write_modules
from libbinder._typed.model.declare import declaration_of
from tests.aidl.support import assert_ruff_passes, mypy_errors, read_tree, recorded, write_tree

SDK = """
@JavaOnlyStableParcelable parcelable android.app.Task.Info;
@JavaOnlyStableParcelable parcelable android.app.Task;
parcelable android.graphics.Rect;
parcelable android.os.ParcelFileDescriptor;
parcelable android.view.Rect;
interface android.os.IToken;
"""
# The form that `aidl --preprocess` writes: no fields and no methods.
PREPROCESSED = """
/**
 * @hide
 */
interface q.IPlayer {
  const int LOUD = 11;
  parcelable Track {
  }
}
@Backing(type="long")
enum q.Mode {
  OFF = 0L,
  ON = 5L,
}
parcelable q.Pair<A, B> {
}
@FixedSize
union q.Choice {
  const String NAME = "choice";
  @Backing(type="byte")
  enum Tag {
    left = 0,
    right = 1,
  }
}
parcelable q.Native cpp_header "native.h";
"""


def build(workspace, files, *named, include=(), preprocessed=()):
    root = write_tree(workspace.source, files)
    compilation = compile_files(
        [root / name for name in named],
        [root / name for name in include],
        preprocessed=[root / name for name in preprocessed],
    )
    write_modules(compilation, workspace.out)
    importlib.invalidate_caches()


def parameter_types(interface):
    return [str(each.type) for each in declaration_of(interface).members[0].parameters]


@pytest.mark.parametrize(
    ("place", "named", "options"),
    [
        ("src/framework.aidl", ["src"], {}),
        ("src/framework.aidl", ["src/p/I.aidl"], {}),
        ("sdk/framework.aidl", ["src", "sdk/framework.aidl"], {}),
        ("sdk/framework.aidl", ["src"], {"include": ["sdk"]}),
        ("sdk/types.txt", ["src"], {"preprocessed": ["sdk/types.txt"]}),
    ],
)
def test_a_listed_type_needs_no_import(workspace, place, named, options):
    user = "package p; interface I { void f(in Task t, in Info i, IToken k); }"
    build(workspace, {place: SDK, "src/p/I.aidl": user}, *named, **options)
    assert parameter_types(workspace.load("p.I")) == [
        "android.app.Task",
        "android.app.Task.Info",
        "android.os.IToken",
    ]


@pytest.mark.parametrize(
    ("imports", "name", "meant"),
    [
        ("", "Rect", "android.graphics.Rect"),
        ("import android.view.Rect;", "Rect", "android.view.Rect"),
        ("", "android.view.Rect", "android.view.Rect"),
        ("import android.app.Task;", "Task.Info", "android.app.Task.Info"),
        ("", "ParcelFileDescriptor", "ParcelFileDescriptor"),
    ],
)
def test_which_listed_type_a_name_means(workspace, imports, name, meant):
    user = f"package p; {imports} interface I {{ void f(in {name} value); }}"
    build(workspace, {"sdk": SDK, "p/I.aidl": user}, "p", preprocessed=["sdk"])
    assert parameter_types(workspace.load("p.I")) == [meant]


def test_only_the_listed_types_that_are_used_get_modules(workspace):
    user = "package p; parcelable P { Task task; }"
    build(workspace, {"sdk": SDK, "p/P.aidl": user}, "p", preprocessed=["sdk"])
    assert set(read_tree(workspace.out, "[A-Z]*.py")) == {"p/P.py", "android/app/Task.py"}


def test_a_file_of_its_own_wins_over_the_list(workspace):
    files = {
        "sdk": SDK,
        "lib/android/graphics/Rect.aidl": "package android.graphics; parcelable Rect { int a; }",
        "src/p/P.aidl": "package p; parcelable P { Rect rect; }",
    }
    build(workspace, files, "src", include=["lib"], preprocessed=["sdk"])
    assert workspace.load("p.P")().rect.a == 0


def test_a_preprocessed_file_gives_values_but_no_bytes(workspace):
    user = """package p; import q.IPlayer; import q.Mode;
        interface I {
            const int LOUDER = IPlayer.LOUD + 1;
            void f(Mode mode, in @nullable IPlayer.Track track);
            void g(in q.Pair<int, String> pair, in q.Choice choice, in Native native);
        }"""
    build(workspace, {"all": PREPROCESSED, "p/I.aidl": user}, "p", preprocessed=["all"])
    interface, mode = workspace.load("p.I"), workspace.load("q.Mode")
    proxy, recorder = recorded(interface)
    proxy.f(mode.ON, None)
    assert recorder.arguments == bytes.fromhex("0500000000000000 00000000")
    choice = workspace.load("q.Choice")
    assert (interface.LOUDER, choice.NAME, choice.Tag.right) == (12, "choice", 1)
    with pytest.raises(TypeError, match=r"q\.IPlayer\.Track is hand-written"):
        proxy.f(mode.ON, workspace.load("q.IPlayer").Track())
    assert_ruff_passes(workspace.out)
    assert mypy_errors(workspace.out) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parcelable a.B;\nparcelabel a.C;", "all:2:1: error: .*did you mean 'parcelable'"),
        ("", "all:1:1: error: this file declares no type"),
    ],
)
def test_an_error_in_a_list_names_its_line(workspace, text, message):
    files = {"all": text, "p/P.aidl": "package p; parcelable P {}"}
    with pytest.raises(AidlError, match=message):
        build(workspace, files, "p", preprocessed=["all"])


def test_the_tools_find_the_list_in_their_folders(tmp_path):
    files = {"sdk/framework.aidl": SDK, "I.aidl": "package p; interface I { void f(in Task t); }"}
    interface = load_interface("p.I", [write_tree(tmp_path, files)])
    assert parameter_types(interface) == ["android.app.Task"]


@pytest.mark.parametrize(
    "name",
    [
        *("android.os.IInterface", "android.os.Parcel", "android.os.Parcelable"),
        *("android.content.Context", "android.os.IBinder", "java.lang.CharSequence", "List"),
    ],
)
def test_imports_of_android_s_built_in_types_are_ignored(workspace, name):
    interface = workspace.one(f"import {name}; interface I {{ void f(IBinder token); }}")
    assert parameter_types(interface) == ["IBinder"]


def test_an_imported_file_may_have_imports_that_lead_nowhere(workspace):
    files = {
        "p/P.aidl": "package p; import q.Q; parcelable P { Q q; }",
        "q/Q.aidl": "package q; import r.Gone; parcelable Q { int a = 3; }",
    }
    build(workspace, files, "p")
    assert workspace.load("p.P")().q.a == 3
    with pytest.raises(AidlError, match=r"cannot find the import r\.Gone"):
        build(workspace, files, "q")


@pytest.mark.parametrize("outer", ["", "parcelable Outer;", "parcelable Outer { int a; }"])
@pytest.mark.parametrize(
    ("imports", "name"),
    [
        ("import p.Outer;", "Outer.Inner"),
        ("import p.Outer.Inner;", "Inner"),
        ("", "p.Outer.Inner"),
    ],
)
def test_a_parcelable_with_a_dotted_name(workspace, outer, imports, name):
    files = {
        "p/Outer.aidl": f'package p; {outer} parcelable Outer.Inner cpp_header "outer.h";',
        "q/I.aidl": f"package q; {imports} interface I {{ {name} get(); }}",
    }
    build(workspace, files, "q/I.aidl")
    inner = workspace.load("p.Outer_Inner")
    assert typing.get_type_hints(workspace.load("q.I").get)["return"] is inner
    assert declaration_of(inner).name == "p.Outer.Inner"


def test_a_dotted_name_that_the_file_lacks(workspace):
    files = {
        "p/Outer.aidl": "package p; parcelable Outer.Inner;",
        "p/I.aidl": "package p; import p.Outer; interface I { Outer.Other get(); }",
    }
    with pytest.raises(AidlError, match=r"declares p\.Outer\.Other.*parcelable Outer\.Other;"):
        build(workspace, files, "p")
