"""What the driver holds right now, as plain data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from binderd._driver import pools
from binderd._driver.lane_calls import LaneCalls
from binderd._driver.state import Driver, Node, Process, Thread, Transaction
from libbinder._base.protocol import TF_ONE_WAY

_TOTALLED = ("nodes", "refs", "buffers", "fds")


def statistics(driver: Driver) -> dict[str, Any]:
    processes = [_process_statistics(process) for process in driver.processes]
    totals = {key: sum(process[key] for process in processes) for key in _TOTALLED}
    return {
        "strict": driver.strict,
        "android": driver.dialect.release.name,
        "vendor": driver.dialect.vendor,
        "transactions": driver.last_transaction_id,
        "lanes_granted": driver.lanes_granted,
        "totals": {"processes": len(processes), **totals},
        "processes": processes,
        "limits": driver.ledger.limits._asdict(),
        "users": [{"uid": uid, "charged": user.used} for uid, user in driver.ledger.users.items()],
    }


def state(driver: Driver) -> dict[str, Any]:
    """The statistics, with each thread, each object that was ever called, and each pending call."""
    answer = statistics(driver)
    answer["time"] = driver.now
    answer["calls"] = [call for process in driver.processes for call in _pending_calls(process)]
    on_lanes = LaneCalls(driver)
    answer["calls"] += on_lanes.calls
    for entry, process in zip(answer["processes"], driver.processes, strict=True):
        entry["pool_full"] = pools.is_full(process)
        entry["calls_made"] = process.calls_made
        entry["calls"] = process.calls_received
        entry["finished_calls"] = process.finished_calls
        entry["seconds_in_calls"] = process.seconds_in_calls
        idle = {*process.idle, *process.polling, *pools.watchers(process)}
        entry["thread_list"] = [_thread(each, each in idle, on_lanes) for each in process.threads]
        entry["node_list"] = [_node(node) for node in process.nodes.values() if node.calls]
        if entry["context_manager"]:
            assert driver.manager is not None
            answer["manager_node"] = driver.manager.id
    return answer


def handles(driver: Driver, pid: int) -> dict[int, dict[str, int | None]]:
    """What a process's handles name."""
    return {
        handle: {"node": ref.node.id, "pid": ref.node.owner.pid if ref.node.owner else None}
        for process in driver.processes
        if process.pid == pid
        for handle, ref in process.refs.items()
    }


def _thread(thread: Thread, idle: bool, on_lanes: LaneCalls) -> dict[str, Any]:
    oneway = thread.oneway_call
    return {
        "tid": thread.tid,
        "looper": thread.looper,
        "idle": idle,
        "stack": on_lanes.stack_of(thread),
        "oneway": oneway.id if oneway and oneway.buffer.oneway_call else on_lanes.oneway_of(thread),
    }


def _node(node: Node) -> dict[str, Any]:
    return {
        "node": node.id,
        "descriptor": node.descriptor,
        "calls": node.calls,
        "finished_calls": node.finished_calls,
        "seconds_in_calls": node.seconds_in_calls,
        "oneway_backlog": len(node.oneway_backlog or ()),
    }


def _pending_calls(process: Process) -> Iterator[dict[str, Any]]:
    """The calls to a process that have not ended. Of a backlog of oneway calls, only the first."""
    for call in process.waiting_calls():
        yield _call(process, call, "queued", None)
    for call in process.deferred.values():
        yield _call(process, call, "deferred", None)
    for thread in process.threads:
        for work in thread.todo:
            if type(work) is Transaction and work.node is not None:
                yield _call(process, work, "queued", thread)
        for call in thread.stack:
            if call.callee is thread:
                yield _call(process, call, "serving", thread)
        if thread.oneway_call is not None and thread.oneway_call.buffer.oneway_call:
            yield _call(process, thread.oneway_call, "serving", thread)


def _call(process: Process, call: Transaction, stage: str, callee: Thread | None) -> dict[str, Any]:
    assert call.node is not None
    oneway = bool(call.flags & TF_ONE_WAY)
    return {
        "id": call.id,
        "stage": stage,
        "age": process.driver.now - call.sent,
        "oneway": oneway,
        # Whether anybody still wants the reply.
        "awaited": call.caller is not None or bool(call.detached_from and not call.given_up),
        "pid": call.buffer.oneway_pid if oneway else call.sender_pid,
        "tid": call.caller.tid if call.caller else None,
        "to_pid": process.pid,
        "to_tid": callee.tid if callee else None,
        "node": call.node.id,
        "descriptor": call.node.descriptor,
        "code": call.code,
        "parent": call.parent.id if call.parent else None,
        "behind": len(call.node.oneway_backlog or ()) if oneway else 0,
    }


def _process_statistics(process: Process) -> dict[str, Any]:
    area = process.area
    # A lane's end that is on its way is no parcel of anybody's.
    ends = {work.buffer for work in process.todo if type(work) is Transaction and work.lane}
    buffers = [each for each in process.buffers() if each not in ends]
    manager = process.driver.manager
    return {
        "pid": process.pid,
        "uid": process.uid,
        "context_manager": manager is not None and manager.owner is process,
        "frozen": process.frozen,
        "threads": len(process.threads),
        "loopers": sum(thread.looper for thread in process.threads),
        "idle_loopers": len({*process.idle, *pools.watchers(process)}),
        "max_threads": process.max_threads,
        "nodes": len(process.nodes),
        "refs": len(process.refs),
        "lanes": len(process.lanes_served),
        "death_links": sum(ref.death_link is not None for ref in process.refs.values()),
        "buffers": len(buffers),
        # Descriptors that binderd holds because the process has not read them yet.
        "fds": sum(len(buffer.holdings.files) for buffer in buffers if buffer.holdings),
        "area_used": 0 if area is None else area.used(),
        "area_size": 0 if area is None else area.size,
        "overflow_used": 0 if process.overflow is None else process.overflow.used(),
        "charged": process.account.used,
    }
