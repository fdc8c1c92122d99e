"""The context manager of a Binder bus: it holds the names of services."""

from __future__ import annotations

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from libbinder import IPCThreadState, ProcessState
from libbinder._internal.commands import Parser, after_each_signal, run_server
from libbinder._internal.manager import LOOKUPS_VARIABLE
from libbinder._internal.support import printable
from libbinder._internal.vintf import Declaration, ManifestError, read_manifests
from servicemanager._front import Front
from servicemanager._holdings import DEFAULT_LIMITS, Limit
from servicemanager._policy import Policy
from servicemanager._registry import Registry

logger = logging.getLogger("servicemanager")

_REPEAT_SECONDS = 0.1


def main() -> None:
    args = _parser().parse_args()
    # Before the wait for binderd, so that a bad file stops the start at once.
    policy = Policy() if args.policy is None else _read_policy(args.policy)
    declared = _read_vintf(args.vintf)
    limits: dict[Limit, int] = {"max-names": args.max_names, "max-callbacks": args.max_callbacks}
    registry = Registry(policy, limits, args.client_interval, _missing_name_reporter(), declared)
    run_server("servicemanager", lambda: _serve(registry), needs="binderd")


def _parser() -> Parser:
    parser = Parser(prog="servicemanager", description=__doc__)
    parser.add_argument(
        "--policy",
        metavar="FILE.toml",
        help="say which other users may add, find and list which names (default: all of them)",
    )
    parser.add_argument(
        "--vintf",
        action="append",
        default=[],
        metavar="PATH",
        help="declare the services of a VINTF manifest, or of a folder of them; may be repeated",
    )
    for limit, default in DEFAULT_LIMITS.items():
        parser.add_argument(
            f"--{limit}",
            type=count,
            default=default,
            metavar="N",
            help=f"the most {limit.removeprefix('max-')} for one user (default: {default})",
        )
    parser.add_argument(
        "--client-interval",
        type=interval,
        default=5.0,
        metavar="S",
        help="count the clients of lazy services every S seconds (default: %(default)g)",
    )
    return parser


# argparse names these two in its messages.


def count(text: str) -> int:
    if int(text) < 0:
        raise ValueError(text)
    return int(text)


def interval(text: str) -> float:
    if not 0 < float(text) <= 1e9:
        raise ValueError(text)
    return float(text)


def _read_policy(path: str) -> Policy:
    from servicemanager._policy_file import PolicyError, load

    try:
        return Policy(load(path))
    except PolicyError as error:
        raise SystemExit(f"servicemanager: {error}") from None
    except OSError as error:
        raise SystemExit(printable(f"servicemanager: {path}: {error.strerror}")) from None


def _read_vintf(paths: list[str]) -> dict[str, Declaration]:
    try:
        return read_manifests(paths)
    except ManifestError as error:
        raise SystemExit(f"servicemanager: {error}") from None


def _missing_name_reporter() -> Callable[[str], None]:
    """Tells `binderctl up`, if that started us, which services are wanted."""
    fd = os.environ.pop(LOOKUPS_VARIABLE, "")

    def report(name: str) -> None:
        # The socket does not block. If it is full, no harm is done: the client asks again.
        if fd and name:
            with suppress(OSError):
                os.write(int(fd), name.encode("ascii", "replace"))

    return report


def _stop_again() -> None:
    """The wait for a call may have missed the signal. This one is ignored if it has not."""
    time.sleep(_REPEAT_SECONDS)
    serving_thread = threading.main_thread().ident
    assert serving_thread is not None
    signal.pthread_kill(serving_thread, signal.SIGTERM)


def _serve(registry: Registry) -> None:
    after_each_signal(_stop_again)
    process = ProcessState.self()
    # One thread serves everything, so no client can see a name half changed.
    process.set_thread_pool_max_thread_count(0)
    binder = Front(registry)
    registry.add_self("manager", binder)
    process.become_context_manager(binder)
    logger.info("ready on %s", process.get_driver_name())
    IPCThreadState.self().join_thread_pool()


if __name__ == "__main__":
    main()
