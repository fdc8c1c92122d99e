"""Freezing. It gates the calls to a process, and does not stop the process."""

from __future__ import annotations

from collections.abc import Iterable
from errno import EAGAIN, EPERM

from binderd._driver import freeze_notices, lanes
from binderd._driver.refusal import Refusal
from binderd._driver.state import Lane, Process, Transaction, Work


def set_frozen(asker: Process, pid: int, frozen: bool) -> list[Process]:
    """The first half of BINDER_FREEZE. Returns the processes that it applied to."""
    targets = processes_of(asker, pid)
    for process in targets:
        process.frozen = frozen
        if frozen:
            process.shut_lanes()
        else:
            freeze_notices.announce(process)
        process.sync_while_frozen = process.oneway_while_frozen = False
    return targets


def confirm_freeze(targets: list[Process]) -> None:
    """The second half, after the wait: undo a freeze that would strand a call."""
    if any(map(_has_pending_calls, targets)):
        for process in targets:
            process.frozen = False
        raise Refusal("calls are still pending", EAGAIN)
    for process in targets:
        freeze_notices.announce(process)


def has_incoming_work(process: Process) -> bool:
    """Whether any transaction to the process is unread or unanswered. A freeze waits for these."""
    return (
        bool(process.deferred)
        or _holds_transaction(process.todo)
        or any(node.oneway_backlog for node in process.nodes.values())
        or any(map(lanes.has_calls, process.lanes_served.values()))
        or any(
            _holds_transaction(thread.todo) or any(call.callee is thread for call in thread.stack)
            for thread in process.threads
        )
    )


def frozen_info(asker: Process, pid: int) -> tuple[int, int]:
    targets = processes_of(asker, pid)
    refused = any(process.sync_while_frozen for process in targets)
    pending = any(map(_has_pending_calls, targets))
    return refused | pending << 1, any(process.oneway_while_frozen for process in targets)


def processes_of(asker: Process, pid: int) -> list[Process]:
    targets = [process for process in asker.driver.processes if process.pid == pid != 0]
    if not targets:
        raise Refusal(f"pid {pid} is not on the bus")
    # Android leaves this check to SELinux.
    if asker.uid != 0 and any(process.uid != asker.uid for process in targets):
        raise Refusal(f"pid {pid} belongs to another user", EPERM)
    return targets


def _has_pending_calls(process: Process) -> bool:
    return has_incoming_work(process) or any(
        thread.stack or any(map(Lane.is_waited_on, thread.lanes)) for thread in process.threads
    )


def _holds_transaction(queue: Iterable[Work]) -> bool:
    return any(type(work) is Transaction and work.lane is None for work in queue)
