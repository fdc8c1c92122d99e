import json
import os
import subprocess
import sys

import pytest

from tests.aidl.support import read_tree, write_tree

FILES = {
    "src/com/x/IFoo.aidl": "package com.x; import com.y.IBar; interface IFoo { IBar bar(); }",
    "lib/com/y/IBar.aidl": "package com.y; interface IBar { void f(); }",
}
CALC = """
from typing import Protocol
import libbinder

@libbinder.interface("com.example.ICalc")
class ICalc(Protocol):
    def add(self, a: int, b: int) -> int: ...

@libbinder.interface("com.example.IGrid")
class IGrid(Protocol):
    def rows(self) -> list[list[int]]: ...
"""


class Shell:
    def __init__(self, folder):
        self.folder = folder

    def python(self, *arguments, path=""):
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=self.folder,
            env={**os.environ, "PYTHONPATH": path},
            capture_output=True,
            text=True,
            timeout=60,
        )

    def aidl(self, line):
        return self.python("-m", "binderctl", "aidl", *line.split())

    def succeeds(self, line):
        done = self.aidl(line)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    def fails(self, line):
        done = self.aidl(line)
        assert (done.returncode, done.stdout) == (1, "")
        [message] = done.stderr.splitlines()
        return message

    def imports(self, code, path="gen"):
        done = self.python("-c", code, path=path)
        assert done.returncode == 0, done.stderr

    def text(self, path):
        return (self.folder / path).read_text()


@pytest.fixture
def shell(tmp_path):
    return Shell(write_tree(tmp_path, FILES))


def test_a_file_and_its_imports_become_modules(shell):
    report = json.loads(shell.succeeds("src/com/x/IFoo.aidl -I lib -o gen --json"))
    assert report == {"files": ["gen/com/x/IFoo.py", "gen/com/y/IBar.py"], "diagnostics": []}
    shell.imports(
        "import sys; from com.x.IFoo import IFoo;"
        "assert not {'lark', 'libbinder._aidl'} & set(sys.modules)"
    )


def test_a_preprocessed_file_stands_in_for_an_import(shell):
    write_tree(shell.folder, {"types": "interface com.y.IBar {\n}\n"})
    shell.succeeds("src -p types -o gen")
    shell.imports("from com.x.IFoo import IFoo")
    assert "use -p" in shell.fails("src types -o gen")
    assert "gone: No such file" in shell.fails("src --preprocessed gone -o gen")


def test_one_package_may_be_spread_over_two_folders(shell):
    shell.succeeds("src -I lib -o one --no-imports")
    shell.succeeds("lib -o two")
    assert not (shell.folder / "one/com/y").exists()
    shell.imports("from com.x.IFoo import IFoo", path="one:two")


def test_a_file_outside_its_package_s_folders_finds_its_neighbours(shell):
    files = {"IA.aidl": "package p.q; import p.q.B; interface IA { B f(); }"}
    write_tree(shell.folder, files | {"B.aidl": "package p.q; parcelable B {}"})
    shell.succeeds("IA.aidl -o gen")
    shell.imports("from p.q.IA import IA")


def test_modules_go_inside_the_user_s_package(shell):
    write_tree(shell.folder, {"gen/app/__init__.py": "NAME = 1"})
    shell.succeeds("src -I lib -o gen --package app.api")
    shell.imports("from app import NAME; from app.api.com.x.IFoo import IFoo")


def test_an_error_is_one_line_and_nothing_is_written(shell):
    assert shell.fails("src lib/../src -o gen") == (
        "src/com/x/IFoo.aidl:1:23: error: cannot find the import com.y.IBar"
        " (hint: pass the folder that holds com/y/IBar.aidl with -I)"
    )
    assert not (shell.folder / "gen").exists()
    done = shell.aidl("src --check --json")
    [found] = json.loads(done.stdout)["diagnostics"]
    assert (done.returncode, found["severity"], found["line"], found["column"]) == (
        1,
        "error",
        1,
        23,
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("missing.aidl -o gen", "missing.aidl: No such file or directory"),
        ("empty -o gen", "there is no .aidl file under empty"),
        ("lib -o calc.py", "Not a directory"),
        ("lib -o gen --version 0", "a version runs from 1"),
        ('lib -o gen --hash a"b', "a hash has letters"),
        ("--export calc:INone -o out", "calc has no INone"),
        ("--export nowhere -o out", "cannot import nowhere"),
        ("--export calc:Protocol -o out", "is not an interface"),
        ("--export calc -o out", "IGrid.rows(): AIDL has no array of arrays"),
        ("--export calc:ICalc -o out --version 2", "--version does not go with --export"),
    ],
)
def test_other_failures_are_one_line(shell, line, message):
    write_tree(shell.folder, {"calc.py": CALC, "empty/README": ""})
    assert message in shell.fails(line)


def test_a_file_that_somebody_wrote_is_never_replaced(shell):
    write_tree(shell.folder, {"gen/com/y/IBar.py": "mine = 1"})
    assert "gen/com/y/IBar.py was not generated" in shell.fails("src -I lib -o gen")
    assert read_tree(shell.folder / "gen") == {"com/y/IBar.py": "mine = 1"}


def test_a_hand_written_module_stands_in_for_a_parcelable_without_a_body(shell):
    files = {
        "p/I.aidl": "package p; interface I { B f(); }",
        "p/B.aidl": "package p; parcelable B;",
    }
    write_tree(shell.folder, files | {"gen/p/B.py": "mine = 1"})
    shell.succeeds("p -o gen")
    assert shell.text("gen/p/B.py") == "mine = 1"


def test_an_unchanged_module_keeps_its_time(shell):
    shell.succeeds("lib -o gen")
    os.utime(module := shell.folder / "gen/com/y/IBar.py", (1, 1))
    shell.succeeds("lib -o gen")
    assert module.stat().st_mtime == 1


def test_a_version_is_for_the_named_files_and_an_import_keeps_its_own(shell):
    shell.succeeds("lib -o gen --version 7 --hash abc")
    shell.succeeds("src -I lib -o gen --version 2")
    assert 'version=7, hash="abc"' in shell.text("gen/com/y/IBar.py")
    assert "version=2)" in shell.text("gen/com/x/IFoo.py")


def test_a_frozen_api_has_its_folder_s_version_and_hash(shell):
    frozen = {"com/y/IBar.aidl": FILES["lib/com/y/IBar.aidl"], ".hash": "0ld\n9f3a\n"}
    write_tree(shell.folder / "lib/aidl_api/com.y/4", frozen)
    shell.succeeds("lib/aidl_api/com.y/4 -o gen")
    assert 'version=4, hash="9f3a"' in shell.text("gen/com/y/IBar.py")
    shell.succeeds("lib -o gen")
    assert "version" not in shell.text("gen/com/y/IBar.py")


def test_warnings(shell):
    text = 'package io.x; interface I { @EnforcePermission("ROOT") void f(); }'
    write_tree(shell.folder, {"I.aidl": text})
    done = shell.aidl("I.aidl -o gen")
    permission, package = done.stderr.splitlines()
    assert done.returncode == 0
    assert permission.startswith("I.aidl:1:29: warning: @EnforcePermission is not applied")
    assert "already has a module named 'io'" in package


@pytest.mark.parametrize("target", ["app.calc:ICalc", "app/calc.py:ICalc", "calc:ICalc -I app"])
def test_export(shell, target):
    write_tree(shell.folder, {"app/__init__.py": "", "app/calc.py": CALC})
    shell.succeeds(f"--export {target} -o out")
    assert "long add(long a, long b);" in shell.text("out/com/example/ICalc.aidl")
