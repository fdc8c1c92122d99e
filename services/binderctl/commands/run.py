"""Run a dynamically linked program, and serve its /dev/binder from binderd.

The program takes this command's place, so its pid, signals and exit status are its own. If it
cannot be started, the status is 125 (no bus), 126 (it cannot work) or 127 (it was not found).
"""

from __future__ import annotations

import argparse
import os
import shutil
import signal
from pathlib import Path
from typing import NoReturn

from binderd.shim import DEVICES, LIBRARY, bus_variable
from binderd.shim.programs import obstacle
from libbinder import BinderError, DriverUnavailableError
from libbinder._internal.bus import bus_path, connect, is_device, parse_dialect
from libbinder._internal.commands import CommandError
from libbinder._internal.queries import query

# As env, nice and timeout have them.
_OUR_FAILURE, _CANNOT_RUN, _NOT_FOUND = 125, 126, 127
_DEFAULTS = {"binder": "$BINDER_SOCKET", "vndbinder": "that of /dev/binder, if it is a vendor's"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] -- PROGRAM [ARG ...]"
    for device in DEVICES:
        default = _DEFAULTS.get(device, "not served")
        parser.add_argument(
            f"--{device}", metavar="SOCKET", help=f"the bus of /dev/{device} (default: {default})"
        )
    parser.add_argument("command", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
    parser.set_defaults(usage_error=parser.error)


def run(args: argparse.Namespace) -> NoReturn:
    command = args.command[1:] if args.command[:1] == ["--"] else args.command
    if not command:
        args.usage_error("name a program to run")
    if not LIBRARY.exists():
        raise CommandError(f"{LIBRARY} is missing: install binder-runtime again", _OUR_FAILURE)
    program = _find(command[0])
    if reason := obstacle(program):
        raise CommandError(f"{command[0]} {reason}", _CANNOT_RUN)
    environment = _inherited_environment()
    environment |= _buses(args) | _preloading(environment)
    # Python ignores these, and exec would pass that on.
    for number in signal.SIGPIPE, signal.SIGXFSZ:
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execve(program, command, environment)
    except OSError as error:
        reason = error.strerror
        if isinstance(error, FileNotFoundError):
            reason = "the interpreter that it names does not exist"
        raise CommandError(f"cannot run {command[0]}: {reason}", _CANNOT_RUN) from None


def _find(name: str) -> str:
    program = name if os.sep in name else shutil.which(name)
    if program is None or not os.path.exists(program):
        raise CommandError(f"{name}: no such program", _NOT_FOUND)
    if not os.path.isfile(program):
        raise CommandError(f"cannot run {name}: it is not a file", _CANNOT_RUN)
    return program


def _inherited_environment() -> dict[str, str]:
    """Ours, without the LC_CTYPE that Python sets when it starts in the C locale."""
    environment = dict(os.environ)
    try:
        original = os.fsdecode(Path("/proc/self/environ").read_bytes()).split("\0")
    except OSError:
        return environment
    environment.pop("LC_CTYPE", None)
    for entry in original:
        if entry.startswith("LC_CTYPE="):
            environment["LC_CTYPE"] = entry.partition("=")[2]
    return environment


def _buses(args: argparse.Namespace) -> dict[str, str]:
    try:
        paths = {device: getattr(args, device) for device in DEVICES}
        paths["binder"] = paths["binder"] or bus_path()
        # The program would see only an errno, and perhaps much later.
        for path in filter(None, paths.values()):
            if not is_device(path):
                connect(path).close()
        if not paths["vndbinder"] and _is_vendors(paths["binder"]):
            paths["vndbinder"] = paths["binder"]
    except DriverUnavailableError as error:
        raise CommandError(str(error), _OUR_FAILURE) from None
    # Absolute, because the program may change its directory.
    return {bus_variable(name): str(Path(path).absolute()) for name, path in paths.items() if path}


def _is_vendors(path: str) -> bool:
    try:
        return parse_dialect(query("dialect", path)).vendor
    except BinderError:
        return False


def _preloading(environment: dict[str, str]) -> dict[str, str]:
    def extended(name: str, item: str) -> dict[str, str]:
        items = environment[name].split(":") if environment.get(name) else []
        return {name: ":".join(items if item in items else [*items, item])}

    folder = str(LIBRARY.parent)
    if ":" in folder or {" ", ";"} <= set(folder):
        message = f"the dynamic loader cannot preload from {folder}, since it splits that name"
        raise CommandError(message, _OUR_FAILURE)
    # AddressSanitizer would refuse to start behind a preloaded library.
    changes = extended("ASAN_OPTIONS", "verify_asan_link_order=0")
    if " " not in folder:
        return changes | extended("LD_PRELOAD", str(LIBRARY))
    # A space separates entries in LD_PRELOAD, but not in the search path.
    return changes | extended("LD_PRELOAD", LIBRARY.name) | extended("LD_LIBRARY_PATH", folder)
