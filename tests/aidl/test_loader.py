import sys

import pytest

from libbinder._aidl.errors import AidlError
from libbinder._aidl.loader import load_interface
from libbinder._typed.model.declare import declaration_of
from tests.aidl.support import LANGUAGE, read_tree, recorded, write_tree


def test_an_interface_is_loaded_with_no_trace_on_disk_or_in_real_packages():
    files, importers = read_tree(LANGUAGE, "*.*"), list(sys.meta_path)
    library = load_interface("org.sample.ILibrary", [LANGUAGE])
    proxy, _ = recorded(library, "01000000 00000000 05000000")
    assert proxy.lend(None, {}).days == 5
    assert (read_tree(LANGUAGE, "*.*"), sys.meta_path) == (files, importers)
    assert "org.sample" not in sys.modules


def test_a_descriptor_that_is_not_the_name():
    assert load_interface("sample/reader", [LANGUAGE]).__name__ == "IReader"


def test_files_may_lie_anywhere_and_unrelated_ones_may_be_broken(tmp_path):
    files = {
        "one/aidl/p/IOuter.aidl": "package p; interface IOuter { interface IInner { q.X f(); } }",
        "loose/X.aidl": "package q; parcelable X {}",
        "other/X.aidl": "package r; parcelable X {}",
        "Broken.aidl": "interface {",
    }
    inner = load_interface("p.IOuter.IInner", [write_tree(tmp_path, files)])
    assert declaration_of(inner).members[0].result.name == "q.X"


def test_two_versions_of_one_interface_do_not_mix(tmp_path):
    for name in ("old", "new"):
        write_tree(tmp_path / name, {"I.aidl": f"package p; interface I {{ void {name}_one(); }}"})
    assert hasattr(load_interface("p.I", [tmp_path / "old"]), "old_one")
    assert hasattr(load_interface("p.I", [tmp_path / "new"]), "new_one")


@pytest.mark.parametrize(
    "descriptor",
    ["org.sample.INone", "org.sample.Book", "", "../x", "\0\x1b", "a." * 50000],
    ids=range(6),
)
def test_an_unknown_descriptor(descriptor):
    with pytest.raises(LookupError, match=r"no \.aidl file under") as caught:
        load_interface(descriptor, [LANGUAGE])
    assert str(caught.value).isprintable()


def test_errors_in_what_it_needs_are_raised(tmp_path):
    write_tree(tmp_path, {"I.aidl": "package p; interface I { Gone f(); }"})
    with pytest.raises(AidlError, match=r"I\.aidl:1:26: error: unknown type"):
        load_interface("p.I", [tmp_path])
    with pytest.raises(FileNotFoundError):
        load_interface("p.I", [tmp_path / "missing"])
