"""The one log of `binderctl up`: each line behind the name of whoever wrote it."""

from __future__ import annotations

import os
import select
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from queue import SimpleQueue

from libbinder._internal.support import printable_lines

# A stanza cannot have this name, so no service can seem to speak for the supervisor.
OWN_NAME = "[up]"

_COLOURS = (36, 33, 32, 35, 34)
_BOLD = 1
_MOST_WAITING_WRITES = 64


class Console:
    """Writes on a thread of its own, so that a stalled reader cannot stall the supervision."""

    def __init__(self, names: Sequence[str], quiet: bool) -> None:
        self._quiet = quiet
        self._width = max(map(len, [OWN_NAME, *names]))
        self._styles: dict[str, int] = {}
        if os.isatty(2) and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb":
            self._styles = {name: _COLOURS[n % len(_COLOURS)] for n, name in enumerate(names)}
            self._styles[OWN_NAME] = _BOLD
        self._encoding = sys.stderr.encoding if sys.stderr else "utf-8"
        self._waiting: SimpleQueue[bytes | None] = SimpleQueue()
        self._writer = threading.Thread(target=self._write_all, daemon=True)
        self._writer.start()

    def has_room(self) -> bool:
        return self._waiting.qsize() < _MOST_WAITING_WRITES

    def note(self, message: str) -> None:
        if not self._quiet:
            self.warn(message)

    def warn(self, message: str) -> None:
        self._add(OWN_NAME, [message.replace("\n", "\\n")])

    def log(self, name: str, lines: Sequence[str]) -> None:
        # Our servers name themselves, and once is enough.
        self._add(name, [line.removeprefix(f"{name}: ") for line in lines])

    def finish(self, seconds: float) -> bool:
        """Wait until all is written. False if it is not, after `seconds`."""
        self._waiting.put(None)
        self._writer.join(seconds)
        return not self._writer.is_alive()

    def _add(self, name: str, lines: Sequence[str]) -> None:
        prefix = f"{name:<{self._width}} |"
        if name in self._styles:
            prefix = f"\x1b[{self._styles[name]}m{prefix}\x1b[m"
        if text := "".join(f"{prefix} {printable_lines(line)}\n" for line in lines):
            self._waiting.put(text.encode(self._encoding, "backslashreplace"))

    def _write_all(self) -> None:
        while (data := self._waiting.get()) is not None:
            # If the reader has left, the services go on without one.
            with suppress(OSError):
                while data:
                    try:
                        data = data[os.write(2, data) :]
                    except BlockingIOError:  # Somebody who shares the terminal has set it so.
                        select.select([], [2], [])
