"""Records from a running binderd."""

from __future__ import annotations

import json
import select
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from binderctl._trace import FORMAT, Record
from binderctl._trace.recorder import Recorder
from binderctl._watching.catalog import Catalog
from binderctl._watching.directory import Directory, pids_with_no_free_thread
from libbinder import BinderError
from libbinder._internal.bus import bus_path
from libbinder._internal.commands import CommandError
from libbinder._internal.queries import open_trace, query

_NAMING_SECONDS = 1.5
_TICK_SECONDS = 0.05
_CHUNK_BYTES = 256 * 1024


class LiveTrace:
    """Every event after the constructor has returned is in the trace."""

    def __init__(self, most_bytes: int, aidl_folders: Sequence[Path]) -> None:
        catalog = Catalog(aidl_folders)
        directory = Directory(catalog)
        self._start = {
            "event": "start",
            "time": time.monotonic(),
            "format": FORMAT,
            "unix_time": time.time(),
            "bus": bus_path(),
        }
        # Opened first, so that no registration falls between the survey and the trace.
        self._socket = open_trace(most_bytes)
        state = query("state")
        self._recorder = Recorder(directory, catalog, state)
        directory.survey(pids_with_no_free_thread(state))
        directory.settle(_NAMING_SECONDS)

    def batches(self, is_over: Callable[[], bool]) -> Iterator[tuple[list[Record], float]]:
        """Records, and the time up to which all have been given. Comes at least once a tick."""
        recorder, unread, latest = self._recorder, b"", 0.0
        end: float | None = None
        yield [self._start], latest
        with self._socket as stream:
            while True:
                now = time.monotonic()
                if end is None and is_over():
                    end = now
                is_idle = not select.select([stream], [], [], _TICK_SECONDS)[0]
                chunk = b"" if is_idle else stream.recv(_CHUNK_BYTES)
                *lines, unread = (unread + chunk).split(b"\n")
                for event in map(json.loads, lines):
                    latest = event["time"]
                    recorder.add(event)
                is_lost = not is_idle and not chunk
                # What was sent before the end is still shown.
                if is_lost or (end is not None and latest > end + 4 * _TICK_SECONDS):
                    break
                records = list(recorder.records())
                yield records, recorder.next_time or (now if is_idle else latest)
                if (
                    end is not None
                    and is_idle
                    and recorder.next_time is None
                    and _is_drained(stream)
                ):
                    return
        yield list(recorder.records(wait=False)), latest
        if is_lost and end is None:
            raise CommandError("binderd has gone")


def _is_drained(stream: socket.socket) -> bool:
    """A binderd that is short of CPU may have sent nothing, and still have events for us."""
    with suppress(BinderError, OSError):
        for _ in range(2):  # Between two answers, its other tasks have had their turn.
            query("stats")
    return not select.select([stream], [], [], 0)[0]
