"""Wait until a service is registered. binderd and servicemanager may still be starting too."""

from __future__ import annotations

import argparse
from contextlib import nullcontext

import libbinder
from binderctl._options import add_timeout_option
from libbinder._internal.commands import CommandError
from libbinder._internal.support import attempts

# The last attempt gets this long for its answer.
_GRACE_SECONDS = 1.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME")
    add_timeout_option(parser, None)


def run(args: argparse.Namespace) -> int:
    reason = "it is not registered"
    limit = args.timeout
    with nullcontext() if limit is None else libbinder.timeout(limit + _GRACE_SECONDS):
        for _ in attempts(limit):
            try:
                if libbinder.default_service_manager().wait_for_service(args.name, 0):
                    return 0
                reason = "it is not registered"
            except libbinder.DriverUnavailableError as error:
                if not error.absent:
                    raise
                reason = str(error)
            except (libbinder.DeadObjectError, TimeoutError) as error:
                reason = str(error)
    raise CommandError(f"gave up on {args.name} after {limit:g} s: {reason}")
