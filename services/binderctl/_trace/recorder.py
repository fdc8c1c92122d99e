"""Turns binderd's events, which know only numbers and bytes, into records with names and values."""

from __future__ import annotations

import os
from collections import OrderedDict, deque
from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple

from binderctl._processes import process_name
from binderctl._trace import Record
from binderctl._trace.payloads import Payload
from binderctl._watching.catalog import Catalog, call_name, method_name, method_of
from binderctl._watching.directory import MANAGER_NAME, Directory
from libbinder._internal.manager import MANAGER_DESCRIPTOR
from libbinder._internal.typed import model
from libbinder._internal.wire import TF_CLEAR_BUF, TF_ONE_WAY

# How long an event may be held back while its service is being asked for its interface.
_HOLD_SECONDS = 0.5
_MOST_ORIGINS = 100_000
_ERRORS = {
    "BR_DEAD_REPLY": "DEAD_OBJECT",
    "BR_FAILED_REPLY": "FAILED_TRANSACTION",
    "BR_FROZEN_REPLY": "FROZEN",
}
_REGISTERING = ("addService", "restore")
_FINDING = ("getService", "checkService", "getService2", "checkService2")
_SECRET = "<sensitive>"


class _Open(NamedTuple):
    """A call that has not ended. `method` is None unless its types are known."""

    record: Record
    method: model.Method | None
    to_manager: bool
    is_secret: bool


class Recorder:
    def __init__(self, directory: Directory, catalog: Catalog, state: Record) -> None:
        self._directory = directory
        self._catalog = catalog
        self._own_pid = os.getpid()
        managers = (each["pid"] for each in state["processes"] if each["context_manager"])
        self._manager_pid: int | None = next(managers, None)
        self._processes = {each["pid"]: process_name(each["pid"]) for each in state["processes"]}
        self._held: deque[tuple[float, Record, dict[int, str]]] = deque()
        self._process_names: dict[int, str] = {}
        self._open: dict[int, _Open] = {}
        # The services in whose calls an object that has no name was first seen.
        self._origins: OrderedDict[int, list[str]] = OrderedDict()

    @property
    def next_time(self) -> float | None:
        """The time of the first event that is held back."""
        return self._held[0][1]["time"] if self._held else None

    def add(self, event: Record) -> None:
        if event.get("pid") == self._own_pid:
            return
        # Read at once, as a process that makes one call is soon gone.
        pids = filter(None, (event.get("pid"), event.get("to_pid")))
        self._held.append((monotonic(), event, {pid: self._process(pid) for pid in pids}))
        if event["event"] == "death":
            self._processes.pop(event["pid"], None)

    def records(self, wait: bool = True) -> Iterator[Record]:
        """Those that are ready, in the order of their events."""
        while self._held:
            arrival, event, self._process_names = self._held[0]
            if event["event"] == "call":
                self._directory.note_call(event["to_pid"], event["node"], event["descriptor"])
                is_fresh = wait and monotonic() < arrival + _HOLD_SECONDS
                if is_fresh and self._directory.busy and not self._is_known(event):
                    return
            self._held.popleft()
            yield from self._convert(event)

    def _process(self, pid: int) -> str:
        if pid not in self._processes:
            self._processes[pid] = process_name(pid)
        return self._processes[pid]

    def _is_known(self, call: Record) -> bool:
        pids = call["to_pid"], call["pid"]
        return call["to_manager"] or bool(self._catalog.interface(call["descriptor"], *pids))

    def _convert(self, event: Record) -> Iterator[Record]:
        kind, time = event["event"], event["time"]
        if kind == "call":
            yield self._call(event)
        elif kind == "death":
            yield from self._death(event)
        elif kind == "missed":
            self._open.clear()  # Their ends may be among what was missed.
            self._directory.survey()
            yield {"event": kind, "time": time, "count": event["count"]}
        elif (call := self._open.get(event["id"])) is not None:
            record = {"event": kind, "time": time, "id": event["id"]}
            record |= {key: event[key] for key in ("pid", "tid") if key in event}
            record["elapsed"] = round(time - call.record["time"], 9)
            if kind in ("reply", "done", "fail"):
                del self._open[event["id"]]
            if kind in ("reply", "done"):
                self._directory.note_reply(event["pid"], call.record["node"])
            if kind == "reply":
                record |= self._reply(event, call)
            elif kind == "fail":
                record["error"] = _ERRORS.get(event["error"], event["error"])
                record["reason"] = event["reason"]
            yield record

    def _call(self, event: Record) -> Record:
        node, pid, to_pid, code = event["node"], event["pid"], event["to_pid"], event["code"]
        if event["to_manager"]:
            self._manager_pid = to_pid
        # The object that is registered as "manager" is another node than handle 0's.
        is_alias = to_pid == self._manager_pid and event["descriptor"] == MANAGER_DESCRIPTOR
        to_manager = event["to_manager"] or is_alias
        names = [MANAGER_NAME] if to_manager else self._directory.names(node)
        related = names or self._origins.get(node) or self._services_of(to_pid, pid)
        payload = Payload(event, self._label)
        token = payload.read_token()
        descriptor = token or event["descriptor"] or None
        interface = self._catalog.interface(descriptor, to_pid, pid)
        method = method_of(interface, code)
        name = method_name(method, code)
        typed = (
            None if interface and interface.classic and method and method.reply is None else method
        )
        arguments, text = payload.arguments(typed if token else None)
        is_secret = bool(event["flags"] & TF_CLEAR_BUF)
        parent = self._open.get(event["parent"])
        record = {
            **{key: event[key] for key in ("event", "time", "id", "parent")},
            "depth": parent.record["depth"] + 1 if parent else 0,
            **{key: event[key] for key in ("pid", "uid", "tid")},
            "process": self._process_names.get(pid, "?"),
            "to_pid": to_pid,
            "to_process": self._process_names.get(to_pid),
            "node": node,
            "service": names[0] if names else None,
            "related": list(related),
            "interface": descriptor,
            "method": name,
            "code": code,
            "oneway": bool(event["flags"] & TF_ONE_WAY),
            "arguments": arguments,
            "text": f"{call_name(descriptor, name, code)}({_SECRET if is_secret else text})",
            **_contents(event, payload),
        }
        self._open[event["id"]] = call = _Open(record, typed, to_manager, is_secret)
        self._note_origins(event, call)
        return record

    def _reply(self, event: Record, call: _Open) -> Record:
        asked = call.record
        if call.to_manager and asked["method"] in _FINDING:
            self._note_name(asked, event["objects"])
        payload = Payload(event, self._label)
        outcome = payload.outcome(call.method)
        if call.is_secret:
            outcome["text"] = _SECRET
        if call.to_manager and asked["method"] in _REGISTERING and outcome["error"] is None:
            self._note_name(asked, asked["objects"])
        self._note_origins(event, call)
        return outcome | _contents(event, payload)

    def _death(self, event: Record) -> Iterator[Record]:
        pid, time = event["pid"], event["time"]
        yield {
            "event": "death",
            "time": time,
            "pid": pid,
            "uid": event["uid"],
            "process": self._process_names.get(pid, "?"),
            "services": sorted(self._directory.services_of(pid)),
        }
        self._catalog.forget(pid)
        # Nobody waits for these, so binderd drops them without a word.
        for number, call in list(self._open.items()):
            if call.record["oneway"] and call.record["to_pid"] == pid:
                failure = {"error": "DEAD_OBJECT", "reason": "the object's process has died"}
                yield from self._convert({"event": "fail", "time": time, "id": number, **failure})

    def _note_name(self, asked: Record, objects: list[Record]) -> None:
        name = (asked["arguments"] or {}).get("name")
        if name and name != MANAGER_NAME and objects and objects[0].get("pid"):
            self._directory.note_name(name, objects[0]["pid"], objects[0]["node"])

    def _note_origins(self, event: Record, call: _Open) -> None:
        for each in () if call.to_manager else event["objects"]:
            if "node" in each and call.record["related"]:
                self._origins.setdefault(each["node"], call.record["related"])
                if len(self._origins) > _MOST_ORIGINS:
                    self._origins.popitem(last=False)

    def _services_of(self, *pids: int | None) -> list[str]:
        """For an object that is older than the trace, the best guess is its two ends' services."""
        return sorted({name for pid in pids for name in self._directory.services_of(pid)})

    def _label(self, binder: Record) -> str:
        return next(iter(self._directory.names(binder["node"])), f"#{binder['node']}")


def _contents(event: Record, payload: Payload) -> Record:
    data = None if payload.is_decoded else payload.data.hex()
    return {"size": event["size"], "objects": event["objects"], "data": data}
