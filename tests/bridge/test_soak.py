"""The bridge's soak, with each kind of fault. `scripts/soak bridge` runs it for longer."""

import shutil
import subprocess
import sys

import pytest

from tests.support.processes import PROJECT


def can_make_a_network():
    cable = ["unshare", "--net", "ip", "link", "add", "type", "veth"]
    has_tools = all(map(shutil.which, ["unshare", "nsenter", "ip"]))
    return has_tools and subprocess.run(cable, capture_output=True).returncode == 0


@pytest.mark.timeout(400)
def test_nothing_is_lost_repeated_or_leaked():
    if not can_make_a_network():
        pytest.skip("needs root and iproute2, for network namespaces")
    argv = [sys.executable, PROJECT / "scripts/soak", "bridge", "--faults", "0"]
    result = subprocess.run(argv, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "each run once" in result.stdout
