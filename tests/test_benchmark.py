"""The IPC benchmark must keep running, and must notice a wrong answer. No figure is judged."""

import json
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from benchmarks.ipc import report, shapes
from benchmarks.ipc.arena import BINDER, BRIDGE, DBUS, GRPC_TLS, MANAGERS, STRICT, arena
from benchmarks.ipc.contenders import Load
from benchmarks.ipc.worker import Client, Round
from tests.support.processes import PROJECT


@pytest.mark.parametrize("name", shapes.SHAPES)
def test_every_shape_runs(name):
    """The other peers are not among the tests' requirements."""
    shape = shapes.SHAPES[name]
    names = [shape.ours, *({MANAGERS} & set(shape.others))]
    with arena(names, shape.load) as contenders:
        samples = shapes.take_turns(contenders, rounds=1, seconds=0.01)
    for each in names:
        assert min(samples.times[each]) > 0 and min(samples.cpu[each]) > 0


@pytest.mark.parametrize(("call", "others"), [("stream", []), ("array", [MANAGERS])])
def test_streams_and_arrays_run(call, others):
    with arena([BINDER, *others], Load(call)) as contenders:
        assert all(each.run(1 << 18 if others else 32, 0)[0].times for each in contenders)


def test_the_bridge_and_its_yardstick_run():
    with arena([BRIDGE, GRPC_TLS]) as contenders:
        assert all(each.run(size, 0)[0].times for each in contenders for size in (32, 1 << 20))


@pytest.mark.parametrize("caller", ["thread", "asyncio"])
def test_a_wrong_answer_is_noticed(caller):
    contender = SimpleNamespace(connect=lambda address, load: [bytes.upper])
    with pytest.raises(AssertionError):
        Client(contender, "", Load(caller=caller)).run([Round(b"x", b"x", 0, 0)], print)


def test_a_shape_is_compared_with_its_fastest_peer(capsys):
    samples = shapes.Samples()
    samples.times.update({BINDER: [30, 30, 900], STRICT: [1], MANAGERS: [50], DBUS: [40]})
    samples.cpu.update({BINDER: [60], STRICT: [1], MANAGERS: [10], DBUS: [120]})
    ratios = [shapes.compare(name, samples)[1] for name in ("echo", "threads", "strict")]
    assert (ratios[0].against, ratios[0].value) == (DBUS, 0.75)
    assert "CPU 60.0 against 120.0" in ratios[0].detail
    report.show_range([*ratios[:2], ratios[2]._replace(value=0.1)])
    assert "0.10 (strict) to 0.75 (threads). Targets missed: echo." in capsys.readouterr().out


def test_only_the_named_case_runs(tmp_path):
    pytest.importorskip("dbus_fast")
    if not shutil.which("dbus-daemon"):
        pytest.skip("needs dbus-daemon")
    saved = tmp_path / "figures.json"
    command = [sys.executable, "-m", "benchmarks", "strict", "--effort", "1", "--json", saved]
    printed = subprocess.check_output(command, cwd=PROJECT, text=True)
    table, ratio = json.loads(saved.read_text())
    assert list(table["figures"]) == list(table["cpu"]) == [STRICT, DBUS]
    assert f"{ratio['value']:.2f} (strict)" in printed.splitlines()[-1]
