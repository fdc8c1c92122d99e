"""Records as text. A call and its result share a line, and calls stand in the order of sending."""

from __future__ import annotations

import math
import sys
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from binderctl._trace import Record
from binderctl._watching import units
from libbinder._internal.support import printable

# A call that takes longer is shown at once, and again when it ends.
_PATIENCE_SECONDS = 0.25
_DEEPEST_INDENT = 8
_TIME_WIDTH = 8
# From this width on, a terminal gets one line for a call, as a pipe does.
_WIDE = 160


@dataclass
class Entry:
    """`body` is pieces of text with their styles."""

    time: float
    depth: int
    heading: str
    style: str = ""
    figures: str = ""
    body: list[tuple[str, str]] = field(default_factory=list)


@dataclass
class _Item:
    record: Record
    end: Record | None = None
    shown: bool = False


class TextSink:
    def __init__(self) -> None:
        self._show: Callable[[list[Entry]], None] = (
            _Terminal().show if sys.stdout.isatty() else _show_plain
        )
        self._start = 0.0
        self._queue: deque[_Item] = deque()
        self._open: dict[int, _Item] = {}
        self._ready: list[Entry] = []

    def write(self, record: Record) -> None:
        self._release(record["time"])
        match record["event"]:
            case "start":
                self._release(math.inf)
                self._start = record["time"]
            case "call":
                self._open[record["id"]] = item = _Item(record)
                self._queue.append(item)
            case "death":
                self._queue.append(_Item(record))
            case "missed":
                self._open.clear()
                self._queue.append(_Item(record))
            case "reply" | "done" | "fail" | "abandon" if record["id"] in self._open:
                item = self._open.pop(record["id"])
                item.end = record
                if item.shown and record["event"] != "done":
                    self._queue.append(item)

    def flush(self, now: float) -> None:
        self._release(now)
        ready, self._ready = self._ready, []
        if ready:
            self._show(ready)
            sys.stdout.flush()

    def close(self) -> None:
        self.flush(math.inf)

    def _release(self, now: float) -> None:
        while self._queue:
            item = self._queue[0]
            is_open = item.record["event"] == "call" and item.end is None
            if is_open and now < item.record["time"] + _PATIENCE_SECONDS:
                return
            entry = _entry(self._queue.popleft())
            entry.time -= self._start
            self._ready.append(entry)
            item.shown = True


def target_of(call: Record) -> str:
    """A service's name, or else the object's process and number."""
    if call["service"] or call["node"] is None:
        return str(call["service"] or "?")
    return f"{call['to_process'] or '(dead)'}#{call['node']}"


def ending_of(end: Record) -> tuple[str, bool]:
    """How a call ended, and whether that is a failure."""
    match end["event"]:
        case "reply":
            return end["text"], end["error"] is not None
        case "fail":
            return f"{end['error']}: {end['reason']}", True
        case "abandon":
            return "the caller gave up", True
    return "", False


def _entry(item: _Item) -> Entry:
    record, end = item.record, item.end
    if record["event"] == "missed":
        count = units.counted(record["count"], "event")
        return Entry(record["time"], 0, f"missed {count}: the reader was too slow", "bold yellow")
    who = f"{record['process']}[{record['pid']}]"
    if record["event"] == "death":
        services = f", and with it {', '.join(record['services'])}" if record["services"] else ""
        return Entry(record["time"], 0, f"{who} is gone{services}", "red" if services else "dim")
    name, bracket, arguments = record["text"].partition("(")
    time = end["time"] if end and item.shown else record["time"]
    entry = Entry(time, record["depth"], f"{who} > {target_of(record)}", "cyan")
    entry.body = [("... " * item.shown, "yellow"), (name, "bold"), (bracket + arguments, "")]
    entry.figures = units.size(record["size"])
    if record["oneway"]:
        entry.body.append((" oneway", "dim"))
    elif end is None:
        entry.body.append((" ...", "yellow"))
    if end is not None:
        text, failed = ending_of(end)
        if text:
            entry.body.append((f" {'!!' if failed else '->'} {text}", "red" if failed else "green"))
        if end["event"] == "reply":
            entry.figures += f" / {units.size(end['size'])}"
        entry.figures += f"  {units.duration(end['elapsed']):>7}"
    return entry


def _margin(entry: Entry) -> str:
    return f"{entry.time:{_TIME_WIDTH}.3f} " + "  " * min(entry.depth, _DEEPEST_INDENT)


def _show_plain(entries: list[Entry]) -> None:
    for entry in entries:
        body = "".join(text for text, _ in entry.body)
        figures = entry.figures and f"[{' '.join(entry.figures.split())}]"
        print(printable(_margin(entry) + "  ".join(filter(None, (entry.heading, body, figures)))))


class _Terminal:
    def __init__(self) -> None:
        from rich.console import Console

        self._console = Console()

    def show(self, entries: list[Entry]) -> None:
        from rich.text import Text

        console, lines = self._console, []
        width = console.width
        for entry in entries:
            margin, figures = _margin(entry), Text(entry.figures, "dim")
            room = max(width - len(margin), 20)
            heading = Text(printable(entry.heading), entry.style)
            body = Text.assemble(*((printable(text), style) for text, style in entry.body))
            joined = Text.assemble(heading, "  ", body)
            if width >= _WIDE and joined.cell_len + figures.cell_len + 2 <= room:
                heading, body = joined, Text()
            if entry.figures:
                gap = max(room - heading.cell_len - figures.cell_len, 2)
                heading = Text.assemble(heading, " " * gap, figures)
            first, *more = heading.wrap(console, room)
            lines.append(Text.assemble((margin, "dim"), first))
            more += body.wrap(console, room - 2) if body else ()
            lines += (Text.assemble(" " * (len(margin) + 2), line) for line in more)
        console.print(Text("\n").join(lines), soft_wrap=True)
