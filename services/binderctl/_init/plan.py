"""What one `binderctl up` is to run, from its options and its file."""

from __future__ import annotations

import argparse
import os
import sys
import sysconfig
from dataclasses import dataclass

from binderctl._init.console import Console
from binderctl._init.launch import Launch, inheritable_fds, plan_launch
from binderctl._init.rc import RcError, RcFile, Stanza
from binderctl._init.supervisor import Service
from binderctl._init.tokens import Place
from libbinder._internal.bus import is_device

# A stanza with one of these names takes the place of ours.
CORE = ("binderd", "servicemanager")
DEFAULT_FILE = os.path.join(os.path.dirname(__file__), "default.rc")

_BUILT_IN = Place("<built in>", 1)


@dataclass
class Plan:
    socket: str
    # binderd and servicemanager.
    core: list[Service]
    services: list[Service]
    # Those of `services` that are started without being asked for.
    at_boot: list[Service]
    command: Launch | None
    timeout: float


def make_plan(args: argparse.Namespace, rc: RcFile, path: str, console: Console) -> Plan:
    """A service that cannot be run as its stanza says is reported, and left without a launch."""
    environment = _environment()

    def service(stanza: Stanza) -> Service:
        is_ours = args.file is None or stanza.place is _BUILT_IN
        folder = os.path.abspath("." if is_ours else os.path.dirname(stanza.place.file))
        try:
            return Service(stanza, plan_launch(stanza, environment, folder))
        except RcError as error:
            console.warn(f"{error}, so {stanza.name} is not started")
            return Service(stanza, None)

    stanzas = {stanza.name: stanza for stanza in [*map(_built_in, CORE), *rc.stanzas]}
    binderd, manager = (service(stanzas.pop(name)) for name in CORE)
    if binderd.launch is not None:
        binderd.launch.argv += ["--shared"] * args.shared + ["--strict"] * args.strict
        binderd.launch.private_socket = path if args.command else None
    if manager.launch is not None and args.policy is not None:
        manager.launch.argv += ["--policy", os.path.abspath(args.policy)]
    if manager.launch is not None:
        manager.launch.argv += [f"--vintf={os.path.abspath(each)}" for each in args.vintf]
    services = [*map(service, stanzas.values())]
    is_shared = binderd.launch is not None and "--shared" in binderd.launch.argv
    for each in services:
        identity = each.launch and each.launch.identity
        if identity and identity.uid != os.geteuid() and not is_shared:
            place = each.stanza.places["user"]
            console.warn(f"{place}: warning: {each.name} cannot reach the bus without --shared")
    at_boot = [
        each
        for each in services
        if not each.stanza.disabled
        and (not args.classes or {*args.classes} & {*each.stanza.classes})
    ]
    command = None
    if args.command:
        command = Launch(args.command, environment, os.getcwd(), foreground=True)
        command.fds = inheritable_fds()
    core = [manager] if is_device(path) else [binderd, manager]
    return Plan(path, core, services, at_boot, command, args.timeout)


def _built_in(name: str) -> Stanza:
    return Stanza(name, [sys.executable.replace("$", "$$"), "-P", "-m", name], _BUILT_IN)


def _environment() -> dict[str, str]:
    """Ours, in which our own commands are found even if no virtualenv has been activated."""
    folders = os.get_exec_path()
    ours = [sysconfig.get_path("scripts"), os.path.dirname(os.path.abspath(sys.argv[0]))]
    missing = [
        folder
        for folder in dict.fromkeys(ours)
        if folder not in folders and os.path.exists(os.path.join(folder, "binderctl"))
    ]
    return {**os.environ, "PATH": os.pathsep.join([*missing, *folders])}
