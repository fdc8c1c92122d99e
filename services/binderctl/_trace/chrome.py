"""Records as a Chrome trace, which Perfetto opens.

A call is two slices, one on the thread that waits and one on the thread that serves, joined by a
flow arrow. A thread's slices must nest, and those of async calls need not: one that outlasts the
slice under it moves to a spare track.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import TextIO

from binderctl._trace import FORMAT, Record
from binderctl._trace.text import ending_of, target_of
from libbinder._internal.support import printable

# Above every real thread id.
_FIRST_SPARE_TID = 1 << 22


@dataclass(eq=False)
class _Slice:
    call: Record
    pid: int
    tid: int
    start: int
    serves: bool


@dataclass
class _Thread:
    stack: dict[_Slice, None] = field(default_factory=dict)
    # When the last slice of each spare track ends, by the track's tid.
    spares: dict[int, int] = field(default_factory=dict)


class ChromeSink:
    """Writes as it goes, so that a long trace takes no memory."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._separator = "\n"
        self._start: float | None = None
        # In microseconds since the start.
        self._now = 0
        self._calls: dict[int, Record] = {}
        self._slices: dict[int, list[_Slice]] = {}
        self._threads: dict[tuple[int, int], _Thread] = {}
        self._named: dict[int, str] = {}
        self._next_spare = _FIRST_SPARE_TID
        self.call_count = self.missed_count = 0
        file.write(f'{{"otherData":{{"binderctl_format":{FORMAT}}},"traceEvents":[')

    def write(self, record: Record) -> None:
        if self._start is None:
            self._start = record["time"]
        # binderd gives one time to all that a request causes, and Perfetto drops an arrow unless
        # it leads to a later slice.
        self._now = max(self._now + 1, round((record["time"] - self._start) * 1e6))
        match record["event"]:
            case "call":
                self._begin_call(record)
            case "deliver" if record["id"] in self._calls:
                self._begin(self._calls[record["id"]], record, serves=True)
            case "abandon" if record["id"] in self._calls:
                self._end_wait(record["id"], record)
            case "reply" | "done" | "fail":
                self._end_call(record["id"], record)
            case "death":
                self._name_process(record["pid"], record["process"])
                self._mark("process gone", "p", record["pid"], {"services": record["services"]})
            case "missed":
                self.missed_count += record["count"]
                self._end_all()
                self._mark("missed events", "g", 0, {"count": record["count"]})

    def flush(self, now: float) -> None:
        self._file.flush()

    def close(self) -> None:
        with self._file:
            self._end_all()
            self._file.write("\n]}\n")

    def _begin_call(self, call: Record) -> None:
        self.call_count += 1
        self._end_call(call["id"], None)
        self._calls[call["id"]], self._slices[call["id"]] = call, []
        self._name_process(call["pid"], call["process"])
        if call["to_pid"] is not None:
            self._name_process(call["to_pid"], call["to_process"] or "?")
        self._begin(call, call, serves=False)
        if call["oneway"]:
            self._now += 1
            self._end_wait(call["id"], {"event": "done"})

    def _begin(self, call: Record, where: Record, serves: bool) -> None:
        pid = where["pid"]
        piece = _Slice(call, pid, where["tid"] or pid, self._now, serves)
        self._slices[call["id"]].append(piece)
        self._threads.setdefault((pid, piece.tid), _Thread()).stack[piece] = None

    def _end_wait(self, number: int, end: Record) -> None:
        pieces = self._slices[number]
        if pieces and not pieces[0].serves:
            self._end(pieces.pop(0), end)

    def _end_call(self, number: int, end: Record | None) -> None:
        self._calls.pop(number, None)
        for piece in reversed(self._slices.pop(number, [])):
            self._end(piece, end)

    def _end_all(self) -> None:
        for number in reversed(list(self._calls)):
            self._end_call(number, None)

    def _end(self, piece: _Slice, end: Record | None) -> None:
        call, now = piece.call, self._now
        details = {"call": call["text"], "service": target_of(call), "bytes": call["size"]}
        text, failed = ("unfinished", False) if end is None else ending_of(end)
        if text:
            details["error" if failed else "result"] = text
        self._emit(
            {
                "ph": "X",
                "cat": "binder.serve" if piece.serves else "binder.call",
                "name": printable(call["text"].partition("(")[0]),
                "pid": piece.pid,
                "tid": self._track(piece, now),
                "ts": piece.start,
                "dur": now - piece.start,
                "bind_id": f"{call['id']:#x}",
                "flow_in" if piece.serves else "flow_out": True,
                "args": details,
            }
        )

    def _track(self, piece: _Slice, now: int) -> int:
        thread = self._threads[piece.pid, piece.tid]
        if piece in thread.stack:
            # Those above it are still open, so they lose their place on this track.
            while thread.stack.popitem()[0] is not piece:
                pass
            return piece.tid
        tid = next((tid for tid, end in thread.spares.items() if end < piece.start), None)
        if tid is None:
            tid, self._next_spare = self._next_spare, self._next_spare + 1
            self._describe("thread_name", piece.pid, tid, f"async calls of {piece.tid}")
        thread.spares[tid] = now
        return tid

    def _name_process(self, pid: int, name: str) -> None:
        if self._named.get(pid) != name:
            self._named[pid] = name
            self._describe("process_name", pid, pid, name)

    def _describe(self, what: str, pid: int, tid: int, name: str) -> None:
        self._emit(
            {"ph": "M", "name": what, "pid": pid, "tid": tid, "args": {"name": printable(name)}}
        )

    def _mark(self, name: str, scope: str, pid: int, details: Record) -> None:
        where = {"pid": pid, "tid": pid, "ts": self._now}
        self._emit({"ph": "i", "s": scope, "cat": "binder", "name": name, **where, "args": details})

    def _emit(self, event: Record) -> None:
        self._file.write(self._separator + json.dumps(event, separators=(",", ":")))
        self._separator = ",\n"
