"""What all commands share: --version, and one line and the status 2 for a wrong command line."""

import subprocess
import sys
import tomllib

import pytest

from tests.support.processes import PROJECT


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        (["servicemanager", "--max-names", "many"], "invalid count value: 'many'"),
        (["binderctl", "wait", "x", "--timeout", "soon"], "invalid seconds value: 'soon'"),
        (["binderctl", "aidl", "x", "--check", "--encoding", "hex"], "no text encoding"),
        (["binderctl", "aidl", "x", "--check", "-I", "absent"], "absent is not a folder"),
    ],
)
def test_a_wrong_command_line(words, problem, tmp_path, monkeypatch):
    monkeypatch.setenv("BINDER_SOCKET", str(tmp_path / "socket"))
    argv = [sys.executable, "-m", *words]
    done = subprocess.run(argv, cwd=tmp_path, capture_output=True, text=True)
    [line] = done.stderr.splitlines()
    assert done.returncode == 2
    assert problem in line


@pytest.mark.parametrize(
    "module", ["binderd", "servicemanager", "binderctl", "mediaserver", "mediaserver.mediactl"]
)
def test_every_command_gives_the_version(module):
    done = subprocess.run([sys.executable, "-m", module, "--version"], capture_output=True)
    version = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["version"]
    assert done.stdout.decode() == f"{module.rpartition('.')[2]} (binder-runtime) {version}\n"
    assert done.returncode == 0
