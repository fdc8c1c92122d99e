"""What the commands share: their input, their output file and the progress bar."""

import argparse
import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from typing import BinaryIO

from libbinder import StatusCode
from mediaserver._client.files import Location, errors_about
from mediaserver._errors import MediaError, file_error


def source_of(options: argparse.Namespace) -> Location:
    return sys.stdin.buffer if options.source == "-" else str(options.source)


@contextlib.contextmanager
def output_of(options: argparse.Namespace) -> Iterator[BinaryIO]:
    """Open it only once there is something to write, so that a failure leaves it as it was."""
    if options.output == "-":
        yield sys.stdout.buffer
        return
    with errors_about(options.output):
        with contextlib.suppress(OSError):
            if os.path.samefile(options.output, getattr(options, "source", "")):
                raise MediaError(StatusCode.BAD_VALUE, "the output would overwrite the input")
        try:
            with open(options.output, "wb") as file:
                yield file
        except OSError as error:
            raise file_error(error) from None


def clock(msec: float) -> str:
    minutes, tenths = divmod(round(msec / 100), 600)
    hours = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else minutes
    return f"{hours}:{tenths / 10:04.1f}"


@contextlib.contextmanager
def progress_bar(label: str, total: Callable[[], float]) -> Iterator[Callable[[float], None]]:
    """Give a function that moves the bar. Off a terminal, it is printed once, if all went well."""
    # Imported here: the other commands start faster without it.
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[time]}"),
    )
    console = Console(stderr=True)
    bar = Progress(*columns, console=console, auto_refresh=False)
    task = bar.add_task(label, total=None, time="")

    def show(msec: float) -> None:
        total_msec = total()
        time = clock(msec) + (f" / {clock(total_msec)}" if total_msec else "")
        bar.update(
            task,
            total=total_msec or None,
            completed=msec,
            time=time,
            refresh=console.is_interactive,
        )

    show(0)
    with bar if console.is_interactive else contextlib.nullcontext():
        yield show
    if not console.is_interactive:
        console.print(bar)
