"""Runs the examples, and holds the pages that walk through them to their files."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from libbinder import BinderError, Parcel, StatusCode

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "examples/music_player"
CAPTURED = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@pytest.fixture
def service(clean_bus):
    process = clean_bus.spawn([sys.executable, EXAMPLE / "service.py"], **CAPTURED)
    clean_bus.wait_for_service("music.player")
    return process


@pytest.fixture
def client(clean_bus):
    """Runs client.py to its end, and gives its status and all that it printed."""

    def run(*arguments):
        process = clean_bus.spawn([sys.executable, EXAMPLE / "client.py", *arguments], **CAPTURED)
        run.pid = process.pid
        output = "".join(process.communicate())
        return process.returncode, output

    return run


def test_worker_pool(clean_bus):
    process = clean_bus.spawn([sys.executable, ROOT / "examples/worker_pool/pool.py"], **CAPTURED)
    output, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    assert ": 10 of 10\n" in output
    assert output.splitlines()[-4:] == [
        "plain: the edge is now [57, 85, 115, 143], after 0 lost workers",
        "killed: the edge is now [74, 91, 109, 126], after 1 lost workers",
        "cancelled: stopped",
        "bad: refused, with the shape (3,)",
    ]


def test_play_and_stop(clean_bus, service, client):
    assert client("play", "Águas de Março") == (0, "")
    assert service.stdout.readline() == f"playing 'Águas de Março' for pid {client.pid}\n"
    dump = clean_bus.spawn(["binderctl", "dump", "music.player"], **CAPTURED)
    assert dump.communicate() == ("playing: 'Águas de Março'\n", "")
    assert client("stop") == (0, "stopped 'Águas de Março'\n")
    assert client("stop") == (1, "transaction 2 failed in the service with INVALID_OPERATION\n")


@pytest.mark.parametrize(
    ("descriptor", "code", "status"),
    [
        ("com.example.IOther", 1, StatusCode.PERMISSION_DENIED),
        ("com.example.IOther", 2, StatusCode.PERMISSION_DENIED),
        ("com.example.IMusicPlayer", 3, StatusCode.UNKNOWN_TRANSACTION),
    ],
)
def test_the_stub_refuses_what_is_not_its_own(clean_bus, service, descriptor, code, status):
    data = Parcel()
    data.write_interface_token(descriptor)
    with pytest.raises(BinderError) as refusal:
        clean_bus.wait_for_service("music.player").transact(code, data)
    assert refusal.value.status == status


def test_the_client_says_what_to_start(client):
    assert client("stop") == (1, "music.player is not running: start service.py\n")


def test_the_tutorial_is_the_example_whole():
    def lines(text):
        return [
            line for line in text.splitlines() if line and "docs/android/tutorial.md" not in line
        ]

    page = (ROOT / "docs/android/tutorial.md").read_text()
    shown = "".join(re.findall(r"^```py\n(.*?)^```$", page, re.MULTILINE | re.DOTALL))
    files = [EXAMPLE / name for name in ("music.py", "service.py", "client.py")]
    assert lines(shown) == lines("".join(file.read_text() for file in files))


def test_the_fake_hal_as_its_page_says(clean_bus, tmp_path):
    page, folder = (ROOT / "docs/android/hal.md").read_text(), tmp_path / "hal"
    shutil.copytree(ROOT / "examples/hal", folder)
    blocks = re.findall(r"^```(\w+)\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)
    [shown] = [code for language, code in blocks if language == "py"]
    assert shown in (folder / "test_lamp.py").read_text()
    script = "".join(code for language, code in blocks if language == "sh")
    env = {**clean_bus.env, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    process = clean_bus.spawn(["bash", "-ec", script], cwd=folder, env=env, **CAPTURED)
    output, errors = process.communicate()
    assert process.returncode == 0, output + errors
    assert output.startswith("0\n")
    assert " 2 passed " in output
