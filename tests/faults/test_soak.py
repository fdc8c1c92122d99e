"""scripts/soak, briefly, and that its checks can fail."""

import json
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest

from tests.faults.soak.board import Board
from tests.faults.soak.service import STAMP, Service
from tests.faults.soak.supervisor import Failure, check_level, memory_levels
from tests.support.processes import PROJECT


@pytest.mark.parametrize("options", [[], ["--strict"]])
def test_a_short_soak(options):
    sizes = ["--calls", "8000", "--kills", "10", "--processes", "8", "--seconds", "90"]
    command = [sys.executable, PROJECT / "scripts" / "soak", "--json", *sizes, *options]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    figures = json.loads(result.stdout)
    assert figures["calls"] >= 8000 and figures["kills"] == 10
    assert all(figures["kinds"].values()) and all(figures["ways"].values())
    assert bool(figures["lanes"]) != bool(options)


@pytest.mark.parametrize(
    ("arrivals", "violation"),
    [
        ([1, 2, 3], ""),
        ([1, 2, 2], "came twice"),
        ([2, 1], "passed call 1"),
        ([1, 3], "passed call 2"),
    ],
)
def test_oneway_calls_are_checked(capfd, arrivals, violation):
    service = Service(SimpleNamespace(board=Board(2, 2), number=0, counting=threading.Lock()))
    for sequence in arrivals:
        service.post(STAMP.pack(1, 0, False, sequence, False, sequence - 1))
    logged = capfd.readouterr().err
    assert violation in logged and bool(logged) == bool(violation)


def test_a_byte_left_by_each_call_is_not_level():
    with pytest.raises(Failure):
        check_level(memory_levels([(calls, calls) for calls in range(0, 1_000_001, 1000)]))


def test_early_growth_and_a_late_burst_are_level():
    samples = [(calls, 10 * min(calls, 300_000)) for calls in range(0, 1_000_000, 1000)]
    check_level(memory_levels([*samples, (1_000_000, 50_000_000)]))
