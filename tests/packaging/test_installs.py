"""Installs the last commit in each way that users do, and runs the main job outside the checkout.

BINDER_TEST_PYTHONS lists further interpreters to try the wheel on, separated by colons.
"""

import json
import os
import platform
import random
import sys
import wave

import pytest

from tests.packaging.support import ENVIRONMENT, MARKS, run, serving, wheel_for

pytestmark = MARKS

OTHER_PYTHONS = [each for each in os.environ.get("BINDER_TEST_PYTHONS", "").split(":") if each]
# The mixer's own format, which reaches the output sample for sample.
FORMAT = (2, 2, 44100)
PCM = random.Random(1).randbytes(4 * 22050)

USERS_TEST = """
import importlib.util, os, sys
import libbinder

def test_fixture(binder_bus):
    assert libbinder.__file__.startswith(sys.prefix + os.sep)
    assert importlib.util.find_spec("services") is None
    binder_bus.wait_for_service("manager").ping_binder()
"""
ASK_FOR_DRIVER_VERSION = """
import fcntl, os
print(fcntl.ioctl(os.open("/dev/binder", os.O_RDWR), 0xC0046209, bytes(4))[0])
"""


def read_wav(path):
    with wave.open(str(path)) as file:
        return file.getparams()[:3], file.readframes(file.getnframes())


class Installation:
    """A new virtualenv in an empty folder. Without `system_path`, PATH holds only its commands."""

    def __init__(self, folder, requirement, python=sys.executable, system_path=()):
        self.folder, self.bin = folder, folder / "venv/bin"
        self.env = ENVIRONMENT | {
            "BINDER_SOCKET": str(folder / "socket"),
            "PATH": os.pathsep.join([str(self.bin), *system_path]),
        }
        run(python, "-m", "venv", "venv", cwd=folder)
        self.run("pip", "install", "-q", "--no-compile", requirement, "pytest")

    def run(self, command, *arguments):
        return run(self.bin / command, *arguments, cwd=self.folder, env=self.env)

    def serving(self, command, *arguments):
        return serving(self.bin / command, *arguments, cwd=self.folder, env=self.env)

    def check(self):
        self.check_main_job()
        self.check_aidl_compiler()
        self.check_pytest_plugin()

    def check_main_job(self):
        with wave.open(str(self.folder / "in.wav"), "wb") as file:
            file.setparams((*FORMAT, 0, "NONE", ""))
            file.writeframes(PCM)
        with (
            self.serving("binderd"),
            self.serving("servicemanager"),
            self.serving("mediaserver", "--audio-out", "played.wav", "--audio-in", "null"),
        ):
            self.run("binderctl", "wait", "media.player", "--timeout", "60")
            self.run("mediactl", "play", "in.wav")
            self.run("mediactl", "decode", "in.wav", "-o", "decoded.wav")
            assert json.loads(self.run("binderctl", "stats", "--json"))["totals"]["nodes"]
            shimmed = self.run("binderctl", "run", "--", "python", "-c", ASK_FOR_DRIVER_VERSION)
        assert shimmed == "8\n"
        assert read_wav(self.folder / "decoded.wav") == (FORMAT, PCM)
        # An underrun on a busy machine may put silence in between, so look at each end.
        played = read_wav(self.folder / "played.wav")[1]
        assert PCM[:256] in played
        assert PCM[-256:] in played

    def check_aidl_compiler(self):
        (self.folder / "IFoo.aidl").write_text("package a; interface IFoo { int twice(int n); }")
        self.run("binderctl", "aidl", "IFoo.aidl", "-o", ".")
        self.run("python", "-c", "from a.IFoo import IFoo; IFoo.twice")

    def check_pytest_plugin(self):
        (self.folder / "test_user.py").write_text(USERS_TEST)
        self.run("pytest", "-q", "test_user.py")


@pytest.mark.parametrize("python", [sys.executable, *OTHER_PYTHONS])
def test_installed_from_the_wheel_with_no_compiler(dist, python, tmp_path):
    Installation(tmp_path, wheel_for(platform.machine(), dist), python).check()


def test_installed_from_the_sdist(sdist, tmp_path):
    Installation(tmp_path, sdist, system_path=os.get_exec_path()).check()


def test_installed_from_git(clone, tmp_path):
    Installation(tmp_path, f"git+{clone.as_uri()}", system_path=os.get_exec_path()).check()
