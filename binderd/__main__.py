"""The Binder driver, as an ordinary process. It brokers calls between the processes on one bus."""

from __future__ import annotations

import argparse
import contextlib
import gc
import logging
import os
import resource
import socket
from collections.abc import Iterator
from functools import partial

import trio

from binderd._driver import Driver
from binderd._driver.buffers import FEW
from binderd._driver.quota import Limits
from binderd._driver.state import GENEROUS_MAX_AREA_SIZE
from binderd._server import safeguards, serve
from binderd._server.listener import ListenError, address_of, inherited_socket, listening
from binderd._server.log import logging_in_background
from libbinder._base.address import bus_path
from libbinder._commands.dialect import add_dialect_options, chosen_dialect
from libbinder._commands.program import CommandError, Parser, run_server

logger = logging.getLogger("binderd")


def main() -> None:
    parser = Parser(prog="binderd", description=__doc__)
    parser.add_argument(
        "--socket",
        metavar="PATH",
        help="where to listen (default: $BINDER_SOCKET, else $XDG_RUNTIME_DIR/binder/socket)",
    )
    parser.add_argument(
        "--strict", action="store_true", help="behave as the kernel does, limits included"
    )
    parser.add_argument("--shared", action="store_true", help="admit other users' processes")
    add_dialect_options(parser)
    defaults = Limits.default()
    for option, limits, whom in (
        ("--limit", defaults.process, "each process"),
        ("--user-limit", defaults.user, "all the processes of one user"),
    ):
        listed = ", ".join(f"{name}={most}" for name, most in limits.items())
        parser.add_argument(
            option,
            action="append",
            default=[],
            type=partial(_limit, limits),
            metavar="NAME=N",
            help=f"change a limit for {whom} (defaults: {listed})",
        )
    args = parser.parse_args()
    run_server("binderd", lambda: _run(args), needs="nothing")


def _limit(known: dict[str, int], text: str) -> tuple[str, int]:
    name, _, value = text.partition("=")
    if name not in known:
        raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(known)}")
    least = FEW + 1 if name in ("unread_work", "buffers") else 0
    if not (value.isascii() and value.isdigit()) or int(value) < least:
        raise argparse.ArgumentTypeError(f"{name} needs a whole number from {least}, not {value!r}")
    if name == "parcel_bytes" and int(value) > GENEROUS_MAX_AREA_SIZE:
        raise argparse.ArgumentTypeError(f"{name} cannot be over {GENEROUS_MAX_AREA_SIZE}")
    return name, int(value)


def _run(args: argparse.Namespace) -> None:
    # Every thread on the bus costs us a descriptor.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    gc.freeze()
    limits = Limits.default()
    limits.process.update(args.limit)
    limits.user.update(args.user_limit)
    driver = Driver(strict=args.strict, owner_uid=os.geteuid(), limits=limits)
    driver.dialect = chosen_dialect(args)
    try:
        with logging_in_background(), _listener(args) as (listener, path):
            trio.run(serve, listener, driver, args.shared, partial(_announce, path, _weaknesses()))
    except ListenError as error:
        raise CommandError(str(error)) from None


@contextlib.contextmanager
def _listener(args: argparse.Namespace) -> Iterator[tuple[socket.socket, str]]:
    if inherited := inherited_socket():
        with inherited:
            yield inherited, address_of(inherited)
        return
    path = args.socket or bus_path()
    with listening(path, args.shared) as listener:
        if not args.socket:
            bus_path()  # Somebody else may have made the default folder since we looked.
        yield listener, path


def _weaknesses() -> list[str]:
    try:
        return list(safeguards.weaknesses())
    except OSError as error:
        problem = f"cannot make sealed memory, which takes Linux 5.1: {error.strerror}"
        raise CommandError(problem) from None


def _announce(path: str, weaknesses: list[str]) -> None:
    logger.info("ready on %s", path)
    for line in weaknesses:
        logger.warning("%s", line)


if __name__ == "__main__":
    main()
