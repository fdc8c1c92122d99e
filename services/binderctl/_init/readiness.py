"""Whether a service that has been started is ready for its clients."""

from __future__ import annotations

import time
from collections.abc import Sequence

import libbinder
from binderctl._init.keeper import process_table
from binderctl._init.supervisor import Service
from libbinder._internal.manager import manager

_ANSWER_SECONDS = 0.5
# A service that names no interface is ready when it has been idle for the first of these, or has
# been running for the second.
_IDLE_SECONDS = 0.3
_BUSY_SECONDS = 5.0
_STATE, _PARENT, _CPU_TIMES = 0, 1, slice(11, 15)


def registered_names() -> set[str] | None:
    """None while there is no manager. Nothing is looked up, so nothing is started or kept alive."""
    try:
        with libbinder.timeout(_ANSWER_SECONDS):
            return {service.name for service in manager().get_service_debug_info()}
    except libbinder.BinderError:
        return None


class Readiness:
    def __init__(self, services: Sequence[Service]) -> None:
        self.pending = list(services)
        self.failed: list[Service] = []
        self._names: set[str] = set()
        # The processor time that each has used, and since when that has stood still.
        self._activity: dict[Service, tuple[int, float]] = {}

    def missing_names(self, service: Service) -> list[str]:
        return [name for name in service.stanza.interfaces if name not in self._names]

    def update(self) -> None:
        self._names |= registered_names() or set()
        table = dict(process_table()) if any(not s.stanza.interfaces for s in self.pending) else {}
        for service in list(self.pending):
            ending = service.last_ending
            if ending is not None or service.launch is None:
                self.pending.remove(service)
                finished = ending is not None and ending.status == 0 and service.stanza.oneshot
                if not finished or self.missing_names(service):
                    self.failed.append(service)
            elif service.stanza.interfaces:
                if not self.missing_names(service):
                    self.pending.remove(service)
            elif self._has_settled(service, table):
                self.pending.remove(service)

    def _has_settled(self, service: Service, table: dict[int, list[bytes]]) -> bool:
        if service.child is None or not service.child.has_started:
            return False
        family = [service.child.keeper_pid]
        for parent in family:
            family += [pid for pid, fields in table.items() if int(fields[_PARENT]) == parent]
        members = [table[pid] for pid in family if pid in table]
        used = sum(int(ticks) for fields in members for ticks in fields[_CPU_TIMES])
        now = time.monotonic()
        earlier, since = self._activity.get(service, (-1, now))
        if used != earlier or any(fields[_STATE] in b"RD" for fields in members):
            since = now
        self._activity[service] = used, since
        return now - since >= _IDLE_SECONDS or now - service.started_at >= _BUSY_SECONDS
