"""What binderd says at its start on an old kernel, or in a sandbox."""

import subprocess

import pytest

from tests.support.processes import run
from tests.support.waiting import PATIENCE

OLD_KERNEL = "this system has no SO_PEERPIDFD (Linux 6.5)"


@pytest.mark.parametrize(
    ("lacks", "warnings"),
    [
        ("peerpidfd", [OLD_KERNEL]),
        ("peerpidfd pidfd", ["this system has no pidfds (Linux 5.3)"]),
        (
            "peerpidfd write-seal shrink-seal",
            [
                "this system does not enforce F_SEAL_FUTURE_WRITE",
                "this system does not enforce F_SEAL_SHRINK",
                OLD_KERNEL,
            ],
        ),
    ],
)
def test_binderd_says_once_what_is_weaker_and_serves(
    module_bus, odd_system, tmp_path, lacks, warnings
):
    path = str(tmp_path / "socket")
    env = {**module_bus.env, "BINDER_SOCKET": path}
    odd = {"LD_PRELOAD": odd_system, "ODD_LACKS": lacks}
    binderd = module_bus.spawn(["binderd"], env=env | odd, stderr=subprocess.PIPE, text=True)
    module_bus.spawn(["servicemanager"], env=env)
    assert run(module_bus, "binderctl", "wait", "manager", BINDER_SOCKET=path).returncode == 0
    binderd.terminate()
    ready, *lines = binderd.communicate(timeout=PATIENCE)[1].splitlines()
    assert ready == f"binderd: ready on {path}"
    assert [line.split(": ")[1] for line in lines] == warnings


def test_binderd_does_not_start_without_seals(module_bus, odd_system, tmp_path):
    odd = {"LD_PRELOAD": odd_system, "ODD_LACKS": "seals"}
    refused = run(module_bus, "binderd", "--socket", tmp_path / "socket", **odd)
    assert refused.returncode == 1
    assert refused.stderr == (
        "binderd: cannot make sealed memory, which takes Linux 5.1: Invalid argument\n"
    )
    assert list(tmp_path.iterdir()) == []
