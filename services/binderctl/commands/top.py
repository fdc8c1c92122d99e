"""Show, live, how busy each process and each of its services is. q quits.

IN/S     calls that it got per second; OUT/S, calls that it made
LATENCY  their mean time from sending to reply
BUSY     pool threads that are busy, of those started; ! if no more can be
QUEUE    calls that wait for a thread
AREA     how much of its receive area is in use
OBJ      objects that it has given to others; REFS, handles that it holds

Objects that have no name are counted by interface, in brackets. In a pipe, one
report is printed. Only binderd's own user or root may look.
"""

from __future__ import annotations

import argparse
import itertools
import json
import math
import os
import select
import signal
import sys
import termios
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from binderctl._calling.listing import short_name
from binderctl._options import seconds
from binderctl._output import print_table
from binderctl._watching import Json
from binderctl._watching.sampler import Sampler
from binderctl._watching.units import counted, duration
from libbinder._internal.support import printable

if TYPE_CHECKING:
    from rich.console import RenderableType

_HEADINGS = ("PID", "NAME", "IN/S", "OUT/S", "LATENCY", "BUSY", "QUEUE", "AREA", "OBJ", "REFS")
_WIDTHS = (7, None, 6, 6, 7, 6, 5, 4, 4, 4)
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.05, 86_400.0


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-d", "--interval", type=seconds, default=1.0, metavar="S", help="default: 1 second")
    add("-n", "--count", type=_count, metavar="N", help="print N reports and end; 0 for no end")
    add("--json", action="store_true", help="print a line of JSON for each report")


def _count(text: str) -> int:
    if not text.isascii() or not text.isdigit():
        raise argparse.ArgumentTypeError(f"{text} is not a count")
    return int(text)


def run(args: argparse.Namespace) -> int:
    interval = min(max(args.interval, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
    sampler = Sampler()
    if sys.stdout.isatty() and not args.json and args.count is None:
        _watch(sampler, interval)
        return 0
    for index in itertools.count() if args.count == 0 else range(args.count or 1):
        report = sampler.measure(interval)
        if args.json:
            print(json.dumps(report))
        elif sys.stdout.isatty():
            from rich.console import Console

            Console().print(_screen(report, math.inf), "")
        else:
            print("\n" * (index > 0), end="")
            print_table(_HEADINGS, (cells for cells, _ in _rows(report, in_pipe=True)))
        sys.stdout.flush()
    return 0


def _rows(report: Json, in_pipe: bool = False) -> Iterator[tuple[list[str], str]]:
    """Each row's cells and style."""
    for process in report["processes"]:
        busy = f"{process['busy_threads']}/{process['threads']}{'!' * process['pool_full']}"
        area = f"{math.ceil(100 * process['area_used'] / (process['area_size'] or 1))}%"
        yield (
            [
                str(process["pid"]),
                process["name"],
                _rate(process["calls_per_second"]),
                _rate(process["calls_made_per_second"]),
                _latency(process),
                busy,
                _rate(process["queued_calls"]),
                area,
                _rate(process["objects"]),
                _rate(process["handles"]),
            ],
            "bold red" if process["pool_full"] and process["queued_calls"] else "bold",
        )
        for row in process["services"]:
            name = row["name"] or f"({short_name(row['interface'] or 'no interface')})"
            yield (
                [
                    str(process["pid"]) if in_pipe else "",
                    f"  {name}",
                    _rate(row["calls_per_second"]),
                    "",
                    _latency(row),
                    str(row["busy_threads"]),
                    _rate(row["queued_calls"]),
                    "",
                    _rate(row["objects"]),
                    "",
                ],
                "cyan" if row["name"] else "",
            )


def _rate(value: float) -> str:
    if value >= 9999.5:
        return f"{value / 1000:.0f}k"
    return f"{value:.1f}" if 0 < value < 0.95 else f"{value:.0f}"


def _latency(row: Json) -> str:
    return "-" if row["latency"] is None else duration(row["latency"])


def _screen(report: Json, height: float) -> RenderableType:
    from rich.console import Group
    from rich.table import Table
    from rich.text import Text

    table = Table(
        box=None, header_style="reverse", padding=(0, 0, 0, 1), pad_edge=False, expand=True
    )
    for heading, width in zip(_HEADINGS, _WIDTHS, strict=True):
        table.add_column(
            heading,
            justify="right" if width else "left",
            width=width,
            ratio=None if width else 1,
            no_wrap=True,
        )
    rows = list(_rows(report))
    # Two lines are taken by the summary and the headings.
    shown = rows if len(rows) + 2 <= height else rows[: max(int(height) - 3, 0)]
    for cells, style in shown:
        table.add_row(*(Text(printable(cell)) for cell in cells), style=style)
    summary = (
        f"{counted(len(report['processes']), 'process', 'processes')}, "
        f"{report['calls_per_second']:,.0f} calls/s, {report['pending_calls']:,} under way"
    )
    hidden = [Text(f"and {len(rows) - len(shown)} more rows", "dim")] * (len(shown) < len(rows))
    return Group(Text(summary), table, *hidden)


def _watch(sampler: Sampler, interval: float) -> None:
    from rich.console import Console
    from rich.live import Live

    console = Console()
    # So that the terminal is put right on SIGTERM too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), _keyboard() as wait:
        report = sampler.measure(min(interval, 0.2), wait)
        with Live(console=console, screen=True, auto_refresh=False) as live:
            while True:
                live.update(_screen(report, console.height), refresh=True)
                report = sampler.measure(interval, wait)


@contextmanager
def _keyboard() -> Iterator[Callable[[float], None]]:
    """Gives a way to wait that q cuts short, with KeyboardInterrupt."""
    if not os.isatty(0):
        yield time.sleep
        return

    def wait(length: float) -> None:
        end = time.monotonic() + length
        while select.select([0], [], [], max(end - time.monotonic(), 0))[0]:
            if os.read(0, 1) in (b"q", b"Q", b""):
                raise KeyboardInterrupt

    settings = termios.tcgetattr(0)
    try:
        tty.setcbreak(0)
        yield wait
    finally:
        termios.tcsetattr(0, termios.TCSADRAIN, settings)
