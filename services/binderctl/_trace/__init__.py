"""`binderctl trace`: binderd's events become records, and records become text, JSON or a timeline.

live (binderd) -> recorder -.                  .-> text
                             >-> selection ---+--> JSON lines
saved (a file of records) --'                  '-> chrome

A record is a dict as in docs/running/tracing.md, so a saved trace is shown as a live one is.
"""

from typing import Any, Protocol

FORMAT = 1

Record = dict[str, Any]


class Sink(Protocol):
    def write(self, record: Record) -> None: ...

    def flush(self, now: float) -> None:
        """Every record up to `now`, on the clock of the records, has been written."""

    def close(self) -> None: ...
