"""Show the calls on the bus as they happen, until Ctrl-C.

  binderctl trace --service 'media.*'
  binderctl trace -- mediactl play song.mp3    for as long as a command runs
  binderctl trace -o calls.json                a timeline for Perfetto
  binderctl trace --json > calls.jsonl         to show later, with --read

Each call has its time, caller > target, Interface.method(arguments) -> result,
the sizes of request and reply, and how long it took. A failure has !! in place
of ->. A call that is made to serve another is indented. Only binderd's own user
or root may trace.
"""

from __future__ import annotations

import argparse
import io
import itertools
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from typing import TextIO

from binderctl._options import add_aidl_option, seconds
from binderctl._trace import Record, Sink
from binderctl._trace.chrome import ChromeSink
from binderctl._trace.live import LiveTrace
from binderctl._trace.saved import JsonSink, read_records
from binderctl._trace.selection import Selection
from binderctl._trace.text import TextSink
from binderctl._watching.units import counted
from libbinder._internal.bus import bus_path
from libbinder._internal.commands import USAGE_STATUS, CommandError
from libbinder._internal.support import printable

_MOST_BYTES = 1024 * 1024
_STOP_SECONDS = 5.0

Batches = Iterable[tuple[list[Record], float]]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("command", nargs="*", metavar="COMMAND", help="after --: run it, and end when it does")
    add(
        "-s",
        "--service",
        action="append",
        default=[],
        metavar="NAME",
        help="only calls to this service and its objects; may have * and be repeated",
    )
    add(
        "-p",
        "--pid",
        action="append",
        default=[],
        type=int,
        help="only calls from or to this process; may be repeated",
    )
    add("--json", action="store_true", help="print a line of JSON for each event")
    add("-o", "--output", metavar="FILE.json", help="write a Chrome trace, and print no text")
    add("-r", "--read", metavar="FILE", help="show what --json printed earlier; - is stdin")
    add("--duration", type=seconds, default=math.inf, metavar="S", help="end after S seconds")
    add(
        "--bytes",
        type=_byte_count,
        default=4096,
        metavar="N",
        help="how much of each parcel to read (default: %(default)d)",
    )
    add_aidl_option(parser)


def _byte_count(text: str) -> int:
    if not text.isascii() or not text.isdigit() or int(text) > _MOST_BYTES:
        raise argparse.ArgumentTypeError(f"expected a number from 0 to {_MOST_BYTES}")
    return int(text)


def run(args: argparse.Namespace) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if args.read is not None:
        _replay(args)
        return 0
    trace = LiveTrace(args.bytes, args.aidl)
    with closing(_Ending(args.duration)) as ending:

        def batches() -> Iterator[tuple[list[Record], float]]:
            # Only now that the output is open.
            print(f"binderctl: tracing {printable(bus_path())}", file=sys.stderr)
            ending.run(args.command, sys.stderr if args.json else None)
            yield from trace.batches(ending.has_come)

        _show(args, batches())
    return ending.status


def _replay(args: argparse.Namespace) -> None:
    if args.command:
        raise CommandError("--read shows a saved trace, and runs no command", USAGE_STATUS)
    with open(0 if args.read == "-" else args.read, "rb") as file:
        if (
            args.output
            and os.path.exists(args.output)
            and os.path.samestat(os.fstat(file.fileno()), os.stat(args.output))
        ):
            raise CommandError(f"{args.output} is the trace that is being read", USAGE_STATUS)
        records = read_records(file, args.read)
        # Read before the output is opened, so that a wrong file costs nothing.
        start = next(records)
        _show(args, (([each], each["time"]) for each in itertools.chain([start], records)))


def _show(args: argparse.Namespace, batches: Batches) -> None:
    selection = Selection(args.service, args.pid)
    sinks: list[Sink] = [JsonSink()] if args.json else [] if args.output else [TextSink()]
    with ExitStack() as stack:
        if args.output:
            sinks.append(chrome := ChromeSink(stack.enter_context(open(args.output, "w"))))
        for sink in sinks:
            stack.callback(sink.close)
        for records, now in batches:
            for record in filter(selection.admits, records):
                for sink in sinks:
                    sink.write(record)
            for sink in sinks:
                sink.flush(now)
    if args.output:
        missed = f"; missed {counted(chrome.missed_count, 'event')}" if chrome.missed_count else ""
        calls = counted(chrome.call_count, "call")
        print(f"binderctl: wrote {calls} to {printable(args.output)}{missed}", file=sys.stderr)


class _Ending:
    """A signal, the time limit, or the end of the command. A second signal ends us at once."""

    def __init__(self, duration: float) -> None:
        self.status = 0
        self._deadline = time.monotonic() + duration
        self._child: subprocess.Popen[bytes] | None = None
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
            if signal.getsignal(number) is not signal.SIG_IGN:
                signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        self._deadline = 0

    def run(self, command: list[str], output: TextIO | None) -> None:
        try:
            self._child = subprocess.Popen(command, stdout=output) if command else None
        except OSError as error:
            raise CommandError(f"{command[0]}: {error.strerror}", 127) from None

    def has_come(self) -> bool:
        has_exited = self._child is not None and self._child.poll() is not None
        return has_exited or time.monotonic() >= self._deadline

    def close(self) -> None:
        if self._child is None:
            return
        self._child.terminate()
        try:
            status = self._child.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._child.kill()
            status = self._child.wait()
        self.status = 128 - status if status < 0 else status
