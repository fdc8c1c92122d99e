"""What our commands share: their parser, logging, signals, and failing with one line."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import time
from collections.abc import Callable
from typing import Any, Literal, NoReturn

from libbinder._base.daemon_threads import start_thread
from libbinder._base.errors import BinderError, DeadObjectError, DriverUnavailableError
from libbinder._base.text import printable
from libbinder._base.waiting import attempts
from libbinder._core.process_state import ProcessState

USAGE_STATUS = 2

_QUIET_WAIT_SECONDS = 1.0
_LONGEST_PAUSE = 0.5
_RESIGNAL_SECONDS = 0.01


class CommandError(Exception):
    """Ends a command with this message and status."""

    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(message)
        self.status = status


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> NoReturn:
        from importlib.metadata import version  # Slow to import.

        print(f"{parser.prog} (binder-runtime) {version('binder-runtime')}")
        parser.exit()


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, **options: Any) -> None:
        super().__init__(prog, **options)
        if " " not in prog:  # A subcommand may have a --version of its own.
            self.add_argument(
                "--version",
                action=_ShowVersion,
                nargs=0,
                default=argparse.SUPPRESS,
                help="show the version and exit",
            )

    def error(self, message: str) -> NoReturn:
        self.exit(USAGE_STATUS, f"{self.prog}: {printable(message)} (see {self.prog} --help)\n")


def encoding(name: str) -> str:
    """An argument type for the name of a text encoding."""
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"no text encoding is named {name!r}") from None
    return name


class _Terminated(SystemExit):
    pass


def run_tool(name: str, main: Callable[[], int | None]) -> NoReturn:
    """Run a command to its end, and exit with the status that it returns."""
    try:
        status = main()
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader has left, as `head` does. Python must not try to flush again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 128 + signal.SIGPIPE
    except (CommandError, BinderError, OSError) as error:
        print(f"{name}: {printable(_describe(error))}", file=sys.stderr)
        status = error.status if isinstance(error, CommandError) else 1
    sys.exit(status or 0)


def run_server(
    name: str,
    main: Callable[[], object],
    needs: Literal["nothing", "binderd", "servicemanager"] = "servicemanager",
) -> NoReturn:
    """Run a server once what it `needs` is up. SIGTERM and Ctrl-C raise in `main`, and exit 0."""
    import logging

    logging.basicConfig(level=logging.INFO, format=f"{name}: %(message)s")

    def serve() -> None:
        try:
            sys.unraisablehook = _terminate_again
            signal.signal(signal.SIGTERM, _terminate)
            if needs != "nothing":
                _wait_for(needs, logging.getLogger(name).info)
            main()
        except (KeyboardInterrupt, _Terminated):
            pass
        signal.signal(signal.SIGTERM, signal.SIG_IGN)

    run_tool(name, serve)


def _terminate(*_: object) -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A second one must not cut the clean-up short.
    raise _Terminated(0)


def _terminate_again(swallowed: sys.UnraisableHookArgs) -> None:
    """Python drops an exception that a signal raises inside a finalizer, so send it once more."""
    if isinstance(swallowed.exc_value, _Terminated | KeyboardInterrupt):
        signal.signal(signal.SIGTERM, _terminate)
        start_thread(_signal_soon)
    else:
        sys.__unraisablehook__(swallowed)


def _signal_soon() -> None:
    time.sleep(_RESIGNAL_SECONDS)
    os.kill(os.getpid(), signal.SIGTERM)


def _wait_for(needs: str, log: Callable[[str], None]) -> None:
    def missing() -> str | None:
        try:
            process = ProcessState.self()
            if needs == "servicemanager":
                process.get_context_object().ping_binder()
        except DriverUnavailableError as error:
            if not error.absent:
                raise
            return f"binderd at {error.path}"
        except DeadObjectError:
            return needs
        return None

    # Servers that are started together should not have to say so.
    if any(not missing() for _ in attempts(_QUIET_WAIT_SECONDS)):
        return
    reported = None
    for _ in attempts(None, _LONGEST_PAUSE):
        awaited = missing()
        if awaited is None:
            return
        if awaited != reported:
            log(f"waiting for {awaited}")
            reported = awaited


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and not isinstance(error, BinderError):
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
