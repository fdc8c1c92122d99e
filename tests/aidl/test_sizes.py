"""Files that are too large, by each way that they reach the compiler."""

import os

import pytest

from libbinder._aidl.compiler import compile_files, compile_source
from libbinder._aidl.errors import AidlError
from libbinder._aidl.loader import load_interface
from libbinder._aidl.output import write_modules
from tests.aidl.support import write_tree

LIMIT = 2 << 20
REFUSAL = (
    ":1:1: error: too large: an .aidl file may have at most 2 MiB"
    " (hint: split it into smaller files)"
)
FILES = {
    "p/Big.aidl": "package p; parcelable Big {} //",
    "p/IUser.aidl": "package p; interface IUser { Big f(); }",
    "p/Other.aidl": 'package p; @Descriptor(value="other") interface IOther {}',
}


def test_a_file_of_just_the_limit_compiles(tmp_path):
    os.truncate(big := write_tree(tmp_path, FILES) / "p/Big.aidl", LIMIT)
    assert [module.name for module in compile_files([big]).modules] == ["p.Big"]


@pytest.mark.parametrize(
    "use",
    [
        lambda root: compile_files([root / "p/Big.aidl"]),
        lambda root: compile_files([root / "p/IUser.aidl"], [root]),
        lambda root: compile_files([root]),
        lambda root: load_interface("p.IUser", [root]),
        lambda root: load_interface("perhaps in Big", [root]),
        lambda root: compile_source(bytes(LIMIT + 1), f"{root}/p/Big.aidl"),
    ],
    ids=["named", "imported", "in a folder", "loaded", "searched", "as bytes"],
)
def test_one_byte_more_is_refused(use, tmp_path):
    os.truncate(big := write_tree(tmp_path, FILES) / "p/Big.aidl", LIMIT + 1)
    with pytest.raises(AidlError) as raised:
        use(tmp_path)
    assert list(map(str, raised.value.diagnostics())) == [f"{big}{REFUSAL}"]


def test_an_endless_file_is_refused(tmp_path):
    (endless := tmp_path / "I.aidl").symlink_to("/dev/zero")
    with pytest.raises(AidlError) as raised:
        compile_files([endless])
    assert str(raised.value) == f"{endless}{REFUSAL}"


def test_a_search_gets_past_a_large_file_and_a_fifo(tmp_path):
    os.truncate(write_tree(tmp_path, FILES) / "p/Big.aidl", LIMIT + 1)
    os.mkfifo(tmp_path / "p/Fifo.aidl")
    assert load_interface("other", [tmp_path]).__name__ == "IOther"


def test_a_large_hash_file_is_refused(tmp_path):
    frozen = write_tree(tmp_path / "aidl_api/x/1", {"I.aidl": "interface I {}", ".hash": "abc"})
    os.truncate(frozen / ".hash", (1 << 20) + 1)
    with pytest.raises(OSError, match=r"a \.hash file may have at most 1 MiB: .*x/1/\.hash"):
        write_modules(compile_files([frozen]), tmp_path / "gen")


@pytest.mark.parametrize("make", [os.mkfifo, lambda path: path.symlink_to("/dev/zero")])
def test_an_endless_file_in_a_modules_place_is_kept(make, tmp_path):
    write_tree(tmp_path, {"I.aidl": "interface I {}"})
    make(tmp_path / "I.py")
    with pytest.raises(FileExistsError, match=r"I\.py was not generated"):
        write_modules(compile_files([tmp_path]), tmp_path)


def test_a_generated_module_of_any_size_is_replaced(tmp_path):
    compilation = compile_files([write_tree(tmp_path, {"I.aidl": "interface I {}"})])
    [module] = write_modules(compilation, tmp_path)
    written = module.read_bytes()
    os.truncate(module, 1 << 30)
    write_modules(compilation, tmp_path)
    assert module.stat().st_size == len(written)
    assert module.read_bytes() == written


def test_only_the_types_of_one_cycle_import_each_other_as_modules():
    uses = {"A": "BD", "B": "C", "C": "AE", "D": "E", "E": "F", "F": "E", "G": "A"}
    text = "".join(
        f"parcelable {name} {{ {''.join(f'{each}[] m{each};' for each in used)} }}"
        for name, used in uses.items()
    )
    late = {
        name: "".join(each for each in uses if f"import {each} as {each}_module" in source)
        for name, source in compile_source(text.encode()).items()
    }
    assert late == {"A": "B", "B": "C", "C": "A", "D": "", "E": "F", "F": "E", "G": ""}
