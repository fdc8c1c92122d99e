"""List the registered services, with the pid that registered each and its interface."""

from __future__ import annotations

import argparse
from concurrent.futures import ThreadPoolExecutor

import libbinder
from binderctl._options import add_json_option
from binderctl._output import print_json, print_table
from libbinder._internal.manager import lazy_services

# A service that is stuck must not keep the others from being listed.
_PATIENCE_SECONDS = 3.0
_ASKING_THREADS = 16


def configure(parser: argparse.ArgumentParser) -> None:
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    services = libbinder.default_service_manager().get_service_debug_info()
    # Looking a lazy service up would keep it alive.
    lazy = lazy_services()
    with ThreadPoolExecutor(_ASKING_THREADS) as threads:
        names = [service.name for service in services]
        interfaces = list(threads.map(lambda n: lazy[n] if n in lazy else _interface(n), names))
    rows = [(*service, interface) for service, interface in zip(services, interfaces, strict=True)]
    if args.json:
        print_json([dict(zip(("name", "pid", "interface"), row, strict=True)) for row in rows])
    else:
        shown = [(name, pid, "(no answer)" if text is None else text) for name, pid, text in rows]
        print_table(["NAME", "PID", "INTERFACE"], shown)
    return 0


def _interface(name: str) -> str | None:
    try:
        with libbinder.timeout(_PATIENCE_SECONDS):
            binder = libbinder.default_service_manager().check_service(name)
            return None if binder is None else binder.get_interface_descriptor()
    except libbinder.BinderError:
        return None
