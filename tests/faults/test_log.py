"""No peer can fill binderd's log."""

import subprocess

from binderd._server.log import Repeats
from tests.faults.raw import RawClient, has_ended
from tests.support.processes import without_notices
from tests.support.waiting import PATIENCE


def test_noise_in_a_loop_gets_a_few_lines_and_hides_no_other_fault(module_bus, tmp_path):
    path = str(tmp_path / "socket")
    binderd = module_bus.spawn(["binderd", "--socket", path], stderr=subprocess.PIPE, text=True)
    assert "ready on" in binderd.stderr.readline()
    for noise in [b"GET / HTTP/1.1\r\n\r\n"] * 300 + [b"hi"]:
        with RawClient(path) as client:
            client.connection.send(noise)
            assert has_ended(client.connection)
    binderd.terminate()
    *first, other, summary = without_notices(binderd.stderr.read()).splitlines()
    assert binderd.wait(PATIENCE) == 0
    assert len(first) == 10 and all(line.endswith("binderd's protocol") for line in first)
    assert other.endswith("too short")
    assert summary == f"{first[0]} (the last of 290 such lines left out)"


def test_each_minute_has_its_few_lines_and_its_summary():
    repeats = Repeats()
    assert sum(repeats.admit(f"refused pid {pid}", 1.0) for pid in range(25)) == 10
    assert repeats.next_summary() == 61.0
    assert list(repeats.summaries(60.0)) == []
    assert list(repeats.summaries(61.0)) == ["refused pid 24 (the last of 15 such lines left out)"]
    assert repeats.admit("refused pid 1", 61.0)
    assert repeats.next_summary() is None
