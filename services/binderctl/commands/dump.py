"""Print a service's own account of its state, as Android's dumpsys does."""

from __future__ import annotations

import argparse
import os
import sys
from tempfile import TemporaryFile

import libbinder
from binderctl._options import add_json_option, add_timeout_option
from binderctl._output import print_json
from libbinder._internal.commands import CommandError
from libbinder._internal.support import printable_lines

# An on-demand service needs a moment to start.
_START_SECONDS = 3.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME")
    parser.add_argument(
        "arguments", nargs="*", metavar="ARG", help="for the service; put -- before any options"
    )
    add_timeout_option(parser, 10.0)
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    service = libbinder.get_service(args.name, wait=_START_SECONDS)
    # The service gets a file, never our terminal, so that what it writes stays text.
    with TemporaryFile() as file:
        try:
            with libbinder.timeout(args.timeout):
                service.dump(file, args.arguments)
        except TimeoutError:
            raise CommandError(f"{args.name} did not finish in {args.timeout:g} s") from None
        finally:
            _show(args, os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0))
    return 0


def _show(args: argparse.Namespace, dumped: bytes) -> None:
    text = dumped.decode(errors="backslashreplace")
    if args.json:
        print_json({"name": args.name, "dump": text})
    else:
        sys.stdout.write(printable_lines(text))
