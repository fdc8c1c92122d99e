"""Show each call that has not ended, its age, and the chain of who waits on whom.

A call that was made to serve another stands under it. A pool that has no thread
for its calls is named as starved, and pools that wait for each other as a deadlock.
Only binderd's own user or root may look.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from functools import cache

from binderctl._options import add_aidl_option, add_json_option
from binderctl._output import print_json
from binderctl._processes import is_stopped, process_name
from binderctl._watching import Json
from binderctl._watching.catalog import Catalog, call_name, method_name, method_of
from binderctl._watching.directory import MANAGER_NAME, Directory, pids_with_no_free_thread
from binderctl._watching.units import counted, duration
from binderctl._watching.waits import Waits, busy_threads
from libbinder import DESCRIBE_TRANSACTION, INTERFACE_TRANSACTION
from libbinder._internal.queries import query
from libbinder._internal.support import printable

_NAMING_SECONDS = 1.5
_DEEPEST_INDENT = 8
_PROBES = (INTERFACE_TRANSACTION, DESCRIBE_TRANSACTION)

_name_of = cache(process_name)


def configure(parser: argparse.ArgumentParser) -> None:
    add_aidl_option(parser)
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    # Asked before we join the bus, so none of the calls is ours.
    state = query("state")
    # A probe that `list` or `trace` has given up on holds up nobody.
    state["calls"] = [call for call in state["calls"] if not _is_forgotten_probe(call)]
    if state["calls"]:
        _add_names(state, Catalog(args.aidl))
    report = _report(Waits(state))
    if args.json:
        print_json(report)
    elif sys.stdout.isatty():
        _print_in_colour(report)
    else:
        for indent, text, _ in _lines(report):
            print(" " * indent + printable(text))
    return 0


def _is_forgotten_probe(call: Json) -> bool:
    return call["code"] in _PROBES and not call["awaited"]


def _add_names(state: Json, catalog: Catalog) -> None:
    directory = Directory(catalog)
    directory.survey(pids_with_no_free_thread(state))
    directory.settle(_NAMING_SECONDS)
    targets = {(call["to_pid"], call["node"], call["descriptor"]) for call in state["calls"]}
    if sum(directory.note_call(*target) for target in targets):
        directory.settle(_NAMING_SECONDS)
    for call in state["calls"]:
        is_manager = call["node"] == state.get("manager_node")
        names = [MANAGER_NAME] if is_manager else directory.names(call["node"])
        interface = catalog.interface(call["descriptor"], call["to_pid"], call["pid"])
        call["service"] = min(names, default=None)
        call["method"] = method_name(method_of(interface, call["code"]), call["code"])
    for process in state["processes"]:
        process["services"] = sorted(directory.services_of(process["pid"]))


def _report(waits: Waits) -> Json:
    return {
        "calls": [
            _call(waits, call, depth, chain[depth - 1]["id"] if depth else None)
            for chain in waits.chains()
            for depth, call in enumerate(chain)
        ],
        "starved": [_pool(waits.processes[pid], calls) for pid, calls in waits.starved().items()],
        "deadlocks": [
            {"pids": [call["pid"] for call in ring], "calls": [call["id"] for call in ring]}
            for ring in waits.cycles()
        ],
    }


def _call(waits: Waits, call: Json, depth: int, parent: int | None) -> Json:
    copied = ("id", "age", "stage", "oneway", "awaited", "pid", "tid", "to_pid", "to_tid", "node")
    receiver = waits.processes[call["to_pid"]]
    return {
        **{key: call[key] for key in copied},
        "parent": parent,
        "depth": depth,
        "process": _name_of(call["pid"]) if call["pid"] else None,
        "to_process": _name_of(call["to_pid"]),
        "service": call["service"],
        "interface": call["descriptor"] or None,
        "method": call["method"],
        "code": call["code"],
        "waits_for": waits.blockers(call),
        "deadlocked": call["id"] in waits.stuck,
        "behind_it": call["behind"],
        "receiver": "frozen"
        if receiver["frozen"]
        else "stopped"
        if is_stopped(call["to_pid"])
        else "running",
    }


def _pool(process: Json, waiting: list[Json]) -> Json:
    return {
        "pid": process["pid"],
        "process": _name_of(process["pid"]),
        "services": process["services"],
        "threads": process["loopers"],
        "busy_threads": busy_threads(process),
        "waiting_calls": len(waiting),
        "longest_wait": max(call["age"] for call in waiting),
    }


def _lines(report: Json) -> Iterator[tuple[int, str, str]]:
    """Each line's indent, text and style."""
    calls = {call["id"]: call for call in report["calls"]}
    if not calls:
        yield 0, "No call is waiting.", ""
    for deadlock in report["deadlocks"]:
        ring = [calls[number] for number in deadlock["calls"]]
        names = " -> ".join(map(_target, [ring[-1], *ring]))
        yield 0, f"Deadlock: {names}", "bold red"
    for pool in report["starved"]:
        services = f" ({', '.join(pool['services'])})" if pool["services"] else ""
        problem = f"{pool['busy_threads']} of {counted(pool['threads'], 'thread')} busy"
        yield (
            0,
            f"Starved: {pool['process']}[{pool['pid']}]{services}: "
            f"{problem if pool['threads'] else 'it has no thread pool'}, "
            f"{counted(pool['waiting_calls'], 'call')} waiting",
            "bold yellow",
        )
    for index, call in enumerate(report["calls"]):
        if not call["depth"] and (index or report["starved"]):
            yield 0, "", ""
        indent = 2 * min(call["depth"], _DEEPEST_INDENT)
        caller = f"{call['process']}[{call['pid']}]" if call["pid"] else "(gone)"
        name = call_name(call["interface"], call["method"], call["code"])
        yield indent, f"{caller} -> {_target(call)}  {name}  {duration(call['age'])}", ""
        yield indent + 2, _progress(call), "red" if call["deadlocked"] else "dim"


def _target(call: Json) -> str:
    return f"{call['service'] or call['to_process']}[{call['to_pid']}]"


def _progress(call: Json) -> str:
    if call["stage"] == "deferred":
        notes = ["being served by an async method"]
    elif call["stage"] == "serving":
        notes = [f"thread {call['to_tid']} {'waits in a call' if call['waits_for'] else 'runs it'}"]
    elif call["to_tid"] is None:
        notes = ["queued: no thread is free"]
    else:
        notes = [f"queued for thread {call['to_tid']}"]
    if call["oneway"]:
        notes.append(f"oneway, with {call['behind_it']} more behind it")
    elif not call["awaited"]:
        notes.append("its caller has given up")
    if call["receiver"] != "running":
        notes.append(f"the process is {call['receiver']}")
    return "; ".join(notes + ["deadlocked"] * call["deadlocked"])


def _print_in_colour(report: Json) -> None:
    from rich.console import Console
    from rich.padding import Padding
    from rich.text import Text

    console = Console()
    for indent, text, style in _lines(report):
        console.print(Padding.indent(Text(printable(text), style), indent) if text else "")
