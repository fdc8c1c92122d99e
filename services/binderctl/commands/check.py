"""Say whether a service is registered. The exit status is 0 if it is, and 1 if not."""

from __future__ import annotations

import argparse

import libbinder
from binderctl._options import add_json_option
from binderctl._output import print_json
from libbinder._internal.support import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME")
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    found = libbinder.default_service_manager().check_service(args.name) is not None
    if args.json:
        print_json({"name": args.name, "found": found})
    else:
        print(f"Service {printable(args.name)}: {'found' if found else 'not found'}")
    return 0 if found else 1
