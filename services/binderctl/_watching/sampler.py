"""Measures a running bus, one interval at a time."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable

from binderctl._processes import process_name
from binderctl._watching import Json
from binderctl._watching.directory import MANAGER_NAME, Directory
from binderctl._watching.rates import rates
from libbinder._internal.queries import query

_NAMING_SECONDS = 1.0
# If nobody asks for a while, binderd opens lanes again, and cannot count the calls on them.
_LONGEST_SILENCE = 2.0


class Sampler:
    """Names are learnt between measurements, so our own calls are never counted."""

    def __init__(self) -> None:
        self._directory = Directory()
        self._held: set[int] | None = None
        self._state = query("state")

    def measure(self, interval: float, wait: Callable[[float], None] = time.sleep) -> Json:
        earlier = self._state  # A call between two intervals names a lazy service too.
        self._learn_names()
        before = query("state")
        steps = math.ceil(interval / _LONGEST_SILENCE)
        for _ in range(steps - 1):
            wait(interval / steps)
            query("state")
        wait(interval / steps)
        self._state = after = query("state")
        own = os.getpid()
        after["processes"] = [each for each in after["processes"] if each["pid"] != own]
        after["calls"] = [each for each in after["calls"] if each["pid"] != own]
        self._learn_names()
        self._name_lazy_services(earlier)
        report = rates(before, after, self._services_of)
        for process in report["processes"]:
            process["name"] = process_name(process["pid"])
        return report

    def _learn_names(self) -> None:
        pid = self._manager_pid()
        if pid is None or self._directory.busy:
            return
        # servicemanager holds each service, so binderd can say when there is a need to ask it.
        held = {each["node"] for each in query(f"handles {pid}").values()}
        if held != self._held or not self._directory.is_surveyed:
            self._held = held
            self._directory.survey(held=held)
            self._directory.settle(_NAMING_SECONDS)

    def _name_lazy_services(self, before: Json) -> None:
        called = {
            (each["to_pid"], each["node"], each["descriptor"]) for each in self._state["calls"]
        }
        called |= {target for target, _ in _call_counts(self._state) - _call_counts(before)}
        if sum(self._directory.note_call(*each) for each in called):
            self._directory.settle(_NAMING_SECONDS)

    def _manager_pid(self) -> int | None:
        processes = self._state["processes"]
        return next((each["pid"] for each in processes if each["context_manager"]), None)

    def _services_of(self, pid: int) -> dict[str, int | None]:
        services = self._directory.services_of(pid)
        if pid == self._manager_pid():
            services[MANAGER_NAME] = self._state["manager_node"]
        return services


def _call_counts(state: Json) -> set[tuple[tuple[int, int, str | None], int]]:
    return {
        ((process["pid"], node["node"], node["descriptor"]), node["calls"])
        for process in state["processes"]
        for node in process["node_list"]
    }
