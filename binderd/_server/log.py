"""Logging that no peer can misuse: it never blocks, and does not say one thing without end."""

from __future__ import annotations

import contextlib
import logging
import os
import queue
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from time import monotonic

_MOST_WAITING_LINES = 1000
_MOST_ALIKE = 10
_PERIOD_SECONDS = 60.0
_FLUSH_SECONDS = 1.0
_STDERR = 2
_NUMBER = re.compile(r"\d+")


@dataclass
class _Run:
    end: float
    last: str = ""
    count: int = 0


class Repeats:
    """Of lines that differ only in their numbers, passes the first few in a period."""

    def __init__(self) -> None:
        self._runs: dict[str, _Run] = {}

    def admit(self, line: str, now: float) -> bool:
        run = self._runs.setdefault(_NUMBER.sub("", line), _Run(now + _PERIOD_SECONDS))
        run.last, run.count = line, run.count + 1
        return run.count <= _MOST_ALIKE

    def next_summary(self) -> float | None:
        ends = [run.end for run in self._runs.values() if run.count > _MOST_ALIKE]
        return min(ends, default=None)

    def summaries(self, now: float) -> Iterator[str]:
        """Ends the periods that are over, with a line for each in which some were held back."""
        for kind in [kind for kind, run in self._runs.items() if run.end <= now]:
            run = self._runs.pop(kind)
            if run.count > _MOST_ALIKE:
                yield f"{run.last} (the last of {run.count - _MOST_ALIKE} such lines left out)"


class _BackgroundHandler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._dropped = 0

    def emit(self, record: logging.LogRecord) -> None:
        if self.lines.qsize() >= _MOST_WAITING_LINES:
            self._dropped += 1
            return
        if self._dropped:
            self.lines.put(f"binderd: {self._dropped} log lines were dropped, as nobody read them")
            self._dropped = 0
        self.lines.put(self.format(record))

    def write_lines(self) -> None:
        # Not through sys.stderr, whose lock would make the exit wait for a blocked write.
        with contextlib.suppress(OSError), open(_STDERR, "wb", 0, closefd=False) as stderr:
            for line in self._lines_to_write():
                stderr.write(os.fsencode(line + "\n"))

    def _lines_to_write(self) -> Iterator[str]:
        repeats = Repeats()
        while True:
            due = repeats.next_summary()
            try:
                line = self.lines.get(timeout=None if due is None else max(0, due - monotonic()))
            except queue.Empty:
                line = ""
            if line is None:
                break
            yield from repeats.summaries(monotonic())
            if line and repeats.admit(line, monotonic()):
                yield line
        yield from repeats.summaries(float("inf"))


@contextlib.contextmanager
def logging_in_background() -> Iterator[None]:
    root, handler = logging.getLogger(), _BackgroundHandler()
    handler.setFormatter(root.handlers[0].formatter)
    writer = threading.Thread(target=handler.write_lines, daemon=True)
    writer.start()
    previous, root.handlers = root.handlers, [handler]
    try:
        yield
    finally:
        root.handlers = previous
        handler.lines.put(None)
        writer.join(_FLUSH_SECONDS)
