"""Freezing. It gates the calls to a process, and does not stop the process."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from errno import EAGAIN, EPERM

from binderd._driver.refusal import Refusal
from binderd._driver.state import Process, Transaction, Work
from libbinder._base.protocol import TF_ONE_WAY


def set_frozen(asker: Process, pid: int, frozen: bool) -> list[Process]:
    """The first half of BINDER_FREEZE. Returns the processes that it applied to."""
    targets = processes_of(asker, pid)
    for process in targets:
        process.frozen = frozen
        shut_all_lanes(process)
        process.sync_while_frozen = process.oneway_while_frozen = False
    return targets


def shut_all_lanes(process: Process) -> None:
    """Those that it calls on, as well as those that it serves."""
    process.shut_lanes()
    for lane in process.lanes_held.values():
        lane.shut()


def confirm_freeze(targets: list[Process]) -> None:
    """The second half, after the wait: undo a freeze that would strand a call."""
    if any(map(_has_pending_calls, targets)):
        for process in targets:
            process.frozen = False
        raise Refusal("calls are still pending", EAGAIN)


def has_incoming_work(process: Process) -> bool:
    """Whether any transaction to the process is unread or unanswered. A freeze waits for these."""
    return (
        bool(process.deferred)
        or _holds_transaction(process.todo)
        or any(node.oneway_backlog for node in process.nodes.values())
        or any(map(_is_draining_lane, _calls_being_served(process)))
        or any(
            _holds_transaction(thread.todo)
            or any(call.callee is thread and not _is_idle_lane(call) for call in thread.stack)
            for thread in process.threads
        )
    )


def is_leaving_lanes(process: Process) -> bool:
    """Whether a thread is still in a lane that was shut, and may or may not have a call."""
    return any(map(_is_idle_lane, _calls_being_served(process))) or any(
        lane.stand_in is not None and lane.stand_in.stack for lane in process.lanes_held.values()
    )


def _calls_being_served(process: Process) -> Iterator[Transaction]:
    for thread in process.threads:
        yield from (call for call in thread.stack if call.callee is thread)
        if thread.oneway_call is not None and thread.oneway_call.buffer.oneway_call:
            yield thread.oneway_call


def _is_idle_lane(call: Transaction) -> bool:
    return call.lane is not None and not call.lane.claimed


def _is_draining_lane(call: Transaction) -> bool:
    """A oneway lane that is shut, but whose thread still works through what was sent."""
    lane = call.lane
    return bool(lane and call.flags & TF_ONE_WAY and lane not in lane.service.lanes_served)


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
        not _is_idle_lane(call) for thread in process.threads for call in thread.stack
    )


def _holds_transaction(queue: Iterable[Work]) -> bool:
    return any(type(work) is Transaction for work in queue)
