"""The options with which a command that starts a bus chooses its release and side."""

from __future__ import annotations

import argparse

from libbinder._base.releases import RELEASE_VARIABLE, RELEASES, VENDOR_VARIABLE, Dialect, choose
from libbinder._commands.program import USAGE_STATUS, CommandError


def add_dialect_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--android",
        choices=RELEASES,
        metavar="RELEASE",
        help=f"the release that the bus speaks: {', '.join(RELEASES)}"
        f" (default: ${RELEASE_VARIABLE}, else {Dialect().release.name})",
    )
    parser.add_argument(
        "--vendor",
        action=argparse.BooleanOptionalAction,
        help=f"speak as a vendor build, not a system one (default: if ${VENDOR_VARIABLE} is 1)",
    )


def chosen_dialect(args: argparse.Namespace) -> Dialect:
    try:
        return choose(args.android, args.vendor)
    except ValueError as error:
        raise CommandError(str(error), USAGE_STATUS) from None
