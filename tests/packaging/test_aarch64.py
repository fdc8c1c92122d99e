"""Calls between processes that all run the aarch64 wheel, on Debian's arm64 Python under QEMU."""

import shutil
import sys

import pytest

from tests.packaging.support import ENVIRONMENT, MARKS, run, serving, wheel_for

TOOLS = {"qemu-aarch64": "qemu-user", "apt-get": "apt", "dpkg-deb": "dpkg"}
MISSING = [package for tool, package in TOOLS.items() if not shutil.which(tool)]
pytestmark = [*MARKS, pytest.mark.skipif(bool(MISSING), reason=f"needs Debian's {MISSING}")]

# The machine's sources, but none of its state or hooks.
APT_CONFIGURATION = """
#clear APT::Architectures;
#clear APT::Update;
APT::Architecture "arm64";
Acquire::Languages "none";
Acquire::Retries "3";
Debug::NoLocking "true";
Dir::Cache "{0}";
Dir::State "{0}";
Dir::State::status "/dev/null";
"""
PEERS = """
import os, platform, sys
from typing import Protocol, TextIO
import libbinder

@libbinder.interface("test.IListener")
class IListener(Protocol):
    def hear(self, text: str) -> None: ...

@libbinder.interface("test.IMirror")
class IMirror(Protocol):
    def reverse(self, data: bytes) -> bytes: ...
    def read_out(self, file: TextIO, listener: IListener) -> int: ...

class Mirror(IMirror):
    def reverse(self, data):
        return data[::-1]

    def read_out(self, file, listener):
        with file:
            listener.hear(f"{file.read()} on {platform.machine()}")
        return libbinder.caller().pid

class Listener(IListener):
    def hear(self, text):
        print(text)

if sys.argv[1] == "serve":
    libbinder.add_service("mirror", Mirror())
    libbinder.serve()
else:
    mirror = libbinder.get_service("mirror", IMirror)
    # Enough calls for a lane to open.
    for size in [*range(200), 500_000]:
        data = os.urandom(size)
        assert mirror.reverse(data) == data[::-1]
    with open("message") as file:
        assert mirror.read_out(file, Listener()) == os.getpid()
"""


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    """A folder with Debian's arm64 Python in it, and the libraries that it needs."""
    state, root = tmp_path_factory.mktemp("apt"), tmp_path_factory.mktemp("arm64")
    for name in "lists", "archives":
        (state / name / "partial").mkdir(parents=True)
    (state / "apt.conf").write_text(APT_CONFIGURATION.format(state))
    apt = "apt-get", "-qq", "--config-file", "apt.conf"
    run(*apt, "update", cwd=state)
    if not any(state.glob("lists/*arm64_Packages*")):
        pytest.skip("this machine's apt sources have no arm64 packages")
    run(*apt, "install", "--download-only", "--no-install-recommends", "python3", cwd=state)
    for package in state.glob("archives/*.deb"):
        run("dpkg-deb", "--extract", package, root, cwd=state)
    # Where Debian's packages count on a merged /usr.
    if not (root / "lib").exists():
        (root / "lib").symlink_to("usr/lib")
    return root


@pytest.fixture(scope="module")
def site(system, dist, tmp_path_factory):
    """The wheel, with those of its dependencies that a call needs."""
    folder = tmp_path_factory.mktemp("site")
    version = (system / "usr/bin/python3").resolve().name.removeprefix("python")
    platforms = [f"--platform=manylinux_2_{minor}_aarch64" for minor in range(17, 29)]
    pip = sys.executable, "-m", "pip", "install", "-q", "--target", folder, "--only-binary=:all:"
    for wanted in ["--no-deps", wheel_for("aarch64", dist)], ["cffi", "trio"]:
        run(*pip, *platforms, "--python-version", version, *wanted, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def call(system, site, tmp_path_factory):
    """Starts a bus with a service. Runs a client, with settings that only the guest sees."""
    folder = tmp_path_factory.mktemp("bus")
    (folder / "peers.py").write_text(PEERS)
    (folder / "message").write_text("hello")
    env = ENVIRONMENT | {"BINDER_SOCKET": str(folder / "socket"), "PYTHONPATH": str(site)}
    place = {"cwd": folder, "env": env}

    def python(*settings):
        options = [word for setting in settings for word in ("-E", setting)]
        return "qemu-aarch64", "-L", system, *options, system / "usr/bin/python3", "-S"

    def wait_for(name):
        run(*python(), "-m", "binderctl", "wait", name, "--timeout", "120", **place)

    with (
        serving(*python(), "-m", "binderd", **place),
        serving(*python(), "-m", "servicemanager", **place),
    ):
        wait_for("manager")
        with serving(*python(), "peers.py", "serve", **place):
            wait_for("mirror")
            yield lambda *settings: run(*python(*settings), "peers.py", "call", **place)


def test_calls(call):
    assert call() == "hello on aarch64\n"


def test_calls_through_the_shim(call, site):
    # What `binderctl run` sets. It cannot be used, as its exec would leave the emulator.
    preload = f"LD_PRELOAD={site}/binderd/shim/libbinder-shim.abi3.so"
    output = call(preload, "BINDER_SHIM_BINDER=socket", "BINDER_SOCKET=/dev/binder")
    assert output == "hello on aarch64\n"
