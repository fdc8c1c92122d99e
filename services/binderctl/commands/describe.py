"""Print a service's interface: its methods with their codes, and the types that they use.

A typed service describes itself. For one that cannot, give its .aidl files.
"""

from __future__ import annotations

import argparse
import json
import sys

from binderctl._calling import target
from binderctl._calling.listing import listing
from binderctl._options import add_aidl_option, add_json_option, add_timeout_option
from binderctl._output import print_json
from libbinder._internal.support import printable
from libbinder._internal.typed import description


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME")
    add_aidl_option(parser)
    add_timeout_option(parser, 10.0)
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    with target.service(args.name, args.timeout) as binder:
        interface = target.interface_of(args.name, binder, args.aidl)
    if args.json:
        print_json(json.loads(description.describe(interface)))
    elif sys.stdout.isatty():
        _print_in_colour(list(map(printable, listing(interface))))
    else:
        print("\n".join(map(printable, listing(interface))))
    return 0


def _print_in_colour(lines: list[str]) -> None:
    from rich.console import Console
    from rich.text import Text

    console = Console()
    for line in map(Text, lines):
        line.highlight_regex(r"\b(interface|parcelable|union|enum|const|oneway|out|inout) ", "cyan")
        line.highlight_regex(r"(?<= )\w+(?=\()", "bold")
        line.highlight_regex(r'// [^"]*$', "dim")
        console.print(line, soft_wrap=True)
