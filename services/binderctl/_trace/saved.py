"""Records as JSON lines: writing them, and reading a saved trace, which may have been edited."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterator
from types import UnionType
from typing import BinaryIO

from binderctl._trace import FORMAT, Record
from libbinder._internal.commands import CommandError
from libbinder._internal.support import SizeLimit

Fields = dict[str, type | UnionType]

# A line shows at most 1 MiB of a parcel, but spells out the names of its fields and enumerators.
_LINE_LIMIT = SizeLimit("a line of a trace", 256)
_SECONDS = int | float
_STEP: Fields = {"id": int, "elapsed": _SECONDS}
_THREAD: Fields = {"pid": int, "tid": int | None}
# The fields that are read. A later release may add fields and events, which are passed over.
_FIELDS: dict[str, Fields] = {
    "start": {"format": int},
    "call": {
        **_THREAD,
        **dict.fromkeys(("id", "depth", "size"), int),
        **dict.fromkeys(("parent", "to_pid", "node"), int | None),
        **dict.fromkeys(("process", "text"), str),
        **dict.fromkeys(("to_process", "service"), str | None),
        "related": list,
        "oneway": bool,
    },
    "deliver": _STEP | _THREAD,
    "reply": _STEP | {"size": int, "text": str, "error": str | None},
    "done": _STEP,
    "abandon": _STEP,
    "fail": _STEP | {"error": str, "reason": str},
    "death": {"pid": int, "process": str, "services": list},
    "missed": {"count": int},
}


class JsonSink:
    def write(self, record: Record) -> None:
        print(json.dumps(record, separators=(",", ":")))

    def flush(self, now: float) -> None:
        sys.stdout.flush()

    def close(self) -> None:
        sys.stdout.flush()


def read_records(file: BinaryIO, name: str) -> Iterator[Record]:
    started = False
    for number, line in enumerate(_LINE_LIMIT.lines(file, name), 1):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            if started and not line.endswith(b"\n"):
                print("binderctl: the trace ends in the middle of a line", file=sys.stderr)
                return
            record = None
        event = record.get("event") if isinstance(record, dict) else None
        if not started and event != "start":
            break
        if event == "start" and record.get("format") != FORMAT:
            raise CommandError(
                f"{name} has format {record.get('format')!r:.20}, and this release reads {FORMAT}"
            )
        started = True
        if not isinstance(event, str):
            raise CommandError(f"{name}:{number}: this line is not an event")
        if event in _FIELDS:
            for key, kind in (_FIELDS[event] | {"time": _SECONDS}).items():
                if key not in record or not _fits(record[key], kind):
                    raise CommandError(f"{name}:{number}: this {event} has no valid {key!r}")
            yield record
    if not started:
        raise CommandError(f"{name} is not the output of `binderctl trace --json`")


def _fits(value: object, kind: type | UnionType) -> bool:
    if isinstance(value, list) and not all(isinstance(each, str) for each in value):
        return False
    is_absurd = isinstance(value, int | float) and not (abs(value) < 2**64 and math.isfinite(value))
    return isinstance(value, kind) and not is_absurd
