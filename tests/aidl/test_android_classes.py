"""Bundle, PersistableBundle and Uri, compiled and exported."""

import typing
from dataclasses import dataclass, field
from typing import Protocol

import pytest

import libbinder
from libbinder._aidl.export import export
from libbinder._aidl.loader import load_interface
from libbinder._typed.model.declare import declaration_of
from libbinder.android import Bundle, PersistableBundle, Uri
from tests.aidl.support import assert_ruff_passes, mypy_errors, recorded, write_tree

IMPORTS = "import android.os.Bundle; import android.os.PersistableBundle; import android.net.Uri;"
STORE = "interface IStore { Uri put(in Bundle b, in PersistableBundle p); }"
USER = {"p/I.aidl": "package p; import android.os.Bundle; interface I { void f(in Bundle b); }"}
DECLARED = {
    "android/os/Bundle.aidl": "package android.os; @JavaOnlyStableParcelable parcelable Bundle;",
    "android/net/Uri.aidl": 'package android.net; parcelable Uri cpp_header "uri.h";',
}
OWN_MODULE = """
class Bundle:
    def write_to_parcel(self, parcel):
        parcel.write_int32(7)

    @classmethod
    def read_from_parcel(cls, parcel):
        return cls()
"""


def sent(interface, value):
    proxy, recorder = recorded(interface)
    proxy.f(value)
    return recorder.arguments.hex(" ", 4)


@pytest.mark.parametrize(
    ("imports", "others", "options"),
    [
        (IMPORTS, {}, {}),
        ("", {}, {}),
        (IMPORTS, {}, {"dependencies": False}),
        (IMPORTS, DECLARED, {}),
        ("", {"framework.aidl": "parcelable android.os.Bundle; parcelable android.net.Uri;"}, {}),
    ],
    ids=["imported", "bare", "no-imports", "declared", "listed"],
)
def test_they_need_no_set_up(workspace, imports, others, options):
    workspace.compile({"p/IStore.aidl": f"package p; {imports} {STORE}", **others}, **options)
    hints = typing.get_type_hints(workspace.load("p.IStore").put)
    assert hints == {"b": Bundle, "p": PersistableBundle, "return": Uri}


def test_their_modules_pass_the_checkers(workspace):
    workspace.compile({"p/IStore.aidl": f"package p; {STORE}"})
    assert_ruff_passes(workspace.out)
    assert mypy_errors(workspace.out) == []


def test_the_tools_load_them_too(tmp_path):
    interface = load_interface("p.I", [write_tree(tmp_path, USER)])
    assert sent(interface, Bundle()) == "01000000 00000000"


def test_a_body_wins(workspace):
    own = {"android/os/Bundle.aidl": "package android.os; parcelable Bundle { int n = 7; }"}
    workspace.compile(USER | own)
    value = workspace.load("android.os.Bundle")()
    assert sent(workspace.load("p.I"), value) == "01000000 08000000 07000000"


def test_a_neighbour_of_the_same_short_name_wins(workspace):
    files = {"p/P.aidl": "package p; parcelable P { Uri uri; }"}
    workspace.compile(files | {"p/Uri.aidl": 'package p; parcelable Uri { String s = "own"; }'})
    assert workspace.load("p.P")().uri.s == "own"


@pytest.mark.parametrize("others", [{}, DECLARED])
def test_the_user_s_module_wins(workspace, others):
    write_tree(workspace.out, {"android/os/Bundle.py": OWN_MODULE})
    workspace.compile(USER | others)
    value = workspace.load("android.os.Bundle")()
    assert sent(workspace.load("p.I"), value) == "01000000 07000000"


def test_the_user_s_functions_win(workspace, monkeypatch):
    ours = declaration_of(Bundle)
    for hook in ("write", "read"):
        monkeypatch.setattr(ours, hook, getattr(ours, hook))  # Put back after the test.
    workspace.compile(USER | DECLARED)
    cls = workspace.load("android.os.Bundle")
    libbinder.register_parcelable(cls, lambda value, p: p.write_int32(value.n), lambda p: cls())
    value = cls()
    value.n = 7
    assert sent(workspace.load("p.I"), value) == "01000000 07000000"


def test_a_reader_of_the_user_s_can_set_the_parts_of_a_uri():
    uri = Uri()
    uri.scheme, uri.path = "content", "/7"
    assert (uri.scheme, uri.path) == ("content", "/7")


@dataclass
class Entry:
    extras: Bundle = field(default_factory=Bundle)
    link: Uri = field(default_factory=lambda: Uri("content://a"))


@libbinder.interface("sample/shelf")
class IShelf(Protocol):
    def f(self, saved: PersistableBundle | None) -> None: ...
    def entries(self) -> list[Entry]: ...


def test_an_export_imports_them_and_compiles_back(workspace):
    files = export([IShelf])
    assert set(files) == {"IShelf.aidl", "Entry.aidl"}
    assert "import android.os.PersistableBundle;" in files["IShelf.aidl"]
    assert "import android.net.Uri;\nimport android.os.Bundle;\n" in files["Entry.aidl"]
    workspace.compile(files)
    value = PersistableBundle(n=7)
    assert sent(workspace.load("IShelf"), value) == sent(IShelf, value)
    assert typing.get_type_hints(workspace.load("Entry")) == {"extras": Bundle, "link": Uri}
