"""Start binderd, servicemanager and the services of FILE.rc, and keep them running.

Without a file, the one service is mediaserver. All logs go to stderr, each line behind its
service's name. Ctrl-C or SIGTERM stops everything, in the reverse order of its start.

With COMMAND, the bus is a private one: COMMAND runs on it once the services are ready, and its
status becomes ours.

The file is in Android's init language:

  service calc python calc.py
      interface aidl calc
      disabled        # started by the first client that asks for calc
"""

from __future__ import annotations

import argparse
import os
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from binderctl._init.console import Console
from binderctl._init.loading import load
from binderctl._init.loop import block_stop_signals
from binderctl._init.plan import CORE, DEFAULT_FILE, make_plan
from binderctl._init.rc import RcError, RcFile, Stanza
from binderctl._init.session import Session
from binderctl._options import add_json_option, seconds
from binderctl._output import print_json, print_table
from libbinder import DriverUnavailableError
from libbinder._internal.bus import SOCKET_VARIABLE, bus_path, connect
from libbinder._internal.commands import (
    USAGE_STATUS,
    CommandError,
    add_dialect_options,
    chosen_dialect,
)
from libbinder._internal.vintf import ManifestError, read_manifests


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTION...] [FILE.rc] [-- COMMAND...]"
    parser.add_argument("file", nargs="?", metavar="FILE.rc", help="a file, or a folder of them")
    parser.add_argument(
        "--class",
        dest="classes",
        action="append",
        metavar="NAME",
        help="start only the services of this class; may be repeated",
    )
    parser.add_argument("--shared", action="store_true", help="admit other users to the bus")
    parser.add_argument("--strict", action="store_true", help="run binderd with --strict")
    add_dialect_options(parser)
    parser.add_argument(
        "--vintf",
        action="append",
        default=[],
        metavar="PATH",
        help="servicemanager's VINTF manifest, or a folder of fragments; may be repeated",
    )
    parser.add_argument("--policy", metavar="FILE.toml", help="servicemanager's policy")
    parser.add_argument(
        "--timeout",
        type=seconds,
        default=30.0,
        metavar="S",
        help="how long the services may take to be ready (default: %(default)g seconds)",
    )
    parser.add_argument(
        "-q", "--quiet", action="store_true", help="say only what goes wrong, and what services log"
    )
    parser.add_argument(
        "--check", action="store_true", help="only check the files, and list services"
    )
    add_json_option(parser)
    # argparse would take the command's first word for FILE.rc.
    parser.set_defaults(command=None)
    if "--" in sys.argv:
        split = sys.argv.index("--")
        parser.set_defaults(command=sys.argv[split + 1 :])
        del sys.argv[split:]


def run(args: argparse.Namespace) -> int:
    if args.command is not None and not any(args.command[:1]):
        raise CommandError("a command must follow --", USAGE_STATUS)
    if args.json and not args.check:
        raise CommandError("--json goes with --check", USAGE_STATUS)
    try:
        rc = load(DEFAULT_FILE if args.file is None else args.file, CORE)
        read_manifests(args.vintf)
    except (RcError, ManifestError) as error:
        raise CommandError(str(error)) from None
    if args.check:
        return _list(rc, args.json)
    for name in args.classes or ():
        if not any(name in stanza.classes for stanza in rc.stanzas):
            raise CommandError(f"no service is of the class {name}")
    # binderd takes it from there; and on the kernel's driver, so does every process.
    spoken = chosen_dialect(args)
    if args.android is not None or args.vendor is not None:
        os.environ.update(spoken.environment())
    block_stop_signals()
    with _usual_bus() if args.command is None else _private_bus(args.shared) as path:
        os.environ[SOCKET_VARIABLE] = path
        console = Console([*CORE, *(stanza.name for stanza in rc.stanzas)], args.quiet)
        for warning in rc.warnings:
            console.warn(warning)
        return Session(make_plan(args, rc, path, console), console).run()


def _list(rc: RcFile, as_json: bool) -> int:
    for warning in rc.warnings:
        print(warning, file=sys.stderr)
    if as_json:
        print_json([_described(stanza) for stanza in rc.stanzas])
    else:
        rows = [(each.name, _start_of(each), shlex.join(each.argv)) for each in rc.stanzas]
        print_table(["NAME", "STARTS", "COMMAND"], rows)
    return 0


def _start_of(stanza: Stanza) -> str:
    if not stanza.disabled:
        return "at once"
    return "on demand" if stanza.interfaces else "disabled"


def _described(stanza: Stanza) -> dict[str, object]:
    as_they_are = ["name", "argv", "classes", "user", "groups", "priority", "environment"]
    as_they_are += ["oneshot", "disabled", "interfaces"]
    return {
        **{key: getattr(stanza, key) for key in as_they_are},
        "ioprio": stanza.ioprio,
        "critical": stanza.critical_window is not None,
        "restarts": [restart.name for restart in stanza.restarts],
    }


@contextmanager
def _usual_bus() -> Iterator[str]:
    path = os.path.abspath(bus_path())
    try:
        connect(path).close()
    except DriverUnavailableError:
        pass
    else:
        raise CommandError(
            f"a bus is running on {path} already: stop it, or set {SOCKET_VARIABLE} to another path"
        )
    yield path


@contextmanager
def _private_bus(admits_others: bool) -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix="binder-") as folder:
        os.chmod(folder, 0o755 if admits_others else 0o700)
        yield os.path.join(os.path.abspath(folder), "socket")
