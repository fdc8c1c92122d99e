"""Run, call and inspect the services on a Binder bus. BINDER_SOCKET names the bus."""

from __future__ import annotations

import argparse
import importlib
import sys

from libbinder._internal.commands import Parser, run_tool

# Only the module of the command that is used gets imported.
_COMMANDS = {
    "up": "start a bus and its services, and keep them running",
    "list": "list the registered services",
    "check": "say whether a service is registered",
    "wait": "wait until a service is registered",
    "describe": "print a service's interface",
    "call": "call a method of a service",
    "dump": "print a service's own account of its state",
    "trace": "show calls as they happen",
    "top": "show how busy each process and service is",
    "blocked": "show who waits on whom",
    "stats": "show what binderd holds for each process",
    "aidl": "compile .aidl files to Python, or export a Python interface",
    "units": "write systemd user units for the servers",
    "run": "run a program that uses /dev/binder, with binderd as its driver",
    "bridge": "join this bus to another machine's",
}


def main() -> None:
    parser = Parser(prog="binderctl", description=__doc__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if sys.argv[1:2] == [name]:
            module = importlib.import_module(f"binderctl.commands.{name}")
            command.description = module.__doc__
            command.set_defaults(run_command=module.run)
            module.configure(command)
    args = parser.parse_args()
    run_tool("binderctl", lambda: args.run_command(args))


if __name__ == "__main__":
    main()
