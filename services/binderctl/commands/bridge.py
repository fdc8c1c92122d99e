"""Join this bus to another machine's, over gRPC with mutual TLS."""

from __future__ import annotations

import argparse
import importlib.util
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from binderbridge import layout
from binderbridge.address import Address
from binderbridge.limits import Limits
from binderctl._options import folder
from libbinder._internal.commands import USAGE_STATUS, CommandError, run_server
from libbinder._internal.manager import PATTERN_ADVICE, Patterns, check_service_name, is_pattern

if TYPE_CHECKING:
    from binderbridge.keys import Keys

T = TypeVar("T")

_FILES = {"ca": layout.AUTHORITY, "cert": layout.CERTIFICATE, "key": layout.KEY}
_MOST_DAYS = 36_500


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, summary: str, action: Callable[..., None]) -> argparse.ArgumentParser:
        command = actions.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        command.set_defaults(action=action)
        return command

    keys = add("keys", "make an authority, and a folder of keys for each name", _make_keys)
    keys.add_argument("folder", type=Path, metavar="DIR", help="it keeps the authority that it has")
    keys.add_argument(
        "names",
        nargs="+",
        metavar="NAME",
        help="for a server, the host name or IP address that its clients will use",
    )
    keys.add_argument(
        "--days",
        type=_checked(_days),
        default=3650,
        metavar="N",
        help="how long the new keys last (default: %(default)s)",
    )

    serve = add("serve", "offer some services of this bus to other machines", _serve)
    serve.add_argument(
        "--listen",
        type=_checked(Address.parse),
        required=True,
        metavar="HOST:PORT",
        help="0.0.0.0 is every address, and port 0 any free one",
    )
    serve.add_argument(
        "--export",
        type=_checked(_pattern),
        action="extend",
        nargs="+",
        required=True,
        metavar="SERVICE",
        help="names, with the wildcards * and ?; one that starts with ! is an exception",
    )
    _add_common_options(serve)

    connect = add("connect", "register another machine's services on this bus", _connect)
    connect.add_argument("address", type=_checked(Address.parse), metavar="HOST:PORT")
    connect.add_argument(
        "--prefix",
        type=_checked(_prefix),
        default="",
        metavar="TEXT",
        help="put this before each name",
    )
    connect.add_argument(
        "--server-name",
        type=_checked(_host),
        metavar="NAME",
        help="whom the server's certificate is for (default: HOST)",
    )
    _add_common_options(connect)


def run(args: argparse.Namespace) -> None:
    if not all(map(importlib.util.find_spec, ["grpc", "cryptography", "uvloop"])):
        raise CommandError("the bridge needs an extra: pip install 'binder-runtime[bridge]'")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # We say in one line what it would in many.
    args.action(args)


def _add_common_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--keys", type=folder, metavar="DIR/NAME", help="a folder of keys")
    for option, file in _FILES.items():
        parser.add_argument(f"--{option}", type=Path, metavar="FILE", help=f"instead of its {file}")
    defaults = ", ".join(f"{name}={most}" for name, most in Limits()._asdict().items())
    parser.add_argument(
        "--limit",
        type=_checked(_limit),
        action="append",
        default=[],
        metavar="NAME=N",
        help=f"change a bound on each peer; may be repeated (defaults: {defaults})",
    )


def _make_keys(args: argparse.Namespace) -> None:
    from binderbridge.authority import make_keys

    for made in make_keys(args.folder, args.names, args.days):
        print(made)


def _serve(args: argparse.Namespace) -> None:
    from binderbridge.server import serve

    try:
        patterns = Patterns.of(args.export)
    except ValueError as error:
        raise CommandError(f"--export: {error}", USAGE_STATUS) from None
    keys, limits = _read_keys(args), Limits(**dict(args.limit))
    run_server("bridge", lambda: serve(args.listen, keys, patterns, limits))


def _connect(args: argparse.Namespace) -> None:
    from binderbridge.client import Settings, connect

    server_name, limits = args.server_name or args.address.host, Limits(**dict(args.limit))
    settings = Settings(args.address, server_name, _read_keys(args), args.prefix, limits)
    run_server("bridge", lambda: connect(settings))


def _read_keys(args: argparse.Namespace) -> Keys:
    from binderbridge.keys import read_keys

    logging.basicConfig(level=logging.INFO, format="bridge: %(message)s")  # For its warnings.
    if args.keys is None and not all(getattr(args, option) for option in _FILES):
        raise CommandError("give --keys, or all of --ca, --cert and --key", USAGE_STATUS)
    if args.keys is not None and (args.keys / layout.AUTHORITY_KEY).exists():
        raise CommandError(f"{args.keys} is the authority's: give one of the folders in it")
    return read_keys(*(getattr(args, each) or args.keys / file for each, file in _FILES.items()))


def _checked(parse: Callable[[str], T]) -> Callable[[str], T]:
    def checked(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


def _days(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= _MOST_DAYS):
        raise ValueError(f"expected 1 to {_MOST_DAYS} days, not {text!r}")
    return int(text)


def _pattern(text: str) -> str:
    if not is_pattern(text):
        raise ValueError(f"{text!r} is not a pattern of names: {PATTERN_ADVICE}")
    if text == "manager":
        raise ValueError("servicemanager itself is never exported")
    return text


def _prefix(text: str) -> str:
    if text:
        check_service_name(text)
    return text


def _host(text: str) -> str:
    try:
        return Address.parse(str(Address(text, 0))).host
    except ValueError:
        raise ValueError(f"{text!r} is not a host name or an IP address") from None


def _limit(text: str) -> tuple[str, int]:
    name, _, number = text.partition("=")
    if name not in Limits._fields or not number.isdecimal() or not int(number):
        raise ValueError(f"expected NAME=N, with N above 0 and one of {', '.join(Limits._fields)}")
    return name, int(number)
