"""Files that are too large for binderctl's commands."""

import argparse
import io
import os

import pytest

from binderctl._calling import arguments
from binderctl._trace import saved
from binderctl.commands import units
from libbinder._base.size_limit import TooLargeError
from libbinder._commands.program import CommandError
from libbinder._typed import model

START = b'{"event":"start","time":0,"format":1}'


def read_endless_trace():
    with open("/dev/zero", "rb") as file:
        next(saved.read_records(file, file.name))


def argument_of(kind):
    return lambda: arguments._from_word(kind, "@/dev/zero", "x")


@pytest.mark.parametrize(
    ("use", "place", "what", "mebibytes"),
    [
        (argument_of(model.Array(model.INT32)), "", "a file of JSON", 64),
        (lambda: arguments._bytes("@/dev/zero", "x"), "", "a file that is sent as bytes", 256),
        (read_endless_trace, ":1", "a line of a trace", 256),
    ],
    ids=["json", "bytes", "trace"],
)
def test_an_endless_file_is_refused(use, place, what, mebibytes):
    with pytest.raises(TooLargeError) as raised:
        use()
    assert raised.value.filename == f"/dev/zero{place}"
    assert raised.value.strerror == f"too large: {what} may have at most {mebibytes} MiB"


def test_a_traces_limit_is_on_each_line(monkeypatch):
    monkeypatch.setattr(saved, "_LINE_LIMIT", saved._LINE_LIMIT._replace(mebibytes=1))
    longest = (START + b"\n").rjust(1 << 20)
    records = saved.read_records(io.BytesIO(longest * 2 + b" " + longest), "t")
    assert [next(records)["event"], next(records)["event"]] == ["start", "start"]
    with pytest.raises(TooLargeError, match="t:3"):
        next(records)


@pytest.mark.parametrize("make", [os.mkfifo, lambda path: path.symlink_to("/dev/zero")])
def test_an_endless_file_in_a_units_place_is_kept(make, tmp_path):
    make(tmp_path / "binderd.socket")
    with pytest.raises(CommandError, match=r"binderd\.socket differs from ours"):
        units.run(argparse.Namespace(folder=str(tmp_path), force=False))
